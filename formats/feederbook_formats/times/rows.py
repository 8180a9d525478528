"""From a table's rows to intervals, for meter data and prices alike.

A reader finds the time columns and collects their text in `TimeCells`. `RowTimes` then reads one of:

- both edges of each interval, from two columns or from a range in one cell;
- a date and the number of a period in that day (see `numbered`);
- a lone stamp, which is one edge. The other follows from a duration or from the rows' spacing.

Whether a lone stamp is a start or an end, where nothing in the file says, is left to the reader.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from functools import lru_cache
from math import inf
from typing import TypeVar

from feederbook_contracts import InputError
from feederbook_formats.tables.header import quoted
from feederbook_formats.times.intervals import Edge, Span, TimeSettings
from feederbook_formats.times.numbered import HOUR_S, NumberedDays, PeriodNumber, parse_period_number
from feederbook_formats.times.spacing import PRICED_SECONDS, lengths_between, price_lengths
from feederbook_formats.times.spelling import DAY_S, Clock, parse_clock, split_stamp
from feederbook_formats.times.timestamps import join_stamps, resolve_days, resolve_times
from feederbook_formats.times.zones import ZoneOffsets

CLOCK_CELL = re.compile(
    r"(?:\d\d?[:h]\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?|\d\d? ?[ap]m)(?: ?(?:[-+–].*|to .*|[a-z]{1,4}))?"
    r"|\d\d?\s?[-–]\s?\d\d?",
    re.IGNORECASE,
)
"""A time of day, or a range of two."""
CLOCK_AS_NUMBER = re.compile(r"\d\d?[.,]\d+|\d{4}")
"""14.30, 1430 or a fraction of a day, which is a time only under a heading that says so."""

_RANGES = (
    re.compile(r"(.{0,40}?\d:\d\d.{0,30}?)(?: (?:[-–]|to) |/(?=\d{4}-))(\d.{3,40}|.{1,40}\d:\d\d.{0,30})"),
    # In 12:00:00-05:00, whose halves are unlike, the second is an offset.
    *(re.compile(rf"(\d\d?(?:[:hH]\d\d){{{n}}})\s?[-–]\s?(\d\d?(?:[:hH]\d\d){{{n}}})") for n in range(3)),
)
_STARTS_WITH_CLOCK = re.compile(r"\d\d?[:h]\d\d")
_HOUR_ENDING = re.compile(r"(\d\d?)(?::00){1,2}")
_ZERO_MINUTES = re.compile(r"(?::00)+$")
_MIDNIGHTS = {"0:00", "00:00", "0:00:00", "00:00:00"}
_LENGTH = re.compile(r"(?:PT)?(\d{1,5}) ?(?:(H)\w*|(M)\w*|(S)\w*)?", re.IGNORECASE)
_MAX_METERED_S = 366 * DAY_S
_SAMPLE_ROWS = 100

_T = TypeVar("_T")


@dataclass(slots=True, eq=False)
class TimeCells:
    """Each value's row in the file, and its time as written. Lists that do not apply are empty."""

    lines: list[int] = field(default_factory=list)
    stamps: list[str] = field(default_factory=list)
    """A date, a date and time, or a range of two."""
    clocks: list[str] = field(default_factory=list)
    """A time of day, a range of two, or the number of a period."""
    end_stamps: list[str] = field(default_factory=list)
    end_clocks: list[str] = field(default_factory=list)
    lengths: list[str] = field(default_factory=list)
    periods: list[PeriodNumber] = field(default_factory=list)
    """In a meter table with a row per day: the period of each value's column, counted from zero."""
    zones: list[str] = field(default_factory=list)


