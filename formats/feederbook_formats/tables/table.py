"""A table from a CSV file or a workbook, one row at a time. Every tabular file is read through here."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TypeVar

from feederbook_contracts import InputError
from feederbook_formats.tables.delimited import csv_sheets
from feederbook_formats.tables.header import Header, find_header, quoted
from feederbook_formats.tables.numerals import COMMA, POINT, AmbiguousNumberError, parse_number
from feederbook_formats.tables.sheet import Sheet, StoredNumber

MAX_FILE_BYTES = 2**31

ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
# Spreadsheets save truth values in their user's language.
_YES = {"true", "yes", "y", "t", "x", "1", "1.0", "wahr", "vrai", "waar", "vero", "verdadero"}
_YES |= {"ja", "oui", "si", "sí", "sì"}
_NO = {"false", "no", "n", "f", "", "0", "0.0", "falsch", "faux", "onwaar", "falso"}
_NO |= {"nein", "nee", "nej", "non"}
_FORMULA_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"}
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_PLAIN_FORMS = _FULL_WIDTH | dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f\u3000"), ord(" "))

# How an export keeps a spreadsheet from rounding a long identifier.
_TEXT_FORMULA = re.compile(r'="([^"]*)"')
_NUMBERS_KEPT = 100_000
_BATCH_ROWS = 10_000

T = TypeVar("T")


class UnclearNumberError(InputError):
    """The file does not show whether a numeral like 1,234 has decimals or thousands."""


def read_table(
    path: str | os.PathLike[str],
    required: Sequence[str],
    optional: Sequence[str] = (),
    numeric: Sequence[str] = (),
    encoding: str | None = None,
) -> "Table":
    """Open a table and check its header. The file's content decides its format, never its name.

    `numeric` lists the columns that `Row.number` will read; they settle each other's decimal mark.
    """
    header = find_header(Path(path).name, open_sheets(path, encoding), required, optional)
    return Table(header, [header.columns[column] for column in numeric if column in header.columns])


def open_sheets(path: str | os.PathLike[str], encoding: str | None = None) -> list[Sheet]:
    """A workbook's visible sheets, or a text file once for each delimiter that it may use."""
    return sheets_in(Path(path).name, read_bytes(path), encoding)


def sheets_in(name: str, data: bytes, encoding: str | None = None) -> list[Sheet]:
    """`open_sheets` for a file that has been read already."""
    if data.startswith(_OLD_OFFICE):
        raise InputError(
            f"{name}: this is an old xls workbook, or one with a password. Save it as plain xlsx or CSV."
        )
    if data.startswith(ZIP_SIGNATURE):
        from feederbook_formats.tables.workbook import xlsx_sheets  # openpyxl is slow to import.

        return xlsx_sheets(name, data)
    return csv_sheets(name, data, encoding)


def table_at(
    sheet: Sheet, header_row: int, numeric: Iterable[int] | None = None, *, ragged: bool = False
) -> "Table":
    """The table under the row of that number, as `Sheet.rows` counts. Its columns are read by index.

    The `numeric` columns, by default all, settle each other's decimal mark. `ragged` lets a row be
    shorter than the header (it is padded) or longer. With `header_row` 0 there is no header.
    """
    first = (cells for number, cells in sheet.rows() if number >= header_row and any(cells))
    if (names := next(first, None)) is None:
        raise InputError(f"{sheet.name}: the file is empty. Check the export.")
    if not header_row:
        names = [f"column {index + 1}" for index in range(_filled_width(names))]
    header = Header(sheet, header_row, names, {})
    return Table(header, range(_filled_width(names)) if numeric is None else numeric, ragged=ragged)


