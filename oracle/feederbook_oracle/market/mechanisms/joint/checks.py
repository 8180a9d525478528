"""What the audit holds a joint result to: its objective, its pairs and its shares."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from feederbook_contracts import Order, Side, Trade, units
from feederbook_oracle.market.certificate.feasible import ROUNDING_WH, FeasibleSet, Point, ways_of
from feederbook_oracle.market.claim import Claim, place_of
from feederbook_oracle.market.matching import Match, filled_wh, match_by_price, may_trade
from feederbook_oracle.market.mechanisms.block import route_faults
from feederbook_oracle.market.mechanisms.joint.pairing import Pairing, value_micro
from feederbook_oracle.market.slot import Route, Slot
from feederbook_runtime.printing import format_price


def welfare_objective(slot: Slot, trades: Sequence[Trade]) -> FeasibleSet:
    """Any amounts that can be paired may be accepted. The objective is welfare, in billionths."""
    orders = {order.id: order for order in slot.orders}
    places = {order.id: -1 if order.firm else slot.columns[order.id] for order in slot.orders}
    pairing = Pairing(slot.orders, list(places.values()))
    heads, rest = pairing.heads, len(pairing.upper_wh) - len(pairing.heads)
    routes: list[Route | None] = [
        (-1, places[head.id]) if head.side is Side.BUY else (places[head.id], -1) for head in heads
    ]
    traded = ways_of(slot, [(places[trade.sell], places[trade.buy]) for trade in trades])
    welfare = _welfare(Match(orders[each.buy], orders[each.sell], each.accepted_wh, 0) for each in trades)
    # Each order's own surplus counts, so that one outlandish price cannot widen the tolerance for all.
    prices = np.array([head.price_micro for head in heads] or [0])
    return FeasibleSet(
        objective=np.array([*map(value_micro, heads), *[0] * rest], float),
        upper_wh=pairing.upper_wh.astype(float),
        links=csr_array(pairing.links),
        ways=ways_of(slot, routes + [None] * rest),
        taken=Point(traded @ np.array([trade.accepted_wh for trade in trades], float), float(welfare)),
        rounding=ROUNDING_WH * float(np.abs(prices - np.median(prices)).sum()) + 1,
        format=lambda nano: f"{units.money(round(nano)):z.6f} of welfare",
    )


def matching_faults(claim: Claim) -> Iterator[str]:
    """Any pair that may trade is allowed, at its midpoint."""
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


def share_faults(claim: Claim) -> Iterable[str]:
    """The mechanism may fall back on the block's result, which is shared out by route instead."""
    is_block = claim.matches == match_by_price(claim.book) and not any(route_faults(claim))
    return [] if is_block and any(_cut(claim)) else _tranche_faults(claim)


def _cut(claim: Claim) -> Iterator[bool]:
    return (trade.accepted_wh < trade.matched_wh for trade in claim.trades)


def _tranche_faults(claim: Claim) -> Iterator[str]:
    """Among orders that any partner may meet, those at one connection differ in nothing but price."""
    fills_wh = filled_wh(claim.accepted)
    named = {order.counterparty for order in claim.book}
    sides = {(order.peer, order.side) for order in claim.book}
    queues: dict[object, dict[int, list[Order]]] = defaultdict(lambda: defaultdict(list))
    for order in claim.book:
        is_on_both_sides = all((order.peer, side) in sides for side in Side)
        if order.counterparty is None and order.peer not in named and not is_on_both_sides:
            queues[order.side, place_of(order)][value_micro(order)].append(order)
    for queue in queues.values():
        ranked = []
        for _, orders in sorted(queue.items(), reverse=True):
            got_wh, size_wh = (
                sum(fills_wh[each.id] for each in orders),
                sum(each.energy_wh for each in orders),
            )
            ranked.append((orders[0].id, got_wh, size_wh))
            for order in orders:
                if abs(fills_wh[order.id] - got_wh / size_wh * order.energy_wh) > 1:
                    yield (
                        f"Order {order.id} got {fills_wh[order.id] / order.energy_wh:.1%}, and those at its "
                        f"connection and price {got_wh / size_wh:.1%}."
                    )
        for (better, got_wh, size_wh), (worse, next_wh, _) in pairwise(ranked):
            if got_wh < size_wh and next_wh:
                yield f"Order {worse} traded while {better}, better priced at its connection, went short."
