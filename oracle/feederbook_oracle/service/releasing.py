"""Freeing, ahead of a slot's payout, the locks of orders that got nothing."""

from collections import Counter, defaultdict

from feederbook_contracts.chain import Call, Market, OrderId, SlotState
from feederbook_contracts.chain.calls import ORDERS_PER_PAYOUT


def releasing_calls(market: Market, number: int) -> list[Call]:
    """For the peers who have less free than the slot holds idle, and so could not order the same again.

    The payout frees everyone else's at no extra gas.
    """
    book = market.book(number)
    if book.slot.state is not SlotState.CLEARED or not book.slot.readings_due:
        return []
    idle_nano: Counter[int] = Counter()
    orders: defaultdict[int, list[OrderId]] = defaultdict(list)
    for entry in book.entries:
        order = entry.order
        orders[entry.id.peer_id].append(entry.id)
        if not (entry.filled_wh or entry.cancelled or entry.released):
            idle_nano[entry.id.peer_id] += book.slot.caps.lock_nano(
                order.side, order.energy_wh, order.price_micro
            )
    groups: list[list[OrderId]] = []
    for peer in market.peers(book.block) if idle_nano else ():
        if idle_nano[peer.id] > peer.balance.free_nano:
            if not groups or len(groups[-1]) >= ORDERS_PER_PAYOUT:
                groups.append([])
            groups[-1] += orders[peer.id]
    return [market.calls.release_unfilled(number, group) for group in groups]
