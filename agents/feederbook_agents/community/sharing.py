"""Who trades what inside the community, and who pays what."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from feederbook_agents.community.plan import Community, CommunityPlan, Reals
from feederbook_agents.devices.schedule import Schedule
from feederbook_contracts.units import NANO_PER_UNIT, WH_PER_KWH


@dataclass(frozen=True, slots=True)
class MemberBill:
    """One member's local trade over the day, and its bill. Money is in billionths of the currency."""

    name: str
    bought_wh: int
    sold_wh: int
    """Both inside the community."""
    alone_nano: int
    """Under the same tariff, with the home's own cheapest schedule."""
    bill_nano: int
    """Its share of the community's cost."""
    market_nano: int
    """What the market and its retailer charge if every order fills, before fees and imbalance."""

    @property
    def transfer_nano(self) -> int:
        """What it owes the other members on top of `market_nano`. These add up to zero."""
        return self.bill_nano - self.market_nano


def local_import_kw(community: Community, plan: CommunityPlan) -> Reals:
    """What each member takes from the others in each step, negative if it gives.

    The shorter side trades all it has, and the longer side shares that in proportion. Nobody trades
    where feed-in is above retail.
    """
    net_kw = plan.net_import_kw
    sides = np.maximum(net_kw, 0), np.maximum(-net_kw, 0)
    traded_kw = np.minimum(sides[0].sum(axis=0), sides[1].sum(axis=0))
    traded_kw[community.feed_in > community.retail] = 0
    bought, sold = (side * traded_kw / np.where(traded_kw > 0, side.sum(axis=0), 1) for side in sides)
    return np.asarray(bought - sold)


def local_price(community: Community) -> Reals:
    """Halfway between what a kWh earns outside and what it costs there."""
    return (community.retail + community.feed_in) / 2


def share_cost(
    community: Community, plan: CommunityPlan, alone: Sequence[Schedule]
) -> tuple[MemberBill, ...]:
    """Each pays its bill alone, less a share of the saving in proportion to the energy it trades locally.

    The bills add up to what retailers charge for the rest. If nobody trades, shares are equal.
    """
    hours = community.horizon.step_hours
    net_kw, local_kw = plan.net_import_kw, local_import_kw(community, plan)
    bought, sold = (np.maximum(side, 0).sum(axis=1) * hours * WH_PER_KWH for side in (local_kw, -local_kw))
    bought_wh, sold_wh = (_rounded_to(round(bought.sum()), side) for side in (bought, sold))
    at_market = (local_kw @ local_price(community) * hours).tolist()
    at_retailer = [community.bill(rest_kw) for rest_kw in net_kw - local_kw]
    market_nano = [_nano(inside + outside) for inside, outside in zip(at_market, at_retailer, strict=True)]
    alone_nano = [_nano(schedule.bill) for schedule in alone]
    # Rounded one by one, so that equal homes get equal shares.
    traded_wh = [round(wh) for wh in (bought + sold).tolist()]
    # What members pay each other cancels, so the sum of `market_nano` is the community's cost.
    savings = _split(sum(alone_nano) - sum(market_nano), traded_wh if any(traded_wh) else [1] * len(alone))
    return tuple(
        MemberBill(member.name, buys, sells, own, own - saving, market)
        for member, buys, sells, own, saving, market in zip(
            community.members, bought_wh, sold_wh, alone_nano, savings, market_nano, strict=True
        )
    )


def _nano(amount: float) -> int:
    return round(amount * NANO_PER_UNIT)


def _rounded_to(total: int, parts: Reals) -> list[int]:
    """Whole parts that add up to the total: those with the largest fractions go up, and the rest down."""
    whole = np.floor(parts)
    whole[np.argsort(whole - parts, kind="stable")[: total - int(whole.sum())]] += 1
    return [int(part) for part in whole]


def _split(amount: int, weights: Sequence[int]) -> list[int]:
    """Whole parts, none of the other sign, that add up to the amount."""
    total = sum(weights)
    edges = [amount * weight // total for weight in accumulate(weights, initial=0)]
    return [after - before for before, after in pairwise(edges)]
