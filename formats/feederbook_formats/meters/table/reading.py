"""Meter data in a table: long, wide or a row per register; as energy, mean power or running totals."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

from feederbook_contracts import InputError
from feederbook_formats.meters.alignment import add_up_to_longest
from feederbook_formats.meters.channels import Channel, assemble, choose_meter
from feederbook_formats.meters.series import MWS_PER_WH, Direction, MeterHints, MeterSeries
from feederbook_formats.meters.table.heading import Heading, find_heading
from feederbook_formats.meters.table.layout import find_layout
from feederbook_formats.meters.table.registers import Irregularities, classify_values, differences
from feederbook_formats.meters.table.streams import PER_UNIT, Stream
from feederbook_formats.meters.table.timing import Timing
from feederbook_formats.meters.table.values import MeterValues, ValueReader
from feederbook_formats.meters.vocabulary import says
from feederbook_formats.tables.header import quoted
from feederbook_formats.tables.table import sheets_in

_OPPOSITE: dict[Direction, Direction] = {"import": "export", "export": "import"}


class MeterTable:
    def __init__(self, name: str, data: bytes, hints: MeterHints) -> None:
        self._name, self._hints = name, hints
        self._heading = find_heading(name, sheets_in(name, data, hints.encoding))
        self._layout = find_layout(self._heading, hints.stamped)
        self._values = ValueReader(self._heading, self._layout, hints)
        if not self._values.meters:
            raise self._heading.error("there are no readings under the header. Check the export.")

    def one(self) -> MeterSeries:
        """The only meter, or the one that the hints name."""
        meter = ""
        if self._layout.meter is not None:
            meter = choose_meter(self._name, self._values.meters, self._hints.meter)
        found = self._values.read([meter])[meter]
        if self._hints.meter and not meter:
            found.assumptions.append(f"No column names a meter, so all rows are {quoted(self._hints.meter)}.")
        return self._series(meter, found)

    def every(self) -> Iterator[MeterSeries]:
        by_meter = self._values.read(self._values.meters)
        return (self._series(meter, found) for meter, found in by_meter.items())

    def _series(self, meter: str, found: MeterValues) -> MeterSeries:
        heading, assumptions = self._heading, found.assumptions
        streams = _without_empty_export(found)
        if not any(value is not None for stream in streams for value in stream.values):
            raise heading.error("every value under the header is empty. Check the export.")
        timing = Timing(heading, self._layout, self._hints, streams, assumptions)
        irregular = Irregularities()
        if self._are_registers(streams, timing, assumptions):
            content = "cumulative registers"
            if timing.has_spans and not self._hints.stamped:
                assumptions.append(
                    "Each register was read at its interval's end. If not, give --stamped start."
                )
            channels = [
                Channel(each.name, each.direction, differences(each.name, _readings(each, timing), irregular))
                for each in streams
            ]
        else:
            content = "mean power" if streams[0].is_power else "energy per interval"
            channels = [_channel(stream, timing) for stream in streams]
            _mark_turns(channels, streams, assumptions)
            channels = _unsigned(heading, channels, streams, assumptions)
        if len(channels) > 1:
            irregular.gaps += add_up_to_longest(channels)
        if found.zeros:
            found.notes.append(
                f"{found.zeros:,} empty values are zero, as their status says nothing was used."
            )
        if found.estimated:
            found.notes.append(f"{found.estimated:,} rows are marked as estimates, and count like the rest.")
        form = "a row per register" if any(each.is_register_row for each in streams) else "long"
        units = " and ".join(dict.fromkeys(each.unit.name for each in streams if each.unit))
        return assemble(
            self._name,
            f"table ({'a row per day' if self._layout.wide else form}) of {content} in {units}",
            channels,
            meter=meter or None,
            notes=found.notes,
            assumptions=assumptions,
            gaps=irregular.gaps,
            duplicates=irregular.duplicates,
            resets=irregular.resets,
        )

    def _are_registers(self, streams: Sequence[Stream], timing: Timing, assumptions: list[str]) -> bool:
        is_power = any(stream.is_power for stream in streams)
        if self._hints.values == "register" and is_power:
            raise self._heading.error("the values are power, which no register adds up. Leave out --values.")
        if self._hints.values or is_power:
            return self._hints.values == "register"
        kinds = {classify_values([value for _, value in sorted(_readings(each, timing))]) for each in streams}
        is_named = any(says(stream.label, "register") for stream in streams)
        is_per_interval = any(says(stream.label, "interval") for stream in streams)
        if is_named and "interval" not in kinds and not is_per_interval:
            return True
        if not is_named and (is_per_interval or kinds <= {"interval", "flat"}):
            return False
        if not is_named and "register" not in kinds and ("interval" in kinds or timing.has_spans):
            return False
        if "register" in kinds and "interval" not in kinds and not is_per_interval:
            assumptions.append(
                "The values are running totals, as they stand high and keep rising. "
                "If not, give --values interval."
            )
            return True
        raise self._heading.error(
            "it is unclear whether the values are each interval's energy or a register's running total. "
            "Give --values interval or --values register."
        )


def _without_empty_export(found: MeterValues) -> list[Stream]:
    """Utilities print an export column for homes that have nothing to export."""
    empty = [each for each in found.streams if each.direction == "export" and set(each.values) == {None}]
    found.assumptions += [f"{quoted(each.name)} is empty throughout, so it has no export." for each in empty]
    return [stream for stream in found.streams if stream not in empty]


def _nearest(value: int, times: int) -> int:
    return (2 * value * times + PER_UNIT) // (2 * PER_UNIT)


def _readings(stream: Stream, timing: Timing) -> Iterator[tuple[int, int]]:
    for time, value in zip(timing.moments(stream), stream.values, strict=True):
        if time is not None and value is not None:
            yield time, _nearest(value, MWS_PER_WH)


def _channel(stream: Stream, timing: Timing) -> Channel:
    is_power = stream.is_power
    intervals = [
        (*span, _nearest(value, 1000 * (span[1] - span[0]) if is_power else MWS_PER_WH))
        for span, value in zip(timing.spans(stream), stream.values, strict=True)
        if span and value is not None
    ]
    return Channel(stream.name, stream.direction, intervals)


def _mark_turns(channels: Sequence[Channel], streams: Sequence[Stream], assumptions: list[str]) -> None:
    """Tariffs take turns if no time has two of them. So do import and export, by a column of directions."""
    if len(channels) < 2:
        return
    starts = {id(channel): {start for start, _, _ in channel.intervals} for channel in channels}

    def never_meet(group: Sequence[Channel]) -> bool:
        return all(starts[id(one)].isdisjoint(starts[id(other)]) for one, other in combinations(group, 2))

    for direction in _OPPOSITE:
        group = [channel for channel in channels if channel.direction == direction]
        takes_turns = len(group) > 1 and never_meet(group)
        for channel in group:
            channel.takes_turns = takes_turns
    has_both = len({channel.direction for channel in channels}) == 2
    if has_both and streams[0].is_register_row and never_meet(channels):
        assumptions.append("No time has both import and export, so a row for one means none of the other.")
        spans = [(each.direction, span[:2]) for each in channels for span in each.intervals]
        for direction in _OPPOSITE:
            first = next(channel for channel in channels if channel.direction == direction)
            first.intervals += [(*span, 0) for other, span in set(spans) if other != direction]


def _unsigned(
    heading: Heading, channels: list[Channel], streams: Sequence[Stream], assumptions: list[str]
) -> list[Channel]:
    """Channels with no negative energy."""
    is_one_way = len({channel.direction for channel in channels}) == 1
    result = []
    for channel, stream in zip(channels, streams, strict=True):
        energies = [energy for _, _, energy in channel.intervals]
        name, opposite = quoted(channel.name), _OPPOSITE[channel.direction]
        if min(energies, default=0) >= 0:
            result.append(channel)
            if stream.is_net and is_one_way:
                result.append(_part(channel, -1, opposite))
        elif channel.direction == "export" and max(energies) <= 0 and not says(stream.label, "net"):
            assumptions.append(f"{name} is export with a minus sign.")
            result.append(_part(channel, -1, "export"))
        elif is_one_way:
            assumptions.append(f"{name} is {opposite} where it is negative.")
            result += [_part(channel, 1, channel.direction), _part(channel, -1, opposite)]
        else:
            line = next(
                line for line, value in zip(stream.rows.lines, stream.values, strict=True) if (value or 0) < 0
            )
            raise InputError(
                f"{heading.sheet.name}, row {line}: {name} is negative, though {opposite} is given too. "
                "Mend the row, or read one signed column with --column net=NAME."
            )
    return result


def _part(channel: Channel, sign: int, direction: Direction) -> Channel:
    intervals = [(start, end, max(sign * energy, 0)) for start, end, energy in channel.intervals]
    return replace(channel, direction=direction, intervals=intervals)