class Table:
    """The rows under a header, without the empty ones. Each pass parses them afresh."""

    def __init__(self, header: Header, numeric: Iterable[int], *, ragged: bool = False) -> None:
        self.name = header.sheet.name
        self.names = header.names
        self.columns = header.columns
        self.numbers: dict[str, Decimal] = {}
        """Numerals that were read before, and mean the same in every column."""
        self._header = header
        self._numeric = list(numeric)
        self._ragged = ragged
        self._width = _filled_width(header.names)
        self._labels = dict(enumerate(header.names)) | {index: name for name, index in self.columns.items()}

    def __iter__(self) -> Iterator["Row"]:
        header_row = self._header.row
        for number, cells in self._header.sheet.rows():
            if number > header_row and any(cells):
                row = Row(self, number, cells)
                if len(cells) != self._width:
                    self._check_width(row, cells)
                yield row

    def label(self, index: int) -> str:
        """What a message calls the column."""
        return self._labels.get(index) or f"column {index + 1}"

    def decimal_mark(self, index: int, separator: str) -> str | None:
        """What settles a numeral like 1,234 with this separator: its column, or else the whole file."""
        marks = self._marks_seen.get(index)
        if not marks:
            marks = self._marks_in_file
            if separator == POINT and self._header.sheet.delimiter == COMMA:
                marks = marks | {POINT}
        return next(iter(marks)) if len(marks) == 1 else None

    @cached_property
    def _marks_in_file(self) -> set[str]:
        return set().union(*self._marks_seen.values())

    @cached_property
    def _marks_seen(self) -> dict[int, set[str]]:
        """One more pass over the file, made only if some numeral is ambiguous."""
        seen: dict[int, set[str]] = {index: set() for index in self._numeric}
        rows = (cells for number, cells in self._header.sheet.rows() if number > self._header.row)
        while batch := list(islice(rows, _BATCH_ROWS)):
            for index, marks in seen.items():
                column = (cells[index] for cells in batch if index < len(cells))
                # A stored number says nothing of how its neighbours were typed.
                for cell in {cell for cell in column if not isinstance(cell, StoredNumber)}:
                    news = (POINT in cell and POINT not in marks) or (COMMA in cell and COMMA not in marks)
                    if news or cell.count(POINT) + cell.count(COMMA) > 1:
                        with suppress(ValueError):
                            if mark := parse_number(_one_spelling(cell))[1]:
                                marks.add(mark)
        return seen

    def _check_width(self, row: "Row", cells: list[str]) -> None:
        delimiter = self._header.sheet.delimiter
        if delimiter is None or self._ragged:  # A worksheet's cells cannot slip into the wrong column.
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
        indices = [index for index in self._numeric if index + 1 < len(cells)]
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
        return None if index is None else str(self.text_at(index)) or None

    def text_at(self, index: int) -> str:
        """The cell, which may be empty."""
        cell = self.cells[index]
        if cell in _FORMULA_ERRORS:
            raise self.error(f"{self._table.label(index)} is {cell}, a formula's error. Mend the formula.")
        if "\n" in cell or "\r" in cell:
            column = self._table.label(index)
            raise self.error(f'{column} runs over several lines. Look for a quote (") that is not closed.')
        if cell[:1] == "=" and (wrapped := _TEXT_FORMULA.fullmatch(cell)):
            cell = wrapped[1]
        return cell if cell.isascii() else _one_spelling(cell)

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
        if column not in self._table.columns:
            self.text(column)
        return self.number_at(self._table.columns[column])

    def number_at(self, index: int) -> Decimal:
        """The finite number in the cell, which must be filled."""
        cell, numbers = self.cells[index], self._table.numbers
        if (known := numbers.get(cell)) is not None:
            return known
        column, text = self._table.label(index), self.text_at(index)
        if not text:
            raise self.error(f"{column} is missing. Fill it in, or remove the row.")
        try:
            if isinstance(cell, StoredNumber):
                return parse_number(text, POINT)[0]
            value = parse_number(text)[0]
            if len(numbers) < _NUMBERS_KEPT:
                numbers[cell] = value
            return value
        except AmbiguousNumberError as ambiguous:
            separator = ambiguous.separator
        except ValueError:
            raise self.error(
                f"{column} is {quoted(text)}, which is not a finite number. Write it like 1.25, with no unit."
            ) from None
        if mark := self._table.decimal_mark(index, separator):
            return parse_number(text, mark)[0]
        decimals, thousands = (parse_number(text, mark)[0] for mark in (separator, "none"))
        cause = (
            f"{column} is {quoted(text)}, and the file does not show whether {separator!r} sets off "
            f"decimals or thousands. Write {decimals}0 or {thousands}."
        )
        raise UnclearNumberError(str(self.error(cause)))


def _one_spelling(text: str) -> str:
    """A name must equal itself, however its accents, spaces and letter widths were saved."""
    return unicodedata.normalize("NFC", text.translate(_PLAIN_FORMS))


def _filled_width(cells: Sequence[str]) -> int:
    return max(index for index, cell in enumerate(cells) if cell) + 1


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The whole file at once, so that a pipe can be read and every pass sees the same rows."""
    file = Path(path)
    chunks: list[bytes] = []
    size = 0
    try:
        with file.open("rb") as stream:
            if (stated := os.fstat(stream.fileno()).st_size) > MAX_FILE_BYTES:
                size = stated
            while size <= MAX_FILE_BYTES and (chunk := stream.read(2**20)):
                chunks.append(chunk)
                size += len(chunk)
    except FileNotFoundError:
        raise InputError(f"{file}: there is no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{file}: this is a folder. Name the file in it.") from None
    except OSError as error:
        raise InputError(f"{file}: the file cannot be read ({error.strerror}).") from None
    if size > MAX_FILE_BYTES:
        raise InputError(f"{file.name}: the file is larger than {MAX_FILE_BYTES // 2**20:,} MiB. Split it.")
    return b"".join(chunks)
