"""Days whose periods are numbered instead of stamped, where a day may have 23 or 25 hours.

A period's position counts from zero. On a day when the clocks change, some files count on from midnight,
and others follow the clock, so that they skip or repeat a number. A "wall" time is a clock's reading,
counted like a Unix time as though the clock were in UTC.
"""

import re
from collections.abc import Sequence
from datetime import date
from itertools import groupby, pairwise
from typing import NamedTuple

from feederbook_contracts import InputError
from feederbook_formats.tables.words import words
from feederbook_formats.times.intervals import Span, TimeSettings
from feederbook_formats.times.spelling import DAY_S
from feederbook_formats.times.timestamps import Place
from feederbook_formats.times.zones import ZoneOffsets

HOUR_S = 3600
_EPOCH = date(1970, 1, 1)
_STEPS = (HOUR_S, 1800, 900, 600, 300)
_STEP_NAMES = {HOUR_S: "hours", 1800: "half hours", 900: "quarter hours"}
# Clocks change before this time of day.
_AFTER_THE_CHANGE_S = 5 * HOUR_S
_HOUR_WORD = re.compile(r"hours?|hr|he|h|hora|ora|heure|stunde|uur|time|tunti|godzina|hodina")
_NUMBERED = re.compile(
    r"(?:h|he|hr|hour|hora|ora|heure|stunde|uur|p|q|sp|periodo?)?[ _]?"
    r"([0-9]{1,3})(?:\.0)?(?:[abh]|q([1-4]))?",
    re.IGNORECASE,
)


class PeriodNumber(NamedTuple):
    """A period's number in its day, and its length in seconds where that is known."""

    number: int
    step: int | None


def parse_period_number(label: str) -> PeriodNumber | None:
    """From 7, H07, Hour 3B or H7Q2."""
    if not (found := _NUMBERED.fullmatch(label)):
        return None
    if found[2]:
        return PeriodNumber((int(found[1]) - 1) * 4 + int(found[2]), 900)
    return PeriodNumber(int(found[1]), None)


def names_hours(heading: str) -> bool:
    """Whether the heading has a word for hours."""
    return any(map(_HOUR_WORD.fullmatch, words(heading)))


class NumberedDays:
    """Places numbered periods in real time. The sequences have an entry for each value of the table.

    Of `values` it only matters whether each is empty (None), zero or something else: a zero may be padding.
    `wide_lines` is given for a meter table with a row per day, and holds each value's row.
    """

    def __init__(
        self,
        days: Sequence[date],
        periods: Sequence[PeriodNumber],
        values: Sequence[int | None],
        settings: TimeSettings,
        place: Place,
        wide_lines: Sequence[int] = (),
    ) -> None:
        if settings.zone is None:
            advice = (
                "Give one, such as --timezone Europe/Madrid or --timezone +01:00."
                if settings.for_prices
                else "Pass --timezone with a name such as Europe/Brussels, or an offset such as +01:00."
            )
            raise InputError(
                f"{settings.header_place}: the file does not say in which time zone its days are. {advice}"
            )
        self._days, self._periods, self._values, self._wide_lines = days, periods, values, wide_lines
        self._settings, self._place, self._offsets = settings, place, ZoneOffsets(settings.zone)
        self._first = 0 if wide_lines or any(period.number == 0 for period in periods) else 1

    def spans(self, usual_step: int | None = None, *, whole_days: bool = True) -> list[Span | None]:
        """Each value's interval. Padding for a period that its day lacks, like most 25th hours, has None.

        `usual_step` is the periods' length if no day shows it. With `whole_days`, a day on which the clocks
        change is refused unless it has all its periods.
        """
        periods, lines = self._periods, self._wide_lines
        order = range(len(periods))
        if not lines and sum((b.number > a.number) - (b.number < a.number) for a, b in pairwise(periods)) < 0:
            order = order[::-1]

        def day_of(index: int) -> tuple[date, int]:
            return self._days[index], lines[index] if lines else 0

        by_day = [list(group) for _, group in groupby(sorted(order, key=day_of), day_of)]
        own_steps = list(map(self._step_shown, by_day))
        shown = list(filter(None, own_steps))
        # A meter's export may stop at any period, so its fullest day gives the length for the whole file.
        step = min(shown[:1] if self._settings.for_prices else shown, default=usual_step)
        spans: list[Span | None] = [None] * len(periods)
        for rows, own_step in zip(by_day, own_steps, strict=True):
            # Periods get shorter and never longer, so 24 numbers after 96 may be a day cut short.
            if not step or DAY_S % step or (self._settings.for_prices and (own_step or step) > step):
                raise self._unknown_step(rows)
            step = min(own_step or step, step)
            if not lines:
                said = f"Number {self._first} is the first {step / 60:g} minutes of each day."
                self._settings.assumptions.append(said)
            for index, start in self._starts(rows, step, whole_days).items():
                spans[index] = None if start is None else (start, start + step)
        return spans

    def _step_shown(self, rows: list[int]) -> int | None:
        """The step that the day's labels give, or at which its periods make 23 to 25 hours."""
        if step := self._periods[rows[0]].step:
            return step
        counted = (at for at in rows if self._values[at] is not None or not self._settings.for_prices)
        count = max((self._periods[at].number for at in counted), default=0) + 1 - self._first
        return next((step for step in _STEPS if abs(count * step - DAY_S) <= HOUR_S), None)

    def _unknown_step(self, rows: list[int]) -> InputError:
        if not self._settings.for_prices:
            highest = max(period.number for period in self._periods)
            return InputError(
                f"{self._settings.header_place}: the intervals are numbered up to {highest}, which does not "
                "show how long each is. Export whole days, or add a column named duration."
            )
        number, last = max((self._periods[at].number, at) for at in rows)
        return InputError(
            f"{self._place(last)}: {self._days[last]} ends at period {number}, which does not "
            "show how long its periods are. Give the whole day, or times like 14:15 in place of numbers."
        )

    def _starts(self, rows: list[int], step: int, whole_days: bool) -> dict[int, int | None]:
        """The start of each of one day's values."""
        settings, values = self._settings, self._values
        day = _Day(self._days[rows[0]], step, self._offsets, settings.assumptions)
        has = f"{day.date} has {day.count} {_STEP_NAMES.get(step, 'periods')} in {settings.zone}"
        positions = {at: self._periods[at].number - self._first for at in rows}
        filled = [at for at in rows if values[at] is not None]
        if day.count != day.usual and filled:
            # A zero on a short day may stand for the skipped hour, so a count of the values proves nothing.
            may_be_padded = day.count < day.usual and any(values[at] == 0 for at in filled)
            for whole in () if may_be_padded else (filled,) if self._wide_lines else (rows, filled):
                if starts := day.whole([positions[at] for at in whole]):
                    return dict(zip(whole, starts, strict=True))
            if whole_days:
                last = max(rows, key=lambda at: (positions[at], at))
                raise InputError(
                    f"{self._place(last)}: {has}, and the file gives {len(filled)}. Give each of them once "
                    "or, if the file's clock never changes, a fixed offset such as --timezone +01:00."
                )
            rows = filled
        starts = day.starts([positions[at] for at in rows], [values[at] or 0 for at in rows])
        found = dict(zip(rows, starts, strict=True))
        taken: set[int | None] = set()
        for at in filled:
            if found[at] is None and values[at]:
                raise InputError(
                    f"{self._place(at)}: {has}, so it has no period {self._periods[at].number}. "
                    "Correct the number, or the --timezone."
                    if settings.for_prices
                    else f"{self._place(filled[0])}: {day.date} has {day.count} intervals in "
                    f"{settings.zone}, and value number {positions[at] + 1} is for none of them. "
                    "If the file's clock never changes, pass --timezone with its offset."
                )
            # Some tables have columns for the repeated hour, and fill them with zeros on other days.
            if found[at] in taken and not values[at] and self._wide_lines:
                found[at] = None
            taken.add(found[at])
        return found


