"""Which amounts of a book's orders can be paired into trades, as a flow network, and the pairing itself.

Equal orders form a *tranche*. In a *pool*, any bid may trade with any ask at or under its price. A
pool is a ladder of prices: asks feed energy in on their rung, it is carried upwards, and bids take it
off. Every permitted pair meets in some pool, so the network's flows are just the amounts that can be
paired; and it has whole-numbered corners, so they can be paired in whole Wh.
"""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array

from feederbook_contracts import Order, Side
from feederbook_oracle.market.matching import Match, match_by_price
from feederbook_oracle.market.safety.search import Lots
from feederbook_oracle.market.slot import WattHours


class Pairing:
    """A flow has a number for each tranche, then for each of its places in a pool and each step of a ladder.

    It can be paired if `links @ flow == 0` and `0 <= flow <= upper_wh`.
    """

    def __init__(self, orders: Sequence[Order], places: Sequence[int]) -> None:
        """Orders are equal only if their `places` on the network are."""
        live = [(order, place) for order, place in zip(orders, places, strict=True) if order.energy_wh]
        crossing = _crossing([order for order, _ in live])
        named = {order.counterparty for order, _ in live}
        tranches: dict[Hashable, list[tuple[Order, int]]] = defaultdict(list)
        for order, place in live:
            matters = order.id in crossing or order.peer in named or order.counterparty is not None
            who = (order.peer, order.counterparty, order.id in crossing) if matters else None
            tranches[order.side, place, order.price_micro, who].append((order, place))
        heads = [tranche[0][0] for tranche in tranches.values()]
        pools = [pool for each in _pools(heads, crossing) if (pool := _ladder(each))]
        pooled = {head.id for pool in pools for head in pool}
        kept = [tranche for tranche in tranches.values() if tranche[0][0].id in pooled]

        self.heads = [tranche[0][0] for tranche in kept]
        """The first order of each tranche that can trade at all."""
        self.places = np.array([tranche[0][1] for tranche in kept], np.intp)
        self._orders = [order for order, _ in live]
        self._members = [[order for order, _ in tranche] for tranche in kept]
        self._shares = Lots(
            np.repeat(np.arange(len(kept)), [len(tranche) for tranche in kept]),
            np.array([order.energy_wh for members in self._members for order in members], np.int64),
        )
        numbers = {head.id: number for number, head in enumerate(self.heads)}
        self._pools = [[numbers[head.id] for head in pool] for pool in pools]
        self.links, self.upper_wh = self._network()

    def _network(self) -> tuple[coo_array, WattHours]:
        count = len(self.heads)
        upper_wh = self._shares.size_wh.astype(np.int64).tolist()
        entries = [(tranche, tranche, 1) for tranche in range(count)]
        rung, steps = count - 1, []
        for pool in self._pools:
            rung, offered_wh = rung + 1, 0
            for below, tranche in pairwise([pool[0], *pool]):
                is_ask = self.heads[tranche].side == Side.SELL
                if is_ask and self.heads[below].side == Side.BUY:
                    steps.append((rung, offered_wh))
                    rung += 1
                entries += [(tranche, len(upper_wh), -1), (rung, len(upper_wh), 1 if is_ask else -1)]
                upper_wh.append(upper_wh[tranche])
                offered_wh += is_ask * upper_wh[tranche]
        for lower, offered_wh in steps:
            entries += [(lower, len(upper_wh), -1), (lower + 1, len(upper_wh), 1)]
            upper_wh.append(offered_wh)
        rows, columns, signs = np.array(entries, np.intp).reshape(-1, 3).T
        links = coo_array((signs.astype(float), (rows, columns)), (rung + 1, len(upper_wh)))
        return links, np.array(upper_wh, np.int64)

    def pair(self, flow_wh: WattHours) -> list[Match]:
        """Equal orders share alike. The highest bid meets the lowest ask, if that pairs everything."""
        count = len(self.heads)
        shares = self._shares.share_out(flow_wh[:count].astype(float)).tolist()
        names = (order.id for members in self._members for order in members)
        left_wh = dict(zip(names, shares, strict=True))
        filled = [replace(order, energy_wh=left_wh.get(order.id, 0)) for order in self._orders]
        matches = match_by_price(filled)
        if 2 * sum(match.energy_wh for match in matches) == sum(shares):
            orders = {order.id: order for order in self._orders}
            return [replace(each, buy=orders[each.buy.id], sell=orders[each.sell.id]) for each in matches]

        matches, amounts = [], iter(flow_wh[count:].tolist())
        for pool in self._pools:
            parts = []
            for tranche, pooled_wh in zip(pool, amounts, strict=False):
                for order in self._members[tranche]:
                    if part_wh := min(pooled_wh, left_wh[order.id]):
                        parts.append((order, part_wh))
                        pooled_wh -= part_wh
                        left_wh[order.id] -= part_wh
            matches += reversed(list(_rank_by_rank(parts)))
        return matches


