"""Cells in numbered rows, which is all that CSV files and workbooks have in common."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

Rows = Iterator[tuple[int, list[str]]]


class StoredNumber(str):
    """A cell that a workbook holds as a number, so its point is surely a decimal point."""

    __slots__ = ()


@dataclass(frozen=True, slots=True)
class Sheet:
    """One place where a table may be: a worksheet, or a text file split at one delimiter.

    `rows` starts from the top each time that it is called, and yields cells without their padding.
    """

    name: str
    rows: Callable[[], Rows]
    delimiter: str | None = None
