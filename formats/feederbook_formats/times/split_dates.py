"""Tables that give the year, the month and the day a column each."""

import re
from dataclasses import replace
from functools import partial
from itertools import islice

from feederbook_contracts import InputError
from feederbook_formats.tables.header import MAX_TITLE_ROWS
from feederbook_formats.tables.sheet import Rows, Sheet
from feederbook_formats.tables.words import words

_PARTS = (
    re.compile(r"year|yyyy|ano|anio|anno|annee|jahr|jaar"),
    re.compile(r"month|mm|mes|mese|mois|monat|maand"),
    re.compile(r"day|dd|dia|giorno|jour|tag|dag"),
)


def with_whole_dates(sheet: Sheet) -> Sheet:
    """The sheet with the whole date in the day's column, and the other two emptied. Else as it is."""
    for header_row, names in islice(sheet.rows(), MAX_TITLE_ROWS):
        plain = ["".join(words(name)) for name in names]
        columns = [index for part in _PARTS for index, name in enumerate(plain) if part.fullmatch(name)]
        if len(columns) == len(_PARTS):
            return replace(sheet, rows=partial(_joined, sheet, header_row, columns))
    return sheet


def _joined(sheet: Sheet, header_row: int, columns: list[int]) -> Rows:
    for number, cells in sheet.rows():
        parts = [cells[index] for index in columns if index < len(cells)]
        if number > header_row and len(parts) == len(columns) and all(map(str.isdigit, parts)):
            if len(parts[0]) != 4:
                raise InputError(f"{sheet.name}, row {number}: the year is {parts[0]}. Write it in full.")
            cells = list(cells)
            for index, text in zip(columns, ("", "", "-".join(parts)), strict=True):
                cells[index] = text
        yield number, cells
