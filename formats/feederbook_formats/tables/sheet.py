"""Cells in numbered rows, which is all that CSV files and workbooks have in common."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from feederbook_contracts import InputError

Rows = Iterator[tuple[int, list[str]]]
_T = TypeVar("_T")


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


def search_sheets(
    sheets: Iterable[Sheet], find: Callable[[Sheet], _T | None], *, strict: bool = False
) -> list[_T]:
    """What `find` gives for each sheet, less the Nones.

    Text may be well formed with one delimiter and not another, so its error counts only if nothing is found.
    With `strict`, a worksheet's error always counts.
    """
    found, failures = [], []
    for sheet in sheets:
        try:
            if (result := find(sheet)) is not None:
                found.append(result)
        except InputError as failure:
            if sheet.delimiter is None and strict:
                raise
            failures.append(failure)
    if failures and not found:
        raise failures[0]
    return found
