"""A day-ahead plan for many homes: their schedules, its exact flow, their bills and their orders."""

from feederbook_agents.community.check import FlowCheck, check_flow
from feederbook_agents.community.losses import LossFit, fit_losses
from feederbook_agents.community.lp import plan_lp
from feederbook_agents.community.outcome import Method, Outcome, plan_community
from feederbook_agents.community.plan import Community, CommunityPlan, community_of
from feederbook_agents.community.sharing import MemberBill

__all__ = [
    "Community",
    "CommunityPlan",
    "FlowCheck",
    "LossFit",
    "MemberBill",
    "Method",
    "Outcome",
    "check_flow",
    "community_of",
    "fit_losses",
    "plan_community",
    "plan_lp",
]