class RowTimes:
    """The times in a table's cells. Each list has an entry for each value, which is None if it has no time.

    One of `read_numbered` and `read_stamped` fills `given` if the rows show both edges, and else `instants`.
    """

    def __init__(self, sheet_name: str, cells: TimeCells, settings: TimeSettings) -> None:
        self._sheet_name, self._cells, self._settings = sheet_name, cells, settings
        self._offsets = ZoneOffsets(settings.zone) if settings.zone else None
        self.given: Sequence[Span | None] = []
        self.instants: Sequence[int | None] = []
        self.edge: Edge | None = settings.stamped or settings.heading_edge
        """Which edge a lone stamp is, if the flag, the heading or the stamps say."""

    def place(self, index: int) -> str:
        """The start of a message about the value at that index."""
        return f"{self._sheet_name}, row {self._cells.lines[index]}"

    def has_numbered_hours(self) -> bool:
        """Hours written 01:00 to 24:00 are numbers too: a long day goes on to 25:00."""
        found = [_HOUR_ENDING.fullmatch(text) for text in set(self._cells.clocks)]
        hours = {int(each[1]) for each in found if each}
        is_plain = all(found) and not self._cells.end_stamps and self._settings.stamped != "start"
        return is_plain and len(hours) > 22 and min(hours) == 1 and max(hours) >= 24

    def read_numbered(self, values: Sequence[int | None], *, counts_hours: bool) -> None:
        """Reads dates and period numbers. With `counts_hours`, periods are hours unless a day shows less."""
        cells, settings = self._cells, self._settings
        periods = cells.periods or self._period_numbers()
        days = resolve_days(cells.stamps, settings.date_order, self.place)
        numbered = NumberedDays(
            days, periods, values, settings, self.place, cells.lines if cells.periods else ()
        )
        whole_days = settings.for_prices and not self.has_numbered_hours()
        self.given = numbered.spans(HOUR_S if counts_hours else None, whole_days=whole_days)

    def read_stamped(self, values: Sequence[int | None]) -> None:
        """Reads dates and times. A row with no value, at a time that the clocks skip, is passed over."""
        settings = self._settings
        stamps, ends, are_ends_dated = self._edge_texts()
        if not ends and self.edge is None and any(" 24:00" in text or "T24:00" in text for text in stamps):
            self.edge = "end"
            settings.assumptions.append("Each time is its interval's end, as the file has 24:00.")
        has_clocks = bool(self._cells.clocks) and not ends
        closes_days = has_clocks and _write_closing_midnights(stamps, self._cells)
        rows: Sequence[int] = range(len(stamps))
        if self._offsets and None in values:
            skipped = {row for row in self._skipped(stamps, rows) if values[row] is None}
            if 0 < len(skipped) < len(rows):
                rows = [row for row in rows if row not in skipped]
        may_be_end = self.edge == "end" or (self.edge is None and (closes_days or not settings.for_prices))
        times = self._instants(stamps, rows, is_end=may_be_end and not ends)
        if ends:
            self.given = _at_rows(self._until(stamps, times, ends, rows, are_ends_dated), rows, len(stamps))
            return
        if has_clocks and (closed := _with_closing_midnights(times)) != times:
            times, closes_days = closed, True
        if closes_days and settings.for_prices:
            self.edge = self.edge or "end"
        self.instants = _at_rows(times, rows, len(stamps))

    def spans(self, times: list[int], edge: Edge) -> list[Span | None]:
        """The intervals of lone stamps. `times` are the distinct times, in order, that show the spacing."""
        is_end = edge == "end"
        if any(self._cells.lengths):
            lengths = [0 if time is None else self._length(at) for at, time in enumerate(self.instants)]
        else:
            by_time = (self._price_lengths if self._settings.for_prices else self._metered_lengths)(
                times, is_end
            )
            lengths = [by_time.get(time, 0) for time in self.instants]
        return [
            None if time is None or not length else (time - length, time) if is_end else (time, time + length)
            for time, length in zip(self.instants, lengths, strict=True)
        ]

    def _edge_texts(self) -> tuple[list[str], list[str], bool]:
        """The stamps and the ends as whole dates and times, and whether the ends had dates of their own.

        There are no ends if any row lacks one. A meter's ends are dropped only if they say no more than
        the starts do, and else the empty cell is refused when it is read.
        """
        cells = self._cells
        stamps, clocks, ends, end_clocks = cells.stamps, cells.clocks, cells.end_stamps, cells.end_clocks
        if clocks and split_range(clocks[0])[1]:
            (clocks, end_clocks), ends = _halves(clocks), stamps
        elif split_range(stamps[0])[1]:
            stamps, ends = _halves(stamps)
        are_dated = not end_clocks and not any(map(_STARTS_WITH_CLOCK.match, ends))
        lacks_end = not all(ends) or not all(end_clocks)
        if lacks_end and (self._settings.for_prices or _adjoin(clocks or stamps, end_clocks or ends)):
            ends = []
        elif not end_clocks and not are_dated:
            ends = [
                f"{split_stamp(stamp)[0]} {end}" if _STARTS_WITH_CLOCK.match(end) else end
                for stamp, end in zip(stamps, ends, strict=False)
            ]
        if self._settings.for_prices and not ends and not clocks:
            return stamps, [], False  # A price with a date alone is refused: its hours may have been lost.
        return _with_clocks(stamps, clocks), ends and _with_clocks(ends, end_clocks), are_dated

    def _resolve(
        self,
        texts: list[str],
        rows: Sequence[int],
        zone: tzinfo | None,
        is_end: bool,
        first_pass: bool = False,
    ) -> list[int]:
        return resolve_times(
            texts if len(rows) == len(texts) else [texts[row] for row in rows],
            zone,
            self._settings.date_order,
            lambda index: self.place(rows[index]),
            ends=is_end,
            assume_first_pass=first_pass,
        )

    def _skipped(self, stamps: list[str], rows: Sequence[int]) -> list[int]:
        """The rows whose local time the clocks skip."""
        walls = self._resolve(stamps, rows, UTC, False)
        pairs = zip(rows, map(self._offsets.at, walls), strict=True) if self._offsets else ()
        return [row for row, (before, after) in pairs if before < after and not has_zone(stamps[row])]

    def _instants(self, stamps: list[str], rows: Sequence[int], is_end: bool) -> list[int]:
        """A repeated hour that is there only once is taken for the first, and leaves a gap."""
        zone, for_prices = self._settings.zone, self._settings.for_prices
        try:
            return self._resolve(stamps, rows, zone, is_end, first_pass=for_prices)
        except InputError:
            if for_prices and (skipped := self._skipped(stamps, rows)):
                raise InputError(
                    f"{self.place(skipped[0])}: {stamps[skipped[0]]} does not exist in {zone}, whose clocks "
                    "skip it. If the file's clock never changes, give a fixed offset, such as "
                    "--timezone +01:00."
                ) from None
            if for_prices or len(set(stamps)) < 3:
                raise
        instants = self._resolve(stamps, rows, zone, is_end, first_pass=True)
        self._settings.assumptions.append(
            "Where the rows do not show which of a repeated hour is meant, it is the first. "
            "If the file's clock never changes, pass --timezone with its offset."
        )
        return instants

    def _until(
        self, stamps: list[str], starts: list[int], ends: list[str], rows: Sequence[int], are_ends_dated: bool
    ) -> list[Span]:
        for_prices, spans = self._settings.for_prices, []
        by_day = not any(map(time_of_day, stamps[:_SAMPLE_ROWS]))
        for row, start, close in zip(rows, starts, self._resolve(ends, rows, UTC, False), strict=True):
            is_local = not has_zone(ends[row])
            # With no zone at all, an end may go without an offset only after a start in UTC.
            if is_local and not self._offsets and (time_of_day(stamps[row]) - start) % DAY_S:
                raise InputError(
                    f"{self.place(row)}: the intervals' ends have no time zone. Give --timezone."
                )
            # An end may have its start's date and mean the next day: for whole days, for a midnight that
            # has no date of its own, or shortly after the start.
            hours = inf if by_day else 22 if close % DAY_S == 0 and not are_ends_dated else 2
            end = _end(start, close, self._offsets if is_local else None, hours * HOUR_S)
            if end is None or (end - start > _MAX_METERED_S and not for_prices):
                raise InputError(
                    f"{self.place(row)}: the interval does not end after it starts. Correct it."
                    if for_prices
                    else f"{self.place(row)}: the interval from {quoted(stamps[row])} to "
                    f"{quoted(ends[row])} is empty, backwards or over a year long. Mend the row."
                )
            # Some files close an interval on its last second or minute, as in 00:00 to 00:14.
            spans.append(
                (start, end + (1 if (end - start) % 60 == 59 else 60 * ((end - start) % 300 == 240)))
            )
        return spans

    def _price_lengths(self, times: list[int], is_end: bool) -> dict[int | None, int]:
        ordered = times[::-1] if is_end else times
        lengths: dict[int | None, int] = dict(zip(ordered, price_lengths(ordered), strict=True))
        for time, seconds in lengths.items():
            if seconds not in PRICED_SECONDS:
                raise InputError(
                    f"{self.place(self.instants.index(time))}: the times do not show how long "
                    "this price holds. Give one every hour or quarter hour, or add a column named end."
                )
        return lengths

    def _metered_lengths(self, times: list[int], is_end: bool) -> dict[int | None, int]:
        if len(times) < 2:
            raise InputError(
                f"{self.place(0)}: one time alone does not show how long the interval is. "
                "Add a column named end, or more rows."
            )
        between = lengths_between(times)
        counts = Counter(between)
        if len(counts) > 1 and max(counts) > 1.2 * min(counts):
            shown = ", ".join(f"{seconds / 60:g}" for seconds, _ in counts.most_common(4))
            self._settings.assumptions.append(
                f"The intervals differ in length as the rows do: {shown} minutes."
            )
        return dict(zip(times, [between[0], *between] if is_end else [*between, between[-1]], strict=True))

    def _length(self, index: int) -> int:
        if seconds := parse_length(text := self._cells.lengths[index]):
            return seconds
        raise InputError(f"{self.place(index)}: the duration is {quoted(text)}. Write it like 15 or PT15M.")

    def _period_numbers(self) -> list[PeriodNumber]:
        labels = self._cells.clocks
        step = self._length(0) if any(self._cells.lengths) else None
        is_strict = self._settings.for_prices and not self.has_numbered_hours()
        periods = {}
        for label in dict.fromkeys(labels):
            if not (period := parse_period_number(label if is_strict else _ZERO_MINUTES.sub("", label))):
                cause = (
                    f"{quoted(label)} is not a period's number. Correct it."
                    if self._settings.for_prices
                    else f"the interval's number is {quoted(label)}. Write it like 7."
                )
                raise InputError(f"{self.place(labels.index(label))}: {cause}")
            periods[label] = PeriodNumber(period.number, period.step or step)
        return [periods[label] for label in labels]


