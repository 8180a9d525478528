"""Dynge's linear program for a community, with one pool in place of a variable for each pair of homes.

The members' `HomeProgram` blocks stand side by side. One more row for each step sets their summed net
import equal to the community's import less its export, and the tariff prices those two.
"""

import numpy as np
from scipy import sparse

from feederbook_agents.community.losses import LossFit
from feederbook_agents.community.plan import Community, CommunityPlan
from feederbook_agents.devices.program import HomeProgram
from feederbook_agents.planning.exclusive import COST_SCALE, TIE_BREAK, solve_exclusive
from feederbook_agents.planning.hems import plan_home
from feederbook_contracts import FeederbookError


def plan_lp(community: Community, losses: LossFit | None = None) -> CommunityPlan:
    """Return the cheapest plan for the members together, ignoring the grid's limits.

    With `losses`, the fitted losses cost the retail price. A step in which feed-in is above retail is not
    pooled, since a local trade would cost both sides. Raises `InputError`, naming the home and the hour, if
    a member has no schedule, and `FeederbookError` if the solver fails.
    """
    count, hours = community.horizon.count, community.horizon.step_hours
    retail, feed_in = community.retail, community.feed_in
    pooled = retail >= feed_in
    if not (pooled.any() or losses):
        return _apart(community)
    programs = [HomeProgram.of(member) for member in community.members]

    # The variables are each member's block, then the community's import and its export.
    net_import = sparse.hstack([program.net_import for program in programs], format="csr")
    size, steps = net_import.shape[1], sparse.eye_array(count)
    edges = np.cumsum([0, *(program.size for program in programs)])
    equalities = sparse.block_array(
        [
            [sparse.block_diag([program.equalities for program in programs]), None, None],
            [net_import, -steps, steps],
        ],
        format="csr",
    )
    targets = np.concatenate([*(program.targets for program in programs), np.zeros(count)])
    lower, upper, own_cost, effort = (
        np.concatenate([getattr(program, part) for program in programs])
        for part in ("lower", "upper", "cost", "effort")
    )
    exchanged = abs(net_import)
    own_cost *= exchanged.T @ ~pooled
    import_cost = hours * retail * (pooled + (losses.per_import if losses else 0.0))
    export_cost = -hours * feed_in * pooled
    cost = np.concatenate([own_cost, import_cost, export_cost])
    effort = np.append(effort + hours * exchanged.sum(axis=0), np.zeros(2 * count))

    head = size + np.arange(2 * count).reshape(2, count).T
    pairs = [program.exclusive + edge for program, edge in zip(programs, edges[:-1], strict=True)]
    solution = solve_exclusive(
        COST_SCALE * (cost + TIE_BREAK * effort),
        equalities,
        targets,
        np.append(lower, np.zeros(2 * count)),
        np.append(upper, np.tile(exchanged @ upper, 2)),
        np.concatenate([*pairs, head[import_cost + export_cost < 0]]),
    )
    if solution is None:
        # The pool limits nobody, so a member fails alone too, and that error names the home and the hour.
        for member in community.members:
            plan_home(member)
        raise FeederbookError("The solver found no plan, though each home has one alone. Try longer slots.")

    blocks = np.split(solution.x, edges[1:])[:-1]
    schedules = tuple(program.schedule(x) for program, x in zip(programs, blocks, strict=True))
    total = float(cost @ solution.x)
    if losses:
        for member in community.members:
            total += hours * float(
                retail @ (losses.per_demand * member.load_kw + losses.per_pv * member.pv_kw)
            )
    return CommunityPlan(
        "lp", schedules, total, {"search_gap": solution.gap / COST_SCALE} if solution.gap else {}
    )


def _apart(community: Community) -> CommunityPlan:
    """With no pool the homes share nothing, and a search for each is far quicker than one for all."""
    schedules = tuple(map(plan_home, community.members))
    gap = sum(schedule.gap for schedule in schedules)
    return CommunityPlan(
        "lp", schedules, sum(schedule.bill for schedule in schedules), {"search_gap": gap} if gap else {}
    )
