"""When each of a table's values began and ended."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import UTC, date
from itertools import groupby, pairwise

from feederbook_contracts import InputError
from feederbook_formats.meters.days import Days
from feederbook_formats.meters.series import MeterHints
from feederbook_formats.meters.table.clock import drop_skipped, zone_of
from feederbook_formats.meters.table.heading import Heading, split_span
from feederbook_formats.meters.table.layout import Layout, Side, intervals_a_day
from feederbook_formats.meters.table.streams import Stream
from feederbook_formats.meters.vocabulary import says
from feederbook_formats.tables.header import quoted
from feederbook_formats.times.spacing import lengths_between
from feederbook_formats.times.spelling import DAY_S, parse_clock, split_stamp
from feederbook_formats.times.timestamps import join_stamps, resolve_days, resolve_times
from feederbook_formats.times.zones import ZoneOffsets

Span = tuple[int, int]

_HOUR_ENDING = re.compile(r"(\d\d?)(?::00){1,2}")
_LENGTH = re.compile(r"(?:PT)?(\d{1,5}) ?(?:(H)\w*|(M)\w*|(S)\w*)?", re.IGNORECASE)
_LONGEST_S = 366 * DAY_S


class Timing:
    """The times of one meter's streams. Each list that it gives has an entry for each value."""

    def __init__(
        self,
        heading: Heading,
        layout: Layout,
        hints: MeterHints,
        streams: Sequence[Stream],
        assumptions: list[str],
    ) -> None:
        self._heading, self._layout, self._hints = heading, layout, hints
        self._streams, self._assumptions = streams, assumptions
        self._zone = zone_of(heading, layout, streams, hints.timezone, assumptions)
        self._given: dict[Stream, list[Span | None]] = {}
        self._instants: dict[Stream, list[int]] = {}
        self.side: Side | None = hints.stamped or layout.stamp.side
        for at, stream in enumerate(streams):
            # The columns of one row share their times, which are read once.
            twin = next((other for other in streams[:at] if other.rows is stream.rows), None)
            if layout.wide or self._is_numbered(stream):
                self._given[stream] = self._numbered(stream)
            elif twin is None:
                self._read(stream)
            elif twin in self._given:
                self._given[stream] = self._given[twin]
            else:
                self._instants[stream] = self._instants[twin]

    @property
    def has_spans(self) -> bool:
        """Whether the table gives both ends of each interval."""
        return bool(self._given)

    def moments(self, stream: Stream) -> Sequence[int | None]:
        """The times of the stream's values, if they are readings of a register."""
        if stream in self._instants:
            return self._instants[stream]
        edge = 0 if self._hints.stamped == "start" else 1
        return [span[edge] if span else None for span in self._given[stream]]

    def spans(self, stream: Stream) -> Sequence[Span | None]:
        """The intervals of the stream's values. A time with no value may have none."""
        if stream in self._given:
            return self._given[stream]
        instants, own = self._instants[stream], self._grid(stream)
        # Registers that take turns show the spacing only together.
        grids = (self._grid(other) for other in self._streams if other.rows is not stream.rows)
        times = sorted(own.union(*(grid for grid in grids if own.isdisjoint(grid))))
        is_end = self._side(times) == "end"
        if any(stream.rows.lengths):
            lengths = [self._length(stream, index) for index in range(len(instants))]
        else:
            between = self._lengths(stream, times)
            by_time = dict(
                zip(times, [between[0], *between] if is_end else [*between, between[-1]], strict=True)
            )
            lengths = [by_time.get(time, 0) for time in instants]
        return [
            None if not length else (time - length, time) if is_end else (time, time + length)
            for time, length in zip(instants, lengths, strict=True)
        ]

    def _place(self, stream: Stream) -> Callable[[int], str]:
        return lambda index: f"{self._heading.sheet.name}, row {stream.rows.lines[index]}"

    def _grid(self, stream: Stream) -> set[int]:
        """Its times, less those of the empty rows that some exports put between intervals."""
        pairs = zip(self._instants.get(stream, ()), stream.values, strict=False)
        return {time for time, value in pairs if value is not None or time % 300 == 0}

    def _read(self, stream: Stream) -> None:
        rows, layout, order = stream.rows, self._layout, self._hints.date_order
        clocks, end_clocks = rows.clocks, rows.end_clocks
        stamps, ends = rows.stamps, rows.end_stamps
        if clocks and split_span(clocks[0])[1]:
            clocks, end_clocks = _halves(clocks)
            ends = stamps
        elif split_span(stamps[0])[1]:
            stamps, ends = _halves(stamps)
        if ends and parse_clock(ends[0]) and not ends[0].isdigit() and ":" in ends[0]:
            ends, end_clocks = [split_stamp(stamp)[0] for stamp in stamps], ends
        stamps, ends = _with_clocks(stamps, clocks), _with_clocks(ends, end_clocks)
        if self._zone and None in stream.values and not _has_zone(stamps[0]):
            twins = [other for other in self._streams if other.rows is rows]
            if drop_skipped(twins, resolve_times(stamps, UTC, order, self._place(stream)), self._zone):
                self._read(stream)
                return
        if ends:
            starts = self._resolve(stream, stamps, is_end=False)
            closes = resolve_times(ends, UTC, order, self._place(stream))
            offsets = ZoneOffsets(self._zone) if self._zone and not _has_zone(ends[0]) else None
            spans = [
                _span(start, close, offsets, layout.by_day)
                for start, close in zip(starts, closes, strict=True)
            ]
            if None in spans:
                index = spans.index(None)
                raise InputError(
                    f"{self._place(stream)(index)}: the interval from {quoted(stamps[index])} to "
                    f"{quoted(ends[index])} is empty, backwards or over a year long. Mend the row."
                )
            self._given[stream] = spans
            return
        if self.side is None and any(" 24:00" in text or "T24:00" in text for text in stamps):
            self.side = "end"
            self._assumptions.append("Each time is its interval's end, as the file has 24:00.")
        instants = self._resolve(stream, stamps, is_end=self.side != "start")
        self._instants[stream] = _midnight_closing(instants) if clocks else instants

    def _resolve(self, stream: Stream, texts: list[str], is_end: bool) -> list[int]:
        zone, order, place = self._zone, self._hints.date_order, self._place(stream)
        try:
            return resolve_times(texts, zone, order, place, ends=is_end)
        except InputError as error:
            if len(set(texts)) < 3:
                raise
            try:
                instants = resolve_times(texts, zone, order, place, ends=is_end, assume_first_pass=True)
            except InputError as other:
                raise other from error
        self._assumptions.append(
            "Where the rows do not show which of a repeated hour is meant, it is the first. "
            "If the file's clock never changes, pass --timezone with its offset."
        )
        return instants

    def _side(self, times: list[int]) -> Side:
        if self.side is None:
            first, last = (self._wall(time) % DAY_S for time in (times[0], times[-1]))
            closes_days = len(times) > 2 and last == 0 and first == times[1] - times[0]
            self.side = "end" if closes_days or says(self._layout.stamp.name, "end_by_custom") else "start"
            reason = ", as the file runs from just after midnight to midnight" if closes_days else ""
            self._assumptions.append(
                f"Each time is its interval's {self.side}{reason}. "
                f"If not, give --stamped {'start' if self.side == 'end' else 'end'}."
            )
        return self.side

    def _wall(self, time: int) -> int:
        """What the file's own clock showed."""
        stream = next(each for each, instants in self._instants.items() if time in instants)
        index = self._instants[stream].index(time)
        text = stream.rows.clocks[index] if stream.rows.clocks else split_stamp(stream.rows.stamps[index])[1]
        return clock.seconds if (clock := parse_clock(text)) else 0

    def _lengths(self, stream: Stream, times: list[int]) -> list[int]:
        if len(times) < 2:
            raise InputError(
                f"{self._place(stream)(0)}: one time alone does not show how long the interval is. "
                "Add a column named end, or more rows."
            )
        between = lengths_between(times)
        counts = Counter(between)
        if len(counts) > 1 and max(counts) > 1.2 * min(counts):
            shown = ", ".join(f"{seconds / 60:g}" for seconds, _ in counts.most_common(4))
            self._assumptions.append(f"The intervals differ in length as the rows do: {shown} minutes.")
        return between

    def _length(self, stream: Stream, index: int) -> int:
        text = stream.rows.lengths[index]
        if (found := _LENGTH.fullmatch(text)) and (count := int(found[1])):
            # A bare 15 or 60 is minutes, and a bare 900 is seconds.
            is_minutes = found[3] or (not found[4] and (count < 300 or count == 1440))
            return count * (3600 if found[2] else 60 if is_minutes else 1)
        if ":" in text and (clock := parse_clock(text)) and clock.seconds:
            return clock.seconds
        raise InputError(
            f"{self._place(stream)(index)}: the duration is {quoted(text)}. Write it like 15 or PT15M."
        )

    def _is_numbered(self, stream: Stream) -> bool:
        """Hours written 01:00 to 24:00 are numbers too: a long day goes on to 25:00."""
        if self._layout.ordinal is not None:
            return True
        found = [_HOUR_ENDING.fullmatch(text) for text in set(stream.rows.clocks)]
        hours = {int(each[1]) for each in found if each}
        is_plain = all(found) and not self._layout.end and self._hints.stamped != "start"
        return is_plain and len(hours) > 22 and min(hours) == 1 and max(hours) >= 24

    def _numbered(self, stream: Stream) -> list[Span | None]:
        rows, place, wide = stream.rows, self._place(stream), self._layout.wide
        days = resolve_days(rows.stamps, self._hints.date_order, place)
        if self._zone is None:
            raise self._heading.error(
                "the file does not say in which time zone its days are. "
                "Pass --timezone with a name such as Europe/Brussels, or an offset such as +01:00."
            )
        positions, step = (rows.positions, wide.seconds) if wide else self._positions(stream)
        if wide and wide.assumption:
            self._assumptions.append(wide.assumption)
        calendar = Days(self._zone, step, bool(wide), self._assumptions)
        spans: list[Span | None] = [None] * len(days)
        valued = [index for index, value in enumerate(stream.values) if value is not None]
        if not wide and sum((b > a) - (b < a) for a, b in pairwise(positions)) < 0:
            valued.reverse()

        def day_of(index: int) -> tuple[date, int]:
            return days[index], rows.lines[index] if wide else 0

        for (day, _), group in groupby(sorted(valued, key=day_of), day_of):
            indices = list(group)
            try:
                starts = calendar.starts(
                    day, [positions[at] for at in indices], [stream.values[at] or 0 for at in indices]
                )
            except ValueError as error:
                raise InputError(f"{place(indices[0])}: {error}") from None
            for index, start in zip(indices, starts, strict=True):
                spans[index] = None if start is None else (start, start + step)
        return spans

    def _positions(self, stream: Stream) -> tuple[list[int], int]:
        numbers = []
        for index, text in enumerate(stream.rows.clocks):
            if not (found := re.fullmatch(r"([0-9]{1,3})(?:(?::00)*|\.0)", text)):
                raise InputError(
                    f"{self._place(stream)(index)}: the interval's number is {quoted(text)}. Write it like 7."
                )
            numbers.append(int(found[1]))
        first = min(*numbers, 1)
        count = intervals_a_day(max(numbers) - first + 1)
        step = self._length(stream, 0) if any(stream.rows.lengths) else DAY_S // count if count else 0
        if not step or DAY_S % step:
            raise self._heading.error(
                f"the intervals are numbered up to {max(numbers)}, which does not show how long each is. "
                "Export whole days, or add a column named duration."
            )
        self._assumptions.append(f"Number {first} is the first {step / 60:g} minutes of each day.")
        return [number - first for number in numbers], step


