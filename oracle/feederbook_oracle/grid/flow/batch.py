"""The exact flows of many cases on one network, with each output as one array."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from feederbook_oracle.grid.circuit import Indices, Phasors, Reals

if TYPE_CHECKING:
    from feederbook_oracle.grid.flow.network import Network

_BLOCK = 64
"""Cases at a time: enough for a fast matrix product, and few enough for it to stay in the cache."""


@dataclass(frozen=True, eq=False)
class Flows:
    """Each output is that of `Flow` with the cases as a first axis, and NaN for one that diverged."""

    network: "Network"
    injection_kw: Reals
    _currents: list[Phasors]

    @cached_property
    def diverged(self) -> Indices:
        """The rows of `injection_kw` that have no solution."""
        failed = np.zeros(len(self.injection_kw), bool)
        for currents in self._currents:
            failed |= np.isnan(currents[:, 0])
        return np.flatnonzero(failed)

    @cached_property
    def voltage_pu(self) -> Reals:
        gauges, terminals = self.network._reduction.gauges, self.network.circuit.bus_terminals
        sizes = self._sizes(gauges.voltage)
        if sizes.shape[1] == terminals.size:
            return sizes.reshape(-1, *terminals.shape)
        table = np.full((len(sizes), *terminals.shape), np.nan)
        table[:, gauges.voltage_buses, gauges.voltage_phases] = sizes
        return table

    @cached_property
    def unbalance_percent(self) -> Reals:
        gauges = self.network._reduction.gauges
        table = np.zeros((len(self.injection_kw), len(self.network.circuit.buses)))
        table[:, gauges.sequence_buses] = 100 * self._sizes(gauges.negative) / self._sizes(gauges.positive)
        return self._blanked(table)

    @cached_property
    def current_a(self) -> Reals:
        return self._sizes(self.network._reduction.gauges.current)

    @property
    def loading_percent(self) -> Reals:
        return 100 * self.current_a / self.network.circuit.rating_a

    @cached_property
    def loss_kw(self) -> Reals:
        reduction = self.network._reduction
        loss_kw = np.full(len(self.injection_kw), reduction.no_load_loss_kw)
        for island, currents in zip(reduction.islands, self._currents, strict=True):
            loss_kw += np.vecdot(currents, 2 * island.loss_slope + currents @ island.loss_curvature.T).real
        return loss_kw

    def loss_sensitivity(self) -> Reals:
        solved = np.ones(len(self.injection_kw), bool)
        solved[self.diverged] = False
        table = np.full(self.injection_kw.shape, np.nan)
        table[solved] = self.network._loss_sensitivity(
            [currents[solved] for currents in self._currents], int(solved.sum())
        )
        return table

    def _sizes(self, run: Indices | slice) -> Reals:
        no_load = self.network._reduction.no_load[run]
        sizes = np.empty((len(self.injection_kw), len(no_load)))
        moves = list(self._moves(run))
        for start in range(0, len(sizes), _BLOCK):
            cases = slice(start, start + _BLOCK)
            phasors = np.zeros(sizes[cases].shape, np.complex128)
            for columns, transfer, currents in moves:
                if isinstance(columns, slice):
                    np.matmul(currents[cases], transfer, out=phasors)
                else:
                    phasors[:, columns] = currents[cases] @ transfer
            phasors += no_load
            np.abs(phasors, out=sizes[cases])
        return self._blanked(sizes)

    def _moves(self, run: Indices | slice) -> Iterator[tuple[Indices | slice, Phasors, Phasors]]:
        """For each island, which of these gauges it moves, by how much per port, and its currents."""
        reduction = self.network._reduction
        owners, rows = reduction.gauge_islands[run], reduction.gauge_rows[run]
        for number, island in enumerate(reduction.islands):
            own = np.flatnonzero(owners == number)
            if len(reduction.islands) == 1 and own.size:
                # Rows of zeros for the few that stand still, since picking out columns costs far more.
                transfer = island.transfer[np.where(owners == number, rows, rows[own[0]])]
                transfer[owners != number] = 0
                yield slice(None), transfer.T, self._currents[number]
            elif own.size:
                yield own, island.transfer[rows[own]].T, self._currents[number]

    def _blanked(self, table: Reals) -> Reals:
        """A case that diverges on one island has no solution on any."""
        table[self.diverged] = np.nan
        return table
