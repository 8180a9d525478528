"""Resting orders in price-time priority. The caller says how much of each match the network takes."""

import heapq
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from feederbook_contracts import Order, Side
from feederbook_oracle.market.matching import Match, may_trade


class _Entry(NamedTuple):
    """Sorts best first."""

    rank: int
    arrival: int
    order: Order
    place: int


class RestingOrders:
    """A queue for each side and place, so that an order can pass over a blocked place in one step.

    Orders at one place look the same to the network.
    """

    def __init__(self) -> None:
        self._queues: dict[Side, dict[int, list[_Entry]]] = {side: defaultdict(list) for side in Side}
        self._entries: dict[str, _Entry] = {}
        self._left_wh: dict[str, int] = {}
        self._arrivals = count()

    def meet(self, order: Order, place: int, accept: Callable[[Match, int], int]) -> None:
        """Offer `accept` each match of an incoming order, best first, then let what is left of it rest.

        `accept` is given the resting order's place too, and says how many Wh trade. After a cut,
        the orders behind that one at its place are passed over: they may not overtake it.
        """
        is_buy = order.side == Side.BUY
        rank, left_wh = -order.price_micro if is_buy else order.price_micro, order.energy_wh
        blocked: set[int] = set()
        queues = self._queues[Side.SELL if is_buy else Side.BUY].values()
        filled = []
        for entry in heapq.merge(*(_crossing(queue, rank, blocked) for queue in queues)):
            if not left_wh:
                break
            other = entry.order
            buy, sell = (order, other) if is_buy else (other, order)
            if not may_trade(buy, sell):
                continue
            match = Match(buy, sell, min(left_wh, self._left_wh[other.id]), other.price_micro)
            accepted_wh = accept(match, entry.place)
            left_wh -= accepted_wh
            self._left_wh[other.id] -= accepted_wh
            if accepted_wh < match.energy_wh:
                blocked.add(entry.place)
            elif not self._left_wh[other.id]:
                filled.append(other.id)
        for name in filled:
            self.remove(name)
        if left_wh:
            entry = _Entry(rank, next(self._arrivals), order, place)
            self._entries[order.id], self._left_wh[order.id] = entry, left_wh
            insort(self._queues[order.side][place], entry)

    def remove(self, name: str) -> int:
        """Take an order out, and say how many Wh of it were resting."""
        if (entry := self._entries.pop(name, None)) is None:
            return 0
        queue = self._queues[entry.order.side][entry.place]
        del queue[bisect_left(queue, entry)]
        return self._left_wh.pop(name)

    def best(self, side: Side) -> Order | None:
        """What is left of the first order in priority."""
        heads = [queue[0] for queue in self._queues[side].values() if queue]
        return self._remainder(min(heads)) if heads else None

    def __iter__(self) -> Iterator[Order]:
        """What is left of each order, by arrival."""
        return map(self._remainder, self._entries.values())

    def _remainder(self, entry: _Entry) -> Order:
        return replace(entry.order, energy_wh=self._left_wh[entry.order.id])


def _crossing(queue: list[_Entry], rank: int, blocked: set[int]) -> Iterator[_Entry]:
    """The orders whose price crosses that of an order with this rank, until their place is blocked."""
    for entry in queue:
        if entry.rank + rank > 0 or entry.place in blocked:
            return
        yield entry
