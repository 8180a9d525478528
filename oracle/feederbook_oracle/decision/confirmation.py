"""The second opinion on a result, from a power flow that shares no code with the clearing."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from feederbook_contracts import FeederbookError, Order, Phase, Side, Trade
from feederbook_oracle.grid import DivergedError, Grid, Limit, Limits, Load, Model, Reading
from feederbook_oracle.grid.circuit import Circuit, Reals
from feederbook_oracle.grid.exact import exact_model
from feederbook_oracle.grid.grid import ReferenceFlow
from feederbook_oracle.grid.limits import MIN_CURRENT_A
from feederbook_oracle.market.certificate.feasible import every_way, ways_of
from feederbook_oracle.market.matching import Match
from feederbook_oracle.market.safety.scenario import ScenarioGuard, ScenarioVerdict
from feederbook_oracle.market.slot import Slot

AGREEMENT = {Limit.V_MAX: 1e-5, Limit.V_MIN: 1e-5, Limit.UNBALANCE: 1e-3, Limit.LOADING: 1e-3}
AGREEMENT |= {Limit.CURRENT_RISE: 1e-3, Limit.ANGLE: 1e-5, Limit.SLACK: 1e-3}
"""How far two engines may differ: a hundred-thousandth of nominal, in each limit's unit."""
_AGREEMENT_A = 1e-3
"""What they may differ by on top for a rise, as the reference leaves a fixed error in a small current."""


class UnconfirmedError(FeederbookError):
    """The reference power flow does not bear a result out, so it must not be posted."""


def traded_loads(orders: Sequence[Order], trades: Sequence[Trade], kw_per_wh: float) -> list[Load]:
    """What these trades add to the base case, worked out here so as not to rely on the mechanism."""
    by_id = {order.id: order for order in orders}
    drawn_wh: Counter[tuple[int | str, Phase]] = Counter()
    for trade in trades:
        for order in by_id[trade.buy], by_id[trade.sell]:
            if not order.firm:
                drawn_wh[order.bus, order.phase] += trade.accepted_wh * (1 if order.side is Side.BUY else -1)
    return [Load(bus, phase, wh * kw_per_wh) for (bus, phase), wh in drawn_wh.items() if wh]


def confirm_result(slot: Slot, trades: Sequence[Trade]) -> None:
    """Raises `UnconfirmedError` unless the grid's own engine bears out these trades.

    It solves the base case with every order delivering. With scenarios it also solves each one's hardest
    case, and otherwise under robust rules the sellers alone and the buyers alone.
    """
    network, rules = slot.network, slot.rules
    grid, model = network.grid, network.circuit.model
    confirm(grid, model, network.base, traded_loads(slot.orders, trades, rules.kw_per_wh), rules.limits)
    for where, base, added in _hardest_cases(slot, trades) if slot.scenarios else _each_side(slot, trades):
        try:
            confirm(grid, model, base, added, rules.limits)
        except UnconfirmedError as error:
            raise UnconfirmedError(f"{where}. {error}") from None


def _each_side(slot: Slot, trades: Sequence[Trade]) -> Iterator[tuple[str, Sequence[Load], list[Load]]]:
    for side, who in [(Side.SELL, "sellers"), (Side.BUY, "buyers")] * slot.rules.robust:
        # An order that does not deliver moves no power, just as a firm one.
        alone = [order if order.side is side else replace(order, firm=True) for order in slot.orders]
        added = traded_loads(alone, trades, slot.rules.kw_per_wh)
        yield f"A robust result must hold if only the {who} deliver", slot.network.base, added


def _hardest_cases(slot: Slot, trades: Sequence[Trade]) -> Iterator[tuple[str, Sequence[Load], list[Load]]]:
    """For each scenario, the case that the trades bring nearest to a limit, by the clearing's own flows."""
    scenarios = slot.scenarios
    assert scenarios
    orders, guard = (
        {order.id: order for order in slot.orders},
        ScenarioGuard(slot, every_way(slot), scenarios),
    )
    routes = [slot.route(Match(orders[trade.buy], orders[trade.sell], 0, 0)) for trade in trades]
    energy_wh = ways_of(slot, routes) @ np.array([trade.accepted_wh for trade in trades], float)
    if not isinstance(verdict := guard.judge(energy_wh), ScenarioVerdict):
        raise UnconfirmedError("The result has no power flow in some scenario, and is not posted.")
    traded_kw, places = guard.traded_kw(energy_wh), scenarios.checks.network.connections
    nearness = np.where(
        traded_kw.any(axis=1), (verdict.case_excess / scenarios.checks.resolution).max(axis=1), -np.inf
    )
    for number, name in enumerate(scenarios.names):
        case = np.where(scenarios.scenario_of == number, nearness, -np.inf).argmax()
        drawn_kw = -scenarios.power_kw[case]
        kvar = scenarios.kvar_per_kw * np.maximum(drawn_kw, 0)
        base = [
            Load(*at, kw, reactive)
            for at, kw, reactive in zip(places, drawn_kw.tolist(), kvar.tolist(), strict=True)
        ]
        added = [Load(*at, -kw) for at, kw in zip(places, traded_kw[case].tolist(), strict=True) if kw]
        yield f"A result must hold in the scenario {name}", base, added


