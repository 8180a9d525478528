"""Settlements worked by hand. Shortfall costs 0.30 and surplus earns 0.05 unless a test says otherwise."""

from decimal import Decimal

import pytest

from feederbook_contracts.chain import Balance, Caps, OrderId, Prices, RevertError, SlotState
from testkit.chains import UNIT, trade


def nano(amount):
    return int(Decimal(amount) * UNIT)


def gains(stage):
    """What each peer has gained, once nothing is locked and every token is accounted for."""
    balances = [peer.balance for peer in stage.market.peers()] + [stage.market.operator_balance()]
    assert {balance.locked_nano for balance in balances} == {0}
    assert sum(b.free_nano for b in balances) == stage.market.token.balance_nano(stage.market.address)
    return [Decimal(balance.free_nano - 100 * UNIT) / UNIT for balance in balances[:-1]]


def amounts(*texts):
    return [Decimal(text) for text in texts]


def fund(stage, amount):
    token, operator = stage.market.token, stage.operator
    operator.send_all(
        [token.mint(operator.address, nano(amount)), token.approve(stage.market.address, nano(amount))]
    )
    operator.send(stage.calls.fund(nano(amount)))


def pair(stage, slot, buyer, seller, energy_wh, price_micro, *fees):
    bid = stage.place(buyer, slot, "buy", energy_wh, price_micro)
    return trade(
        bid, stage.place(seller, slot, "sell", energy_wh, price_micro), energy_wh, price_micro, *fees
    )


def run(stage, slot, trades, readings=None):
    stage.clear(slot, trades)
    stage.read_meters(slot, readings)
    stage.settle(slot)


@pytest.mark.parametrize(
    ("price_micro", "buyer_wh", "seller_wh", "buyer", "seller"),
    [
        pytest.param(200_000, -2000, 2000, "-0.40", "0.40", id="as contracted"),
        pytest.param(200_000, -9000, 9000, "-0.40", "0.40", id="more is no gap"),
        pytest.param(200_000, -2000, 1000, "-0.40", "0.10", id="short at the shortfall price"),
        pytest.param(450_000, -2000, 1000, "-0.90", "0.45", id="short at its own higher price"),
        pytest.param(200_000, -1000, 2000, "-0.35", "0.40", id="unused at the surplus price"),
        pytest.param(20_000, -1000, 2000, "-0.02", "0.04", id="unused at its own lower price"),
        pytest.param(200_000, 500, -500, "-0.30", "-0.20", id="a gap ends at the contract"),
        pytest.param(-100_000, -2000, 2000, "0.20", "-0.20", id="negative price"),
        pytest.param(-100_000, 0, 0, "0", "-0.80", id="negative price, both fail"),
    ],
)
def test_two_kwh_settle_by_meter(stage, price_micro, buyer_wh, seller_wh, buyer, seller):
    fund(stage, "1")
    slot = stage.next_slot()
    run(stage, slot, [pair(stage, slot, 0, 1, 2000, price_micro)], {0: buyer_wh, 1: seller_wh})
    assert gains(stage) == amounts(buyer, seller, "0", "0")


def test_a_peer_on_both_sides_answers_for_its_net_position_at_its_dearest_price(stage):
    slot = stage.next_slot()
    trades = [
        pair(stage, slot, 1, 0, 1000, 400_000),
        pair(stage, slot, 2, 0, 2000, 500_000),
        pair(stage, slot, 0, 3, 1000, 100_000),
    ]
    run(stage, slot, trades, {0: 1000, 1: -1000, 2: -2000, 3: 1000})
    # It sold 3 kWh for 1.40 and bought 1 for 0.10. Of the 2 it owed, 1 is missing, at 0.50.
    assert gains(stage) == amounts("0.80", "-0.40", "-1.00", "0.10")


