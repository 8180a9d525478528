"""Cumulative registers: telling them from values per interval, and taking their differences."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from statistics import median_low
from typing import Literal

from feederbook_formats.meters.channels import Interval
from feederbook_formats.meters.series import MWS_PER_KWH, Duplicate, Gap, Reset
from feederbook_formats.times.spacing import lengths_between

ValueKind = Literal["register", "interval", "either", "flat"]

# A register stands far above its own steps, and above what a small connection uses in an interval.
_HIGH_MWS = 50 * MWS_PER_KWH
_STEPS_HIGH = 20
# No load grows for so many intervals on end; for fewer, it is at least unusual.
_SURE_RISES = 200
_ODD_RISES = 24


@dataclass(slots=True)
class Irregularities:
    """What `differences` finds in a meter's registers, besides the energy."""

    gaps: list[Gap] = field(default_factory=list)
    duplicates: list[Duplicate] = field(default_factory=list)
    resets: list[Reset] = field(default_factory=list)


def classify_values(values_mws: Sequence[int]) -> ValueKind:
    """Whether values in order of time look like a register or like intervals. "flat" ones give no sign."""
    rises = [later - earlier for earlier, later in pairwise(values_mws) if later > earlier]
    falls = [(earlier, later) for earlier, later in pairwise(values_mws) if later < earlier]
    if not rises and not falls:
        return "flat"
    is_one_reset = len(falls) == 1 < len(rises) and 2 * falls[0][1] < falls[0][0]
    if min(values_mws) < 0 or (len(falls) * _STEPS_HIGH > len(rises) and not is_one_reset):
        return "interval"
    top = max(values_mws)
    stands_high = top >= _STEPS_HIGH * median_low(rises)
    if len(rises) >= _SURE_RISES or (stands_high and top >= _HIGH_MWS):
        return "register"
    return "either" if len(rises) >= _ODD_RISES or top >= _HIGH_MWS // 5 else "flat"


def differences(name: str, readings: Iterable[tuple[int, int]], found: Irregularities) -> list[Interval]:
    """The energy between readings of (time, mws). Across missing readings it is known, but not its timing."""
    kept: list[tuple[int, int]] = []
    for time, group in groupby(sorted(readings), key=lambda reading: reading[0]):
        first, *others = group
        conflicting = bool(others) and others[-1] != first
        if others:
            found.duplicates.append(Duplicate(time, time, name, conflicting))
        if not conflicting:
            kept.append(first)
    usual = lengths_between([time for time, _ in kept])
    intervals: list[Interval] = []
    at = 0
    while at + 1 < len(kept):
        (start, before), (end, after) = kept[at : at + 2]
        length = usual[at]
        at += 1
        if after < before:
            found.resets.append(Reset(start, end, name, before, after))
            # A logger that loses the meter writes zeros. The way back up from them is not energy.
            back = next((index for index in range(at, len(kept)) if kept[index][1] != after), at)
            if kept[back][1] < before:
                continue
            at, (end, after) = back, kept[back]
        if 2 * (end - start) > 3 * length:
            found.gaps.append(Gap(start, end, "no readings, though the total across it is known"))
        intervals.append((start, end, after - before))
    return intervals
