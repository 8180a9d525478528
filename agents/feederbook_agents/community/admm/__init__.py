"""The community's cone program with no central view: members and one network agent exchange messages."""

from feederbook_agents.community.admm.antunes import antunes_case
from feederbook_agents.community.admm.member import Member, Members, Offer, Signal
from feederbook_agents.community.admm.negotiation import plan_admm

__all__ = ["Member", "Members", "Offer", "Signal", "antunes_case", "plan_admm"]
