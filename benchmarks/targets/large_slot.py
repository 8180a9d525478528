"""10,000 synthetic orders in one slot of the IEEE European feeder, from placing to payout."""

import random
import time
from itertools import cycle, islice

from benchmarks.targets.chain import measured_chain, mined_after
from benchmarks.targets.row import Row, Samples
from feederbook_contracts import Side
from feederbook_contracts.chain import Connection, SlotState
from feederbook_oracle.decision.deciding import decide
from feederbook_oracle.grid import load_grid
from feederbook_oracle.market import Rules
from feederbook_oracle.service.posting import finishing_call, posting_calls
from feederbook_oracle.service.reading import read_inputs
from testkit.chains import Stage, booked

MAX_GAS, MAX_BYTES = 16_777_216, 128 * 1024


def measure(quick: bool) -> list[Row]:
    peers, orders_each = (10, 40) if quick else (500, 20)
    grid, rng = load_grid("ieee-european-lv:off_peak_1"), random.Random(0)
    homes = list(islice(cycle(grid.loads), peers))
    # Those on phase a sell, which strains the feeder. Most orders cross, which makes the result large.
    sides = [Side.SELL if home.phase == "a" else Side.BUY for home in homes]
    most_wh = 400_000 // (peers * orders_each)
    quotes = [
        [
            (side, rng.randint(10, most_wh), rng.randrange(50_000, 170_000) + 110_000 * (side is Side.BUY))
            for _ in range(orders_each)
        ]
        for side in sides
    ]
    connections = [Connection(grid.bus(home.bus), home.phase, 100_000) for home in homes]

    with measured_chain() as node:
        stage, slot = booked(node, quotes, connections=connections, grid_hash=bytes.fromhex(grid.fingerprint))
        # Each peer's orders made one block.
        market, opened_in = stage.market, node.block_number() - peers
        stage.close(slot)
        began = time.perf_counter()
        decision = decide(grid, read_inputs(market, slot), (), Rules(), rng.randbytes(32))
        stage.oracle.send_all(posting_calls(market, decision))
        seconds = time.perf_counter() - began
        contracted = market.book(slot).contracted_wh()
        short = {
            i: contracted.get(peer.address, 0) * (10 - i % 2) // 10 for i, peer in enumerate(stage.peers)
        }
        stage.read_meters(slot, short)
        while call := finishing_call(market, slot):
            stage.oracle.send(call)
        trades = [trade for trade in decision.clearing.trades if trade.accepted_wh]
        _require_settled(stage, slot, peers * orders_each, sum(trade.accepted_wh for trade in trades))
        every = mined_after(node, opened_in)

    after_closing = every[peers:]
    work = f"{peers * orders_each:,} orders of {peers} peers in one slot, settled"
    details = {
        "trades": len(trades),
        "matched_wh": sum(trade.matched_wh for trade in decision.clearing.trades),
        "accepted_wh": sum(trade.accepted_wh for trade in trades),
        "transactions_after_closing": len(after_closing),
        "gas_after_closing": sum(each.gas_used for each in after_closing),
    }
    limit = Samples("highest gas limit of a transaction", [max(each.gas_limit for each in every)], "gas")
    used = Samples("most that a transaction used", [max(each.gas_used for each in every)], "gas")
    waited = Samples("reading, deciding and posting", [seconds], "s")
    size = Samples("largest signed transaction", [max(each.signed_bytes for each in every)], "bytes")
    return [
        Row("large_slot_gas", f"{work}: gas", limit, "at most", MAX_GAS, [waited, used], details),
        Row("large_slot_bytes", f"{work}: size", size, "at most", MAX_BYTES),
    ]


def _require_settled(stage: Stage, number: int, orders: int, accepted_wh: int) -> None:
    market = stage.market
    slot = market.slot(number)
    assert (slot.state, slot.order_count, slot.volume_wh) == (SlotState.SETTLED, orders, accepted_wh), slot
    balances = [market.operator_balance(), *(peer.balance for peer in market.peers())]
    assert not any(balance.locked_nano for balance in balances)
    assert sum(balance.free_nano for balance in balances) == market.token.balance_nano(market.address)
