"""Sure bounds on every gauge of an exact flow, for a fraction of the work of reading them all.

Gauges are linear in the ports' currents, and neighbours answer almost alike. By the triangle inequality,
each lies within `radius @ |currents|` of the centre of its bundle. How they are bundled decides only how
tight the bounds are.
"""

import heapq
from collections.abc import Iterator, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from feederbook_oracle.grid.circuit import Indices, Phasors, Reals
from feederbook_oracle.grid.flow.reduction import Reduction

_BUNDLES = 64
"""For each run of gauges."""
_PROBES = 4
_BUNDLED_SIZES = range(50_000, 2_000_000)
"""Gauges times ports. Fewer are read as quickly, and more would take too much memory."""
_CALLS_BEFORE_BUNDLING = 16
"""Bundling costs about a hundred readings, which a single clearing would never win back."""
_ROUNDING = 1e-5
"""In each gauge's unit, and as a share of its size. Far more than a reading's own rounding error."""


class Bundles:
    """A reduction's gauges in groups that respond alike, each with a centre and a radius per port."""

    def __init__(self, reduction: Reduction) -> None:
        # The first column is the gauge with nothing connected, and the rest are each island's ports in turn.
        rows = np.zeros((len(reduction.no_load), 1 + len(reduction.ports)), np.complex128)
        rows[:, 0], width = reduction.no_load, 1
        for island in reduction.islands:
            count = len(island.ports)
            rows[island.gauges, width : width + count] = island.transfer @ np.eye(count, dtype=np.complex128)
            width += count
        rows, gauges = rows[:, :width], reduction.gauges
        probed = (rows @ np.random.default_rng(0).normal(size=(width, _PROBES))).view(np.float64)
        edges = [0, gauges.negative.start, gauges.positive.start, gauges.current.start, len(rows)]
        runs = map(np.arange, edges, edges[1:])
        bundles = [bundle for run in runs if run.size for bundle in _split(probed, run)]
        self._centres = np.array([rows[bundle].mean(axis=0) for bundle in bundles])
        self._radii = np.empty(self._centres.shape)
        self._bundle_of = np.empty(len(rows), np.intp)
        for number, bundle in enumerate(bundles):
            self._radii[number] = np.abs(rows[bundle] - self._centres[number]).max(axis=0)
            self._bundle_of[bundle] = number

    def magnitudes(self, currents: Sequence[Phasors]) -> tuple[Reals, Reals]:
        """The least and the most that each gauge can read, with these currents on each island."""
        inputs = np.concatenate([[1], *currents])
        centres = np.abs(self._centres @ inputs)
        radii = self._radii @ np.abs(inputs) + _ROUNDING * (1 + centres)
        return np.maximum(centres - radii, 0).take(self._bundle_of), (centres + radii).take(self._bundle_of)


def _split(points: Reals, members: Indices) -> Iterator[Indices]:
    """Halve the widest box of points, again and again."""

    def box(number: int, inside: Indices) -> tuple[float, int, Indices, Indices]:
        own = points[inside].T.copy()
        low, high = own.min(axis=1), own.max(axis=1)
        axis = int((high - low).argmax())
        is_low = own[axis] <= (low[axis] + high[axis]) / 2
        return float(low[axis] - high[axis]), number, inside[is_low], inside[~is_low]

    boxes = [box(0, members)]
    while len(boxes) < _BUNDLES and boxes[0][3].size:
        number = 2 * len(boxes)
        for at, half in enumerate(heapq.heappop(boxes)[2:]):
            heapq.heappush(boxes, box(number + at, half))
    return (np.concatenate(each[2:]) for each in boxes)


_ASKED: WeakKeyDictionary[Reduction, int] = WeakKeyDictionary()
_BUNDLED: WeakKeyDictionary[Reduction, Bundles] = WeakKeyDictionary()


def bundles_of(reduction: Reduction) -> Bundles | None:
    """The reduction's bundles, or None while it is the wrong size or too seldom used to repay making them."""
    if reduction not in _BUNDLED and len(reduction.no_load) * len(reduction.ports) in _BUNDLED_SIZES:
        _ASKED[reduction] = _ASKED.get(reduction, 0) + 1
        if _ASKED[reduction] >= _CALLS_BEFORE_BUNDLING:
            _BUNDLED[reduction] = Bundles(reduction)
    return _BUNDLED.get(reduction)
