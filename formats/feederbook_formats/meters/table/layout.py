"""What each column of a meter table is for, by its name and its first cells."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

from feederbook_formats.meters.table.heading import Heading
from feederbook_formats.meters.vocabulary import is_unit, plain, says, says_only, unit_in
from feederbook_formats.tables.titles import ZONE_HEADING
from feederbook_formats.times.intervals import Edge
from feederbook_formats.times.numbered import parse_period_number
from feederbook_formats.times.rows import CLOCK_AS_NUMBER, CLOCK_CELL
from feederbook_formats.times.spelling import DAY_S, parse_clock, split_stamp

_CLOCK_IN = re.compile(r"(\d\d?)[:h](\d\d)(?::\d\d(?:\.\d+)?)? ?([ap]m)?", re.IGNORECASE)
_SHORT_CLOCKS = (
    (re.compile(r"^(\d\d?) ?([ap]m)\b(?! ?[-–])", re.IGNORECASE), r"\1:00 \2"),
    (re.compile(r"^(\d\d?) ?[-–] ?(\d\d?)$"), r"\1:00-\2:00"),
    (re.compile(r"^([0-2]\d)([0-5][05])$"), r"\1:\2"),
)
_NUMBERED = re.compile(r"(\D*)(\d{1,3})(\D*)")
_NUMBER = re.compile(r"[-+−]?[\d.,][\d.,' \xa0\u202f]*(?:[eE][-+]?\d+)?")
_INTERVALS_A_DAY = (24, 48, 96, 144, 288)
_DIRECTIONS = ("import", "export", "consumption", "generation")


@dataclass(frozen=True, slots=True)
class Stamp:
    """Where a row's time is: in one column, or in a date and a time of day."""

    name: str
    date: int
    clock: int | None = None
    side: Edge | None = None


@dataclass(frozen=True, slots=True)
class DayColumns:
    """The columns of a wide table, each with its interval's place in the day, counted from zero."""

    positions: dict[int, int]
    seconds: int
    assumption: str | None = None


@dataclass(frozen=True, slots=True)
class Layout:
    stamp: Stamp
    end: Stamp | None
    ordinal: int | None
    """A column that numbers the intervals of each day."""
    minute: int | None
    """A column of minutes past the hour in the stamp's `clock`."""
    zone: int | None
    wide: DayColumns | None
    length: int | None
    meter: int | None
    unit: int | None
    kinds: list[int]
    """Columns that say which register a row is for."""
    statuses: list[int]
    values: list[int]


def find_layout(heading: Heading, stamped: Edge | None) -> Layout:
    names = heading.names
    wide = _clock_columns(heading, stamped) or _numbered_columns(names)
    free = [
        column
        for column, name in enumerate(names)
        if name and column not in heading.dates and not (wide and column in wide.positions)
    ]

    def take(test: Callable[[str, list[str]], object]) -> list[int]:
        taken = [column for column in free if test(names[column], heading.cells(column))]
        free[:] = [column for column in free if column not in taken]
        return taken

    zones = take(lambda name, _: ZONE_HEADING.fullmatch(plain(name)))
    minutes = take(lambda name, cells: says_only(name, "minute") and _are_minutes(cells))
    lengths = take(lambda name, cells: says(name, "length") or _mostly(cells, re.compile(r"PT\d+[MH]")))
    clocks = take(_is_clock)
    ordinals = take(_is_ordinal)
    meters = take(lambda name, _: says_only(name, "connection", "identifier"))
    meters += take(lambda name, _: says_only(name, "device", "identifier"))
    units = take(lambda name, cells: _holds_units(cells) or says_only(name, "unit"))
    statuses = take(_is_status)
    kinds = take(_is_kind)
    take(lambda name, _: says(name, "identifier") and not _names_energy(name) and not says(name, "tariff"))
    stamp, end = _stamps(heading, [] if wide else clocks)
    by_day = stamp.clock is None and _holds_days(heading, stamp.date)
    ordinal = ordinals[0] if ordinals and by_day and not wide else None
    minute = minutes[0] if minutes and ordinal is not None else None
    if minute is not None:
        stamp, ordinal = replace(stamp, clock=ordinal), None
    return Layout(
        stamp=stamp,
        end=None if wide else end,
        ordinal=ordinal,
        minute=minute,
        zone=next(iter(zones), None),
        wide=wide,
        length=next(iter(lengths), None),
        meter=next((column for column in meters if heading.cells(column)), None),
        unit=next(iter(units), None),
        kinds=kinds,
        statuses=statuses,
        values=list(wide.positions) if wide else take(_is_value),
    )


def _mostly(cells: list[str], pattern: re.Pattern[str]) -> bool:
    return 2 * sum(bool(pattern.fullmatch(cell)) for cell in cells) > len(cells)


def _holds_units(cells: list[str]) -> bool:
    return 2 * sum(map(is_unit, cells)) > len(cells)


def _is_clock(name: str, cells: list[str]) -> bool:
    is_named = says(name, "time", "start", "end") and not _names_energy(name)
    # A range of bare hours, such as 00-01, could also be a code.
    is_marked = (
        is_named or says(name, "ordinal") or any(re.search("[:hm]", cell, re.IGNORECASE) for cell in cells)
    )
    return (is_marked and _mostly(cells, CLOCK_CELL)) or (
        is_named and any(map(CLOCK_AS_NUMBER.fullmatch, cells))
    )


def _are_minutes(cells: list[str]) -> bool:
    """Minutes past the hour vary from row to row, as a length does not."""
    return len(set(cells)) > 1 and _mostly(cells, re.compile(r"[0-5]?[05]"))