@pytest.mark.parametrize(
    ("sells", "real_micro", "phantom_micro", "gain"),
    [(True, 100_000, 500_000, "0.10"), (False, 250_000, 10_000, "-0.25")],
)
def test_an_order_with_no_energy_behind_it_adds_nothing(stage, sells, real_micro, phantom_micro, gain):
    fund(stage, "1")
    slot, sign = stage.next_slot(), 1 if sells else -1
    trades = [pair(stage, slot, *(1, 0)[::sign], 1000, price) for price in (real_micro, phantom_micro)]
    run(stage, slot, trades, {0: sign * 1000, 1: -sign * 2000})
    assert gains(stage)[0] == Decimal(gain)


def test_energy_that_did_not_flow_forfeits_its_rebate(stage):
    fund(stage, "1")
    slot = stage.next_slot()
    run(stage, slot, [pair(stage, slot, 0, 1, 1000, 40_000, nano("-0.05"), nano("-0.05"))], {0: 0, 1: 600})
    # The seller earns 0.04, keeps 0.6 of its rebate, and pays 0.30 on 0.4 kWh.
    assert gains(stage) == amounts("0", "-0.05", "0", "0")
    lines = stage.market.statement(stage.market.slot(slot))
    assert {line.peer_id: line.fee_nano for line in lines} == {1: 0, 2: nano("-0.03")}


def test_a_forfeited_rebate_does_not_shrink_the_others(stage):
    fund(stage, "0.05")
    slot = stage.next_slot()
    run(stage, slot, [pair(stage, slot, 0, 1, 1000, 0, nano("-0.05"), nano("-0.05"))], {0: 0, 1: 1000})
    assert gains(stage) == amounts("0", "0.05", "0", "0")


def test_the_worst_case_takes_the_whole_lock_and_no_more(stage):
    stage.operator.send(stage.calls.set_caps(Caps(50_000, 500_000, 80_000)))
    stage.operator.send(stage.calls.set_prices(Prices(0, 9_000_000, -9_000_000)))
    slot = stage.next_slot()
    trades = [pair(stage, slot, 0, 1, 1000, 200_000, nano("0.05"), nano("0.05"))]
    assert stage.market.slot(slot).prices == Prices(0, 500_000, -80_000)
    assert [stage.balance(peer).locked_nano for peer in (0, 1)] == [nano("0.33"), nano("0.35")]
    run(stage, slot, trades, {0: 0, 1: 0})
    assert gains(stage) == amounts("-0.33", "-0.35", "0", "0")


def test_rebates_and_credits_shrink_alike_over_several_calls(stage):
    fund(stage, "0.03")
    slot = stage.next_slot()
    trades = [
        pair(stage, slot, 0, 1, 1000, 200_000, nano("-0.04"), nano("-0.02")),
        pair(stage, slot, 2, 3, 2000, 200_000, 0, nano("0.01")),
    ]
    stage.clear(slot, trades)
    stage.read_meters(slot, {0: -1000, 1: 1000, 2: 0, 3: 2000})
    stage.peers[0].send(stage.calls.settle(stage.market.slot(slot), max_orders=2))
    assert stage.market.slot(slot).state is SlotState.SETTLING
    fund(stage, "5")
    stage.settle(slot)
    # Claims are 0.04 + 0.02 + a credit of 0.10. Cover is 0.03 + a fee of 0.01: a quarter.
    assert gains(stage) == amounts("-0.19", "0.205", "-0.375", "0.39")
    assert stage.market.operator_balance() == Balance(5 * UNIT, 0)
    lines = sorted(stage.market.statement(stage.market.slot(slot)), key=lambda line: line.peer_id)
    assert [Decimal(line.net_nano) / UNIT for line in lines] == gains(stage)


def test_the_operator_cannot_draw_what_a_cleared_slot_may_claim(stage):
    fund(stage, "1")
    slot = stage.next_slot()
    stage.clear(slot, [pair(stage, slot, 0, 1, 2000, 200_000)])
    # 2 kWh x (two rebates of 0.05 + a credit of 0.05)
    assert stage.market.operator_balance() == Balance(nano("0.70"), nano("0.30"))
    with pytest.raises(RevertError, match=r"0\.70 is free"):
        stage.operator.send(stage.calls.draw(stage.operator.address, nano("0.71")))
    stage.operator.send(stage.calls.draw(stage.operator.address, nano("0.70")))
    stage.read_meters(slot, {0: 0, 1: 2000})
    stage.settle(slot)
    assert gains(stage)[0] == Decimal("-0.30")


