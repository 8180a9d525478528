"""The result of clearing a slot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from feederbook_contracts import Trade
from feederbook_oracle.grid import Connection, DivergedError, Flow, Load, Model, Reading
from feederbook_oracle.market.losses import mean_marginal_loss, split_fee
from feederbook_oracle.market.matching import Match
from feederbook_oracle.market.slot import Slot, WattHours


@dataclass(frozen=True, slots=True)
class NetworkState:
    """Each limit's worst reading in one exact flow."""

    readings: tuple[Reading, ...]
    loss_kw: float

    @property
    def violated(self) -> bool:
        return any(reading.violated for reading in self.readings)


@dataclass(frozen=True, slots=True)
class LossCoefficient:
    """The kWh of losses that one more kWh fed in by this peer would add to the cleared slot."""

    peer: str
    connection: Connection
    per_kwh: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Clearing:
    model: Model
    trades: tuple[Trade, ...]
    """Every match, also those cut to nothing."""
    cut_by: tuple[Reading | None, ...]
    """For each trade, the limit that cut it, if one did, as it reads in the cleared flow."""
    accepted_wh: Mapping[str, int]
    """For each order, by id."""
    added: tuple[Load, ...]
    """What the accepted trades add to the base case."""
    base: NetworkState
    unchecked: NetworkState | None
    """Had every match been accepted; None if that flow has no solution."""
    cleared: NetworkState
    loss_coefficients: tuple[LossCoefficient, ...]
    warnings: tuple[str, ...] = ()


def conclude(
    slot: Slot,
    matches: Sequence[Match],
    accepted_wh: WattHours,
    cut_by: Sequence[Reading | None],
    warnings: Sequence[str] = (),
) -> Clearing:
    """Run the exact flow of what a mechanism accepted, and share out its losses."""
    network, rules = slot.network, slot.rules
    effect = slot.effect([slot.route(match) for match in matches])
    flow = network.solve(effect @ accepted_wh)
    loss_wh = (effect.T @ mean_marginal_loss(slot.envelope.base, flow)) * accepted_wh / rules.kw_per_wh
    trades = tuple(
        Trade(
            match.buy.id,
            match.sell.id,
            match.energy_wh,
            wh,
            match.price_micro,
            loss,
            *split_fee(loss, wh, rules),
        )
        for match, wh, loss in zip(matches, accepted_wh.tolist(), (loss_wh + 0.0).tolist(), strict=True)
    )
    filled_wh = dict.fromkeys(slot.columns, 0)
    for trade in trades:
        filled_wh[trade.buy] += trade.accepted_wh
        filled_wh[trade.sell] += trade.accepted_wh
    try:
        unchecked = _state(slot, network.solve(effect @ np.array([match.energy_wh for match in matches])))
    except DivergedError:
        unchecked = None
    fed_in = zip(network.connections, flow.injection_kw.tolist(), strict=True)
    return Clearing(
        model=network.circuit.model,
        trades=trades,
        cut_by=tuple(cut_by),
        accepted_wh=filled_wh,
        added=tuple(Load(bus, phase, -power_kw) for (bus, phase), power_kw in fed_in if power_kw),
        base=_state(slot, slot.envelope.base),
        unchecked=unchecked,
        cleared=_state(slot, flow),
        loss_coefficients=_loss_coefficients(slot, flow),
        warnings=(*slot.warnings, *warnings),
    )


def _state(slot: Slot, flow: Flow) -> NetworkState:
    return NetworkState(slot.envelope.worst(flow), flow.loss_kw)


def _loss_coefficients(slot: Slot, flow: Flow) -> tuple[LossCoefficient, ...]:
    marginal = flow.loss_sensitivity().tolist()
    seats = dict.fromkeys((order.peer, slot.columns[order.id]) for order in slot.orders)
    return tuple(LossCoefficient(peer, slot.network.connections[at], marginal[at]) for peer, at in seats)
