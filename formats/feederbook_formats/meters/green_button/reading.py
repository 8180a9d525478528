"""North American Green Button files (ESPI): an Atom feed of usage points, reading types and readings."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import accumulate, groupby, pairwise
from pathlib import Path

from feederbook_contracts import InputError
from feederbook_formats.meters.alignment import add_up_to_longest
from feederbook_formats.meters.channels import Channel, Interval, assemble, choose_meter
from feederbook_formats.meters.green_button.feed import FOLLOWS, is_estimate, read_entries
from feederbook_formats.meters.green_button.links import Stream, streams_of
from feederbook_formats.meters.series import MWS_PER_WH, Direction, MeterHints, MeterSeries, Reset
from feederbook_formats.meters.vocabulary import UNITS, plain
from feederbook_formats.tables.header import quoted
from feederbook_formats.tables.table import read_bytes

_XML = re.compile(rb"[\s\xef\xbb\xbf\xff\xfe]*<(?:\?xml|!--|!DOCTYPE|(?:[\w.-]+:)?(?:feed|entry|Interval))")
# ESPI's codes.
_ELECTRICITY = {0, 1, 2, 26}
_WH, _W, _JOULE = 72, 38, 31
_MWS = {_WH: MWS_PER_WH, _W: 1000, _JOULE: 1000}
_FLOWS = {0: "forward", 1: "forward", 4: "net", 19: "reverse"}
_REGISTERS = {1, 2, 3, 9, 13}
_INSTANTANEOUS = 12
_EXTREMES = {4, 5, 7, 8, 9, 16, 17, 23, 24, 25}
_ONE_PHASE = {128, 129, 64, 65, 32, 33, 256, 257, 512, 513}


def is_green_button(data: bytes) -> bool:
    """Any XML, since no other meter file that we read is XML."""
    return bool(_XML.match(data[:4096].replace(b"\0", b"")))


def read_green_button(path: Path, hints: MeterHints) -> MeterSeries:
    """The only usage point, or the one that the hints name by its address or title."""
    meters, notes = _meters(path, hints)
    titled = [meter for meter, streams in meters.items() if streams[0].point.title == hints.meter]
    wanted = titled[0] if len(titled) == 1 and hints.meter not in meters else hints.meter
    meter = choose_meter(path.name, meters, wanted)
    return _Point(path.name, hints, notes).series(meters[meter])


def read_every_green_button(path: Path, hints: MeterHints) -> Iterator[MeterSeries]:
    """Each usage point that has electricity."""
    meters, notes = _meters(path, hints)
    return (_Point(path.name, hints, list(notes)).series(streams) for streams in meters.values())


def _meters(path: Path, hints: MeterHints) -> tuple[dict[str, list[Stream]], list[str]]:
    name = path.name
    streams = streams_of(name, read_entries(name, read_bytes(path), hints.encoding))
    if not streams:
        raise InputError(
            f"{name}: this XML has no IntervalReading, so it is not Green Button interval data. "
            "Download the usage itself, as Green Button XML or as a table."
        )
    meters: dict[str, list[Stream]] = {}
    notes = []
    for stream in streams:
        if reason := _why_left_out(name, stream):
            notes.append(f"Left out: {reason}.")
        else:
            meters.setdefault(stream.meter, []).append(stream)
    if not meters:
        raise InputError(f"{name}: it has no electrical energy. {' '.join(dict.fromkeys(notes))}")
    return meters, notes


def _why_left_out(name: str, stream: Stream) -> str | None:
    service = stream.point.fields.get("kind", "0").casefold()
    if service not in ("0", "electricity") or _code(name, stream, "commodity") not in _ELECTRICITY:
        return "gas, water or another service that is not electricity"
    if (uom := _code(name, stream, "uom")) and uom not in _MWS:
        return f"readings whose uom is {uom}, which is not Wh (72) or W (38)"
    if (flow := _code(name, stream, "flowDirection")) not in _FLOWS:
        return f"readings whose flowDirection is {flow}, which is not forward (1), net (4) or reverse (19)"
    instant = uom == _W and _code(name, stream, "accumulationBehaviour") == _INSTANTANEOUS
    if instant or _code(name, stream, "dataQualifier") in _EXTREMES:
        return "peak or momentary values"
    return None


def _code(name: str, stream: Stream, tag: str) -> int:
    """Zero where the reading type does not say."""
    text = stream.reading_type.fields.get(tag.lower(), "0")
    if not (found := re.fullmatch(r"([-+]?[0-9]{1,9})(?:\.0+)?", text)):
        raise InputError(
            f"{name}, line {stream.reading_type.line}: {tag} is {quoted(text)}, and should be a whole number."
        )
    return int(found[1])


@dataclass(slots=True)
class _Point:
    """One usage point, whose streams may hold the same energy several times over."""

    name: str
    hints: MeterHints
    notes: list[str]
    assumptions: list[str] = field(default_factory=list)
    resets: list[Reset] = field(default_factory=list)
    estimates: int = 0

    def series(self, streams: list[Stream]) -> MeterSeries:
        flows: dict[str, list[Stream]] = {}
        for stream in streams:
            flows.setdefault(_FLOWS[self._code(stream, "flowDirection")], []).append(stream)
        energy = {flow: self._flow(flow, each) for flow, each in flows.items()}
        channels = self._channels(*(energy.get(flow, []) for flow in ("forward", "reverse", "net")))
        if self.estimates:
            self.assumptions.append(f"Values that were not measured count as they stand: {self.estimates:,}.")
        gaps = add_up_to_longest(channels) if len(channels) > 1 else []
        return assemble(
            self.name,
            "Green Button",
            channels,
            meter=streams[0].meter or None,
            notes=self.notes,
            assumptions=self.assumptions,
            gaps=gaps,
            resets=self.resets,
        )

    def _channels(
        self, forward: list[Interval], reverse: list[Interval], net: list[Interval]
    ) -> list[Channel]:
        if any(energy < 0 for _, _, energy in reverse):
            if any(energy > 0 for _, _, energy in reverse):
                raise InputError(f"{self.name}: its reverse flow has values of both signs. Ask the utility.")
            reverse = [(start, end, -energy) for start, end, energy in reverse]
        if any(energy < 0 for _, _, energy in forward):
            if reverse or net:
                raise InputError(
                    f"{self.name}: its forward flow has negative values, and export is given besides, so "
                    "export could count twice. Ask the utility."
                )
            self.assumptions.append("The forward flow has negative values, which were taken as export.")
            forward, net = [], forward
        if net and (forward or reverse):
            self.notes.append("Where the net flow is given beside forward or reverse, only one is counted.")
            if forward and reverse and max(_shortest(forward), _shortest(reverse)) <= _shortest(net):
                net = _outside(net, forward + reverse)
            else:
                forward, reverse = _outside(forward, net), _outside(reverse, net)
        both: dict[Direction, list[Interval]] = {
            "import": forward + [(start, end, max(energy, 0)) for start, end, energy in net],
            "export": reverse + [(start, end, max(-energy, 0)) for start, end, energy in net],
        }
        if both["export"] and not both["import"]:
            self.assumptions.append("The file has the reverse flow alone, so no import is counted.")
        return [Channel(direction, direction, each) for direction, each in both.items() if each]

    def _flow(self, flow: str, streams: list[Stream]) -> list[Interval]:
        """Phases and tariff periods add up, unless the file has their total too."""
        parts: dict[tuple[int, ...], list[Stream]] = {}
        for stream in streams:
            phase = self._code(stream, "phase")
            tariff = (self._code(stream, tag) for tag in ("tou", "consumptionTier", "cpp"))
            parts.setdefault((phase * (phase in _ONE_PHASE), *tariff), []).append(stream)
        total = self._finest(flow, parts.pop((0, 0, 0, 0), []))
        if not parts:
            return total
        if len({any(key[1:]) for key in parts}) > 1:
            parts = {key: each for key, each in parts.items() if not any(key[1:])}
        sums: dict[tuple[int, int], list[int]] = {}
        for each in parts.values():
            for start, end, energy in set(self._finest(flow, each)):
                sums.setdefault((start, end), []).append(energy)
        # Tariff periods take turns, but a time that lacks one of the phases is a gap.
        needed = len({key[0] for key in parts})
        added = [(*span, sum(each)) for span, each in sums.items() if len(each) >= needed]
        self.notes.append("Phases or tariff periods were added up where the file has no total.")
        return total + _outside(added, total)

    def _finest(self, flow: str, streams: list[Stream]) -> list[Interval]:
        """Of daily and hourly readings of one time, the hourly. Energy comes before registers and power."""
        ranked: dict[int, list[Interval]] = {}
        for stream in streams:
            uom, power = self._unit(stream)
            intervals = list(self._intervals(stream, uom, power))
            register = uom != _W and self._is_register(stream, intervals, flow)
            if register:
                intervals = list(self._differences(intervals, flow))
            elif any(start == end for start, end, _ in intervals):
                raise InputError(
                    f"{self.name}, line {stream.blocks[0].line}: a reading has no duration, and its "
                    "ReadingType has no intervalLength. Download the file again."
                )
            for interval in intervals:
                rank = 3 * (interval[1] - interval[0]) + (2 if uom == _W else register)
                ranked.setdefault(rank, []).append(interval)
        kept: list[Interval] = []
        # Lengths within a factor of two are one rank, so an overlap between them is reported as a conflict.
        for _, ranks in groupby(sorted(ranked), lambda rank: (rank % 3, (rank // 3).bit_length())):
            intervals = [interval for rank in ranks for interval in ranked[rank]]
            fresh = _outside(intervals, kept)
            if len(fresh) < len(intervals):
                self.notes.append("Where the same energy is given twice over, the finer readings count.")
            kept += fresh
        return kept

    def _unit(self, stream: Stream) -> tuple[int, int]:
        uom, power = self._code(stream, "uom"), self._code(stream, "powerOfTenMultiplier")
        place = f"{self.name}, line {stream.reading_type.line or stream.blocks[0].line}"
        if abs(power) > 12:
            raise InputError(f"{place}: powerOfTenMultiplier is {power}, and should be from -12 to 12.")
        if not self._code(stream, "flowDirection"):
            self.assumptions.append("The file gives no flowDirection, so its values were taken as import.")
        if uom:
            return uom, power
        if (unit := UNITS.get(plain(self.hints.unit or ""))) is None:
            raise InputError(f"{place}: no ReadingType gives the values' unit. Give it with --unit.")
        return _W if unit.is_power else _WH, unit.exponent + power

    def _intervals(self, stream: Stream, uom: int, power: int) -> Iterator[Interval]:
        scale = Decimal(_MWS[uom]).scaleb(power)
        factor = int(scale) if scale == int(scale) else scale
        usual_seconds = max(self._code(stream, "intervalLength"), 0)
        all_estimated = is_estimate(stream.reading_type.fields.get("defaultquality"))
        counts_up = self._counts_up(stream)
        for block in stream.blocks:
            self.estimates += len(block.values) if all_estimated else sum(block.estimated)
            # A register with no duration was read at its start.
            end, seconds = 0, usual_seconds * (not counts_up or FOLLOWS in block.starts)
            for given, duration, value in zip(block.starts, block.durations, block.values, strict=True):
                start = end if given == FOLLOWS else given
                end = start + (duration or seconds)
                if value is not None:
                    yield start, end, round(value * factor * (end - start if uom == _W else 1))

    def _counts_up(self, stream: Stream) -> bool:
        if self.hints.values:
            return self.hints.values == "register"
        return self._code(stream, "accumulationBehaviour") in _REGISTERS

    def _is_register(self, stream: Stream, intervals: list[Interval], flow: str) -> bool:
        if not self._counts_up(stream):
            return False
        values = [energy for _, _, energy in sorted(intervals)]
        falls = sum(after < before for before, after in pairwise(values))
        # A net register falls whenever the home exports, but moves by little beside its total.
        moved = sum(abs(after - before) for before, after in pairwise(values))
        steady = flow == "net" and 20 * moved < sum(map(abs, values))
        if not self.hints.values and falls > max(1, len(values) // 20) and not steady:
            raise InputError(
                f"{self.name}, line {stream.reading_type.line}: accumulationBehaviour says that the values "
                f"are a running total, yet they fall {falls:,} times. Say which they are with --values "
                "interval or --values register."
            )
        self.notes.append("The values are a register's running total, each read at its period's end.")
        return True

    def _differences(self, intervals: list[Interval], flow: str) -> Iterator[Interval]:
        readings = sorted({(end, total) for _, end, total in intervals})
        doubted = {at for (at, _), (again, _) in pairwise(readings) if at == again}
        for (start, before), (end, after) in pairwise(readings):
            if start in doubted or end in doubted:
                continue
            if after < before and flow != "net":
                self.resets.append(Reset(start, end, f"the {flow} register", before, after))
            else:
                yield start, end, after - before

    def _code(self, stream: Stream, tag: str) -> int:
        return _code(self.name, stream, tag)


def _shortest(intervals: Iterable[Interval]) -> int:
    return min(end - start for start, end, _ in intervals)


def _outside(intervals: list[Interval], others: list[Interval]) -> list[Interval]:
    """Those that overlap none of the others."""
    ordered = sorted(others)
    starts = [start for start, _, _ in ordered]
    reach = [0, *accumulate((end for _, end, _ in ordered), max)]
    return [each for each in intervals if reach[bisect_right(starts, each[1] - 1)] <= each[0]]