def confirm(grid: Grid, model: Model, base: Sequence[Load], added: Sequence[Load], limits: Limits) -> None:
    """Raises `UnconfirmedError` unless every place is within its limit or no worse than in the base case.

    A result of the DC model must hold in the exact flow as well as in its own.
    """
    if not added:
        return
    advice = f"The clearing's own flow disagrees: check how {grid.name} models that place."
    _confirm(grid, Model(model), base, added, limits, advice)
    if model == Model.DC:
        exact = exact_model(grid, [*base, *added])
        advice = f"The dc model cannot see that in the {exact} flow: use the {exact} model."
        _confirm(grid, exact, base, added, limits, advice)


def _confirm(
    grid: Grid, model: Model, base: Sequence[Load], added: Sequence[Load], limits: Limits, advice: str
) -> None:
    try:
        after = grid.reference_flow(model, base, added)
        # A flow within the limits themselves needs no look at the base case.
        if limits.max_current_rise_percent is None and not any(_breaches(grid, model, None, after, limits)):
            return
        before = grid.reference_flow(model, base, ())
    except DivergedError as error:
        raise UnconfirmedError(f"The result cannot be confirmed, and is not posted. {error}") from None
    if found := [each.breach for each in _breaches(grid, model, before, after, limits)]:
        raise UnconfirmedError(
            f"The result is not posted, because {after.engine} finds {' and '.join(found)}. {advice}"
        )


def _breaches(
    grid: Grid, model: Model, before: ReferenceFlow | None, after: ReferenceFlow, limits: Limits
) -> Iterator[Reading]:
    """For each limit that is broken, the place furthest past what it is allowed."""
    for limit in limits.in_force(model):
        sign = -1 if limit is Limit.V_MIN else 1
        values = _values(after, before or after, limit)
        in_base = _values(before, before, limit) if before else np.full(values.shape, np.nan)
        allowed = sign * np.fmax(sign * limits[limit], sign * in_base)
        is_rise = limit is Limit.CURRENT_RISE
        agreement = AGREEMENT[limit] + (_rise(_AGREEMENT_A, before) if before and is_rise else 0)
        # NaN stands for a phase that a bus lacks, or a branch with no rating.
        broken = sign * values > sign * allowed + agreement
        if broken.any():
            worst = np.argwhere(broken)[np.abs(values[broken] - allowed[broken]).argmax()]
            at = tuple(worst)
            circuit = grid.circuit(model)
            bus, branch = _place(circuit, after, limit, at[0])
            yield Reading(
                limit=limit,
                value=float(values[at]),
                allowed=float(allowed[at]),
                violated=True,
                bus=bus,
                branch=f"bus {circuit.bus_names[bus]}" if bus in circuit.bus_names else branch,
                phase="abc"[at[-1]] if values.shape[1:][-1:] == (3,) else None,
            )


def _values(flow: ReferenceFlow, before: ReferenceFlow, limit: Limit) -> Reals:
    if limit is Limit.CURRENT_RISE:
        return _rise(flow.current_a - before.current_a, before)
    return {
        Limit.V_MAX: flow.voltage_pu,
        Limit.V_MIN: flow.voltage_pu,
        Limit.UNBALANCE: flow.unbalance_percent,
        Limit.LOADING: flow.loading_percent,
        Limit.ANGLE: flow.angle_degrees,
        Limit.SLACK: flow.slack_kw,
    }[limit]


def _rise(more_a: Reals | float, before: ReferenceFlow) -> Reals:
    return 100 * more_a / np.maximum(before.current_a, MIN_CURRENT_A)


def _place(circuit: Circuit, flow: ReferenceFlow, limit: Limit, row: int) -> tuple[int | None, str | None]:
    """A bus, or a branch."""
    if limit in (Limit.LOADING, Limit.CURRENT_RISE):
        return None, flow.branches[row]
    if circuit.dc and limit is Limit.ANGLE:
        return None, circuit.dc.branches[row]
    return int((circuit.dc.source_buses if circuit.dc else circuit.buses)[row]), None
