"""A table from a CSV file or a workbook, one row at a time. Every tabular file is read through here."""

import os
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from feederbook_contracts import InputError
from feederbook_formats.csv_file import csv_sheets
from feederbook_formats.header import Header, find_header, quoted
from feederbook_formats.numerals import COMMA, POINT, AmbiguousNumberError, parse_number
from feederbook_formats.sheet import Sheet, StoredNumber

MAX_FILE_BYTES = 2**29

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
# Spreadsheets save truth values in their user's language.
_YES = {"true", "yes", "y", "t", "x", "1", "1.0", "wahr", "vrai", "waar", "vero", "verdadero"}
_NO = {"false", "no", "n", "f", "", "0", "0.0", "falsch", "faux", "onwaar", "falso"}
_FORMULA_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"}
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_PLAIN_FORMS = _FULL_WIDTH | dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f\u3000"), ord(" "))

T = TypeVar("T")


def read_table(
    path: str | os.PathLike[str],
    required: Sequence[str],
    optional: Sequence[str] = (),
    numeric: Sequence[str] = (),
) -> "Table":
    """Open a table and check its header. The file's content decides its format, never its name.

    `numeric` lists the columns that `Row.number` will read; they settle each other's decimal mark.
    """
    file = Path(path)
    return Table(find_header(file.name, _sheets(file), required, optional), numeric)


class Table:
    """The rows under a header, without the empty ones. Each pass parses them afresh."""

    def __init__(self, header: Header, numeric: Sequence[str]) -> None:
        self.name = header.sheet.name
        self.columns = header.columns
        self._header = header
        self._numeric = {column: self.columns[column] for column in numeric if column in self.columns}
        self._width = max(index for index, name in enumerate(header.names) if name) + 1

    def __iter__(self) -> Iterator["Row"]:
        for number, cells in self._header.sheet.rows():
            if number > self._header.row and any(cells):
                row = Row(self, number, cells)
                if len(cells) != self._width:
                    self._check_width(row, cells)
                yield row

    def decimal_mark(self, column: str, separator: str) -> str | None:
        """What settles a numeral like 1,234 with this separator: its column, or else the whole file."""
        marks = self._marks_seen[column]
        if not marks:
            marks = set().union(*self._marks_seen.values())
            if separator == POINT and self._header.sheet.delimiter == COMMA:
                marks.add(POINT)
        return next(iter(marks)) if len(marks) == 1 else None

    @cached_property
    def _marks_seen(self) -> dict[str, set[str]]:
        """One more pass over the file, made only if some numeral is ambiguous."""
        seen: dict[str, set[str]] = {column: set() for column in self._numeric}
        for row in self:
            for column, index in self._numeric.items():
                # A stored number says nothing of how its neighbours were typed.
                if not isinstance(cell := row.cells[index], StoredNumber):
                    with suppress(ValueError):
                        if mark := parse_number(_one_spelling(cell))[1]:
                            seen[column].add(mark)
        return seen

    def _check_width(self, row: "Row", cells: list[str]) -> None:
        delimiter = self._header.sheet.delimiter
        if delimiter is None:  # A worksheet's cells cannot slip into the wrong column.
            cells += [""] * (self._width - len(cells))
            return
        count = f"the row has {len(cells)} cell{'s' * (len(cells) > 1)} and the header has {self._width}."
        if len(cells) < self._width:
            raise row.error(f"{count} Give every column a cell, even an empty one.")
        if any(cells[self._width :]) or (delimiter == COMMA and self._has_split_number(cells)):
            raise row.error(
                f'{count} Put quotes round a cell that holds {delimiter!r}, as in "1{delimiter}5".'
            )

    def _has_split_number(self, cells: list[str]) -> bool:
        """Whether a bare decimal comma may have pushed an empty last cell past the header."""
        indices = self._numeric.values()
        return len(cells) > len(self._header.names) and any(
            cells[index].lstrip("-+").isdigit()
            and cells[index + 1].isdigit()
            and any(cells[max(indices) + 1 :])
            for index in indices
        )


