"""What a meter table adds to `times.rows`: its zone, its default for a lone stamp, and several streams."""

import re
from collections.abc import Sequence
from datetime import UTC, timezone, tzinfo

from feederbook_formats.meters.series import MeterHints
from feederbook_formats.meters.table.heading import Heading
from feederbook_formats.meters.table.layout import Layout
from feederbook_formats.meters.table.streams import Stream
from feederbook_formats.meters.vocabulary import says
from feederbook_formats.tables.titles import only_zone, zone_in, zone_in_titles
from feederbook_formats.times.intervals import Edge, Span, TimeSettings
from feederbook_formats.times.numbered import names_hours
from feederbook_formats.times.rows import RowTimes, time_of_day
from feederbook_formats.times.spelling import DAY_S, parse_clock

_OFFSET = re.compile(r"(?:UTC|GMT) ?([-+−] ?\d[\d:]*)", re.IGNORECASE)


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
        self._layout = layout
        self._settings = TimeSettings(
            f"{heading.sheet.name}, row {heading.row}",
            _zone(heading, layout, streams, hints.timezone, assumptions),
            for_prices=False,
            date_order=hints.date_order,
            stamped=hints.stamped,
            heading_edge=layout.stamp.side,
            assumptions=assumptions,
        )
        if layout.wide and layout.wide.assumption:
            assumptions.append(layout.wide.assumption)
        counts_hours = layout.ordinal is not None and names_hours(heading.names[layout.ordinal])
        self._times: dict[Stream, RowTimes] = {}
        for stream in streams:
            times = RowTimes(heading.sheet.name, stream.rows, self._settings)
            same_rows = [other for other in streams if other.rows is stream.rows]
            if layout.wide or layout.ordinal is not None or times.has_numbered_hours():
                times.read_numbered(stream.values, counts_hours=counts_hours)
            elif same_rows[0] is stream:
                times.read_stamped(_any_value(same_rows))
            else:
                # The columns of one row share their times, which are read once.
                times = self._times[same_rows[0]]
            self._times[stream] = times
        self._edge = next((times.edge for times in self._times.values() if times.edge), None)

    @property
    def has_spans(self) -> bool:
        """Whether the table gives both ends of each interval."""
        return any(times.given for times in self._times.values())

    def moments(self, stream: Stream) -> Sequence[int | None]:
        """The times of the stream's values, if they are readings of a register."""
        times, edge = self._times[stream], 0 if self._settings.stamped == "start" else 1
        return times.instants or [span[edge] if span else None for span in times.given]

    def spans(self, stream: Stream) -> Sequence[Span | None]:
        """The intervals of the stream's values. A time with no value may have none."""
        if given := self._times[stream].given:
            return given
        own = self._distinct_times(stream)
        # Registers that take turns show the spacing only together.
        others = (self._distinct_times(other) for other in self._times if other.rows is not stream.rows)
        times = sorted(own.union(*(other for other in others if own.isdisjoint(other))))
        self._edge = self._edge or self._default_edge(times)
        return self._times[stream].spans(times, self._edge)

    def _distinct_times(self, stream: Stream) -> set[int]:
        """Its times, less those of the empty rows that some exports put between intervals."""
        pairs = zip(self._times[stream].instants, stream.values, strict=False)
        return {time for time, value in pairs if time is not None and (value is not None or time % 300 == 0)}

    def _default_edge(self, times: list[int]) -> Edge:
        closes_days = (
            len(times) > 2
            and self._clock_at(times[-1]) == 0
            and self._clock_at(times[0]) == times[1] - times[0]
        )
        edge: Edge = "end" if closes_days or says(self._layout.stamp.name, "end_by_custom") else "start"
        reason = ", as the file runs from just after midnight to midnight" if closes_days else ""
        self._settings.assumptions.append(
            f"Each time is its interval's {edge}{reason}. "
            f"If not, give --stamped {'start' if edge == 'end' else 'end'}."
        )
        return edge

    def _clock_at(self, time: int) -> int:
        """The seconds since midnight that the file's own clock showed."""
        stream = next(each for each, times in self._times.items() if time in times.instants)
        index = self._times[stream].instants.index(time)
        if not stream.rows.clocks:
            return time_of_day(stream.rows.stamps[index]) % DAY_S
        return clock.seconds % DAY_S if (clock := parse_clock(stream.rows.clocks[index])) else 0


def _any_value(streams: Sequence[Stream]) -> Sequence[int | None]:
    """For each row that the streams share, one of its values, or None if it has none."""
    values = streams[0].values
    for other in streams[1:] if None in values else ():
        values = [
            second if first is None else first for first, second in zip(values, other.values, strict=True)
        ]
    return values


def _zone(
    heading: Heading, layout: Layout, streams: Sequence[Stream], flag: tzinfo | None, assumptions: list[str]
) -> tzinfo | None:
    """The zone in the header, in a column or in a title, else the flag's."""
    header = f"{heading.names[layout.stamp.date]} {layout.stamp.name}"
    offset = _OFFSET.search(header)
    if not offset and says(header, "utc") and not re.search("offset|bst", header, re.IGNORECASE):
        return UTC
    if not offset and "offset" not in header.casefold() and zone_in(header, None):
        return zone_in(header, flag)
    if not offset and (in_rows := {zone for stream in streams for zone in stream.rows.zones if zone}):
        return only_zone(in_rows) or flag
    stated = (
        only_zone([offset[1].replace(" ", "")]) if offset else zone_in_titles(map(" ".join, heading.titles))
    )
    if not isinstance(stated, timezone) or stated in (UTC, flag):
        return stated or flag
    # Some exports are headed UTC+1 all year, while their clock moves to summer time.
    assumptions.append(
        f"The file says {stated}, and is read in {flag} as --timezone says."
        if flag
        else f"The clock is {stated} all year. If it moves to summer time, give --timezone."
    )
    return flag or stated
