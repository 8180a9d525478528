import shlex
from datetime import UTC, datetime

import pytest

from feederbook_contracts import Side
from feederbook_contracts.chain import Caps
from testkit.chains import START, UNIT, trade

NEXT = START // 900 + 1
"""09:15 in Berlin."""


def test_a_bid_goes_to_the_first_open_slot_and_locks_price_and_fee(feederbook):
    said = feederbook("buy", "2", "--price", "0,25")
    assert "2027-01-15 09:15-09:30" in said
    assert "Locked 0.60 EURe" in said
    (order,) = feederbook.stage.market.book(NEXT).orders
    assert (order.side, order.energy_wh, order.price_micro) == (Side.BUY, 2000, 250_000)


def test_a_range_gets_the_energy_in_each_slot_and_the_printed_command_undoes_it(feederbook):
    stage = feederbook.stage
    line = 'sell 1.5 --price -0.05 --slot "tomorrow 10:00-11:00" --firm --counterparty home-3 --wallet home-2'
    said = feederbook(*shlex.split(line))
    assert "1.500 kWh in each slot, 6.000 kWh in all" in said
    assert stage.market.slots() == list(range(NEXT + 99, NEXT + 103))
    (order,) = stage.market.book(NEXT + 99).orders
    assert (order.price_micro, order.firm, order.counterparty) == (-50_000, True, stage.peers[2].address)
    assert stage.balance(1).locked_nano == 3_600_000_000
    assert "freed 3.60 EURe" in feederbook(*shlex.split(said.rpartition(": feederbook")[2]))
    assert stage.balance(1).locked_nano == 0


def test_too_little_money_names_the_deposit_that_is_enough(feederbook):
    feederbook("withdraw", "99.60")
    error = feederbook("buy", "4.2", "--price", "0.25", status=1)
    assert error == "This bid locks 1.26 EURe and you have 0.40 free. Run: feederbook deposit 0.86\n"
    feederbook("deposit", "0.86")
    assert feederbook.json("buy", "4.2", "--price", "0.25")["free_nano"] == 0


@pytest.mark.parametrize(
    ("line", "status", "sentence"),
    [
        ("buy 1 --price 1 --slot 09:00", 1, "first that is still open is 2027-01-15 09:15-09:30: use next"),
        ("buy 1 --price 1 --slot 2027-02", 1, "The last that is open is 2027-01-17 09:00-09:15"),
        ('buy 1 --price 1 --slot "2027-10-31 02:30"', 2, '"2027-10-31 02:30 UTC+02:00" for the first'),
        ("buy 0.005 --price 1", 2, "smallest order is 0.01 kWh"),
        ("buy 10.001 --price 1", 1, "your connection carries 10 kWh"),
        ("sell 2.001 --price 1 --firm", 1, "your firm export is 2 kWh"),
        ("buy 1 --price 3000", 2, "Check that yours is per kWh"),
        ("buy 1 --price 1 --counterparty home-1", 2, "your own counterparty"),
        (f"buy 1 --price 1 --counterparty 0x{'11' * 20}", 2, "is not admitted"),
        ("cancel", 2, "Say what to cancel"),
        (f"cancel {NEXT}-2-0", 2, "is not this wallet's"),
        ("cancel --slot 09:00", 1, "its orders stand"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_sent(feederbook, line, status, sentence):
    assert sentence in feederbook(*shlex.split(line), status=status)
    assert feederbook.proxy.sent == []


def test_the_hour_that_comes_twice_has_its_eight_slots(feederbook):
    feederbook.stage.travel(int(datetime(2027, 10, 30, 12, tzinfo=UTC).timestamp()))
    orders = feederbook.json("buy", "1", "--price", "0.1", "--slot", "tomorrow 01:45-03:00")["orders"]
    starts = [order["start"][11:] for order in orders]
    assert (len(starts), starts[1], starts[5]) == (9, "02:00:00+02:00", "02:00:00+01:00")


def test_next_is_open_though_the_latest_block_is_old(feederbook):
    feederbook.stage.node.request("evm_increaseTime", 3600)
    assert feederbook.json("buy", "1", "--price", "0.1")["orders"][0]["slot"] == NEXT + 4


def test_caps_that_rise_on_the_way_lock_no_more_than_was_checked(feederbook):
    stage = feederbook.stage

    def raise_caps(method, _):
        if method == "eth_getTransactionCount":
            feederbook.proxy.heal()
            stage.operator.send(stage.calls.set_caps(Caps(fee_micro=900_000)))

    feederbook.proxy.before = raise_caps
    assert "more than your limit" in feederbook("buy", "1", "--price", "0.1", status=1)
    assert stage.balance(0).locked_nano == 0


def test_cancelling_by_id_by_slot_and_all(feederbook):
    first, *_ = feederbook.json("buy", "1", "--price", "0.15", "--slot", "10:00-11:00")["orders"]
    assert feederbook.json("cancel", first["id"], first["id"])["freed"] == 0.2
    assert feederbook.json("cancel", first["id"])["cancelled"] == []
    assert feederbook.json("cancel", "--slot", "08:00-10:30")["cancelled"] == [f"{NEXT + 4}-1-0"]
    assert len(feederbook.json("orders", "--open")["orders"]) == 2
    assert feederbook.json("cancel", "--all")["free_nano"] == 100 * UNIT


def test_orders_and_the_book_show_fills(feederbook):
    stage = feederbook.stage
    ask = stage.place(1, NEXT, "sell", 3000, 100_000)
    bids = [stage.place(0, NEXT, "buy", 1000, price) for price in (200_000, 300_000, 50_000, 400_000)]
    feederbook("cancel", bids[3])
    assert [bid["price"] for bid in feederbook.json("book")["bids"]] == [0.3, 0.2, 0.05]
    stage.clear(NEXT, [trade(bids[1], ask, 1000, 200_000), trade(bids[0], ask, 400, 150_000)])
    assert [(o["state"], o["filled_kwh"], o["fill_price"]) for o in feederbook.json("orders")["orders"]] == [
        ("partly filled", 0.4, 0.15),
        ("filled", 1, 0.2),
        ("unfilled", 0, None),
        ("cancelled", 0, None),
    ]
    assert "cleared, 1.400 kWh traded" in feederbook("book", "--slot", "09:15")
    assert "its orders stand" in feederbook("cancel", bids[2], status=1)
    stage.travel(START + 2 * 86_400)
    assert "partly filled" in feederbook("orders")


def test_the_printed_undo_leaves_earlier_orders_standing(feederbook):
    feederbook("buy", "1", "--price", "0.2", "--slot", "12:15")
    said = feederbook("buy", "2", "--price", "0.1", "--slot", "12:00-13:00")
    feederbook(*shlex.split(said.rpartition(": feederbook")[2]))
    assert [order["energy_kwh"] for order in feederbook.json("orders", "--open")["orders"]] == [1]


def test_a_price_that_looks_like_cents_is_warned_of(feederbook):
    feederbook("buy", "1", "--price", "0.6")
    assert feederbook.stderr == ""
    assert feederbook.json("buy", "1", "--price", "25")["placed"] == 1
    assert "If you meant cents" in feederbook.stderr
