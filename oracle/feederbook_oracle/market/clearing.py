"""The result of clearing a slot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from feederbook_contracts import Trade
from feederbook_oracle.grid import Connection, DivergedError, Flow, Load, Model, Reading
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.grid.exact import dc_warning
from feederbook_oracle.market.losses import FeeRule, mean_marginal_loss, split_fee
from feederbook_oracle.market.matching import Match
from feederbook_oracle.market.slot import Slot, WattHours


@dataclass(frozen=True, slots=True)
class NetworkState:
    """Each limit's worst reading in one exact flow."""

    readings: tuple[Reading, ...]
    loss_kw: float

    @property
    def violated(self) -> bool:
        """Whether any reading is past what is allowed."""
        return any(reading.violated for reading in self.readings)


@dataclass(frozen=True, slots=True)
class LossCoefficient:
    """The kWh of losses that one more kWh fed in by this peer would add to the cleared slot."""

    peer: str
    connection: Connection
    per_kwh: float


@dataclass(frozen=True, slots=True)
class LocationalPrice:
    """What one more kWh drawn at a connection would cost the market, per kWh, in three parts."""

    connection: Connection
    energy: float
    losses: float
    congestion: float

    @property
    def price(self) -> float:
        """The sum of the three parts."""
        return self.energy + self.losses + self.congestion


@dataclass(frozen=True, slots=True, kw_only=True)
class Allocation:
    """Who trades what and at which fees, without the report on the network."""

    trades: tuple[Trade, ...]
    """Every match, also those cut to nothing."""
    cut_by: tuple[Reading | None, ...]
    """For each trade, the limit that cut it, if one did.

    The reading is from the cleared flow. If matches are admitted one at a time, it is from the moment
    of the cut, and under robust rules it is from the worst subset of deliveries.
    """
    accepted_wh: Mapping[str, int]
    """For each order, by id."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Clearing(Allocation):
    """A slot's trades, and how the network stands with and without them, by exact power flows."""

    model: Model
    """The power flow that was used."""
    added: tuple[Load, ...]
    """What the accepted trades add to the base case."""
    base: NetworkState
    """Before any trade."""
    unchecked: NetworkState | None
    """Had every match been accepted; None if that flow has no solution."""
    cleared: NetworkState
    """With the accepted trades."""
    loss_coefficients: tuple[LossCoefficient, ...]
    locational_prices: tuple[LocationalPrice, ...] = ()
    """Empty unless the mechanism gives them, as `joint` does."""
    warnings: tuple[str, ...] = ()
    """Sentences on what could not be checked, or why the result may fall short of the best."""


def allocation_of(
    slot: Slot,
    matches: Sequence[Match],
    accepted_wh: WattHours,
    cut_by: Sequence[Reading | None],
    *,
    loss_wh: Reals | None = None,
    line_use_wh: Reals | None = None,
) -> Allocation:
    """Run the exact flow of what a mechanism accepted, and share out its losses.

    `loss_wh` is each match's own part of them, which counts under the fee rule `bec`.
    """
    rules, ends = slot.rules, slot.ends([slot.route(match) for match in matches])
    flow = slot.flow(ends.injection_kw(accepted_wh))
    if loss_wh is None or rules.fees != FeeRule.BEC:
        is_marginal = rules.fees == FeeRule.TLC
        per_kw = flow.loss_sensitivity() if is_marginal else mean_marginal_loss(slot.envelope.base, flow)
        loss_wh = ends.per_wh(per_kw) * accepted_wh / rules.kw_per_wh
    if line_use_wh is None:
        line_use_wh = np.zeros(len(matches))
    # Adding zero turns a negative zero into a plain one.
    outcomes = zip(matches, accepted_wh.tolist(), (loss_wh + 0.0).tolist(), line_use_wh.tolist(), strict=True)
    trades = tuple(
        Trade(
            each.buy.id,
            each.sell.id,
            each.energy_wh,
            wh,
            each.price_micro,
            loss,
            *split_fee(loss, use, wh, rules),
        )
        for each, wh, loss, use in outcomes
    )
    filled_wh = dict.fromkeys(slot.columns, 0)
    for trade in trades:
        filled_wh[trade.buy] += trade.accepted_wh
        filled_wh[trade.sell] += trade.accepted_wh
    return Allocation(trades=trades, cut_by=tuple(cut_by), accepted_wh=filled_wh)


def conclude(
    slot: Slot,
    matches: Sequence[Match],
    accepted_wh: WattHours,
    cut_by: Sequence[Reading | None],
    warnings: Sequence[str] = (),
    *,
    loss_wh: Reals | None = None,
    line_use_wh: Reals | None = None,
) -> Clearing:
    """Turn what a mechanism accepted into a `Clearing`, with fees and the report on the network.

    `accepted_wh` and `cut_by` have an entry for each of `matches`. It does not enforce the limits:
    the mechanism has done that. The keywords are as for `allocation_of`.
    """
    network, rules = slot.network, slot.rules
    allocation = allocation_of(slot, matches, accepted_wh, cut_by, loss_wh=loss_wh, line_use_wh=line_use_wh)
    ends = slot.ends([slot.route(match) for match in matches])
    flow = slot.flow(ends.injection_kw(accepted_wh))
    cleared = _state(slot, flow)
    try:
        whole = slot.flow(ends.injection_kw(np.array([match.energy_wh for match in matches])))
        unchecked = cleared if whole is flow else _state(slot, whole)
    except DivergedError:
        unchecked = None
    fed_in = zip(network.connections, flow.injection_kw.tolist(), strict=True)
    added = tuple(Load(bus, phase, -power_kw) for (bus, phase), power_kw in fed_in if power_kw)
    if network.circuit.dc and (unseen := dc_warning(network.grid, network.base, added, rules.limits)):
        warnings = [*warnings, unseen]
    return Clearing(
        model=network.circuit.model,
        trades=allocation.trades,
        cut_by=allocation.cut_by,
        accepted_wh=allocation.accepted_wh,
        added=added,
        base=cleared if flow is slot.envelope.base else _state(slot, slot.envelope.base),
        unchecked=unchecked,
        cleared=cleared,
        loss_coefficients=_loss_coefficients(slot, flow),
        warnings=(*slot.warnings, *warnings),
    )


def _state(slot: Slot, flow: Flow) -> NetworkState:
    return NetworkState(slot.envelope.worst(flow), flow.loss_kw)


def _loss_coefficients(slot: Slot, flow: Flow) -> tuple[LossCoefficient, ...]:
    marginal = flow.loss_sensitivity().tolist()
    peers = dict.fromkeys((order.peer, slot.columns[order.id]) for order in slot.orders)
    return tuple(LossCoefficient(peer, slot.network.connections[at], marginal[at]) for peer, at in peers)