class _Day:
    """One day, which has `count` periods of `step` seconds where most days have `usual`."""

    def __init__(self, day: date, step: int, offsets: ZoneOffsets, assumptions: list[str]) -> None:
        self.date, self._step, self._offsets, self._assumptions = day, step, offsets, assumptions
        self._midnight = (day - _EPOCH).days * DAY_S
        self._start, self._end = (w - offsets.at(w)[0] for w in (self._midnight, self._midnight + DAY_S))
        self.count, self.usual = (self._end - self._start) // step, DAY_S // step

    def whole(self, positions: list[int]) -> list[int | None]:
        """The starts, if these are all the periods of a day on which the clocks change. Else nothing."""
        if len(positions) != self.count:
            return []
        if len({*(starts := self._by_clock(positions, [1] * self.count))} - {None}) == self.count:
            return starts
        # The file may skip or repeat some other hour of the night than the clocks do.
        is_distinct = len(set(positions)) == self.count
        ranks = [*map(sorted(positions).index, positions)] if is_distinct else [*range(self.count)]
        later = _AFTER_THE_CHANGE_S // self._step
        shifts = {rank - at for rank, at in zip(ranks, positions, strict=True) if rank >= later}
        return self._from_midnight(ranks) if shifts in ({0}, {self.count - self.usual}) else []

    def starts(self, positions: list[int], values: list[int]) -> list[int | None]:
        """The starts of any of the day's periods. A position that the day lacks has None."""
        if self.count >= self.usual:
            follows_clock = self.count > self.usual > max(positions)
        else:
            pairs = list(zip(positions, values, strict=True))
            skipped = [value for position, value in pairs if not self._instants(position)]
            beyond = [value for position, value in pairs if position >= self.count]
            follows_clock = not skipped or any(beyond) or (bool(beyond) and not any(skipped))
        return self._by_clock(positions, values) if follows_clock else self._from_midnight(positions)

    def _from_midnight(self, positions: list[int]) -> list[int | None]:
        if self.count != self.usual:
            hours = (self._end - self._start) / HOUR_S
            self._assumptions.append(
                f"On {self.date}, which has {hours:g} hours, the values run on from midnight."
            )
        return [self._start + at * self._step if 0 <= at < self.count else None for at in positions]

    def _by_clock(self, positions: list[int], values: list[int]) -> list[int | None]:
        starts: list[int | None] = []
        seen: set[int] = set()
        short = self.usual - self.count
        for position, value in zip(positions, values, strict=True):
            options = self._instants(position)
            # Numbered by its end, the interval before the skipped hour has that hour's last number.
            if not options and value and position - short not in positions:
                options = self._instants(position - short)
            is_of_day = options and 0 <= position < self.usual
            starts.append(options[-1 if position in seen else 0] if is_of_day else None)
            seen.add(position)
        return starts

    def _instants(self, position: int) -> list[int]:
        """The first and the last time that the clock shows this position's start. None if it is skipped."""
        wall = self._midnight + position * self._step
        before, after = self._offsets.at(wall)
        return [wall - before, wall - after] if before >= after else []