class Row:
    """One row. Each reader raises an `InputError` that names the file, the row and the column."""

    __slots__ = ("_table", "cells", "line")

    def __init__(self, table: Table, line: int, cells: list[str]) -> None:
        self._table = table
        self.line = line
        self.cells = cells

    def error(self, cause: str) -> InputError:
        """An error to raise about this row."""
        return InputError(f"{self._table.name}, row {self.line}: {cause}")

    def optional_text(self, column: str) -> str | None:
        """The cell, or None where it is empty or the table lacks the column."""
        index = self._table.columns.get(column)
        if index is None or not (cell := self.cells[index]):
            return None
        if cell in _FORMULA_ERRORS:
            raise self.error(f"{column} is {cell}, a formula's error. Mend the formula.")
        if "\n" in cell or "\r" in cell:
            raise self.error(f'{column} runs over several lines. Look for a quote (") that is not closed.')
        return str(cell) if cell.isascii() else _one_spelling(cell)

    def text(self, column: str) -> str:
        """The cell, which must be filled."""
        text = self.optional_text(column)
        if text is None:
            raise self.error(f"{column} is missing. Fill it in, or remove the row.")
        return text

    def choice(self, column: str, choices: Mapping[str, T]) -> T:
        """The value of the lower-case key that the cell spells, in any case."""
        text = self.text(column)
        try:
            return choices[text.casefold()]
        except KeyError:
            *first, last = choices
            raise self.error(f"{column} is {quoted(text)}. Write {', '.join(first)} or {last}.") from None

    def flag(self, column: str) -> bool:
        """Yes or no. An empty cell is no."""
        text = self.optional_text(column) or ""
        word = text.casefold()
        if word not in _YES and word not in _NO:
            raise self.error(f"{column} is {quoted(text)}. Write true or false, or leave it empty.")
        return word in _YES

    def number(self, column: str) -> Decimal:
        """The finite number in one of the table's `numeric` columns."""
        text = self.text(column)
        stored = isinstance(self.cells[self._table.columns[column]], StoredNumber)
        try:
            return parse_number(text, POINT if stored else None)[0]
        except AmbiguousNumberError as ambiguous:
            separator = ambiguous.separator
        except ValueError:
            raise self.error(
                f"{column} is {quoted(text)}, which is not a finite number. Write it like 1.25, with no unit."
            ) from None
        if mark := self._table.decimal_mark(column, separator):
            return parse_number(text, mark)[0]
        decimals, thousands = (parse_number(text, mark)[0] for mark in (separator, "none"))
        raise self.error(
            f"{column} is {quoted(text)}, and the file does not show whether {separator!r} sets off "
            f"decimals or thousands. Write {decimals}0 or {thousands}."
        )


def _one_spelling(text: str) -> str:
    """A name must equal itself, however its accents, spaces and letter widths were saved."""
    return unicodedata.normalize("NFC", text.translate(_PLAIN_FORMS))


def _sheets(file: Path) -> list[Sheet]:
    data = _read_bytes(file)
    if data.startswith(_OLD_OFFICE):
        raise InputError(
            f"{file.name}: this is an old xls workbook, or one with a password. Save it as plain xlsx or CSV."
        )
    if data.startswith(_ZIP):
        from feederbook_formats.xlsx_file import xlsx_sheets  # openpyxl is slow to import.

        return xlsx_sheets(file.name, data)
    return csv_sheets(file.name, data)


def _read_bytes(file: Path) -> bytes:
    """The whole file at once, so that a pipe can be read and every pass sees the same rows."""
    chunks: list[bytes] = []
    size = 0
    try:
        with file.open("rb") as stream:
            while size <= MAX_FILE_BYTES and (chunk := stream.read(2**20)):
                chunks.append(chunk)
                size += len(chunk)
    except FileNotFoundError:
        raise InputError(f"{file}: there is no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{file}: this is a folder. Name the CSV or xlsx file in it.") from None
    except OSError as error:
        raise InputError(f"{file}: the file cannot be read ({error.strerror}).") from None
    if size > MAX_FILE_BYTES:
        raise InputError(f"{file.name}: the file is larger than {MAX_FILE_BYTES // 2**20} MiB. Split it.")
    return b"".join(chunks)
