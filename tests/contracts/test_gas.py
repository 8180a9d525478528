"""Gas against the targets, and against the committed snapshot.

After a change that is meant to move it: UPDATE_GAS_SNAPSHOT=1 pytest tests/contracts/test_gas.py
"""

import json
import os
from pathlib import Path

import pytest

from feederbook_contracts import Side
from feederbook_contracts.chain import OrderId, OrderRequest, Parameters, Result
from tests.chains import INPUTS_HASH, stage_market, trade

SNAPSHOT = Path(__file__).with_name("gas_snapshot.json")
PEERS, SLOTS = 55, 24
# Hashes in calldata hold a few zero bytes more or fewer with the time of the run, at 12 gas each.
NOISE = 60


def gas(receipts):
    return sum(receipt.gas_used for receipt in receipts)


def trades_among(slot, count):
    """As matching by price does, each trade after the first brings in one more order. Even peers sell."""
    ids = [str(OrderId(slot, peer + 1, 0)) for peer in range(PEERS)]
    pairs = [(ids[i + 1], ids[i]) if i % 2 == 0 else (ids[i], ids[i + 1]) for i in range(count)]
    return [trade(bid, ask, 900, 175_000, 1_234_567, 1_234_567) for bid, ask in pairs]


def clear(stage, slot, count):
    closed = stage.close(slot)
    result = Result.of(closed, trades_among(slot, count), INPUTS_HASH)
    return gas(stage.oracle.send_all(stage.calls.post_result(closed, result)))


def settle(stage, slots):
    """The readings and the payout in one transaction. Every other trader falls short."""
    stage.travel(stage.market.parameters.ends_at(slots[-1]))
    calls = []
    for book in map(stage.market.book, slots):
        readings = {
            peer: wh - i % 2 * (wh // 10) for i, (peer, wh) in enumerate(book.contracted_wh().items())
        }
        calls += [*stage.calls.submit_readings(book, readings), stage.calls.settle(book.slot)]
    return gas(stage.meter.send_all(stage.calls.packed(calls)))


@pytest.fixture(scope="module")
def measured(module_node):
    stage = stage_market(module_node, PEERS, parameters=Parameters(slot_seconds=3600))
    first = stage.next_slot()
    day, spare = range(first, first + SLOTS), first + SLOTS

    def place(peer, slots):
        side, price = (Side.BUY, 250_000) if peer % 2 else (Side.SELL, 100_000)
        requests = [OrderRequest(slot, side, 1800, price) for slot in slots]
        return stage.peers[peer].send(stage.calls.place(requests)).gas_used

    batches = [place(peer, day) for peer in range(PEERS)]
    figures = {
        "order alone, first in its slot": place(0, [spare]),
        "order alone": place(1, [spare]),
        "order alone, the peer's second": place(1, [spare]),
        "order in a batch of 24 slots, first in each": batches[0] // SLOTS,
        "order in a batch of 24 slots": batches[1] // SLOTS,
        "order in a batch of 24 slots, mean of 55 peers": sum(batches) // (PEERS * SLOTS),
        "cancel": stage.peers[1].send(stage.calls.cancel(2, [OrderId(spare, 2, 1)])).gas_used,
    }
    # The first slot to settle writes the operator's account from zero, once in a market's life.
    clear(stage, day[0], 30)
    settle(stage, day[:1])
    for slot, count in (day[2], 30), (day[4], 40), (day[6], 50):
        figures[f"trade, {count} in a slot"] = (clear(stage, slot, count) + settle(stage, [slot])) // count
    clearing = sum(clear(stage, slot, 30) for slot in day[8:12])
    figures["trade, 30 in a slot, 4 slots settled together"] = (clearing + settle(stage, day[8:12])) // 120
    figures["slot of 55 orders and no trade"] = clear(stage, day[13], 0) + gas(stage.settle(day[13]))
    figures["voiding 55 orders"] = gas(stage.void(day[14]))
    return figures


@pytest.mark.parametrize(
    ("work", "target"),
    [
        ("order alone, first in its slot", 80_000),
        ("order alone", 80_000),
        ("order in a batch of 24 slots, mean of 55 peers", 40_000),
        ("trade, 30 in a slot", 38_000),
        ("trade, 50 in a slot", 38_000),
    ],
)
def test_gas_meets_its_target(measured, work, target):
    assert measured[work] <= target


def test_gas_has_not_risen(measured):
    if os.environ.get("UPDATE_GAS_SNAPSHOT"):
        SNAPSHOT.write_text(json.dumps(measured, indent=1) + "\n")
    snapshot = json.loads(SNAPSHOT.read_text())
    assert measured.keys() == snapshot.keys()
    assert {
        work: (snapshot[work], now) for work, now in measured.items() if now > snapshot[work] + NOISE
    } == {}
