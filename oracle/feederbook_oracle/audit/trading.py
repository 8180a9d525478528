"""Who traded with whom, at what price and in what shares, against the recorded mechanism."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise

from feederbook_contracts import Order, Side
from feederbook_oracle.audit.arrivals import steps
from feederbook_oracle.audit.claim import Claim
from feederbook_oracle.audit.findings import Check, judged
from feederbook_oracle.market import Rules
from feederbook_oracle.market.certificate.choice import MATCHINGS
from feederbook_oracle.market.matching import Match, match_by_price, may_trade
from feederbook_oracle.market.mechanisms.joint.pairing import worth_micro
from feederbook_runtime.printing import format_kwh, format_price


def describe(rules: Rules) -> str:
    """The chain does not hold the rules, so the reader must see those that the record states."""
    limits = rules.limits
    extras = {
        "current rise {:g}%": limits.max_current_rise_percent,
        "angle {:g} degrees": limits.max_angle_degrees if rules.model == "dc" else None,
        "slack {:g} kW": limits.max_slack_kw,
        "line price {}": format_price(rules.line_price_micro) if rules.line_price_micro else None,
        "robust": rules.robust or None,
    }
    return (
        f"As the record states them: {rules.mechanism}, {rules.model}, fees by {rules.fees}, "
        f"{limits.v_min_pu:g} to {limits.v_max_pu:g} pu, unbalance {limits.max_unbalance_percent:g}%, "
        f"loading {limits.max_loading_percent:g}%"
        + "".join(f", {words.format(value)}" for words, value in extras.items() if value is not None)
        + "."
    )


def check_matching(claim: Claim) -> Check:
    mechanism = claim.rules.mechanism
    if mechanism in MATCHINGS:
        faults = _differences(claim.matches, MATCHINGS[mechanism](claim.book))
        return judged(
            "matching", faults, f"The {len(claim.trades)} matches and their prices follow from the book."
        )
    if mechanism == "continuous":
        made = [
            Match(match.buy, match.sell, trade.accepted_wh, match.price_micro)
            for match, trade in zip(claim.matches, claim.trades, strict=True)
            if trade.accepted_wh
        ]
        due = [
            Match(step.match.buy, step.match.sell, step.accepted_wh, step.match.price_micro)
            for step in steps(claim)
            if step.accepted_wh
        ]
        held = "Trades follow price and arrival, at the resting order's price, given the cuts."
        return judged("matching", _differences(made, due), held)
    return judged("matching", _joint_faults(claim), "Each pair may trade, and does so at its midpoint.")


def _differences(made: Iterable[Match], due: Iterable[Match]) -> Iterator[str]:
    recorded, expected = Counter(map(_words, made)), Counter(map(_words, due))
    yield from (f"The book does not give {match}." for match in recorded - expected)
    yield from (f"The book gives {match}, which is missing." for match in expected - recorded)


def _words(match: Match) -> str:
    return (
        f"{format_kwh(match.energy_wh)} kWh from {match.sell.id} to {match.buy.id} "
        f"at {format_price(match.price_micro)}"
    )


def _joint_faults(claim: Claim) -> Iterator[str]:
    for trade, match in zip(claim.trades, claim.matches, strict=True):
        bid, ask = match.buy.price_micro, match.sell.price_micro
        if not may_trade(match.buy, match.sell) or bid < ask:
            yield f"{claim.name(trade)} is between orders that may not meet."
        elif trade.price_micro != (bid + ask) // 2:
            yield f"{claim.name(trade)} is at {format_price(trade.price_micro)}, not at its midpoint."
    if not any(_cut(claim)) and _welfare(claim.matches) < _welfare(match_by_price(claim.book)):
        yield "The record cuts nothing, yet matching by price alone gives more welfare."


def _welfare(matches: Iterable[Match]) -> int:
    return sum(match.energy_wh * (match.buy.price_micro - match.sell.price_micro) for match in matches)


def check_shares(claim: Claim) -> Check:
    mechanism = claim.rules.mechanism
    if mechanism in MATCHINGS:
        return judged("fair shares", _route_faults(claim), "Matches on one route are cut by the same share.")
    if mechanism == "continuous":
        faults = [
            f"The match from {step.match.sell.id} to {step.match.buy.id} moves no power, yet was cut."
            for step in steps(claim)
            if step.accepted_wh < step.match.energy_wh and _is_still(claim, step.match.buy, step.match.sell)
        ]
        faults += _overtakings(claim)
        return judged("fair shares", faults, "No order overtook a better or earlier one at its connection.")
    # The joint mechanism may fall back on the block's result.
    is_block = claim.matches == match_by_price(claim.book) and not any(_route_faults(claim))
    faults = [] if is_block and any(_cut(claim)) else list(_tranche_faults(claim))
    return judged(
        "fair shares", faults, "At each connection better prices go first, and equal ones share alike."
    )


def _cut(claim: Claim) -> Iterator[bool]:
    return (trade.accepted_wh < trade.matched_wh for trade in claim.trades)


def _overtakings(claim: Claim) -> Iterator[str]:
    offered = {(step.match.buy.id, step.match.sell.id) for step in steps(claim)}
    for trade in claim.trades:
        if trade.accepted_wh and (trade.buy, trade.sell) not in offered:
            yield f"{claim.name(trade)} was made out of turn."


def _is_still(claim: Claim, buy: Order, sell: Order) -> bool:
    """Under robust rules, either end may deliver alone."""
    if buy.firm or sell.firm:
        return buy.firm and sell.firm
    return (buy.bus, buy.phase) == (sell.bus, sell.phase) and not claim.rules.robust


def _route_faults(claim: Claim) -> Iterator[str]:
    routes = defaultdict(list)
    for trade, match in zip(claim.trades, claim.matches, strict=True):
        if not _is_still(claim, match.buy, match.sell):
            routes[_place(match.sell), _place(match.buy)].append(trade)
        elif trade.accepted_wh < trade.matched_wh:
            yield f"{claim.name(trade)} moves no power, yet was cut."
    for trades in routes.values():
        share = sum(trade.accepted_wh for trade in trades) / sum(trade.matched_wh for trade in trades)
        for trade in trades:
            if abs(trade.accepted_wh - share * trade.matched_wh) > 1:
                yield (
                    f"{claim.name(trade)} got {trade.accepted_wh / trade.matched_wh:.1%} of its match, "
                    f"and its route as a whole {share:.1%}."
                )


def _place(order: Order) -> tuple[int | str, str] | None:
    return None if order.firm else (order.bus, order.phase)


def _tranche_faults(claim: Claim) -> Iterator[str]:
    """Among orders that any partner may meet, those at one connection differ in nothing but price."""
    filled_wh = claim.filled_wh()
    named = {order.counterparty for order in claim.book}
    sides = {(order.peer, order.side) for order in claim.book}
    queues: dict[object, dict[int, list[Order]]] = defaultdict(lambda: defaultdict(list))
    for order in claim.book:
        is_on_both_sides = all((order.peer, side) in sides for side in Side)
        if order.counterparty is None and order.peer not in named and not is_on_both_sides:
            queues[order.side, _place(order)][worth_micro(order)].append(order)
    for queue in queues.values():
        ranked = []
        for _, orders in sorted(queue.items(), reverse=True):
            got_wh, size_wh = (
                sum(filled_wh[each.id] for each in orders),
                sum(each.energy_wh for each in orders),
            )
            ranked.append((orders[0].id, got_wh, size_wh))
            for order in orders:
                if abs(filled_wh[order.id] - got_wh / size_wh * order.energy_wh) > 1:
                    yield (
                        f"Order {order.id} got {filled_wh[order.id] / order.energy_wh:.1%}, and those at its "
                        f"connection and price {got_wh / size_wh:.1%}."
                    )
        for (better, got_wh, size_wh), (worse, next_wh, _) in pairwise(ranked):
            if got_wh < size_wh and next_wh:
                yield f"Order {worse} traded while {better}, better priced at its connection, went short."
