"""A history's intervals as slots, with the export limit that was in force.

Finer intervals are summed, and coarser ones are split evenly. A slot counts only if readings cover all of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from feederbook_formats.meters.series import MWS_PER_WH, MeterSeries
from feederbook_formats.readings import Reading
from feederbook_formats.times.spacing import lengths_between

TOO_LONG_SECONDS = 12 * 3600
"""An interval of this length says nothing of the time of day."""
# Fewer rows than this may lie apart by chance, and so do not show a meter's interval.
_ROWS_THAT_SHOW_LENGTH = 7
# A part of a slot counts as held down if it comes this close to its limit, as a slot does in the scenarios.
_NEAR_LIMIT_SHARE, _NEAR_LIMIT_W = 0.05, 20

SlotValues = dict[int, tuple[int, int | None]]
"""The net export in Wh and the limit in W, by each slot's start."""


@dataclass(frozen=True, eq=False)
class Metered:
    """One meter's intervals, which do not overlap. A gap's energy is NaN, and so is a limit that is none."""

    starts: NDArray[np.int64]
    ends: NDArray[np.int64]
    net_export_wh: NDArray[np.float64]
    limit_w: NDArray[np.float64]

    @classmethod
    def of_series(cls, series: MeterSeries) -> Self:
        starts, ends = np.array(series.starts, np.int64), np.array(series.ends, np.int64)
        net_wh = (np.array(series.export_mws, float) - np.array(series.import_mws, float)) / MWS_PER_WH
        for gap in series.gaps:
            net_wh[np.searchsorted(ends, gap.start, "right") : np.searchsorted(starts, gap.end)] = np.nan
        return cls(starts, ends, net_wh, np.full(len(starts), np.nan))

    @classmethod
    def of_rows(cls, rows: Sequence[Reading], usual_seconds: int) -> Self:
        """From rows with ascending starts. Their spacing gives their length, or else `usual_seconds`."""
        times = [row.start for row in rows]
        starts, lengths = np.array(times, np.int64), np.full(len(times), usual_seconds)
        if len(times) >= _ROWS_THAT_SHOW_LENGTH:
            between = lengths_between(times)
            own = np.array([*between, between[-1]])
            lengths = np.where(own < TOO_LONG_SECONDS, own, lengths)
        ends = starts + lengths
        ends[:-1] = np.minimum(ends[:-1], starts[1:])
        net_wh = np.array([row.net_export_wh for row in rows], float)
        return cls(starts, ends, net_wh, np.array([row.limit_w for row in rows], float))

    def within(self, since: int, until: int) -> "Metered":
        """The intervals that have a reading, and some of their time in this period."""
        kept = (self.ends > since) & (self.starts < until) & ~np.isnan(self.net_export_wh)
        return Metered(self.starts[kept], self.ends[kept], self.net_export_wh[kept], self.limit_w[kept])

    def slots(self, slot_seconds: int, origin: int = 0) -> SlotValues:
        """Slots start at `origin`, and whole slots before and after it. Gaps must have been taken out.

        A slot's limit is the mean of its parts' limits. If any part was held down, the slot's reading
        understates what the home would have exported. Its limit is then lowered to that reading, so that the
        whole slot counts as held down.
        """
        seconds = self.ends - self.starts
        first, last = (self.starts - origin) // slot_seconds, (self.ends - 1 - origin) // slot_seconds
        counts = np.where(seconds < TOO_LONG_SECONDS, last - first + 1, 0)
        # A piece is the part of one interval that lies in one slot.
        intervals = np.repeat(np.arange(len(counts)), counts)
        numbers = first[intervals] + np.arange(len(intervals)) - (counts.cumsum() - counts)[intervals]
        begins = origin + numbers * slot_seconds
        covered = np.minimum(self.ends[intervals], begins + slot_seconds)
        covered -= np.maximum(self.starts[intervals], begins)
        starts, slots = np.unique(begins, return_inverse=True)

        power_w = self.net_export_wh * 3600 / seconds
        held = power_w >= self.limit_w * (1 - _NEAR_LIMIT_SHARE) - _NEAR_LIMIT_W
        mean_w, limit_w, held_share = (
            np.bincount(slots, each[intervals] * covered) / slot_seconds
            for each in (power_w, self.limit_w, held)
        )
        lowered = (held_share > 0) & (held_share < 1)
        limit_w = np.where(lowered, np.fmin(limit_w, mean_w.clip(0)), limit_w)
        whole = np.bincount(slots, covered) == slot_seconds
        energies_wh = np.rint(mean_w[whole] * slot_seconds / 3600).astype(np.int64).tolist()
        limits_w = [
            None if each < 0 else each
            for each in np.rint(np.nan_to_num(limit_w[whole], nan=-1)).astype(np.int64).tolist()
        ]
        return dict(zip(starts[whole].tolist(), zip(energies_wh, limits_w, strict=True), strict=True))
