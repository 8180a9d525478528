"""What the meters saw, beside what was traded and allowed at the time."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from feederbook_oracle.grid.circuit import Reals

DAY_SECONDS = 24 * 3600
HISTORY_DAYS = 28
"""Scenarios look this many days back from their slot, so nothing older need be read."""


class MeterReading(NamedTuple):
    """One meter in one slot. Energy is above zero for export and for sales."""

    peer: str
    start: int
    """Unix seconds."""
    net_export_wh: int
    limit_w: int | None = None
    """The final export limit that was in force, if there was one."""
    flexible_wh: int = 0
    """What its non-firm orders sold, less what they bought."""
    firm_wh: int = 0
    """The same for its firm orders."""


@dataclass(frozen=True, eq=False)
class History:
    """Readings as mean power in kW, with a row for each of `starts` and a column for each of `peers`.

    `starts` ascend. `net_export_kw` is NaN where there is no reading, and `limit_kw` where there was no
    limit. A forecast is a history too, of slots that are still to come.
    """

    slot_seconds: int
    peers: tuple[str, ...]
    starts: NDArray[np.int64]
    net_export_kw: Reals
    limit_kw: Reals
    flexible_kw: Reals
    firm_kw: Reals

    @classmethod
    def of(cls, slot_seconds: int, readings: Iterable[MeterReading] = ()) -> Self:
        """Of two readings for one peer and slot, the later counts."""
        latest = {(each.peer, each.start): each for each in readings}.values()
        peers = {peer: column for column, peer in enumerate(sorted({each.peer for each in latest}))}
        starts, rows = np.unique(np.array([each.start for each in latest], np.int64), return_inverse=True)
        tables = np.zeros((4, len(starts), len(peers)))
        tables[:2] = np.nan
        values = np.array([each[2:] for each in latest], float).reshape(-1, 4)
        kw_per_wh = 3.6 / slot_seconds
        columns = np.array([peers[each.peer] for each in latest], np.intp)
        tables[:, rows, columns] = (values * [kw_per_wh, 1e-3, kw_per_wh, kw_per_wh]).T
        return cls(slot_seconds, tuple(peers), starts, *tables)

    def of_peers(self, peers: Iterable[str]) -> "History":
        """With a column for each of these in turn. One that it does not know has no readings."""
        peers, known = tuple(peers), {peer: column for column, peer in enumerate(self.peers)}
        columns = [known.get(peer, -1) for peer in peers]
        tables = self.net_export_kw, self.limit_kw, self.flexible_kw, self.firm_kw
        padded = (
            np.column_stack([table, np.full(len(table), empty)])[:, columns]
            for table, empty in zip(tables, (np.nan, np.nan, 0, 0), strict=True)
        )
        return History(self.slot_seconds, peers, self.starts, *padded)

    def rows_at(self, times: NDArray[np.int64]) -> NDArray[np.intp]:
        """The row of the slot in which each time falls, or -1."""
        rows = np.searchsorted(self.starts, times, "right") - 1
        if not self.starts.size:
            return rows
        return np.where(times < self.starts[rows] + self.slot_seconds, rows, -1)
