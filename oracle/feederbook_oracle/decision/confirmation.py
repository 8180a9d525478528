"""The second opinion on a result, from a power flow that shares no code with the clearing."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from feederbook_contracts import FeederbookError, Order, Phase, Side, Trade
from feederbook_oracle.grid import DivergedError, Grid, Limit, Limits, Load, Model, Reading
from feederbook_oracle.grid.circuit import Circuit, Reals
from feederbook_oracle.grid.exact import exact_model
from feederbook_oracle.grid.grid import ReferenceFlow
from feederbook_oracle.grid.limits import MIN_CURRENT_A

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
        before, after = grid.reference_flow(model, base, ()), grid.reference_flow(model, base, added)
    except DivergedError as error:
        raise UnconfirmedError(f"The result cannot be confirmed, and is not posted. {error}") from None
    if found := [each.breach for each in _breaches(grid, model, before, after, limits)]:
        raise UnconfirmedError(
            f"The result is not posted, because {after.engine} finds {' and '.join(found)}. {advice}"
        )


def _breaches(
    grid: Grid, model: Model, before: ReferenceFlow, after: ReferenceFlow, limits: Limits
) -> Iterator[Reading]:
    """For each limit that is broken, the place furthest past what it is allowed."""
    for limit in limits.in_force(model):
        sign = -1 if limit is Limit.V_MIN else 1
        values = _values(after, before, limit)
        allowed = sign * np.fmax(sign * limits[limit], sign * _values(before, before, limit))
        agreement = AGREEMENT[limit] + (_rise(_AGREEMENT_A, before) if limit is Limit.CURRENT_RISE else 0)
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
