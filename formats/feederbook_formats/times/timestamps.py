"""A table's column of dates and times, as programs and spreadsheets write them. Nothing is guessed."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from datetime import date, tzinfo
from functools import cached_property
from itertools import pairwise

from feederbook_contracts import InputError
from feederbook_formats.tables.header import quoted
from feederbook_formats.tables.sheet import StoredNumber
from feederbook_formats.times.repeated_hour import settle_passes
from feederbook_formats.times.spelling import (
    DAY_S,
    Clock,
    ShortDate,
    clock_of_fraction,
    parse_clock,
    parse_date,
    split_stamp,
)
from feederbook_formats.times.zones import ZoneOffsets, abbreviated_offset_s, local_at, parse_zone

__all__ = [
    "TimeColumn",
    "is_stamp",
    "join_stamps",
    "parse_clock",
    "parse_zone",
    "resolve_days",
    "resolve_times",
]

Place = Callable[[int], str]

_ORDERS = {"dmy": "day", "mdy": "month", "ymd": "year"}
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_MIDNIGHT = Clock(0)
_COMPACT_HOUR = re.compile(r"20[0-9]{2}(?:0[1-9]|1[0-2])(?:0[1-9]|[12][0-9]|3[01])(?:[01][0-9]|2[0-4])")
_FRACTION = re.compile(r"0(?:[.,]([0-9]{1,20}))?|1(?:[.,]0+)?")
_EXAMPLE = "Write it like 2027-01-15 14:30, or 2027-01-15T14:30+01:00."
_NOT_A_TIME = f"which is not a date and time. {_EXAMPLE}"


def _row(index: int) -> str:
    return f"row {index + 1}"


def resolve_times(
    texts: Sequence[str],
    zone: tzinfo | None,
    date_order: str | None = None,
    place: Place = _row,
    *,
    keys: Sequence[Hashable] | None = None,
    ends: bool = False,
    assume_first_pass: bool = False,
) -> list[int]:
    """The Unix time of each stamp, or an `InputError` that starts with `place(index)`. See `TimeColumn`."""
    column = TimeColumn(texts, zone, date_order, keys=keys, ends=ends, assume_first_pass=assume_first_pass)
    times: list[int] = []
    try:
        times.extend(map(column.at, range(len(texts))))
    except ValueError as error:
        raise InputError(f"{place(len(times))}: the time is {quoted(texts[len(times)])}, {error}") from None
    return times


def resolve_days(texts: Sequence[str], date_order: str | None = None, place: Place = _row) -> list[date]:
    """The day in each cell of a column of dates. A time of day other than midnight is refused."""
    parts = {text: split_stamp(text) for text in set(texts)}
    days = _read_days({day for day, _ in parts.values()}, date_order)
    result = []
    for index, text in enumerate(texts):
        day, clock = days[parts[text][0]], parse_clock(parts[text][1] or "0:00")
        if day == _NOT_A_TIME or clock is None or clock.seconds:
            day = "which is not a date alone. Write it like 2027-01-15."
        if isinstance(day, str):
            raise InputError(f"{place(index)}: the date is {quoted(text)}, {day}")
        result.append(day)
    return result


def is_stamp(text: str) -> bool:
    """Whether a cell can be read as a date, with or without a time. A number like 46402 can."""
    day, clock = split_stamp(text)
    return parse_date(day) is not None and (not clock or parse_clock(clock) is not None)


def join_stamps(dates: Sequence[str], times: Sequence[str]) -> list[str]:
    """One column of stamps from a column of dates and one of times, which may be fractions of a day."""
    clocks = {text: text for text in set(times) if text}
    fractions = {text: found for text in clocks if (found := _FRACTION.fullmatch(text))}
    # 0.25 could also be 00:25, as the Finns write it, and 0 and 1 could be hours.
    if len(fractions) == len(clocks) and any(
        found[1] and (isinstance(text, StoredNumber) or len(found[1]) != 2 or found[1] > "59")
        for text, found in fractions.items()
    ):
        clocks = {t: "24:00" if t[0] == "1" else clock_of_fraction(f[1] or "0") for t, f in fractions.items()}
    # With no time, the stamp must not pass for midnight.
    return [f"{day} {clocks.get(time, '(no time)')}" for day, time in zip(dates, times, strict=True)]


class TimeColumn:
    """Reads `texts` as Unix seconds. Together they show whether 03/04/2027 has its day first.

    A stamp with no offset is in `zone`. The order of the rows settles the hour that the clocks repeat:
    among those with the same key, if `keys` gives each row's peer, meter or register. Where the hour
    is there only once it is refused, unless `assume_first_pass`. With `ends`, the stamps close their
    intervals, so one at a clock change may be written by the clock from before the change.

    The readers raise a `ValueError` whose message reads well after "start is '...', ".
    """

    def __init__(
        self,
        texts: Iterable[str],
        zone: tzinfo | None,
        date_order: str | None = None,
        *,
        keys: Sequence[Hashable] | None = None,
        ends: bool = False,
        assume_first_pass: bool = False,
    ) -> None:
        self._texts = texts if isinstance(texts, Sequence) else list(texts)
        self._zone, self._keys, self._ends, self._assume_first_pass = zone, keys, ends, assume_first_pass
        self._offsets = ZoneOffsets(zone) if zone else None
        self._instants: dict[str, int] = {}
        self._faults: dict[str, str] = {}
        self._walls: dict[str, int] = {}
        """Of the stamps that the clocks show twice."""
        self._read(date_order)

    def seconds(self, text: str) -> int:
        """One of the column's stamps, whichever row it is in."""
        if text in self._instants:
            return self._instants[text]
        if text in self._walls and self._zone:
            early, late = (local_at(self._walls[text], self._zone, fold) for fold in (0, 1))
            raise ValueError(
                f"which the clocks of {self._zone} show twice. Add the offset: "
                f"{early.isoformat(timespec='minutes')} or {late.isoformat(timespec='minutes')}. "
                "If the file's clock never changes, pass --timezone with its offset."
            )
        raise ValueError(self._faults.get(text, _NOT_A_TIME))

    def at(self, index: int) -> int:
        """The stamp at that position in the column."""
        text = self._texts[index]
        if self._walls and index in self._settled:
            return self._settled[index]
        return self.seconds(text)

    def _read(self, date_order: str | None) -> None:
        distinct = dict.fromkeys(self._texts)
        hours = _are_compact_hours(distinct)
        by_day: dict[str, list[str]] = defaultdict(list)
        clocks_by_day: dict[str, list[Clock | None]] = defaultdict(list)
        clocks: dict[str, Clock | None] = {}
        for text in distinct:
            day_text, clock_text = split_stamp(f"{text}00" if hours else text)
            if clock_text not in clocks:
                clocks[clock_text] = parse_clock(clock_text) if clock_text else _MIDNIGHT
            by_day[day_text].append(text)
            clocks_by_day[day_text].append(clocks[clock_text])
        ranges = _ranges(clocks.values())
        for day_text, day in _read_days(by_day, date_order).items():
            # A spreadsheet writes midnight as the bare date, but a column of bare dates holds whole days.
            if isinstance(day, date) and not any(clocks):
                day = f"which has no time of day. {_EXAMPLE}"
            for text, clock in zip(by_day[day_text], clocks_by_day[day_text], strict=True):
                if isinstance(day, str) or clock is None:
                    self._faults[text] = day if isinstance(day, str) else _NOT_A_TIME
                    continue
                if clock in ranges:
                    self._faults[text] = "which could close with an end or an offset. Give the start alone."
                    continue
                try:
                    self._place(text, (day.toordinal() - _EPOCH_DAY) * DAY_S + clock.seconds, clock)
                except ValueError as error:
                    self._faults[text] = str(error)

    def _place(self, text: str, wall: int, clock: Clock) -> None:
        if clock.offset_s is not None:
            self._instants[text] = wall - clock.offset_s
        elif clock.abbreviation:
            self._instants[text] = wall - abbreviated_offset_s(clock.abbreviation, wall, self._zone)
        elif self._offsets is None:
            raise ValueError(
                "and the file does not say in which time zone. "
                "Pass --timezone with a name such as Europe/Brussels, or an offset such as +01:00."
            )
        else:
            before, after = self._offsets.at(wall)
            if before > after:
                self._walls[text] = wall
            elif before == after or (self._ends and self._offsets.at(wall - 1) == (before, before)):
                self._instants[text] = wall - before
            else:
                raise ValueError(
                    f"which the clocks of {self._zone} skip. If the file is in another zone, add its offset. "
                    "If its clock never changes, pass --timezone with that offset, such as UTC or +01:00."
                )

    @cached_property
    def _settled(self) -> dict[int, int]:
        """By position, the instants that the order of the rows decides."""
        assert self._offsets is not None
        series: dict[Hashable, list[int]] = defaultdict(list)
        for index, text in enumerate(self._texts):
            if text not in self._faults:
                series[None if self._keys is None else self._keys[index]].append(index)
        settled: dict[int, int] = {}
        for rows in series.values():
            settled |= self._settle(rows, self._offsets)
        return settled

    def _settle(self, rows: list[int], offsets: ZoneOffsets) -> dict[int, int]:
        texts = [self._texts[index] for index in rows]
        unsure = [position for position, text in enumerate(texts) if text in self._walls]
        if not unsure:
            return {}
        walls = [self._walls.get(text) or offsets.wall_at(self._instants[text]) for text in texts]
        days = {walls[position] // DAY_S + side for position in unsure for side in (0, 1)}
        near = {wall for wall in walls if wall // DAY_S in days}
        attempts = []
        # By the clock from before the change, the repeated hour runs from just after 02:00 to 03:00.
        for shift in (0, 1) if self._ends else (0,):
            repeated = {wall for wall in near if (pair := offsets.at(wall - shift))[0] > pair[1]}
            passes = settle_passes(walls, repeated)
            passes |= {position: 0 for position in unsure if walls[position] not in repeated}
            attempts.append({rows[p]: walls[p] - offsets.at(walls[p] - shift)[n] for p, n in passes.items()})
            if all(position in passes for position in unsure):
                return attempts[-1]
        if not self._assume_first_pass:
            return attempts[0]
        return {rows[p]: walls[p] - offsets.at(walls[p])[0] for p in unsure} | attempts[0]


def _ranges(clocks: Iterable[Clock | None]) -> set[Clock]:
    """In 01:00-02:00, 02:00-03:00 and so on, what looks like an offset keeps pace with the time."""
    west = {clock for clock in clocks if clock and clock.offset_s is not None and clock.offset_s < 0}
    lengths = {-(clock.offset_s or 0) - clock.seconds for clock in west}
    return west if len(west) > 1 and len(lengths) == 1 and min(lengths) > 0 else set()


def _are_compact_hours(texts: Collection[str]) -> bool:
    """2027011514 is also a Unix time, but those fall on whole minutes."""
    return all(map(_COMPACT_HOUR.fullmatch, texts)) and any(int(text) % 60 for text in texts)


def _read_days(texts: Iterable[str], date_order: str | None) -> dict[str, date | str]:
    """Each date, or what is wrong with it."""
    if date_order is not None and date_order not in _ORDERS:
        raise InputError(f"The date order is {quoted(date_order)}. Write dmy, mdy or ymd.")
    parsed = {text: parse_date(text) for text in texts}
    short = [day for day in parsed.values() if isinstance(day, ShortDate)]
    # Dots mean that the day is first, and so say nothing of the dates that have slashes.
    orders = {
        dotted: [date_order] if date_order else _possible_orders([d for d in short if d.dotted == dotted])
        for dotted in (True, False)
    }
    days: dict[str, date | str] = {}
    for text, day in parsed.items():
        days[text] = (
            _read_short(day, orders[day.dotted]) if isinstance(day, ShortDate) else day or _NOT_A_TIME
        )
    converted = {text: day for text, day in parsed.items() if isinstance(day, date)}
    typed = [day for text, day in days.items() if isinstance(day, date) and text not in converted]
    for text in _swapped(converted, typed):
        days[text] = (
            "and a spreadsheet seems to have swapped its day and month: it converted only the dates up to "
            "the 12th. Use the export as it came."
        )
    return days


def _swapped(converted: Mapping[str, date], typed: Sequence[date]) -> list[str]:
    """The dates that a spreadsheet with the other date order has misread, leaving the rest as text."""
    if not typed or any(day.day <= 12 for day in typed) or any(day.day > 12 for day in converted.values()):
        return []
    corrected = {text: date(day.year, day.day, day.month) for text, day in converted.items()}

    def breaks(days: Iterable[date]) -> int:
        return sum((later - day).days > 1 for day, later in pairwise(sorted([*days, *typed])))

    if breaks(corrected.values()) >= breaks(converted.values()):
        return []
    return [text for text, day in converted.items() if day != corrected[text]]


def _possible_orders(dates: Sequence[ShortDate]) -> list[str]:
    """Empty if the dates contradict each other."""
    year_last = [day for day in dates if day.read("dmy") or day.read("mdy")]
    orders = [order for order in ("dmy", "mdy") if all(day.read(order) for day in year_last)]
    if len(orders) == 2 and all(day.dotted for day in dates):
        orders = ["dmy"]
    if dates and all(day.third < 100 and day.read("ymd") for day in dates):
        # In 27-01-15, the year is the field that changes least.
        firsts, thirds = ({day[field] for day in dates} for field in (0, 2))
        if len(firsts) < len(thirds) or (len(firsts) == len(thirds) and dates[0].separator == "-"):
            orders.append("ymd")
    return orders


def _read_short(day: ShortDate, orders: Sequence[str]) -> date | str:
    readings = {order: found for order in orders if (found := day.read(order))}
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if not orders:
        return f"but some of the file's dates have the day first and some the month. {_EXAMPLE}"
    if not readings:
        return f"which is not a date with the {_ORDERS[orders[0]]} first. {_EXAMPLE}"
    fields = " or the ".join(_ORDERS[order] for order in readings)
    flags = " or ".join(f"--date-order {order} for {found}" for order, found in readings.items())
    return f"and the file does not show whether the {fields} is first. Pass {flags}."