def split_range(text: str) -> tuple[str, str]:
    """The two edges of "00:00 - 00:15", "00-01" or an ISO 8601 interval, or else the text and nothing."""
    for pattern in _RANGES:
        if found := pattern.fullmatch(text):
            return (f"{found[1]}:00", f"{found[2]}:00") if found[1].isdigit() else (found[1], found[2])
    return text, ""


def parse_length(text: str) -> int:
    """The seconds in a duration such as 15, PT15M or 0:15. Zero if the text is none."""
    if (found := _LENGTH.fullmatch(text)) and (count := int(found[1])):
        # A bare 15 or 60 is minutes, and a bare 900 is seconds.
        is_minutes = found[3] or (not found[4] and (count < 300 or count == 1440))
        return count * (HOUR_S if found[2] else 60 if is_minutes else 1)
    return clock.seconds if ":" in text and (clock := parse_clock(text)) else 0


def has_zone(stamp: str) -> bool:
    """Whether the stamp has an offset or a zone's abbreviation."""
    clock = _clock(split_stamp(stamp)[1])
    return clock is not None and (clock.offset_s is not None or clock.abbreviation is not None)


def time_of_day(stamp: str) -> int:
    """The seconds since midnight that the stamp shows. Zero if it shows none."""
    return clock.seconds if (clock := _clock(split_stamp(stamp)[1])) else 0


