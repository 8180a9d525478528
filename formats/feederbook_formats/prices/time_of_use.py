"""Prices that follow the local clock and calendar."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from decimal import Decimal
from fractions import Fraction
from itertools import product
from typing import Self

from feederbook_contracts import InputError

DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
WHOLE_DAY = (0, 24 * 60)

_HOURS = re.compile(r"([0-9]{1,2})(?::([0-5][0-9]))? ?[-–] ?([0-9]{1,2})(?::([0-5][0-9]))?")
_SHORTHANDS = {"weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun"}
# Clocks change only at a quarter hour of UTC, so local time runs evenly within one.
_QUARTER = 900

# For one day: each stretch's end in minutes, and its price.
_Day = tuple[tuple[int, Fraction], ...]


@dataclass(frozen=True, slots=True)
class Band:
    """A price, and when it holds. Days and months count from zero, and hours are in minutes."""

    name: str
    price: Decimal
    hours: tuple[tuple[int, int], ...]
    days: frozenset[int]
    months: frozenset[int]


@dataclass(frozen=True, slots=True)
class TimeOfUse:
    zone: tzinfo
    bands: tuple[Band, ...]
    otherwise: Decimal | None
    _days: tuple[_Day, ...]

    @classmethod
    def of(cls, place: str, zone: tzinfo, bands: Sequence[Band], otherwise: Decimal | None) -> Self:
        """Refuses bands that overlap, and holes unless there is a price for all other times."""
        days = product(range(len(MONTHS)), range(len(DAYS)))
        return cls(zone, tuple(bands), otherwise, tuple(_day(place, bands, otherwise, *day) for day in days))

    def mean_between(self, start: int, end: int) -> Fraction:
        total, time = Fraction(), start
        while time < end:
            local = datetime.fromtimestamp(time, self.zone)
            second = local.hour * 3600 + local.minute * 60 + local.second
            day = self._days[(local.month - 1) * len(DAYS) + local.weekday()]
            until, price = next(stretch for stretch in day if stretch[0] * 60 > second)
            length = min(end - time, until * 60 - second, _QUARTER - time % _QUARTER)
            total += price * length
            time += length
        return total / (end - start)


def parse_hours(text: str) -> list[tuple[int, int]]:
    """ "22:00-06:00" is the two ends of a day. Raises `ValueError`."""
    if found := _HOURS.fullmatch(text.strip()):
        start, end = (int(found[at]) * 60 + int(found[at + 1] or 0) for at in (1, 3))
        if start < WHOLE_DAY[1] >= end != start:
            return [(start, end)] if start < end else [(start, WHOLE_DAY[1]), (0, end)][: 1 + bool(end)]
    raise ValueError(text)


def parse_names(text: str, names: Sequence[str]) -> list[int]:
    """A day or a month, or a range such as "nov-mar" with both its ends. Raises `ValueError`."""
    text = text.strip().casefold()
    edges = [
        _index(edge.strip(), names) for edge in re.split("[-–]", _SHORTHANDS.get(text, text), maxsplit=1)
    ]
    return [(edges[0] + step) % len(names) for step in range((edges[-1] - edges[0]) % len(names) + 1)]


def clock_of(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def _index(text: str, names: Sequence[str]) -> int:
    for index, name in enumerate(names):
        # Months have numbers; those of weekdays differ from country to country.
        if (len(text) >= 3 and name.casefold().startswith(text)) or (
            names is MONTHS and text == str(index + 1)
        ):
            return index
    raise ValueError(text)


def _day(place: str, bands: Sequence[Band], otherwise: Decimal | None, month: int, weekday: int) -> _Day:
    when = f"on a {DAYS[weekday]} in {MONTHS[month]}"
    today = [band for band in bands if month in band.months and weekday in band.days]
    stretches = sorted((start, end, band.name, band.price) for band in today for start, end in band.hours)
    day: list[tuple[int, Fraction]] = []
    reached, last = 0, ""
    for start, end, name, price in [*stretches, (WHOLE_DAY[1], WHOLE_DAY[1], "", Decimal())]:
        if start < reached:
            raise InputError(
                f"{place}: {last} and {name} overlap at {clock_of(start)} {when}. Narrow one of them."
            )
        if start > reached:
            if otherwise is None:
                raise InputError(
                    f"{place}: there is no price from {clock_of(reached)} to {clock_of(start)} {when}. "
                    "Add a period, or a price above the periods for all other times."
                )
            day.append((start, Fraction(otherwise)))
        day.append((end, Fraction(price)))
        reached, last = end, name
    return tuple(day)
