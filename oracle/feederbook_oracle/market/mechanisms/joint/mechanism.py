"""The joint mechanism: matching and the network's limits in one program, for the most welfare."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from feederbook_formats.record import RELEASED_TRAITS
from feederbook_oracle.grid import DivergedError, Reading
from feederbook_oracle.market.clearing import Clearing, NetworkState, conclude
from feederbook_oracle.market.matching import Match, filled_wh, match_by_price
from feederbook_oracle.market.mechanism import Invariant, Mechanism
from feederbook_oracle.market.mechanisms.block import BLOCK
from feederbook_oracle.market.mechanisms.joint.checks import matching_faults, share_faults, welfare_objective
from feederbook_oracle.market.mechanisms.joint.pairing import value_micro
from feederbook_oracle.market.mechanisms.joint.prices import locational_prices
from feederbook_oracle.market.mechanisms.joint.welfare import Welfare
from feederbook_oracle.market.safety import guard_for
from feederbook_oracle.market.safety.program import SolverFailedError
from feederbook_oracle.market.safety.search import SearchResult, best_safe
from feederbook_oracle.market.slot import Slot

_Pair = tuple[str, str]
"""The ids of a bid and an ask."""


def clear_joint(slot: Slot) -> Clearing:
    """Accept the most welfare that can be paired and that the network carries."""
    if not slot.orders:
        return conclude(slot, [], np.zeros(0, np.int64), [])
    welfare = Welfare(slot)
    guard = guard_for(slot, welfare.routes)
    if (verdict := guard.judge(welfare.wanted_wh)) and verdict.safe:
        outcome = SearchResult(welfare.wanted, verdict, [], np.zeros((0, len(welfare.routes))))
        clearing, cones = _conclude(slot, welfare, outcome), None
    else:
        # The search finds a local optimum, so it starts with the block's answer in hand.
        block = BLOCK.clear(slot)
        outcome = best_safe(
            guard, welfare, slot.rules.solver, [welfare.amounts(slot.orders, block.accepted_wh)]
        )
        clearing, cones = _conclude(slot, welfare, outcome), guard.cones(outcome.verdict)
        # A guard that samples deliveries may refuse for these routes what it allowed for the block's.
        clearing = max(clearing, block, key=lambda each: welfare_nano(slot, each))
    lot_wh = welfare.total(outcome.accepted_wh)
    flow = slot.network.solve(slot.effect(welfare.routes) @ lot_wh)
    try:
        return replace(clearing, locational_prices=locational_prices(slot, lot_wh, cones, flow))
    except SolverFailedError as error:
        warning = f"There are no locational prices, as the solver failed ({error}). The trades stand."
        return replace(clearing, warnings=(*clearing.warnings, warning))


def welfare_nano(slot: Slot, clearing: Clearing) -> int:
    """What the accepted bids are worth less what the accepted asks cost, in billionths."""
    return sum(value_micro(order) * clearing.accepted_wh[order.id] for order in slot.orders)


def _conclude(slot: Slot, welfare: Welfare, outcome: SearchResult) -> Clearing:
    """The accepted pairs, and beside them what the network took from the pairs of prices alone."""
    accepted = welfare.pairing.pair(outcome.accepted_wh)
    wanted = accepted if outcome.accepted_wh is welfare.wanted else welfare.pairing.pair(welfare.wanted)
    accepted_wh, listed = _merged(accepted), _merged([*accepted, *_cuts(slot, wanted, accepted)])
    matches = list(listed.values())
    energy_wh = [accepted_wh[pair].energy_wh if pair in accepted_wh else 0 for pair in listed]
    cut_by = [
        _cut_by(welfare, outcome, match) if wh < match.energy_wh else None
        for match, wh in zip(matches, energy_wh, strict=True)
    ]
    warnings = [outcome.warning] if outcome.warning else []
    clearing = conclude(slot, matches, np.array(energy_wh, np.int64), cut_by, warnings)
    try:
        flow = slot.network.solve(slot.effect(welfare.routes) @ welfare.wanted_wh)
    except DivergedError:
        return replace(clearing, unchecked=None)
    return replace(clearing, unchecked=NetworkState(slot.envelope.worst(flow), flow.loss_kw))


def _merged(matches: Iterable[Match]) -> dict[_Pair, Match]:
    merged: dict[_Pair, Match] = {}
    for match in matches:
        before = merged.get(pair := (match.buy.id, match.sell.id))
        merged[pair] = replace(match, energy_wh=before.energy_wh + match.energy_wh) if before else match
    return merged


def _cuts(slot: Slot, wanted: Sequence[Match], accepted: Sequence[Match]) -> list[Match]:
    """Matches that cover all that each order got less than by prices alone.

    Orders that fell short meet each other. One that was replaced stays with its partners by price.
    """
    short_wh = filled_wh(wanted) - filled_wh(accepted)
    cuts = match_by_price([replace(order, energy_wh=short_wh[order.id]) for order in slot.orders])
    short_wh -= filled_wh(cuts)
    listed = _merged([*accepted, *cuts])
    for pair, match in _merged(wanted).items():
        unlisted_wh = match.energy_wh - (listed[pair].energy_wh if pair in listed else 0)
        if (cut_wh := min(unlisted_wh, max(short_wh[name] for name in pair))) > 0:
            cuts.append(replace(match, energy_wh=cut_wh))
            short_wh.subtract(dict.fromkeys(pair, cut_wh))
    return cuts


def _cut_by(welfare: Welfare, outcome: SearchResult, match: Match) -> Reading | None:
    """The limit that weighs most on this match, or else the one that moves prices most."""
    if not outcome.binding:
        return None
    lots = [lot for order in (match.buy, match.sell) if (lot := welfare.lot_of(order)) >= 0]
    own, overall = outcome.shadow_price[:, lots].sum(axis=1), np.abs(outcome.shadow_price).max(axis=1)
    return outcome.binding[int((own if own.max() > 1e-3 * overall.max() else overall).argmax())]


JOINT = Mechanism(
    name="joint",
    description="The market accepts the trades that give the most welfare within the network's limits.",
    clear=clear_joint,
    traits=RELEASED_TRAITS["joint"],
    # A cut order's partner may trade with another, so the matches do not add up to a whole.
    cut_headline="The most welfare that the network allows comes from trading {kwh} kWh.",
    matching=Invariant("Each pair may trade, and does so at its midpoint.", matching_faults),
    fair_shares=Invariant(
        "At each connection better prices go first, and equal ones share alike.", share_faults
    ),
    objective=welfare_objective,
)
