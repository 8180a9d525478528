"""What a mechanism was free to accept, network aside, and what it took of that.

A *way* is one direction at one connection: feeding in, or drawing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.market.slot import Route, Slot

_SHARE = 2e-3
"""The search gives up to 0.05% for even shares, which shows as up to 0.1% in a linear bound."""
ROUNDING_WH = 3
"""What rounding may cost each variable."""


def every_way(slot: Slot) -> list[Route]:
    """Feeding in at each connection, then drawing at each. Every route is the sum of two of these."""
    places = range(len(slot.network.connections))
    return [(at, -1) for at in places] + [(-1, at) for at in places]


def ways_of(slot: Slot, routes: Sequence[Route | None]) -> csr_array:
    """The Wh on each of `every_way` (rows) for one Wh on each route (columns)."""
    count = len(slot.network.connections)
    ends = np.array([route or (-1, -1) for route in routes], np.intp).reshape(-1, 2)
    columns, sides = np.nonzero(ends >= 0)
    rows = ends[columns, sides] + count * sides
    return csr_array((np.ones(len(rows)), (rows, columns)), (2 * count, len(ends)))


@dataclass(frozen=True, eq=False)
class Point:
    """Some accepted energy, as the network and the objective see it."""

    ways_wh: Reals
    objective: float

    def toward(self, other: "Point", share: float) -> "Point":
        return Point(
            self.ways_wh + share * (other.ways_wh - self.ways_wh),
            self.objective + share * (other.objective - self.objective),
        )


@dataclass(frozen=True, eq=False)
class FeasibleSet:
    """A mechanism's linear program, network aside: maximise `objective @ x`, where `x` is in Wh.

    Any `0 <= x <= upper_wh` with `links @ x == 0` may be chosen. That follows from the book alone.
    """

    objective: Reals
    upper_wh: Reals
    links: csr_array
    ways: csr_array
    """The Wh on each of `every_way` (rows) for one Wh of each variable (columns)."""
    taken: Point
    """The result that is to be proved the best."""
    rounding: float
    """How much of the objective may be lost by rounding to whole Wh."""
    format: Callable[[float], str]
    """An amount of the objective in words, with its unit."""

    @property
    def tolerance(self) -> float:
        """A gain no larger than this does not count as withheld."""
        return _SHARE * abs(self.taken.objective) + self.rounding

    def point(self, energy_wh: Reals) -> Point:
        return Point(self.ways @ energy_wh, float(self.objective @ energy_wh))
