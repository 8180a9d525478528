"""The records of a NEM12 file: a 200 opens a channel, a 300 holds its day, a 400 grades part of that day."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import ROUND_HALF_EVEN
from itertools import dropwhile

from feederbook_contracts import InputError
from feederbook_formats.tables.header import quoted
from feederbook_formats.tables.numerals import COMMA, POINT, parse_number, whole_units
from feederbook_formats.tables.sheet import Sheet, StoredNumber

ACTUAL, NULL, VARIABLE = "A", "N", "V"
DAY_MINUTES = 1440

_WH = {"wh": 1, "kwh": 10**3, "mwh": 10**6}
_NOT_ENERGY = re.compile(r"[km]?(?:varh?|vah?|w|v|a)|pf")
_QUALITY = re.compile(r"([AEFNSV])(?:[0-9]{2})?", re.IGNORECASE)
_WHOLE = re.compile(r"([0-9]{1,14})(?:[.,]0+)?")
_DATE = re.compile(r"(19[89][0-9]|2[01][0-9]{2})[-/]?([0-9]{2})[-/]?([0-9]{2})(?:[.,]0+|[ T]00:00(?::00)?)?")
_AGAIN = "Ask for the file again."


@dataclass(frozen=True, slots=True)
class Stream:
    """A 200 record."""

    row: int
    nmi: str
    suffix: str
    configuration: frozenset[str]
    """The suffixes that the connection has while this record holds."""
    unit: str
    minutes: int

    @property
    def wh_per_unit(self) -> int | None:
        """None for what is not active energy."""
        return _WH.get(self.unit.casefold())


@dataclass(slots=True)
class Day:
    """A 300 record, with the 400 records that follow it."""

    row: int
    stream: Stream
    date: date
    cells: list[str]
    flags: list[str]
    """Each interval's quality, as one letter."""
    updated: int | None
    """As 20270115143000. None where the file lacks it, or a spreadsheet has rounded it."""


