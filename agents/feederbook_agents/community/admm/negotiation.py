"""The alternating direction method of multipliers (ADMM), with residual balancing.

In each iteration every member offers the power that it wants at the current prices, the network agent picks
the powers that it would deliver, and each price moves by the penalty times the difference. The primal
residual measures that difference. The dual residual measures how far the network's powers moved since the
last iteration, times the penalty.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from feederbook_agents.community.admm.member import LocalMembers, Members, Offer, Signal
from feederbook_agents.community.admm.network import NetworkAgent
from feederbook_agents.community.branch_flow.feeder import Feeder
from feederbook_agents.community.branch_flow.relaxation import member_buses
from feederbook_agents.community.plan import Community, CommunityPlan, Reals
from feederbook_agents.devices.home import HomeDay
from feederbook_contracts import FeederbookError, InputError

Ask = Callable[[Sequence[Signal | None]], Sequence[Offer]]

_IMBALANCE = 5.0
"""The ratio of the residuals at which the penalty moves."""
_MAX_DOUBLINGS = 10
_PATIENCE = 2
"""The iterations by which each change of direction lengthens the wait."""
_RUNAWAY = 1e3
"""Times a typical price. Prices grow without end when no plan keeps the limits."""
_NEAR = 10.0
"""Times the tolerance: from here on, offers are firm."""


@dataclass(frozen=True, eq=False)
class Iteration:
    """Where a negotiation stands. Arrays have a row for each member and a column for each step."""

    number: int
    offers_kw: Reals
    mismatch_kw: Reals
    """The offers, less what the network would deliver."""
    price_gap: Reals
    """Between the price that a member answered and the network's own."""
    primal: float
    dual: float
    """The root mean squares of those two, as shares of a typical power and a typical price."""
    agreed: bool


class _ResidualBalancing:
    """Doubles the penalty when powers disagree more than prices, and halves it when prices do.

    Each change of direction makes it wait longer: a penalty that never settles can cycle for ever.
    """

    def __init__(self, penalty: float) -> None:
        self._first, self._doublings = penalty, 0
        self._direction = self._patience = self._waited = 0

    def next_penalty(self, primal: float, dual: float) -> float:
        self._waited += 1
        if self._waited > self._patience and max(primal, dual) > _IMBALANCE * min(primal, dual):
            direction = 1 if primal > dual else -1
            self._patience += _PATIENCE * (direction == -self._direction)
            self._direction, self._waited = direction, 0
            self._doublings = min(max(self._doublings + direction, -_MAX_DOUBLINGS), _MAX_DOUBLINGS)
        return self._first * 2.0**self._doublings


def plan_admm(
    community: Community,
    *,
    tolerance: float = 1e-4,
    max_iterations: int = 1000,
    host: Callable[[Sequence[HomeDay]], Members] = LocalMembers,
) -> CommunityPlan:
    """Return a plan for the problem of `plan_branch_flow`, found by messages between members and network.

    The agents agree once both residuals are within `tolerance`, as shares of a typical power and price, and
    the offers keep every limit. `host` starts an agent for each home, by default in this process. The
    plan's `figures` are `iterations` and `mismatch_kw`.

    Raises `InputError` if there is no grid, or a setting is out of range. Raises `FeederbookError`, naming
    the worst home and hour, if the agents do not agree within `max_iterations`.
    """
    if community.grid is None:
        raise InputError("The admm method needs a grid. Name one, or use --method lp.")
    if not 0 < tolerance < 1 or max_iterations < 1:
        raise InputError(
            "ADMM needs a tolerance between 0 and 1, such as 0.0001, and at least one iteration."
        )
    buses = member_buses(community)
    members = host(community.members)
    opening_kw = _powers(members.ask([None] * len(buses)))
    size_kw = float(np.abs(opening_kw).sum(axis=0).max())
    feeder = Feeder(community.grid, buses, community.limits, community.kvar_per_kw, size_kw)
    network = NetworkAgent(feeder, community.retail, community.feed_in)

    last = negotiate(network, members.ask, opening_kw, tolerance, max_iterations)
    if not last.agreed:
        raise _disagreement(community, feeder, last, tolerance)
    cost = community.bill(feeder.import_kw(feeder.flow(last.offers_kw), last.offers_kw))
    figures = {"iterations": last.number, "mismatch_kw": float(np.abs(last.mismatch_kw).max())}
    return CommunityPlan("admm", tuple(members.schedules()), cost, figures)


def negotiate(
    network: NetworkAgent, ask: Ask, offers_kw: Reals, tolerance: float, max_iterations: int
) -> Iteration:
    """Runs until both residuals are within the tolerance and the offers themselves keep every limit."""
    feeder = network.feeder
    typical_kw = _size(offers_kw) or 1.0
    balance = _ResidualBalancing(penalty := network.scale / typical_kw)
    prices = np.tile(network.opening_prices, (len(offers_kw), 1))
    carried_kw = network.carry(offers_kw, prices, penalty)
    prices += penalty * (offers_kw - carried_kw)
    firm, number = False, 0
    while True:
        number += 1
        terms = zip(prices.tolist(), carried_kw.tolist(), strict=True)
        offers_kw = _powers(ask([Signal(tuple(price), tuple(kw), penalty, firm) for price, kw in terms]))
        before_kw, carried_kw = carried_kw, network.carry(offers_kw, prices, penalty)
        mismatch_kw, price_gap = offers_kw - carried_kw, penalty * (carried_kw - before_kw)
        prices += penalty * mismatch_kw

        primal, dual = _size(mismatch_kw) / typical_kw, _size(price_gap) / network.scale
        within = firm and max(primal, dual) <= tolerance and network.loss_penalty.tight
        agreed = within and not feeder.breach(feeder.flow(offers_kw))
        if agreed or number == max_iterations or np.abs(prices).max() > _RUNAWAY * network.scale:
            return Iteration(number, offers_kw, mismatch_kw, price_gap, primal, dual, agreed)
        firm |= max(primal, dual) <= _NEAR * tolerance
        penalty = balance.next_penalty(primal, dual)


def _powers(offers: Sequence[Offer]) -> Reals:
    return np.array([offer.power_kw for offer in offers])


def _size(values: Reals) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _disagreement(community: Community, feeder: Feeder, last: Iteration, tolerance: float) -> FeederbookError:
    label = community.horizon.label
    by_power = last.primal > tolerance or last.dual <= tolerance
    gaps = np.abs(last.mismatch_kw if by_power else last.price_gap)
    home, step = np.unravel_index(gaps.argmax(), gaps.shape)
    words = (
        f"ADMM did not converge in {last.number} iteration{'s' * (last.number > 1)}: "
        f"{community.members[home].name} and the network are {gaps.max():.3g} "
        f"{'kW' if by_power else 'per kWh'} apart at {label(int(step))}."
    )
    if breach := feeder.breach(feeder.flow(last.offers_kw)):
        return FeederbookError(
            f"{words} The last offers cause {breach[1]} at {label(breach[0])}. "
            "See with --method branch-flow whether any plan keeps that limit."
        )
    return FeederbookError(f"{words} Allow more iterations, or use --method branch-flow.")
