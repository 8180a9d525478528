"""Dynge's loss model: a linear regression of the grid's losses on total demand, import and PV."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feederbook_agents.community.check import FlowCheck
from feederbook_agents.community.plan import Community, CommunityPlan, Reals
from feederbook_contracts import FeederbookError

_TERMS = 3


@dataclass(frozen=True, slots=True)
class LossFit:
    """The kW that members add to the grid's losses, per kW of their demand, their import and their PV.

    `observations` is the number of steps that it was fitted to.
    """

    per_demand: float
    per_import: float
    per_pv: float
    r_squared: float
    """About the mean, so it is below zero for a fit that is worse than a constant."""
    observations: int

    def loss_kw(self, community: Community, plan: CommunityPlan) -> Reals:
        """Return the losses that the fit predicts `plan` to add, in each step."""
        slopes = np.array([self.per_demand, self.per_import, self.per_pv])
        return np.asarray(_regressors(community, plan) @ slopes)


def fit_losses(community: Community, flows: Sequence[tuple[CommunityPlan, FlowCheck]]) -> LossFit:
    """Fit the loss model by least squares, over every step of these plans that has a power flow.

    `flows` pairs each plan with its `check_flow`. The paper's model has no constant, so what the grid loses
    with every member idle is taken off first. Raises `FeederbookError` if there are fewer than four such
    steps.
    """
    inputs = np.concatenate([_regressors(community, plan) for plan, _ in flows])
    added_kw = np.concatenate([check.loss_kw - check.idle_loss_kw for _, check in flows])
    solved = np.isfinite(added_kw)
    inputs, added_kw = inputs[solved], added_kw[solved]
    if len(added_kw) <= _TERMS:
        raise FeederbookError(
            f"Only {len(added_kw)} steps have a power flow, too few to fit losses to. "
            "Plan without pricing losses."
        )
    slopes = np.linalg.lstsq(inputs, added_kw, rcond=1e-9)[0]
    missed = float(np.sum((added_kw - inputs @ slopes) ** 2))
    spread = float(np.sum((added_kw - added_kw.mean()) ** 2))
    per_demand, per_import, per_pv = slopes.tolist()
    return LossFit(per_demand, per_import, per_pv, 1 - missed / spread if spread else 0.0, len(added_kw))


def _regressors(community: Community, plan: CommunityPlan) -> Reals:
    demand_kw = np.sum([member.load_kw for member in community.members], axis=0)
    pv_kw = np.sum([member.pv_kw for member in community.members], axis=0)
    return np.column_stack([demand_kw, np.maximum(plan.net_import_kw.sum(axis=0), 0), pv_kw])