@lru_cache(maxsize=2048)
def _clock(text: str) -> Clock | None:
    return parse_clock(text)


def _halves(texts: list[str]) -> tuple[list[str], list[str]]:
    pairs = [split_range(text) for text in texts]
    return [start for start, _ in pairs], [end for _, end in pairs]


def _adjoin(starts: list[str], ends: list[str]) -> bool:
    """Whether each end that is given is written as the next row's start."""
    return all(map(str.endswith, starts[1:], ends))


def _with_clocks(stamps: list[str], clocks: list[str]) -> list[str]:
    if clocks:
        return join_stamps(stamps, clocks)
    return stamps if any(split_stamp(text)[1] for text in stamps) else [f"{text} 00:00" for text in stamps]


def _at_rows(found: Sequence[_T], rows: Sequence[int], count: int) -> Sequence[_T | None]:
    """What was found for some of `count` rows, with None for the others."""
    return found if len(rows) == count else list(map(dict(zip(rows, found, strict=True)).get, range(count)))


def _end(start: int, close: int, offsets: ZoneOffsets | None, overnight_s: float) -> int | None:
    """The end in Unix time. `close` is a wall time if there are `offsets`.

    If it is not after the start, it is taken a day later, provided that is within `overnight_s`.
    """
    for wall in close, close + DAY_S:
        # At a clock change, an end may be told by the clock from before it.
        shifts = {*offsets.at(wall), offsets.at(wall - 1)[0]} if offsets else {0}
        ends = [wall - shift for shift in shifts if wall - shift > start]
        if offsets and len(shifts) > 1:
            ends = [end for end in ends if wall in (offsets.wall_at(end), offsets.wall_at(end - 1) + 1)]
        if ends and (wall == close or min(ends) - start <= overnight_s):
            return min(ends)
    return None


def _write_closing_midnights(stamps: list[str], cells: TimeCells) -> bool:
    """Writes 24:00 for a 00:00 after its day's last hour, unless another opens the day. True if it did."""
    days, clocks = cells.stamps, cells.clocks
    midnights = {at for at, clock in enumerate(clocks) if clock in _MIDNIGHTS}
    late = {at for at in midnights if at and days[at - 1] == days[at] and clocks[at - 1].startswith("23:")}
    opened = {days[at] for at in midnights - late}
    closing = [at for at in late if days[at] not in opened]
    for at in closing:
        stamps[at] = f"{days[at]} 24:00"
    return bool(closing)


def _with_closing_midnights(times: list[int]) -> list[int]:
    """Moves on by a day each time that is a day early for its evenly spaced neighbours, in either order."""
    for direction in 1, -1:
        ordered = times[::direction]
        for index in range(2, len(ordered)):
            step = ordered[index - 1] - ordered[index - 2]
            expected = ordered[index - 1] + step
            is_day_early = 0 < step <= HOUR_S and expected - ordered[index] - DAY_S in (-HOUR_S, 0, HOUR_S)
            if is_day_early and ordered[index + 1 : index + 2] in ([], [expected + step]):
                ordered[index] = expected
        times = ordered[::direction]
    return times
