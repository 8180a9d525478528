"""Slots with known figures, and all that an index shows."""

from testkit.chains import trade


def traded(stage, slot=None):
    """Peer 0 buys 2 of its 3 kWh from peer 1 at 0.15, with fees of 0.004 and 0.002."""
    slot = slot or stage.next_slot()
    bid = stage.place(0, slot, "buy", 3000, 200_000)
    ask = stage.place(1, slot, "sell", 2000, 100_000)
    stage.place(2, slot, "sell", 500, 900_000)
    stage.clear(slot, [trade(bid, ask, 2000, 150_000, 4_000_000, 2_000_000)])
    return slot


def settled(stage, readings=None):
    stage.read_meters(slot := traded(stage), readings)
    stage.settle(slot)
    return slot


def shown(index):
    queries = index.queries
    slots, peers = queries.slots().items, queries.peers().items
    return {
        "status": queries.status().model_dump(exclude={"revision", "synced_at", "now"}),
        "slots": [queries.slot(each.slot) for each in slots],
        "peers": [(peer, queries.orders(peer.id), queries.statement(peer.id)) for peer in peers],
        "operations": queries.operations(),
    }