def _is_ordinal(name: str, cells: list[str]) -> bool:
    are_numbers = 2 * sum(bool(parse_period_number(cell)) for cell in cells) > len(cells)
    return says(name, "ordinal") and not _names_energy(name) and are_numbers


def _names_energy(name: str) -> bool:
    return bool(unit_in(name)) or says(name, *_DIRECTIONS, "net", "value", "register")


def _is_value(name: str, cells: list[str]) -> bool:
    return any(map(_NUMBER.fullmatch, cells)) or bool(unit_in(name)) or (not cells and _names_energy(name))


def _is_status(name: str, cells: list[str]) -> bool:
    is_flag = says_only(name, "estimated") and not any(map(_NUMBER.fullmatch, cells))
    return is_flag or (says(name, "status") and not _is_value(name, cells))


def _is_kind(name: str, cells: list[str]) -> bool:
    if unit_in(name) or says(name, "foreign") or (_names_energy(name) and _mostly(cells, _NUMBER)):
        return False
    return says(name, "kind") or any(
        says(cell, *_DIRECTIONS, "foreign") and not says(cell, "nothing_used") for cell in set(cells)
    )


def _side(name: str) -> Edge | None:
    start, end = says(name, "start"), says(name, "end")
    return None if start == end else "start" if start else "end"


def _holds_days(heading: Heading, column: int) -> bool:
    clocks = (parse_clock(split_stamp(cell)[1] or "0:00") for cell in heading.cells(column))
    return all(clock and not clock.seconds for clock in clocks)


def _stamps(heading: Heading, clocks: list[int]) -> tuple[Stamp, Stamp | None]:
    """The row's time, and its interval's end where the table gives both ends."""
    names = heading.names
    dates = [column for column in heading.dates if not says(names[column], "bookkeeping")] or heading.dates
    days = [column for column in dates if _holds_days(heading, column)]
    stamps = [Stamp(names[at], at, side=_side(names[at])) for at in dates if at not in days]
    for clock in clocks if days else ():
        side = _side(names[clock])
        alike = [column for column in days if _side(names[column]) == side]
        day = (alike or [column for column in days if column < clock][-1:] or days)[0]
        stamps.append(Stamp(names[clock], day, clock, side or _side(names[day])))
    stamps = stamps or [Stamp(names[at], at, side=_side(names[at])) for at in days]
    # Of two spellings of one time, that in UTC needs no zone.
    stamps.sort(key=lambda stamp: not says(stamp.name, "utc"))
    start, neutral, end = (
        next((stamp for stamp in stamps if stamp.side == side), None) for side in ("start", None, "end")
    )
    if end and not start and neutral and heading.cells(neutral.date) == heading.cells(end.date):
        neutral = neutral if neutral.clock != end.clock else None
    first = start or neutral
    return (first, end) if first else (stamps[0], None)


def _clock_columns(heading: Heading, stamped: Edge | None) -> DayColumns | None:
    """Columns named 00:30, 01:00 and so on, or 00:00-00:30."""
    names = _with_colons(heading.names)
    labels = {column: found for column, name in enumerate(names) if (found := _CLOCK_IN.findall(name))}
    if len(labels) < 3:
        return None
    times = [_seconds(*found[0]) for found in labels.values()]
    distinct = sorted(set(times))
    step = min((later - earlier for earlier, later in pairwise(distinct)), default=0)
    if not step or DAY_S % step or any(time % step for time in times):
        raise heading.error("the columns' times of day are not evenly spaced. Check the header.")
    are_spans = all(len(found) > 1 for found in labels.values())
    ends_at_midnight = distinct[0] == 0 and times[0] == step and times[-1] == 0
    shown: Edge = "end" if not are_spans and (ends_at_midnight or distinct[0] == step) else "start"
    side = "start" if are_spans else stamped or shown
    if side == "end":
        times = [(time or (DAY_S if ends_at_midnight else 0)) - step for time in times]
    assumption = f"Each column's time is its interval's {side}. If not, give --stamped."
    positions = {column: time // step for column, time in zip(labels, times, strict=True)}
    return DayColumns(positions, step, None if are_spans or stamped else assumption)


def _with_colons(names: list[str]) -> list[str]:
    """Spells 1 AM, 00-01 and 0030 as other times are spelt, where they head a whole day's columns."""
    for spelling, usual in _SHORT_CLOCKS:
        if _intervals_a_day(sum(bool(spelling.match(name)) for name in names)):
            return [spelling.sub(usual, name) for name in names]
    return names


def _seconds(hour: str, minute: str, half: str) -> int:
    hours = int(hour) % 12 + 12 * (half.casefold() == "pm") if half else int(hour)
    return hours * 3600 + int(minute) * 60


def _numbered_columns(names: list[str]) -> DayColumns | None:
    """Columns named 1 to 48, H1 to H25, hh_0 to hh_47 and the like."""
    families: dict[tuple[str, str], dict[int, int]] = {}
    for column, name in enumerate(names):
        if found := _NUMBERED.fullmatch(plain(name)):
            families.setdefault((found[1], found[3]), {})[column] = int(found[2])
    for family in families.values():
        if says(names[next(iter(family))], "status") or (first := min(family.values())) > 1:
            continue
        count = _intervals_a_day(len(family))
        if count and sorted(family.values()) == list(range(first, first + len(family))):
            return DayColumns({column: number - first for column, number in family.items()}, DAY_S // count)
    return None


def _intervals_a_day(longest: int) -> int | None:
    """The usual count of a day's intervals, where the longest day, of 23 to 25 hours, has `longest`."""
    return next(
        (count for count in _INTERVALS_A_DAY if longest * 24 in (count * 23, count * 24, count * 25)), None
    )
