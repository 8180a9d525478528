"""The second opinion on a result, from a power flow that shares no code with the clearing."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from feederbook_contracts import FeederbookError, Order, Phase, Side, Trade
from feederbook_oracle.grid import DivergedError, Grid, Limit, Limits, Load, Model, Reading
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.grid.grid import ReferenceFlow

AGREEMENT = {Limit.V_MAX: 1e-5, Limit.V_MIN: 1e-5, Limit.UNBALANCE: 1e-3, Limit.LOADING: 1e-3}
"""How far two engines may differ: a hundred-thousandth of nominal, in each limit's unit."""


class UnconfirmedError(FeederbookError):
    """The reference power flow does not bear a result out, so it must not be posted."""


def traded_loads(orders: Sequence[Order], trades: Sequence[Trade], kw_per_wh: float) -> list[Load]:
    """What these trades add to the base case, worked out from them and not from the mechanism's word."""
    by_id = {order.id: order for order in orders}
    drawn_wh: Counter[tuple[int | str, Phase]] = Counter()
    for trade in trades:
        for order in by_id[trade.buy], by_id[trade.sell]:
            if not order.firm:
                drawn_wh[order.bus, order.phase] += trade.accepted_wh * (1 if order.side is Side.BUY else -1)
    return [Load(bus, phase, wh * kw_per_wh) for (bus, phase), wh in drawn_wh.items() if wh]


def confirm(grid: Grid, model: Model, base: Sequence[Load], added: Sequence[Load], limits: Limits) -> None:
    """Raises `UnconfirmedError` unless every place is within its limit or no worse than in the base case."""
    if not added:
        return
    try:
        before, after = grid.reference_flow(model, base, ()), grid.reference_flow(model, base, added)
    except DivergedError as error:
        raise UnconfirmedError(f"The result cannot be confirmed, and is not posted. {error}") from None
    if found := [
        f"{each.quantity} of {each.format(each.value)} at {each.place} "
        f"({abs(each.value - each.allowed):.2g} past the {each.format(each.allowed)} allowed)"
        for each in _breaches(grid, model, before, after, limits)
    ]:
        raise UnconfirmedError(
            f"The result is not posted, because {after.engine} finds {' and '.join(found)}. "
            f"The clearing's own flow disagrees: check how {grid.name} models that place."
        )


def _breaches(
    grid: Grid, model: Model, before: ReferenceFlow, after: ReferenceFlow, limits: Limits
) -> Iterator[Reading]:
    """For each limit that is broken, the place furthest past what it is allowed."""
    for limit in Limit:
        sign = -1 if limit is Limit.V_MIN else 1
        values = _values(after, limit)
        allowed = sign * np.fmax(sign * limits[limit], sign * _values(before, limit))
        # NaN stands for a phase that a bus lacks, or a branch with no rating.
        broken = sign * values > sign * allowed + AGREEMENT[limit]
        if broken.any():
            worst = np.argwhere(broken)[np.abs(values[broken] - allowed[broken]).argmax()]
            at, on_branch = tuple(worst), limit is Limit.LOADING
            yield Reading(
                limit=limit,
                value=float(values[at]),
                allowed=float(allowed[at]),
                violated=True,
                bus=None if on_branch else int(grid.circuit(model).buses[at[0]]),
                branch=after.branches[at[0]] if on_branch else None,
                phase="abc"[at[1]] if values.shape[1:] == (3,) else None,
            )


def _values(flow: ReferenceFlow, limit: Limit) -> Reals:
    if limit is Limit.LOADING:
        return flow.loading_percent
    return flow.unbalance_percent if limit is Limit.UNBALANCE else flow.voltage_pu
