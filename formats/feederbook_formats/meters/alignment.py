"""Channels whose intervals differ in length, brought to the same intervals without any estimate."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise

from feederbook_formats.meters.channels import Channel, Interval
from feederbook_formats.meters.series import Gap


def add_up_to_longest(channels: Sequence[Channel]) -> list[Gap]:
    """Adds up, in place, the intervals that lie inside another channel's. Returns those left part filled.

    Cutting the longer ones instead would pass an estimate off as a reading.
    """
    lengths = [{end - start for start, end, _ in channel.intervals} for channel in channels]
    if all(each == lengths[0] for each in lengths) and len(lengths[0]) < 2:
        return []
    spans: list[tuple[int, int]] = []
    for start, end in sorted({each[:2] for channel in channels for each in channel.intervals}):
        if spans and start < spans[-1][1]:
            spans[-1] = spans[-1][0], max(end, spans[-1][1])
        else:
            spans.append((start, end))
    starts, gaps = [start for start, _ in spans], []
    for channel in channels:
        inside: dict[int, list[Interval]] = {}
        for interval in sorted(channel.intervals):
            inside.setdefault(bisect_right(starts, interval[0]) - 1, []).append(interval)
        channel.intervals = []
        for index, parts in inside.items():
            start, end = spans[index]
            if len(parts) == 1 and parts[0][:2] == (start, end):
                channel.intervals += parts
            elif any(before[1] > after[0] for before, after in pairwise(parts)):
                # Left as they are, to be reported as duplicates.
                channel.intervals += parts
            else:
                channel.intervals.append((start, end, sum(energy for _, _, energy in parts)))
                if sum(part[1] - part[0] for part in parts) < end - start:
                    gaps.append(Gap(start, end, f"no data for {channel.name}"))
    return gaps
