"""The magnitudes of gauges in many cases at once, by matrix products over blocks of cases."""

from collections.abc import Iterator, Sequence

import numpy as np

from feederbook_oracle.grid.circuit import Indices, Phasors, Reals
from feederbook_oracle.grid.flow.reduction import Reduction

_BLOCK = 64
"""Cases at a time: enough for a fast matrix product, and few enough for it to stay in the cache."""


def batch_magnitudes(
    reduction: Reduction, currents: Sequence[Phasors], cases: int, gauges: Indices | slice
) -> Reals:
    """A row per case and a column for each of `gauges`. Each island's `currents` have a row per case."""
    no_load = reduction.no_load[gauges]
    magnitudes = np.empty((cases, len(no_load)))
    transfers = list(_transfers(reduction, gauges))
    for start in range(0, cases, _BLOCK):
        block = slice(start, start + _BLOCK)
        phasors = np.zeros(magnitudes[block].shape, np.complex128)
        for island, columns, transfer in transfers:
            if isinstance(columns, slice):
                np.matmul(currents[island][block], transfer, out=phasors)
            else:
                phasors[:, columns] = currents[island][block] @ transfer
        phasors += no_load
        np.abs(phasors, out=magnitudes[block])
    return magnitudes


def _transfers(reduction: Reduction, run: Indices | slice) -> Iterator[tuple[int, Indices | slice, Phasors]]:
    """Each island's number, which of the gauges in `run` it moves, and by how much per port."""
    owners, rows = reduction.gauge_islands[run], reduction.gauge_rows[run]
    for number, island in enumerate(reduction.islands):
        own = np.flatnonzero(owners == number)
        if len(reduction.islands) == 1 and own.size:
            # The few gauges that no port moves get rows of zeros, since picking out columns costs far more.
            transfer = island.transfer[np.where(owners == number, rows, rows[own[0]])]
            transfer[owners != number] = 0
            yield number, slice(None), transfer.T
        elif own.size:
            yield number, own, island.transfer[rows[own]].T
