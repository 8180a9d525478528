"""Books too large for one transaction. The node refuses any over the real limit of gas."""

import pytest

from feederbook_contracts import Side
from feederbook_contracts.chain import Balance, Caps, OrderRequest, Parameters
from testkit.chains import UNIT, booked, real_limits, stage_market, trade


@pytest.fixture(scope="module")
def module_node():
    with real_limits() as node:
        yield node


@pytest.mark.slow
def test_ten_thousand_orders_settle_and_void(node):
    stage, slot = booked(node, [[(Side.SELL if i % 2 else Side.BUY, 50, 200_000)] * 200 for i in range(50)])
    orders = stage.market.book(slot).orders
    assert [order.id for order in orders] == [f"{slot}-{p}-{i}" for p in range(1, 51) for i in range(200)]
    snapshot = node.request("evm_snapshot")

    bids, asks = ([order.id for order in orders if order.side is side] for side in Side)
    trades = [trade(bid, ask, 50, 200_000, 1000, 1000) for bid, ask in zip(bids, asks, strict=True)]
    assert len(stage.clear(slot, trades)) > 1
    stage.read_meters(slot)
    assert len(stage.settle(slot)) > 1
    assert stage.market.trades(stage.market.slot(slot)) == trades
    # Each peer trades 10 kWh at 0.20, and pays 200 fees of 0.000001.
    expected = [Balance(98 * UNIT - 200_000, 0), Balance(102 * UNIT - 200_000, 0)] * 25
    assert [peer.balance for peer in stage.market.peers()] == expected

    node.request("evm_revert", snapshot)
    assert len(stage.void(slot)) > 1
    assert {peer.balance for peer in stage.market.peers()} == {Balance(100 * UNIT, 0)}


@pytest.mark.parametrize("orders", [2, 16, 255])
@pytest.mark.parametrize("step", [1, -1])
def test_gas_limits_hold_when_a_gap_takes_every_order_of_a_peer(node, orders, step):
    stage = stage_market(node, 2, parameters=Parameters(max_open_orders=255))
    slot, prices = stage.next_slot(), range(400_000, 400_000 + orders)[::step]
    for peer, side in zip(stage.peers, (Side.BUY, Side.SELL), strict=True):
        requests = [OrderRequest(slot, side, 30, price) for price in prices]
        peer.send_all(stage.calls.place(part) for part in (requests[:1], requests[1:128], requests[128:]))
    trades = [trade(f"{slot}-1-{i}", f"{slot}-2-{i}", 30, x, -7, -7) for i, x in enumerate(prices)]
    stage.clear(slot, trades)
    stage.read_meters(slot, {0: 0, 1: 0})
    stage.settle(slot)
    assert stage.balance(1) == Balance(100 * UNIT, 0)


@pytest.mark.slow
def test_gas_limits_hold_when_every_order_is_a_new_peer_with_an_empty_account(node):
    """The dearest payout: with nothing to lock, sellers' accounts are written from zero."""
    stage = stage_market(node, 420, deposit_nano=0, caps=Caps(0, 0, 0))
    slot, token, buyer = stage.next_slot(), stage.market.token, stage.peers[0]
    buyer.send_all([token.mint(buyer.address, UNIT), token.approve(stage.market.address, UNIT)])
    buyer.send(stage.calls.deposit(buyer.address, UNIT))
    bid = stage.place(0, slot, "buy", 10_000, 1000)
    asks = [stage.place(peer, slot, "sell", 20, 1000) for peer in range(1, 420)]
    stage.clear(slot, [trade(bid, ask, 20, 1000) for ask in asks])
    stage.read_meters(slot, dict.fromkeys(range(1, 420), 15) | {0: -10_000})
    stage.settle(slot)
    assert [peer.balance for peer in stage.market.peers()[1:]] == [Balance(15_000, 0)] * 419
