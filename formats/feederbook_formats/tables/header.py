"""Finding a table's header among titles, delimiters and worksheets."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice

from feederbook_contracts import InputError
from feederbook_formats.tables.sheet import Sheet

MAX_TITLE_ROWS = 100
_NEAR = 0.75
_NAMES_SHOWN = 12


@dataclass(frozen=True, slots=True)
class Header:
    """The row that names the columns, and the index of each wanted column that it has."""

    sheet: Sheet
    row: int
    names: list[str]
    columns: dict[str, int]

    @property
    def place(self) -> str:
        return f"{self.sheet.name}, row {self.row}"


def find_header(
    name: str, sheets: Sequence[Sheet], required: Sequence[str], optional: Sequence[str]
) -> Header:
    """The first row that has every required column. Failing that, the error is about the nearest."""
    found: list[Header] = []
    failures: list[InputError] = []
    for sheet in sheets:
        try:
            if header := _best_row(sheet, required, optional):
                found.append(header)
        except InputError as failure:  # Text may be well formed with one delimiter and not another.
            if sheet.delimiter is None:
                raise
            failures.append(failure)

    complete = [header for header in found if header.columns.keys() >= set(required)]
    if not complete:
        if failures:
            raise failures[0]
        if not found:
            raise InputError(f"{name}: the file is empty. It needs a header: {', '.join(required)}.")
        raise _missing_columns(max(found, key=lambda header: len(header.columns)), required)
    header, *others = complete
    if others and header.sheet.delimiter is None:
        raise InputError(
            f"{header.place}: {others[0].sheet.name} has the same columns. Hide or remove one of the sheets."
        )
    _check_names(header, optional)
    return header


def quoted(text: str) -> str:
    """A cell as an error message shows it."""
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def _best_row(sheet: Sheet, required: Sequence[str], optional: Sequence[str]) -> Header | None:
    wanted = {_key(column): column for column in (*required, *optional)}
    best = None
    for number, cells in islice((row for row in sheet.rows() if any(row[1])), MAX_TITLE_ROWS + 1):
        columns = {wanted[key]: index for index, key in enumerate(map(_key, cells)) if key in wanted}
        if columns.keys() >= set(required):
            return Header(sheet, number, cells, columns)
        if best is None or len(columns) > len(best.columns):
            best = Header(sheet, number, cells, columns)
    return best


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _key(name: str) -> str:
    """What is left of a name without case and punctuation: "Energy (kWh)" is energy_kwh."""
    return "".join(_words(name))


def _near_miss(header: Header, column: str) -> str | None:
    taken = set(header.columns.values())
    for index, name in enumerate(header.names):
        if index in taken:
            continue
        if column in _words(name) or get_close_matches(_key(name), [_key(column)], cutoff=_NEAR):
            return name
    return None


def _missing_columns(header: Header, required: Sequence[str]) -> InputError:
    missing = [column for column in required if column not in header.columns]
    shown = [quoted(name) for name in header.names if name][:_NAMES_SHOWN]
    if not header.columns:
        return InputError(
            f"{header.place}: there is no header (this row holds {', '.join(shown)}). "
            f"The table needs the columns {', '.join(required)}."
        )
    hints = [f" Is {quoted(near)} meant as {name}?" for name in missing if (near := _near_miss(header, name))]
    return InputError(
        f"{header.place}: the header has no column {' and no '.join(missing)}.{''.join(hints)} "
        f"The table needs {', '.join(required)}."
    )


def _check_names(header: Header, optional: Sequence[str]) -> None:
    keys = [_key(name) for name in header.names]
    for column in header.columns:
        if keys.count(_key(column)) > 1:
            raise InputError(f"{header.place}: the column {column} is there twice. Rename or remove one.")
    for column in optional:
        if column not in header.columns and (near := _near_miss(header, column)):
            raise InputError(
                f"{header.place}: the column {quoted(near)} looks like {column}. "
                f"Rename it to {column}, or to something unlike it to have it ignored."
            )
