"""A book placed on a network: what every mechanism starts from."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from feederbook_contracts import InputError, Order, Phase
from feederbook_oracle.grid import Connection, DivergedError, Flow, Grid, Load, Model, Network
from feederbook_oracle.grid.circuit import Indices, Reals
from feederbook_oracle.grid.envelope import Envelope
from feederbook_oracle.market.matching import Match
from feederbook_oracle.market.rules import Rules
from feederbook_oracle.market.scenarios import Scenarios

WattHours = NDArray[np.int64]
Route = tuple[int, int]
"""The connections where energy is fed in and drawn; -1 for an end that moves no power."""

_MAX_WH = 10**12
"""Far beyond any feeder, and small enough for a float to count a whole book's Wh exactly."""
_FLOWS_KEPT = 8


def default_model(grid: Grid, base: Sequence[Load], orders: Sequence[Order]) -> Model:
    """Three-phase if anything is unbalanced, else balanced."""
    split = any(order.phase != Phase.ABC for order in orders) or any(load.phase != Phase.ABC for load in base)
    return Model.THREE_PHASE if split or grid.unbalanced else Model.AC


@dataclass(frozen=True, slots=True, eq=False)
class Ends:
    """The entries of `Slot.effect`, one for each end of a route that moves power.

    For one or two products, using them directly is quicker than building the sparse matrix.
    """

    connections: Indices
    routes: Indices
    kw_per_wh: Reals
    shape: tuple[int, int]

    def injection_kw(self, energy_wh: Reals | WattHours) -> Reals:
        """The power fed in at each connection, with this energy on each route."""
        return _sums(self.connections, self.kw_per_wh * energy_wh[self.routes], self.shape[0])

    def per_wh(self, per_kw: Reals) -> Reals:
        """A slope for each route, from one for each connection."""
        return _sums(self.routes, self.kw_per_wh * per_kw[self.connections], self.shape[1])


def _sums(places: Indices, values: Reals, count: int) -> Reals:
    return np.asarray(np.bincount(places, values, count), np.float64)


@dataclass(frozen=True, eq=False)
class Slot:
    """One slot's orders and rules, with the network and the envelope that they are cleared against."""

    orders: tuple[Order, ...]
    rules: Rules
    envelope: Envelope
    columns: dict[str, int]
    """By order id, the index of the order's connection in `network.connections`."""
    warnings: tuple[str, ...]
    scenarios: Scenarios | None = None
    """If given, the limits must hold in all of these, and `envelope` is the central one's, for the fees."""
    _flows: dict[bytes, Flow] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, grid: Grid, base: Sequence[Load], orders: Sequence[Order], rules: Rules) -> "Slot":
        """Place the orders on the grid and solve the base case. Bad input raises an `InputError`."""
        if len({order.id for order in orders}) < len(orders):
            name, count = next(each for each in Counter(x.id for x in orders).items() if each[1] > 1)
            raise InputError(f"Order id {name} is used {count} times.")
        places = {order.id: connection_of(grid, order) for order in orders}
        connections = {connection: column for column, connection in enumerate(sorted(set(places.values())))}
        network = Network.of(grid, Model(rules.model or default_model(grid, base, orders)), base, connections)
        try:
            envelope = Envelope(network, rules.limits)
        except DivergedError:
            raise InputError(
                f"{grid.name}: the base case does not converge, before any trade. "
                "Its loads are more than it can carry; check their sizes and units."
            ) from None
        columns = {name: connections[at] for name, at in places.items()}
        return cls(tuple(orders), rules, envelope, columns, tuple(_warnings(grid, base, orders, network)))

    @property
    def network(self) -> Network:
        return self.envelope.network

    @property
    def is_certain(self) -> bool:
        """Whether the base case is exact, and every accepted order is taken to deliver."""
        return not self.rules.robust and self.scenarios is None

    def flow(self, injection_kw: Reals) -> Flow:
        """The exact flow with this power fed in at each connection.

        The first flow and the last few are cached, since a result usually needs one that was already tried.
        """
        if not injection_kw.any():
            return self.envelope.base
        if (flow := self._flows.get(key := injection_kw.tobytes())) is None:
            if len(self._flows) == _FLOWS_KEPT:
                del self._flows[list(self._flows)[1]]
            flow = self._flows[key] = self.network.solve(injection_kw)
        return flow

    def route(self, match: Match) -> Route | None:
        """The route of a match, or None if it moves no power.

        A firm order is part of the base case, so its end moves none. A match within one connection moves
        power only if one side may deliver without the other.
        """
        source = -1 if match.sell.firm else self.columns[match.sell.id]
        sink = -1 if match.buy.firm else self.columns[match.buy.id]
        is_still = source == sink and (source < 0 or self.is_certain)
        return None if is_still else (source, sink)

    def effect(self, routes: Sequence[Route | None]) -> csc_array:
        """The kW fed in at each connection (rows) by one Wh on each route (columns)."""
        ends = self.ends(routes)
        starts = np.searchsorted(ends.routes, np.arange(len(routes) + 1))
        return csc_array((ends.kw_per_wh, ends.connections, starts), ends.shape)

    def ends(self, routes: Sequence[Route | None]) -> Ends:
        """The entries of `effect` for these routes."""
        ends = np.array([end for route in routes for end in route or (-1, -1)], np.intp).reshape(-1, 2)
        # Within one connection, the two ends cancel.
        moves = (ends >= 0) & (ends[:, :1] != ends[:, 1:])
        numbers, is_sink = np.nonzero(moves)
        power_kw = np.where(is_sink, -self.rules.kw_per_wh, self.rules.kw_per_wh)
        return Ends(ends[moves], numbers, power_kw, (len(self.network.connections), len(ends)))


def _warnings(grid: Grid, base: Sequence[Load], orders: Sequence[Order], network: Network) -> Iterator[str]:
    """The grid's own warnings, and one for each limit that cannot be checked and so only seems to hold."""
    yield from grid.warnings
    circuit = network.circuit
    unrated = dict.fromkeys(
        circuit.current_branches[row] for row in np.flatnonzero(np.isinf(circuit.rating_a))
    )
    if unrated:
        more = f" and {len(unrated) - 1} more" if len(unrated) > 1 else ""
        yield f"Loading is not checked on {next(iter(unrated))}{more}: {grid.name} gives no rating."
    if circuit.model != Model.THREE_PHASE and default_model(grid, base, orders) == Model.THREE_PHASE:
        yield "The balanced model spreads single-phase power evenly, so phases and unbalance are not checked."


def connection_of(grid: Grid, order: Order) -> Connection:
    """Where an order connects, by bus index. An unknown bus or an absurd energy raises an `InputError`."""
    try:
        if not 0 <= order.energy_wh <= _MAX_WH:
            raise InputError(f"its energy must lie between 0 and {_MAX_WH // 1000:,} kWh.")
        phase = order.phase
        return Connection(grid.bus(order.bus), phase if isinstance(phase, Phase) else Phase(phase))
    except InputError as error:
        raise InputError(f"Order {order.id}: {error}") from None
