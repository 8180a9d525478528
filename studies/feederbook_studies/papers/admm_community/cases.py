"""Antunes's community on real data, and a record of how its negotiation went."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from feederbook_agents.community import Community, CommunityPlan
from feederbook_agents.community.admm import Offer, Signal, antunes_case, plan_admm
from feederbook_agents.community.admm.member import LocalMembers
from feederbook_agents.community.branch_flow.feeder import Feeder
from feederbook_agents.community.branch_flow.relaxation import member_buses
from feederbook_agents.devices.home import Floats, HomeDay
from feederbook_contracts import InputError
from feederbook_studies.papers.grid_impact.inputs import filed_spot, measured_homes

_FEED_IN_DISCOUNT = 0.15


@dataclass(frozen=True, eq=False)
class Negotiation:
    """For each iteration, what its offers would cost and their largest gap to the network's powers."""

    plan: CommunityPlan
    costs: list[float]
    mismatch_kw: list[float]


def community_on(homes: Path | None, prices: Path | None) -> Community:
    """The paper's case, with the first day of any real profiles and prices."""
    shapes = _shapes(homes) if homes else None
    retail = filed_spot(prices, 1)[0] if prices else None
    case = antunes_case()
    members: Sequence[HomeDay] = case.members
    if shapes:
        load, pv = shapes
        members = [replace(m, load_kw=m.load_kw.sum() * load, pv_kw=m.pv_kw.sum() * pv) for m in members]
    if retail is not None:
        # 85% of a negative price would be above it, and pay a home to import and export at once.
        feed_in = retail - _FEED_IN_DISCOUNT * np.abs(retail)
        members = [replace(member, retail=retail, feed_in=feed_in) for member in members]
    return replace(case, members=tuple(members))


def negotiate(community: Community, tolerance: float) -> Negotiation:
    """Run the market's own ADMM, and record the messages of each iteration."""
    offered_kw: list[Floats] = []
    carried_kw: list[Floats] = []

    class Overheard(LocalMembers):
        def ask(self, signals: Sequence[Signal | None]) -> list[Offer]:
            offers = super().ask(signals)
            if sent := [signal.power_kw for signal in signals if signal]:
                carried_kw.append(np.array(sent))
                offered_kw.append(np.array([offer.power_kw for offer in offers]))
            return offers

    plan = plan_admm(community, tolerance=tolerance, host=Overheard)
    assert community.grid is not None
    size_kw = float(np.abs(plan.net_import_kw).sum(axis=0).max())
    feeder = Feeder(community.grid, member_buses(community), community.limits, community.kvar_per_kw, size_kw)
    costs = [community.bill(feeder.import_kw(feeder.flow(kw), kw)) for kw in offered_kw]
    # The network's answer to an offer comes in the next signal, and the last offer gets none.
    gaps_kw = np.abs(np.array(offered_kw)[:-1] - np.array(carried_kw)[1:]).max(axis=(1, 2))
    return Negotiation(plan, costs, [*gaps_kw.tolist(), plan.figures["mismatch_kw"]])


def _shapes(homes: Path) -> tuple[Floats, Floats]:
    """Each hour's share of the day's load and PV, over all the homes, as a node stands for many."""
    count = len(list(homes.glob("Building_*.csv")))
    load, pv = (each[:, 0].sum(axis=0) for each in measured_homes(homes, count, 1))
    for name, shape in ("load", load), ("PV", pv):
        if not shape.any():
            raise InputError(f"The homes in {homes} have no {name} on their first day. Give some that do.")
    return load / load.sum(), pv / pv.sum()
