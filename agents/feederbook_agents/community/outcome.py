"""A community's day from problem to bills and orders, by any method."""

from dataclasses import dataclass
from enum import StrEnum

from feederbook_agents.community.check import FlowCheck, check_flow, faults
from feederbook_agents.community.losses import LossFit, fit_losses
from feederbook_agents.community.lp import plan_lp
from feederbook_agents.community.plan import Community, CommunityPlan
from feederbook_agents.community.sharing import MemberBill, local_import_kw, share_cost
from feederbook_agents.planning.hems import plan_home
from feederbook_agents.planning.orders import PlannedOrder, orders_for
from feederbook_contracts import FeederbookError, InputError


class Method(StrEnum):
    """How a community is planned.

    `lp` is a linear program that ignores the grid. `branch-flow` is a cone program that keeps its limits
    and pays for its losses. `admm` solves that program by messages, so that homes keep their data private.
    """

    LP = "lp"
    BRANCH_FLOW = "branch-flow"
    ADMM = "admm"


@dataclass(frozen=True, eq=False)
class LossPricing:
    """The fit, and the plan as it stood before its losses were priced."""

    fit: LossFit
    plan: CommunityPlan
    flow: FlowCheck


@dataclass(frozen=True, eq=False)
class Outcome:
    """What `plan_community` returns: the plan, a bill for each member in their order, and the flow check.

    `pricing` is None unless losses were priced.
    """

    community: Community
    plan: CommunityPlan
    bills: tuple[MemberBill, ...]
    flow: FlowCheck | None = None
    """None where there is no grid."""
    pricing: LossPricing | None = None

    @property
    def orders(self) -> list[PlannedOrder]:
        """What members trade with each other, bid at the retail price and asked at the feed-in price."""
        local_kw = local_import_kw(self.community, self.plan)
        return [
            order
            for member, own_kw in zip(self.community.members, local_kw, strict=True)
            for order in orders_for(member, own_kw)
        ]


def plan_community(
    community: Community,
    method: Method | str = Method.LP,
    *,
    price_losses: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
) -> Outcome:
    """Plan the community's day by `method`, check the plan by exact power flow, and share its cost.

    `price_losses`, for `lp` only, fits a loss model to the exact flows and plans again with it. The members
    of `admm` run on Dask if given a `scheduler`'s address, or a number of local `workers`.

    `lp` ignores the grid's limits, so its outcome may hold breaches. Under the other methods a breach
    raises `FeederbookError`. Raises `InputError` for an option that does not fit the method, a missing
    grid, or a home that has no schedule.
    """
    method = _method(community, method, price_losses)
    if method is not Method.ADMM and (scheduler, workers) != (None, None):
        raise InputError(
            f"{method} is one program, which workers cannot share. Use them with the method admm."
        )
    # First, so that a home that cannot get through the day is named before the grid is blamed.
    alone = tuple(map(plan_home, community.members))
    plan = _solve(community, method, scheduler, workers)
    flow = check_flow(community, plan) if community.grid else None
    pricing = None
    if flow and price_losses:
        apart = CommunityPlan("alone", alone, sum(schedule.bill for schedule in alone))
        fit = fit_losses(community, [(apart, check_flow(community, apart)), (plan, flow)])
        pricing, plan = LossPricing(fit, plan, flow), plan_lp(community, fit)
        flow = check_flow(community, plan)
    if flow and not flow.holds and method is not Method.LP:
        raise FeederbookError(
            f"The {method} plan fails its exact {flow.model} flow, which shows "
            f"{'; '.join(faults(community, flow))}. No orders were made. "
            "Plan with a tighter limit, or lower the import or export limits of the homes there."
        )
    return Outcome(community, plan, share_cost(community, plan, alone), flow, pricing)


def _method(community: Community, name: Method | str, price_losses: bool) -> Method:
    if name not in tuple(Method):
        raise InputError(f"There is no method named {name}. Choose one of {', '.join(Method)}.")
    method = Method(name)
    if price_losses and method is not Method.LP:
        raise InputError(f"{method} already pays for its losses. Price losses only with the method lp.")
    if community.grid is None and (price_losses or method is not Method.LP):
        needy = "Pricing losses" if price_losses else f"The method {method}"
        raise InputError(f"{needy} needs a grid. Add [grid] with its source, and give each home its bus.")
    return method


def _solve(community: Community, method: Method, scheduler: str | None, count: int | None) -> CommunityPlan:
    # The cone solvers are slow to import, and `lp` needs neither.
    if method is Method.BRANCH_FLOW:
        from feederbook_agents.community.branch_flow.program import plan_branch_flow

        return plan_branch_flow(community)
    if method is Method.ADMM:
        from feederbook_agents.community.admm import plan_admm
        from feederbook_agents.community.admm.hosting import host_on
        from feederbook_oracle.workers import workers

        with workers(scheduler, count) as pool:
            return plan_admm(community, host=host_on(pool))
    return plan_lp(community)
