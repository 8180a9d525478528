"""Days whose hours, half hours or quarter hours are numbered instead of stamped."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta, tzinfo
from typing import NamedTuple

from feederbook_contracts import InputError
from feederbook_formats.times.timestamps import Place

Span = tuple[int, int]

HOUR = 3600
DAY = 24 * HOUR
_STEPS = {HOUR: "hours", 1800: "half hours", 900: "quarter hours"}
# Clocks change before this hour of the day.
_AFTER_THE_CHANGE = 5
_NUMBERED = re.compile(
    r"(?:h|he|hr|hour|hora|ora|heure|stunde|uur|p|q|sp|periodo?)?[ _]?"
    r"([0-9]{1,3})(?:\.0)?(?:[abh]|q([1-4]))?",
    re.IGNORECASE,
)


class Period(NamedTuple):
    """A period's number, and its length in seconds where the label shows it."""

    number: int
    step: int | None


def parse_period(label: str) -> Period | None:
    """From 7, H07, Hour 3B or H7Q2."""
    if not (found := _NUMBERED.fullmatch(label)):
        return None
    if found[2]:
        return Period((int(found[1]) - 1) * 4 + int(found[2]), 900)
    return Period(int(found[1]), None)


def day_span(day: date, zone: tzinfo) -> Span:
    start, end = (datetime.combine(each, time(), zone) for each in (day, day + timedelta(1)))
    return int(start.timestamp()), int(end.timestamp())


def numbered_spans(
    days: Sequence[date],
    periods: Sequence[Period],
    filled: Sequence[bool],
    zone: tzinfo,
    place: Place,
    usual_step: int | None = None,
) -> list[Span | None]:
    """When each period is. An empty one that its day does not have, like most 25th hours, is None."""
    first = 0 if any(period.number == 0 for period in periods) else 1
    by_day: defaultdict[date, list[int]] = defaultdict(list)
    for index, day in enumerate(days):
        by_day[day].append(index)
    steps = {
        day: periods[indices[0]].step
        or _step_of(max((periods[index].number for index in indices if filled[index]), default=0) + 1 - first)
        for day, indices in sorted(by_day.items())
    }
    step = next(filter(None, steps.values()), usual_step)
    spans: list[Span | None] = [None] * len(days)
    for day, own_step in steps.items():
        indices = sorted(by_day[day], key=lambda index: periods[index].number)
        # Markets move to shorter periods and never back, so 24 numbers after 96 may be a day cut short.
        if step is None or (own_step or step) > step:
            raise InputError(
                f"{place(indices[-1])}: {day} ends at period {periods[indices[-1]].number}, which does not "
                "show how long its periods are. Give the whole day, or times like 14:15 in place of numbers."
            )
        step = own_step or step
        start, end = day_span(day, zone)
        count = (end - start) // step
        positions = {index: periods[index].number - first for index in indices}
        if end - start != DAY and any(filled[index] for index in indices):
            positions = _on_a_clock_change(positions, filled, count, step)
            if not positions:
                raise InputError(
                    f"{place(indices[-1])}: {day} has {count} {_STEPS[step]} in {zone}, and the file gives "
                    f"{sum(filled[index] for index in indices)}. Give each of them once or, if the file's "
                    "clock never changes, a fixed offset such as --timezone +01:00."
                )
        for index, position in positions.items():
            if 0 <= position < count:
                spans[index] = (start + position * step, start + (position + 1) * step)
            elif filled[index]:
                raise InputError(
                    f"{place(index)}: {day} has {count} {_STEPS[step]} in {zone}, so it has no period "
                    f"{periods[index].number}. Correct the number, or the --timezone."
                )
    return spans


def _step_of(count: int) -> int | None:
    """The step at which so many periods make a day of 23 to 25 hours."""
    return next((step for step in _STEPS if DAY - HOUR <= count * step <= DAY + HOUR), None)


def _on_a_clock_change(
    numbers: dict[int, int], filled: Sequence[bool], count: int, step: int
) -> dict[int, int]:
    """Some files count on through the change and others skip or repeat a number. Whole days agree."""
    for indices in (list(numbers), [index for index in numbers if filled[index]]):
        if len(indices) == count:
            if len({numbers[index] for index in indices}) < count:
                indices.sort(reverse=numbers[min(indices)] > numbers[max(indices)])
            positions = {index: position for position, index in enumerate(indices)}
            later = indices[_AFTER_THE_CHANGE * HOUR // step :]
            if {positions[index] - numbers[index] for index in later} in ({0}, {count - DAY // step}):
                return positions
    return {}
