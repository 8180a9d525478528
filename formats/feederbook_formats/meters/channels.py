"""Joining a meter's channels into one series, and finding what is missing or given twice."""

from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from feederbook_contracts import InputError
from feederbook_formats.meters.series import Direction, Duplicate, Gap, MeterSeries, Reset, share
from feederbook_formats.tables.header import quoted

Interval = tuple[int, int, int]
"""Start, end and energy in mws."""
_Span = tuple[int, int]

_SHOWN = 12


@dataclass(slots=True)
class Channel:
    """One stream of values. A missing value is simply left out of `intervals`, which are in any order."""

    name: str
    direction: Direction
    intervals: list[Interval] = field(default_factory=list)
    takes_turns: bool = False
    """True of tariff channels, such as day and night: a time is no gap if one of them has a value."""


def assemble(
    name: str,
    shape: str,
    channels: Sequence[Channel],
    *,
    meter: str | None = None,
    notes: Iterable[str] = (),
    assumptions: Iterable[str] = (),
    gaps: Iterable[Gap] = (),
    duplicates: Iterable[Duplicate] = (),
    resets: Iterable[Reset] = (),
) -> MeterSeries:
    """Add up the channels of each direction. `gaps` and `duplicates` are those that only the reader sees."""
    twice = list(duplicates)
    channels = [
        Channel(channel.name, channel.direction, _once_each(channel, twice), channel.takes_turns)
        for channel in channels
    ]
    held = _joined((start, end) for channel in channels for start, end, _ in channel.intervals)
    if not held:
        cause = "its values conflict with each other" if twice else "it holds no energy values"
        raise InputError(f"{name}: there is nothing to read, as {cause}. Check the export.")
    starts, ends, energies = _summed(channels)
    resets = sorted(resets, key=lambda reset: reset.start)
    missing = [
        *(Gap(each.start, each.end, "conflicting values") for each in twice if each.conflicting),
        *(Gap(reset.start, reset.end, f"{reset.channel} fell") for reset in resets),
        *gaps,
        *(Gap(start, end, "no data") for start, end in _holes(held, starts[0], ends[-1])),
        *_partial_gaps(channels, starts[0], ends[-1]),
    ]
    return MeterSeries(
        name=name,
        shape=shape,
        meter=meter,
        starts=starts,
        ends=ends,
        import_mws=tuple(energies["import"]),
        export_mws=tuple(energies["export"]),
        gaps=_without_overlap(missing),
        duplicates=tuple(sorted(twice, key=lambda each: each.start)),
        resets=tuple(resets),
        channels=tuple((channel.name, channel.direction) for channel in channels),
        notes=tuple(dict.fromkeys(notes)),
        assumptions=tuple(dict.fromkeys(assumptions)),
    )


def choose_meter(name: str, meters: Collection[str], wanted: str | None) -> str:
    """The one of a file's meters that `--meter` names, in any case, or else its only one."""
    if wanted is None:
        if len(meters) == 1:
            return next(iter(meters))
        raise InputError(
            f"{name}: the file holds {len(meters)} meters ({listed(meters)}). Choose one with --meter."
        )
    if wanted in meters:
        return wanted
    alike = [meter for meter in meters if meter.casefold() == wanted.strip().casefold()]
    if len(alike) != 1:
        raise InputError(
            f"{name}: there is no meter {quoted(wanted)}. Give --meter one of these: {listed(meters)}."
        )
    return alike[0]


def listed(names: Collection[str]) -> str:
    """Names as a message shows them."""
    shown = ", ".join(map(quoted, list(names)[:_SHOWN]))
    return shown if len(names) <= _SHOWN else f"{shown} and {len(names) - _SHOWN} more"


def _once_each(channel: Channel, duplicates: list[Duplicate]) -> list[Interval]:
    """In order, with one of each equal pair and none of those that overlap in any other way."""
    kept: list[Interval] = []
    for run, end in _overlapping(sorted(channel.intervals)):
        conflicting = run[0] != run[-1]
        if len(run) > 1:
            duplicates.append(Duplicate(run[0][0], end, channel.name, conflicting))
        if not conflicting:
            kept.append(run[0])
    return kept


def _overlapping(intervals: list[Interval]) -> Iterator[tuple[list[Interval], int]]:
    run: list[Interval] = []
    end = 0
    for interval in intervals:
        if run and interval[0] < end:
            run.append(interval)
            end = max(end, interval[1])
        else:
            if run:
                yield run, end
            run, end = [interval], interval[1]
    if run:
        yield run, end


def _summed(channels: Sequence[Channel]) -> tuple[tuple[int, ...], tuple[int, ...], dict[str, list[int]]]:
    """Where channels differ in their intervals, the longer are cut at the edges of the shorter."""
    edges = sorted({edge for channel in channels for each in channel.intervals for edge in each[:2]})
    used = bytearray(len(edges) - 1)
    energies = {direction: [0] * len(used) for direction in ("import", "export")}
    for channel in channels:
        sums, index = energies[channel.direction], 0
        for start, end, energy in channel.intervals:
            if edges[index] != start:
                index = bisect_left(edges, start, index)
            while edges[index] < end:
                part = edges[index], edges[index + 1]
                sums[index] += energy if part == (start, end) else share(energy, start, end, *part)
                used[index] = True
                index += 1

    def kept(values: Sequence[int]) -> list[int]:
        return [value for value, is_used in zip(values, used, strict=False) if is_used]

    return tuple(kept(edges)), tuple(kept(edges[1:])), {key: kept(sums) for key, sums in energies.items()}


def _partial_gaps(channels: Sequence[Channel], first: int, last: int) -> Iterator[Gap]:
    groups: dict[str, list[Channel]] = {}
    for channel in channels:
        groups.setdefault(channel.direction if channel.takes_turns else channel.name, []).append(channel)
    for name, group in groups.items():
        held = _joined((start, end) for channel in group for start, end, _ in channel.intervals)
        for start, end in _holes(held, first, last):
            yield Gap(start, end, f"no data for {name}")


def _joined(spans: Iterable[_Span]) -> list[_Span]:
    joined: list[_Span] = []
    for start, end in sorted(spans):
        if not joined or start > joined[-1][1]:
            joined.append((start, end))
        elif end > joined[-1][1]:
            joined[-1] = joined[-1][0], end
    return joined


def _holes(held: list[_Span], first: int, last: int) -> Iterator[_Span]:
    for (_, start), (end, _) in pairwise([(first, first), *held, (last, last)]):
        if start < end:
            yield start, end


def _without_overlap(gaps: list[Gap]) -> tuple[Gap, ...]:
    """Gaps that overlap become one, with the cause of the earliest. So do neighbours with one cause."""
    merged: list[Gap] = []
    for gap in sorted(gaps, key=lambda gap: gap.start):
        last = merged[-1] if merged else None
        if last and (gap.start < last.end or (gap.start == last.end and gap.cause == last.cause)):
            merged[-1] = Gap(last.start, max(last.end, gap.end), last.cause)
        else:
            merged.append(gap)
    return tuple(merged)
