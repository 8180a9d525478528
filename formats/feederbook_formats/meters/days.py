"""A day's numbered intervals in real time, where the day may have 23 or 25 hours.

A "wall" time is a clock's reading, counted like a Unix time as though the clock were in UTC.
"""

from collections.abc import Sequence
from datetime import date, tzinfo

from feederbook_formats.times.spelling import DAY_S
from feederbook_formats.times.zones import ZoneOffsets

_EPOCH = date(1970, 1, 1)


class Days:
    def __init__(self, zone: tzinfo, step: int, is_wide: bool, assumptions: list[str]) -> None:
        self._zone, self._offsets = zone, ZoneOffsets(zone)
        self._step, self._usual = step, DAY_S // step
        self._is_wide, self._assumptions = is_wide, assumptions

    def starts(self, day: date, positions: Sequence[int], values: Sequence[int]) -> list[int | None]:
        """None for a zero that pads the row. Raises `ValueError` for any other value that has no time."""
        midnight = (day - _EPOCH).days * DAY_S
        first, last = (wall - self._offsets.at(wall)[0] for wall in (midnight, midnight + DAY_S))
        count = (last - first) // self._step
        if count > self._usual and self._is_hourly_run(positions, count):
            positions = range(count)
        if self._follows_the_clock(midnight, count, positions, values):
            starts = self._by_clock(midnight, count, positions, values)
        else:
            starts = [first + at * self._step if 0 <= at < count else None for at in positions]
            if count != self._usual:
                self._assumptions.append(
                    f"On {day}, which has {(last - first) / 3600:g} hours, the values run on from midnight."
                )
        # Some tables have columns for the repeated hour, and fill them with zeros on other days.
        taken: set[int | None] = set()
        for index, start in enumerate(starts):
            if start is None and values[index]:
                raise ValueError(
                    f"{day} has {count} intervals in {self._zone}, and value number {positions[index] + 1} "
                    "is for none of them. If the file's clock never changes, pass --timezone with its offset."
                )
            if start in taken and not values[index] and self._is_wide:
                starts[index] = None
            taken.add(start)
        return starts

    def _is_hourly_run(self, positions: Sequence[int], count: int) -> bool:
        """Whether the hours are all there in order, with one number used twice."""
        is_whole = len(positions) == count == len(set(positions)) + 1
        return is_whole and list(positions) == sorted(positions) and positions[-1] < self._usual

    def _follows_the_clock(
        self, midnight: int, count: int, positions: Sequence[int], values: Sequence[int]
    ) -> bool:
        """Whether a position stands for a time on the clock, and not for a count since midnight."""
        if count >= self._usual:
            return count > self._usual > max(positions)
        skipped = [
            value
            for position, value in zip(positions, values, strict=True)
            if not self._instants(midnight + position * self._step)
        ]
        beyond = [value for position, value in zip(positions, values, strict=True) if position >= count]
        return not skipped or any(beyond) or (bool(beyond) and not any(skipped))

    def _by_clock(
        self, midnight: int, count: int, positions: Sequence[int], values: Sequence[int]
    ) -> list[int | None]:
        starts: list[int | None] = []
        seen: set[int] = set()
        short = self._usual - count
        for position, value in zip(positions, values, strict=True):
            options = self._instants(midnight + position * self._step)
            # Numbered by its end, the interval before the skipped hour has that hour's last number.
            if not options and value and position - short not in positions:
                options = self._instants(midnight + (position - short) * self._step)
            is_of_day = options and 0 <= position < self._usual
            starts.append(options[-1 if position in seen else 0] if is_of_day else None)
            seen.add(position)
        return starts

    def _instants(self, wall: int) -> list[int]:
        before, after = self._offsets.at(wall)
        return [wall - before, wall - after] if before >= after else []
