"""The highest and lowest readings of many flows, for reports. A clearing's check is `Envelope`'s.

Most gauges repeat another: a spur with no customer has one voltage, and a run of cable one current. So
only one of each kind is worked out, and the extremes are those of `Flows` to within rounding.
"""

from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from feederbook_oracle.grid.circuit import Indices, Reals
from feederbook_oracle.grid.flow.network import Flows, Network
from feederbook_oracle.grid.flow.reduction import Reduction

_PROBES = 4
_PROBE_KVA = 10
_SAME_PU = 1e-11
_SAME_A = 1e-6


@dataclass(frozen=True, slots=True, eq=False)
class Extremes:
    """Over the whole network, for each case."""

    v_min_pu: Reals
    v_max_pu: Reals
    unbalance_percent: Reals
    loading_percent: Reals

    @classmethod
    def of(cls, flows: Flows) -> "Extremes":
        reduction, rating_a = flows.network.reduction, flows.network.circuit.rating_a
        rows, gauges = distinct_rows(flows.network), reduction.gauges
        voltage_pu = flows.magnitudes(gauges.voltage.start + rows.voltage)
        ratio = flows.magnitudes(gauges.negative.start + rows.sequence)
        ratio /= flows.magnitudes(gauges.positive.start + rows.sequence)
        share = flows.magnitudes(gauges.current.start + rows.current) / rating_a[rows.current]
        return cls(
            voltage_pu.min(axis=1),
            voltage_pu.max(axis=1),
            100 * ratio.max(axis=1, initial=0),
            100 * share.max(axis=1, initial=0),
        )


def voltage_at(flows: Flows, rows: Indices) -> Reals:
    """`flows.voltage_pu[:, rows]`, without the work of the other buses."""
    gauges, terminals = flows.network.reduction.gauges, flows.network.circuit.bus_terminals
    places = np.full(terminals.shape, -1)
    places[gauges.voltage_buses, gauges.voltage_phases] = np.arange(len(gauges.voltage_buses))
    wanted = places[rows]
    table = np.full((len(flows.injection_kw), *wanted.shape), np.nan)
    table[:, wanted >= 0] = flows.magnitudes(gauges.voltage.start + wanted[wanted >= 0])
    return table


class _Rows(NamedTuple):
    """Places in the runs of `Gauges`."""

    voltage: Indices
    sequence: Indices
    current: Indices


_DISTINCT: WeakKeyDictionary[Reduction, _Rows] = WeakKeyDictionary()


def distinct_rows(network: Network) -> _Rows:
    """One gauge of each set that always read alike. Of equal currents, it is the lowest rated."""
    if network.reduction not in _DISTINCT:
        _DISTINCT[network.reduction] = _distinct(network.reduction, network.circuit.rating_a)
    return _DISTINCT[network.reduction]


def _distinct(reduction: Reduction, rating_a: Reals) -> _Rows:
    """Gauges are linear in the ports' currents, so two that agree under random currents always do."""
    random, gauges = np.random.default_rng(0), reduction.gauges
    phasors = np.tile(reduction.no_load[:, None], _PROBES)
    for island in reduction.islands:
        real, imaginary = random.normal(0, _PROBE_KVA, (2, len(island.ports), _PROBES))
        phasors[island.gauges] += island.transfer @ (real + 1j * imaginary)
    sizes, weakest_first = np.abs(phasors), np.argsort(rating_a, kind="stable")
    return _Rows(
        _firsts(sizes[gauges.voltage] / _SAME_PU),
        _firsts(np.hstack([sizes[gauges.negative], sizes[gauges.positive]]) / _SAME_PU),
        weakest_first[_firsts(sizes[gauges.current][weakest_first] / _SAME_A)],
    )


def _firsts(rows: Reals) -> Indices:
    """The first of each set of rows that round alike."""
    return np.sort(np.unique(np.rint(rows), axis=0, return_index=True)[1])