def _halves(texts: list[str]) -> tuple[list[str], list[str]]:
    pairs = [split_span(text) for text in texts]
    return [start for start, _ in pairs], [end for _, end in pairs]


def _with_clocks(stamps: list[str], clocks: list[str]) -> list[str]:
    if clocks:
        return join_stamps(stamps, clocks)
    return stamps if any(split_stamp(text)[1] for text in stamps) else [f"{text} 00:00" for text in stamps]


def _has_zone(text: str) -> bool:
    clock = parse_clock(split_stamp(text)[1])
    return bool(clock and (clock.offset_s is not None or clock.abbreviation))


def _span(start: int, close: int, offsets: ZoneOffsets | None, is_day: bool) -> Span | None:
    """`close` is a clock's reading if there are `offsets`. Its date may be that of the start."""
    for wall in close, close + DAY_S:
        # At a clock change, an end may be told by the clock from before it.
        shifts = {*offsets.at(wall), offsets.at(wall - 1)[0]} if offsets else {0}
        ends = [
            wall - shift
            for shift in shifts
            if wall - shift > start
            and (not offsets or len(shifts) == 1 or _shows(offsets, wall - shift, wall))
        ]
        if ends and (wall == close or is_day or min(ends) - start <= DAY_S // 12):
            end = min(ends)
            # Some exports close an interval on its last second or minute, as in 00:00 to 00:14.
            end += 1 if (end - start) % 60 == 59 else 60 if (end - start) % 300 == 240 else 0
            return (start, end) if end - start <= _LONGEST_S else None
    return None


def _shows(offsets: ZoneOffsets, time: int, wall: int) -> bool:
    return wall in (offsets.wall_at(time), offsets.wall_at(time - 1) + 1)


def _midnight_closing(times: list[int]) -> list[int]:
    """Mends 00:00 where it ends a day's rows and still has that day's date."""
    for direction in 1, -1:
        ordered = times[::direction]
        for index in range(2, len(ordered)):
            step = ordered[index - 1] - ordered[index - 2]
            expected = ordered[index - 1] + step
            is_day_early = 0 < step <= 3600 and expected - ordered[index] in (
                DAY_S - 3600,
                DAY_S,
                DAY_S + 3600,
            )
            if is_day_early and ordered[index + 1 : index + 2] in ([], [expected + step]):
                ordered[index] = expected
        times = ordered[::direction]
    return times