def test_a_missing_reading_is_as_contracted_and_those_that_came_stand(stage):
    slot = stage.next_slot()
    stage.clear(slot, [pair(stage, slot, 0, 1, 1000, 200_000), pair(stage, slot, 2, 3, 1000, 200_000)])
    stage.read_meters(slot, {0: -1000, 1: 0})
    assert set(stage.market.book(slot).readings_due) == {stage.peers[2].address, stage.peers[3].address}
    stage.travel(stage.market.slot(slot).meter_deadline)
    stage.settle(slot)
    assert gains(stage) == amounts("-0.20", "-0.10", "-0.20", "0.20")
    lines = stage.market.statement(stage.market.slot(slot))
    assert {line.peer_id: line.metered for line in lines} == {1: True, 2: True, 3: False, 4: False}


def test_a_reading_publishes_no_more_than_the_gap(stage):
    slot = stage.next_slot()
    stage.clear(slot, [pair(stage, slot, 0, 1, 1000, 200_000)])
    book, buyer = stage.market.book(slot), stage.peers[0].address
    assert stage.calls.submit_readings(book, {buyer: -7345}) == stage.calls.submit_readings(
        book, {buyer: -1000}
    )


def test_a_slot_with_no_trade_is_freed_before_delivery(stage):
    slot = stage.next_slot()
    stage.place(0, slot, "buy", 1000, 200_000)
    stage.clear(slot, [])
    stage.settle(slot)
    assert stage.node.block().timestamp < stage.market.slot(slot).starts_at
    assert gains(stage) == [0] * 4


def test_unfilled_orders_can_be_freed_early_and_only_once(stage):
    slot = stage.next_slot()
    unfilled = OrderId.parse(stage.place(0, slot, "buy", 1000, 10_000))
    filled = pair(stage, slot, 0, 1, 1000, 200_000)
    stage.clear(slot, [filled])
    for _ in range(2):
        stage.peers[3].send(stage.calls.release_unfilled(slot, [unfilled, OrderId.parse(filled.buy)]))
        assert stage.balance(0).locked_nano == nano("0.25")
    assert [entry.released for entry in stage.market.book(slot).entries] == [True, False, False]
    stage.read_meters(slot)
    stage.settle(slot)
    assert gains(stage) == amounts("-0.20", "0.20", "0", "0")


def test_a_slot_keeps_the_caps_of_its_first_order(stage):
    slot = stage.next_slot()
    stage.place(0, slot, "buy", 1000, 200_000)
    stage.operator.send(stage.calls.set_caps(Caps(fee_micro=900_000)))
    stage.place(1, slot, "buy", 1000, 200_000)
    stage.place(2, slot + 1, "buy", 1000, 200_000)
    assert [stage.balance(peer).locked_nano for peer in range(3)] == [
        nano("0.25"),
        nano("0.25"),
        nano("1.10"),
    ]
    stage.void(slot)
    stage.void(slot + 1)
    assert gains(stage) == [0] * 4


def test_prices_follow_their_schedule_and_stand_once_a_slot_closes(stage):
    slot = stage.next_slot()

    def loss_prices():
        return [stage.market.slot(slot + i).prices.loss_micro for i in range(6)]

    stage.operator.send_all(stage.calls.set_prices(Prices(loss_micro=i), slot + i) for i in (1, 2, 4, 5))
    assert loss_prices() == [100_000, 1, 2, 2, 4, 5]
    stage.close(slot + 1)
    stage.operator.send(stage.calls.set_prices(Prices(loss_micro=-7)))
    assert loss_prices() == [100_000, 1, -7, -7, -7, -7]