def _rank_by_rank(parts: Iterable[tuple[Order, int]]) -> Iterator[Match]:
    """Going up a ladder, the k-th cheapest Wh of the bids meets the k-th cheapest of the asks."""
    asks: deque[tuple[Order, int]] = deque()
    for order, part_wh in parts:
        if order.side == Side.SELL:
            asks.append((order, part_wh))
            continue
        while part_wh:
            ask, offered_wh = asks.popleft()
            energy_wh = min(part_wh, offered_wh)
            yield Match(order, ask, energy_wh, (order.price_micro + ask.price_micro) // 2)
            part_wh -= energy_wh
            if offered_wh > energy_wh:
                asks.appendleft((ask, offered_wh - energy_wh))


def _crossing(orders: Sequence[Order]) -> set[str]:
    """The orders whose price reaches one of the same peer's on the other side."""
    keenest: dict[tuple[str, bool], float] = defaultdict(lambda: -np.inf)
    for order in orders:
        own = order.peer, order.side == Side.BUY
        keenest[own] = max(keenest[own], value_micro(order))
    return {each.id for each in orders if value_micro(each) + keenest[each.peer, each.side != Side.BUY] >= 0}


def value_micro(order: Order) -> int:
    """What one accepted kWh of this order adds to welfare."""
    return order.price_micro if order.side == Side.BUY else -order.price_micro


def _pools(orders: Sequence[Order], crossing: set[str]) -> Iterator[list[Order]]:
    free = [order for order in orders if order.counterparty is None]
    yield [order for order in free if order.side == Side.BUY or order.id not in crossing]
    yield [order for order in free if (order.side == Side.SELL) == (order.id in crossing)]

    # Two peers' numbers differ in some bit, so two pools for each bit let all meet, and none itself.
    wary = [order for order in free if order.id in crossing]
    numbers = {peer: number for number, peer in enumerate(dict.fromkeys(order.peer for order in wary))}
    for bit in range(max(len(numbers) - 1, 0).bit_length()):
        for selling in (0, 1):
            yield [
                each
                for each in wary
                if (numbers[each.peer] >> bit & 1 == selling) == (each.side == Side.SELL)
            ]

    own: dict[tuple[str, Side], list[Order]] = defaultdict(list)
    for order in orders:
        own[order.peer, order.side].append(order)
    agreed = dict.fromkeys(
        (order.peer, order.counterparty) if order.side == Side.BUY else (order.counterparty, order.peer)
        for order in orders
        if order.counterparty is not None and order.counterparty != order.peer
    )
    for buyer, seller in agreed:
        bids = [bid for bid in own[buyer, Side.BUY] if bid.counterparty in (None, seller)]
        yield bids + [ask for ask in own[seller, Side.SELL] if ask.counterparty in (None, buyer)]


def _ladder(pool: Sequence[Order]) -> list[Order]:
    """By price, from the lowest ask to the highest bid; empty if they do not cross."""
    ladder = deque(sorted(pool, key=lambda order: (order.price_micro, order.side == Side.BUY)))
    while ladder and ladder[0].side == Side.BUY:
        ladder.popleft()
    while ladder and ladder[-1].side == Side.SELL:
        ladder.pop()
    return list(ladder)
