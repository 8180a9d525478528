"""From a table's stamps to intervals: ranges, and lengths left unsaid."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Literal

from feederbook_contracts import InputError
from feederbook_formats.prices.periods import DAY, HOUR, Span
from feederbook_formats.times.spacing import PRICED_SECONDS, price_lengths
from feederbook_formats.times.spelling import parse_clock, split_stamp
from feederbook_formats.times.timestamps import Place, resolve_times
from feederbook_formats.times.zones import local_at

_RANGE = re.compile(r"(.*[0-9]:[0-9]{2}.*?)(?: [-–] | to |/(?=[0-9]{4}-))(.*[0-9]:[0-9]{2}.*)")
_CLOCK = re.compile(r"([0-9]{1,2}):([0-9]{2})(?::00)?")


def is_absolute(stamp: str) -> bool:
    clock = parse_clock(split_stamp(stamp)[1])
    return clock is not None and (clock.offset_s is not None or clock.abbreviation is not None)


def split_range(text: str) -> tuple[str, str | None]:
    found = _RANGE.fullmatch(text)
    return (found[1], found[2]) if found else (text, None)


@dataclass(frozen=True, slots=True)
class Timing:
    """How a table's stamps are to be read."""

    zone: tzinfo | None
    date_order: Literal["dmy", "mdy"] | None
    at_end: bool
    place: Place

    def spans(
        self, stamps: Sequence[str], ends: Sequence[str] | None, filled: Sequence[bool]
    ) -> list[Span | None]:
        """When each row is. An empty row for an hour that the clocks skip is None."""
        rows = self._existing(stamps, filled)
        try:
            times = self._resolve(stamps, rows, self.zone)
        except InputError:
            self._refuse_skipped(stamps, rows)
            raise
        found = self._by_spacing(times, rows) if ends is None else self._until(times, ends, rows)
        spans: list[Span | None] = [None] * len(stamps)
        for row, span in zip(rows, found, strict=True):
            spans[row] = span
        return spans

    def _resolve(self, texts: Sequence[str], rows: Sequence[int], zone: tzinfo | None) -> list[int]:
        # A repeated hour that is there only once leaves a gap, which is reported.
        return resolve_times(
            [texts[row] for row in rows],
            zone,
            self.date_order,
            lambda index: self.place(rows[index]),
            ends=self.at_end,
            assume_first_pass=True,
        )

    def _existing(self, stamps: Sequence[str], filled: Sequence[bool]) -> Sequence[int]:
        rows = range(len(stamps))
        if self.zone is None or all(filled):
            return rows
        walls = self._resolve(stamps, rows, UTC)
        return [
            row for row in rows if filled[row] or is_absolute(stamps[row]) or _exists(walls[row], self.zone)
        ]

    def _refuse_skipped(self, stamps: Sequence[str], rows: Sequence[int]) -> None:
        for row, wall in zip(rows, self._resolve(stamps, rows, UTC), strict=True):
            if self.zone and not _exists(wall, self.zone) and not is_absolute(stamps[row]):
                raise InputError(
                    f"{self.place(row)}: {stamps[row]} does not exist in {self.zone}, whose clocks skip it. "
                    "If the file's clock never changes, give a fixed offset, such as --timezone +01:00."
                )

    def _until(self, starts: Sequence[int], ends: Sequence[str], rows: Sequence[int]) -> list[Span]:
        dated = [row for row in rows if not _CLOCK.fullmatch(ends[row])]
        walls = dict(zip(dated, self._resolve(ends, dated, UTC) if dated else [], strict=True))
        spans = []
        for start, row in zip(starts, rows, strict=True):
            end = walls[row] if is_absolute(ends[row]) else self._local_end(start, ends[row], walls.get(row))
            if end <= start:
                raise InputError(f"{self.place(row)}: the interval does not end after it starts. Correct it.")
            # Some files end an hour at 59 minutes past, or a second short.
            short = -(end - start) % 900
            spans.append((start, end + short * (short in (1, 60))))
        return spans

    def _local_end(self, start: int, text: str, wall: int | None) -> int:
        """An end at a clock change is written by the old clock or the new one. The nearest is meant."""
        if self.zone is None:
            raise InputError(f"{self.place(0)}: the intervals' ends have no time zone. Give --timezone.")
        start_wall = int(datetime.fromtimestamp(start, self.zone).replace(tzinfo=UTC).timestamp())
        if wall is None:
            hours, minutes = map(int, text.split(":")[:2])
            wall = start_wall - start_wall % DAY + hours * HOUR + minutes * 60
            wall += DAY * (wall == start_wall - start_wall % DAY)
        ends = [int(local_at(wall, self.zone, fold).timestamp()) for fold in (0, 1)]
        if wall - start_wall <= HOUR:
            ends.append(start + wall - start_wall)
        return min((end for end in ends if end > start), default=start)

    def _by_spacing(self, times: Sequence[int], rows: Sequence[int]) -> list[Span]:
        """An interval is as long as its neighbours are, so that a gap is never stretched over."""
        ordered = sorted(set(times), reverse=self.at_end)
        length = dict(zip(ordered, price_lengths(ordered), strict=True))
        for time, seconds in length.items():
            if seconds not in PRICED_SECONDS:
                raise InputError(
                    f"{self.place(rows[times.index(time)])}: the times do not show how long "
                    "this price holds. Give one every hour or quarter hour, or add a column named end."
                )
        return [(time - length[time], time) if self.at_end else (time, time + length[time]) for time in times]


def _exists(wall: int, zone: tzinfo) -> bool:
    before, after = (local_at(wall, zone, fold).utcoffset() or timedelta() for fold in (0, 1))
    return before >= after
