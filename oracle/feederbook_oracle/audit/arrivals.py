"""A continuous auction played again, with the record in the network's place."""

from dataclasses import dataclass

from feederbook_oracle.audit.claim import Claim
from feederbook_oracle.market.matching import Match
from feederbook_oracle.market.mechanisms.continuous.resting import RestingOrders


@dataclass(frozen=True, slots=True)
class Step:
    match: Match
    accepted_wh: int


def steps(claim: Claim) -> list[Step]:
    """Each match that price and time call for, given what the record accepts of those before it."""
    recorded = {(trade.buy, trade.sell): trade.accepted_wh for trade in claim.trades if trade.accepted_wh}
    offered = []

    def accept(match: Match, _: int) -> int:
        offered.append(Step(match, min(recorded.get((match.buy.id, match.sell.id), 0), match.energy_wh)))
        return offered[-1].accepted_wh

    resting = RestingOrders()
    places: dict[object, int] = {}
    for order in claim.book:
        place = None if order.firm else (order.bus, order.phase)
        resting.meet(order, places.setdefault(place, len(places)), accept)
    return offered
