"""The continuous auction as a mechanism. Its checks play it again, with the cuts that the record states."""

from collections.abc import Iterator
from dataclasses import replace

from feederbook_formats.record import RELEASED_TRAITS
from feederbook_oracle.market.claim import Claim, Step, differences, place_of
from feederbook_oracle.market.losses import FeeRule
from feederbook_oracle.market.matching import Match
from feederbook_oracle.market.mechanism import Invariant, Mechanism
from feederbook_oracle.market.mechanisms.continuous.book import NAME, clear_continuous
from feederbook_oracle.market.mechanisms.continuous.resting import RestingOrders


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
        resting.meet(order, places.setdefault(place_of(order), len(places)), accept)
    return offered


def _matching_faults(claim: Claim) -> Iterator[str]:
    due = (replace(step.match, energy_wh=step.accepted_wh) for step in steps(claim) if step.accepted_wh)
    return differences(claim.accepted, due)


def _share_faults(claim: Claim) -> Iterator[str]:
    offered = set()
    for step in steps(claim):
        offered.add((step.match.buy.id, step.match.sell.id))
        if step.accepted_wh < step.match.energy_wh and not claim.moves_power(step.match):
            yield f"The match from {step.match.sell.id} to {step.match.buy.id} moves no power, yet was cut."
    for trade in claim.trades:
        if trade.accepted_wh and (trade.buy, trade.sell) not in offered:
            yield f"{claim.name(trade)} was made out of turn."


CONTINUOUS = Mechanism(
    name=NAME,
    description="The market matches each order as it arrives, at the waiting order's price, "
    "and accepts as much of each trade as the network carries.",
    clear=clear_continuous,
    fee_rule=FeeRule.BEC,
    traits=RELEASED_TRAITS[NAME],
    matching=Invariant(
        "Trades follow price and arrival, at the resting order's price, given the cuts.", _matching_faults
    ),
    fair_shares=Invariant("No order overtook a better or earlier one at its connection.", _share_faults),
    steps=steps,
)