@dataclass(frozen=True, slots=True)
class Records:
    sheet: Sheet

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.sheet.name}, row {row}: {cause}")

    def days(self) -> Iterator[Day]:
        stream, day = None, None
        for row, kind, cells in self._records():
            if day and kind != 400:
                yield self._graded(day)
                day = None
            if kind == 100 and stream:
                raise self.error(
                    row, f"the file before this header is cut short, with no 900 record. {_AGAIN}"
                )
            if kind in (200, 900):
                stream = self._stream(row, cells) if kind == 200 else None
            elif kind == 300 and stream:
                day = self._day(row, cells, stream)
            elif kind == 400 and day:
                self._grade(row, cells, day)
            elif kind in (300, 400):
                raise self.error(
                    row, f"this {kind} record follows no {kind - 100} record. Were the rows sorted? {_AGAIN}"
                )

    def _records(self) -> Iterator[tuple[int, int, list[str]]]:
        """Portals leave out the 100 record and join several files, and people add titles and footers."""
        last, row = None, 0
        for row, cells in dropwhile(lambda each: not opens_a_file(each[1]), self.sheet.rows()):
            kind = record_kind(cells)
            if not any(cells) or (kind is None and last == 900):
                continue
            if kind in (250, 550) or (kind == 100 and _version(cells) == "NEM13"):
                raise self.error(
                    row, "this is NEM13, which has totals for months and no intervals. Ask for NEM12."
                )
            if kind is None or kind not in (100, 200, 300, 400, 500, 900):
                raise self.error(row, f"{quoted(cells[0])} is no record of NEM12 (100 to 500, 900). {_AGAIN}")
            last = kind
            yield row, kind, cells
        if last != 900:
            raise self.error(row, f"the file is cut short: it does not end with a 900 record. {_AGAIN}")

    def energies(self, day: Day, per_unit: int, known: dict[str, int]) -> list[int | None]:
        """The day's values times `per_unit`, and None for null data. `known` spares parsing them again."""
        values: list[int | None] = []
        for interval, (cell, flag) in enumerate(zip(day.cells, day.flags, strict=True), 1):
            if flag == NULL or not cell:
                values.append(None)
                continue
            if cell not in known:
                known[cell] = self._value(day, interval, cell, per_unit)
            values.append(known[cell])
        return values

    def _value(self, day: Day, interval: int, cell: str, per_unit: int) -> int:
        # NEM12 has no thousands marks, so a value's one mark is its decimal mark.
        by_comma = COMMA in cell and not isinstance(cell, StoredNumber)
        try:
            value = parse_number(cell, COMMA if by_comma else POINT)[0]
        except ValueError:
            value = None
        if value is None or value.adjusted() > 12:
            raise self.error(day.row, f"interval {interval} is {quoted(cell)}, which is no energy. {_AGAIN}")
        return whole_units(value, per_unit, ROUND_HALF_EVEN)

    def _stream(self, row: int, cells: list[str]) -> Stream:
        _, nmi, configuration, _, suffix, _, _, unit, length = [*cells, *[""] * 9][:9]
        minutes = _whole(length)
        if not nmi or not suffix:
            raise self.error(row, f"this 200 record has no {'suffix' if nmi else 'NMI'}. {_AGAIN}")
        if not minutes or 60 % minutes:
            raise self.error(row, f"the interval is {quoted(length)}, and not 5, 15 or 30 minutes. {_AGAIN}")
        if unit.casefold() not in _WH and not _NOT_ENERGY.fullmatch(unit.casefold()):
            raise self.error(row, f"the unit is {quoted(unit)}, which NEM12 lacks. Write Wh, kWh or MWh.")
        suffixes = frozenset(re.findall("..", configuration.upper()))
        return Stream(row, str(nmi).upper(), suffix.upper(), suffixes, unit, minutes)

    def _day(self, row: int, cells: list[str], stream: Stream) -> Day:
        count = DAY_MINUTES // stream.minutes
        flag = _QUALITY.fullmatch(cells[2 + count]) if len(cells) > 2 + count else None
        if not flag:
            found = next((i for i, cell in enumerate(cells[2:]) if _QUALITY.fullmatch(cell)), None)
            has = "no quality flag" if found is None else f"{found} values before its quality flag"
            raise self.error(
                row,
                f"this day has {has}, and row {stream.row} calls for {count} values of {stream.minutes} "
                f"minutes and then a flag. {_AGAIN}",
            )
        written = _DATE.fullmatch(cells[1])
        try:
            when = date.fromisoformat("".join(written.groups()) if written else "")
        except ValueError:
            raise self.error(row, f"the date is {quoted(cells[1])}. Write it like 20270115.") from None
        updated = _whole(cells[count + 5]) if len(cells) > count + 5 else None
        if updated and updated < 10**12:
            updated *= 100  # Some leave out the seconds.
        return Day(row, stream, when, cells[2 : 2 + count], [flag[1].upper()] * count, updated)

    def _grade(self, row: int, cells: list[str], day: Day) -> None:
        _, first_text, last_text, quality = [*cells, "", "", ""][:4]
        first, last, flag = _whole(first_text), _whole(last_text), _QUALITY.fullmatch(quality)
        if not (flag and first and last and first <= last <= len(day.flags)):
            raise self.error(
                row, f"this 400 record needs two intervals of 1 to {len(day.flags)}, then a flag. {_AGAIN}"
            )
        day.flags[first - 1 : last] = flag[1].upper() * (last - first + 1)

    def _graded(self, day: Day) -> Day:
        if VARIABLE in day.flags:
            raise self.error(
                day.row,
                f"the day's quality is V, and no 400 record says whether interval "
                f"{day.flags.index(VARIABLE) + 1} was measured. {_AGAIN}",
            )
        return day


def record_kind(cells: list[str]) -> int | None:
    return _whole(cells[0]) if cells else None


def opens_a_file(cells: list[str]) -> bool:
    """Whether the row is a header, or the first record of a file that has none."""
    kind = record_kind(cells)
    if kind == 100:
        return _version(cells) in ("NEM12", "NEM13")
    if kind == 200 and len(cells) > 8:
        unit = cells[7].casefold()
        return unit in _WH or bool(_NOT_ENERGY.fullmatch(unit))
    return kind == 250 and len(cells) > 19 and cells[19].casefold() in _WH


def _version(cells: list[str]) -> str:
    return "".join(cells[1:2]).upper()


def _whole(text: str) -> int | None:
    return int(found[1]) if (found := _WHOLE.fullmatch(text)) else None
