"""Finding a meter table among titles, delimiters and worksheets: it is a header over a column of dates."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, takewhile, zip_longest

from feederbook_contracts import InputError
from feederbook_formats.meters.vocabulary import is_unit, says, unit_in
from feederbook_formats.tables.header import MAX_TITLE_ROWS
from feederbook_formats.tables.sheet import Sheet, search_sheets
from feederbook_formats.tables.titles import zone_in_titles
from feederbook_formats.times.rows import split_range
from feederbook_formats.times.split_dates import with_whole_dates
from feederbook_formats.times.timestamps import is_stamp

_SAMPLE_ROWS = 100
# So many dated rows in a row are a table, and no block of titles.
_SURE_RUN = 8
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")


@dataclass(frozen=True, slots=True)
class Heading:
    sheet: Sheet
    row: int
    """The header's last row: a row of units under the names belongs to it."""
    names: list[str]
    titles: list[list[str]]
    sample: list[list[str]]
    """The first rows of data."""
    dates: list[int]
    """The columns that hold dates."""

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.sheet.name}, row {self.row}: {cause}")

    def cells(self, column: int) -> list[str]:
        """The column's filled cells in the sample."""
        return [row[column] for row in self.sample if column < len(row) and row[column]]


def find_heading(name: str, sheets: Sequence[Sheet]) -> Heading:
    """The header that is most like one of meter data, among titles, delimiters and worksheets."""

    def best_in(sheet: Sheet) -> tuple[tuple[int, int], Heading] | None:
        candidates = list(_candidates(sheet)) or _candidates(with_whole_dates(sheet))
        return max(candidates, key=lambda each: each[0], default=None)

    if not (found := search_sheets(sheets, best_in, strict=True)):
        raise InputError(
            f"{name}: this is not NEM12 or Green Button, and has no header above a column of dates. "
            "A meter table needs a header, such as start,import_kwh,export_kwh, and rows under it."
        )
    (score, heading), *others = sorted(found, key=lambda each: each[0], reverse=True)
    if heading.sheet.delimiter is None and others and others[0][0][0] == score[0]:
        raise heading.error(
            f"{others[0][1].sheet.name} has a table of dates too. Hide or remove one of the sheets."
        )
    return heading


def _candidates(sheet: Sheet) -> Iterator[tuple[tuple[int, int], Heading]]:
    """Each row that may be the header, scored by the run of dates under it and by its known names."""
    head = list(islice((row for row in sheet.rows() if any(row[1])), MAX_TITLE_ROWS + _SAMPLE_ROWS))
    rows = [cells for _, cells in head]
    for at, names in enumerate(rows[: min(MAX_TITLE_ROWS + 1, len(rows) - 1)]):
        if len(names) < 2 or any(map(_is_date, names)) or names in rows[:at]:
            continue
        last = at
        if _holds_units(rows[at + 1]) and not zone_in_titles([" ".join(names)]):
            last += 1
            names = [" ".join(pair).strip() for pair in zip_longest(names, rows[last], fillvalue="")]
        below = [row for row in rows[last + 1 : last + 1 + _SAMPLE_ROWS] if row not in rows[: last + 1]]
        runs = {
            column: run
            for column, name in enumerate(names)
            if (run := _run_of_dates(name, column, rows[at - 1] if at else [], below))
        }
        if runs:
            # Every row of a short table is dated, which counts for as much as a long run.
            run = _SURE_RUN if max(runs.values()) == len(below) else max(runs.values())
            sample = [row for row in below if not is_total(row)]
            known = sum(says(name, "time", "start", "end") or bool(unit_in(name)) for name in names)
            yield (run, known), Heading(sheet, head[last][0], names, rows[:at], sample, list(runs))


def _holds_units(cells: list[str]) -> bool:
    return any(map(is_unit, cells)) and not any(re.search(r"\d\d", cell) for cell in cells)


def _run_of_dates(name: str, column: int, above: list[str], below: list[list[str]]) -> int:
    def is_dated(row: list[str]) -> bool:
        cell = row[column] if column < len(row) else ""
        return _is_date(cell) or (takes_numbers and is_stamp(cell))

    is_named = says(name, "time", "start", "end")
    takes_numbers = is_named and not unit_in(name) and not says(name, "value", "register", "import", "export")
    # A row of data with a faulty date is not a header. Else the rows above it would be taken for titles.
    if not is_named and (is_dated(above) or (column < len(above) and says(above[column], "time", "start"))):
        return 0
    # Under a header that names its times, one faulty date is left for the reader to report.
    if is_named and sum(map(is_dated, below[:_SURE_RUN])) >= max(len(below[:_SURE_RUN]) - 1, 2):
        return min(len(below), _SURE_RUN) - (not is_dated(below[0]))
    return sum(1 for _ in takewhile(is_dated, below[:_SURE_RUN]))


def is_total(cells: list[str]) -> bool:
    """Whether the row sums up others, and has no time of its own."""
    return any(says(cell, "total") for cell in cells) and not any(map(_is_date, cells))


@lru_cache(maxsize=1024)
def _is_date(text: str) -> bool:
    """Whether the cell is surely a date. A bare number, such as a Unix time, is one only by its header."""
    return len(text) < 100 and not _NUMBER.fullmatch(text) and is_stamp(split_range(text)[0])
