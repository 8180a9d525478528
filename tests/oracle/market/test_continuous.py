from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pandapower as pp
import pytest

from feederbook_contracts import InputError, Phase
from feederbook_oracle.grid import Connection, Limit, Limits, Model, from_pandapower
from feederbook_oracle.grid.pandapower.quiet import quietly
from feederbook_oracle.market import FeeRule, Rules, clear
from feederbook_oracle.market.mechanisms.continuous.book import ContinuousBook
from feederbook_oracle.market.safety.guard import Guard
from feederbook_oracle.market.slot import Slot
from testkit import feeders
from testkit.books import ask, assert_pandapower_confirms, bid, random_book, volume_wh

RULES = Rules(mechanism="continuous", slot_minutes=60, limits=Limits(v_min_pu=0.95, v_max_pu=1.05))
TIGHT = replace(RULES, limits=Limits(0.97, 1.04, 1.0))
MAX_WH = 52_500 // 2
"""Through 2 ohms to 1.05 kV, from a source at 1 kV: 1,050 V × 50 V / 2 Ω, for an hour."""


@cache
def street():
    """A synthetic 1 kV source at bus 0, then buses 1 and 2, each one ohm further on."""
    net = feeders.empty_net()
    with quietly():
        pp.create_buses(net, 3, 1.0)
        pp.create_ext_grid(net, 0)
        pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1.0, 1.0, 1e-6, 0.0, 10.0)
    return from_pandapower(net, "street")


def street_book(rules=RULES):
    return ContinuousBook(street(), rules=rules, connections=[Connection(bus, Phase.ABC) for bus in range(3)])


def deals(*orders, rules=RULES):
    trades = clear(street(), (), orders, rules).trades
    return [(each.buy, each.sell, each.accepted_wh, each.price_micro) for each in trades]


def busy_book(seed, rounds=4):
    grid = feeders.random_feeder(seed)
    books = (random_book(grid, seed + 100 * turn, 12, firm_share=0.15) for turn in range(rounds))
    return grid, [replace(order, id=f"{order.id}.{n}") for n, book in enumerate(books) for order in book]


def test_an_order_takes_the_best_price_then_the_earliest_at_the_resting_price():
    asks = ask("dear", 1, 0.2), ask("early", 1, 0.1, 2), ask("late", 1, 0.1, 1), ask("out", 1, 0.31)
    assert deals(*asks, bid("b", 4, 0.3, 0), ask("last", 2, -0.05)) == [
        ("b", "early", 1000, 100_000),
        ("b", "late", 1000, 100_000),
        ("b", "dear", 1000, 200_000),
        ("b", "last", 1000, 300_000),
    ]


def test_own_orders_and_other_counterparties_are_passed_over_and_keep_their_turn():
    asks = ask("own", 1, 0.1, peer="b"), ask("named", 1, 0.11, counterparty="c"), ask("open", 1, 0.12)
    assert [deal[:2] for deal in deals(*asks, bid("b", 3, 0.3), bid("c", 3, 0.3))] == [
        ("b", "open"),
        ("c", "own"),
        ("c", "named"),
    ]


@pytest.mark.parametrize("orders", [[], [ask("s", 1, 0.1)], [ask("s", 0, 0.1), bid("b", 1, 0.2, 1)]])
def test_a_book_with_nothing_to_match_clears_to_nothing(orders):
    assert deals(*orders) == []


def test_a_match_is_cut_to_the_headroom_that_the_one_before_left():
    orders = ask("s", 100, 0.1), bid("first", 20, 0.2, 0), bid("second", 20, 0.3, 0), bid("third", 5, 0.4, 0)
    clearing = clear(street(), (), orders, RULES)
    first, second, third = clearing.trades
    assert (first.accepted_wh, third.accepted_wh) == (20_000, 0)
    assert MAX_WH - 1 <= 20_000 + second.accepted_wh <= MAX_WH
    assert [trade.matched_wh for trade in clearing.trades] == [20_000, 20_000, 5000]
    assert [cut and (cut.limit, cut.bus) for cut in clearing.cut_by] == [None, *[(Limit.V_MAX, 2)] * 2]
    assert clearing.unchecked.violated
    assert not clearing.cleared.violated


def test_a_cut_order_goes_on_to_the_next_and_both_remainders_rest():
    book = street_book()
    book.submit(ask("far", 100, 0.1))
    book.submit(ask("near", 4, 0.2, 0))
    far, near = book.submit(bid("b", 40, 0.3, 0))
    assert (far.accepted_wh, near.accepted_wh) == (pytest.approx(MAX_WH, abs=1), 4000)
    assert (book.best_ask.id, book.best_ask.energy_wh) == ("far", 100_000 - far.accepted_wh)
    assert (book.best_bid.id, book.best_bid.energy_wh) == ("b", 36_000 - far.accepted_wh)
    assert [trade.matched_wh for trade in book.clearing().trades] == [36_000, 4000]

    # Once the buyer is served from elsewhere, the network has kept nobody from trading.
    book.submit(ask("later", 50, 0.25, 0))
    assert all(trade.matched_wh == trade.accepted_wh for trade in book.clearing().trades)
    assert book.clearing().cut_by == (None, None, None)


def test_a_counter_flow_makes_room_for_orders_that_come_after_it():
    blocked = ask("s", 100, 0.1), bid("fills", 30, 0.2, 0)
    relief = ask("source", 5, 0.01, 0), bid("load", 5, 0.05, 2)
    assert deals(*blocked, bid("late", 4, 0.2, 0))[-1] == ("late", "s", 0, 100_000)
    source = replace(relief[0], counterparty="load")
    assert deals(*blocked, source, relief[1], bid("late", 4, 0.2, 0))[-1] == ("late", "s", 4000, 100_000)


@pytest.mark.parametrize(("room_wh", "accepted_wh"), [(7, 0), (15, 15)])
def test_a_cut_leaves_no_crumb_but_a_small_order_fits(room_wh, accepted_wh):
    first = ask("s", 100, 0.1), bid("first", (MAX_WH - room_wh) / 1000, 0.2, 0)
    assert deals(*first, bid("b", 1, 0.2, 0))[-1][2] == pytest.approx(accepted_wh, abs=1)
    assert deals(*first, bid("b", 0.004, 0.2, 0))[-1][2] == 4


def test_firm_orders_move_no_power():
    clearing = clear(street(), (), [ask("s", 900, 0.1, firm=True), bid("b", 900, 0.2, 1, firm=True)], RULES)
    assert (volume_wh(clearing), clearing.added, clearing.trades[0].loss_wh) == (900_000, (), 0)
    # A firm bid next door takes none of the seller's power off the line.
    assert deals(ask("s", 90, 0.1), bid("b", 90, 0.2, firm=True))[0][2] == pytest.approx(MAX_WH, abs=1)


def test_each_trade_pays_for_the_losses_that_it_adds():
    # 10.2 kW leave bus 2 at 1,020 V and 10 A, and 20.8 kW at 1,040 V and 20 A. Two ohms lose 200 and 800 W.
    orders = ask("s", 20.8, 0.1), bid("b1", 10.2, 0.2, 0), bid("b2", 10.6, 0.2, 0)
    back = ask("source", 10.6, 0.1, 0), bid("b3", 10.6, 0.2)
    trades = clear(street(), (), (*orders, *back), RULES).trades
    assert [trade.loss_wh for trade in trades] == pytest.approx([200, 600, -600])
    assert trades[0].buyer_fee_nano == pytest.approx(100 * RULES.loss_price_micro, abs=1)
    shares = clear(street(), (), orders, replace(RULES, fee_rule=FeeRule.SHARES)).trades
    assert [trade.loss_wh for trade in shares] == pytest.approx([800 * 10.2 / 20.8, 800 * 10.6 / 20.8])


@pytest.mark.parametrize(
    ("bus", "firm", "lines"), [(2, False, 0), (1, False, 1), (0, False, 2), (1, True, 2)]
)
def test_line_use_is_charged_for_each_line_that_the_power_crosses(bus, firm, lines):
    rules = replace(RULES, loss_price_micro=0, line_price_micro=2000)
    (trade,) = clear(street(), (), [ask("s", 3, 0.1), bid("b", 3, 0.2, bus, firm=firm)], rules).trades
    assert trade.buyer_fee_nano == trade.seller_fee_nano == lines * 3000 * 2000 // 2


def test_a_cut_before_voltage_collapse_is_safe_and_says_so():
    # Two ohms deliver at most (1 kV)² / 8 Ω = 125 kW.
    rules = replace(RULES, limits=Limits(v_min_pu=0))
    clearing = clear(street(), (), [ask("s", 900, 0.1, 0), bid("b", 900, 0.2)], rules)
    assert 120_000 < volume_wh(clearing) <= 125_000
    assert clearing.unchecked is None
    assert "voltage collapse" in clearing.warnings[-1]


@pytest.mark.parametrize("seed", range(3))
def test_a_busy_book_keeps_the_limits_and_matches_no_energy_twice(seed):
    grid, orders = busy_book(seed)
    clearing = clear(grid, (), orders, TIGHT)
    assert_pandapower_confirms(grid, clearing, TIGHT)
    matched_wh = Counter()
    for trade, cut in zip(clearing.trades, clearing.cut_by, strict=True):
        matched_wh.update({trade.buy: trade.matched_wh, trade.sell: trade.matched_wh})
        assert (cut is not None) == (trade.accepted_wh < trade.matched_wh)
    assert any(clearing.cut_by)
    assert all(matched_wh[order.id] <= order.energy_wh for order in orders)


@pytest.mark.parametrize("seed", range(3))
def test_every_cut_is_exact_to_the_wh_and_takes_few_flows(seed, monkeypatch):
    grid, orders = busy_book(seed)
    flows, judge = [], Guard.judge
    monkeypatch.setattr(Guard, "judge", lambda *arguments: flows.append(1) or judge(*arguments))
    trades = [trade for trade in clear(grid, (), orders, TIGHT).trades if trade.accepted_wh]
    assert len(flows) < 4 * len(trades)

    slot, by_id = Slot.of(grid, (), orders, TIGHT), {order.id: order for order in orders}
    left_wh, fed_kw, cuts = {order.id: order.energy_wh for order in orders}, 0, 0
    for trade in trades:
        per_wh = np.zeros(len(slot.network.connections))
        for name, sign in (trade.sell, 1), (trade.buy, -1):
            per_wh[slot.columns[name]] += 0 if by_id[name].firm else sign * TIGHT.kw_per_wh
            left_wh[name] -= trade.accepted_wh
        fed_kw += per_wh * trade.accepted_wh
        assert slot.envelope.holds(slot.network.solve(fed_kw))
        if left_wh[trade.buy] and left_wh[trade.sell]:
            cuts += 1
            assert not slot.envelope.holds(slot.network.solve(fed_kw + per_wh))
    assert cuts


def test_the_open_book_gives_what_the_replay_gives():
    grid, orders = busy_book(0)
    rules = replace(TIGHT, line_price_micro=500)
    book, made = ContinuousBook(grid, rules=rules), []
    for number, order in enumerate(orders):
        made += book.submit(order)
        if number == 20:
            assert volume_wh(book.clearing()) == sum(trade.accepted_wh for trade in made)
    replay = clear(grid, (), orders, rules)
    assert book.clearing() == replay
    assert replay.model == Model.THREE_PHASE
    assert made == [replace(each, matched_wh=each.accepted_wh) for each in replay.trades if each.accepted_wh]


def test_cancelling_takes_out_the_remainder_and_leaves_the_trades():
    book = street_book(Rules())
    book.submit(ask("s", 3, 0.1))
    book.submit(bid("b", 1, 0.2, 1))
    assert (book.cancel("s"), book.cancel("s"), book.cancel("b")) == (2000, 0, 0)
    assert book.submit(bid("late", 1, 0.2, 1)) == ()
    assert (book.best_ask, book.resting) == (None, (bid("late", 1, 0.2, 1),))
    assert book.clearing().accepted_wh == {"s": 1000, "b": 1000, "late": 0}


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (bid("s", 1, 0.2), "Order id s has been used"),
        (bid("b", 1, 0.2, 9), "Order b: bus 9"),
        (bid("b", 1, 0.2, 1, "a"), "no connection at bus 1, phase a"),
        (bid("b", -1, 0.2), "Order b: its energy"),
    ],
)
def test_a_refused_order_changes_nothing(order, message):
    book = street_book()
    book.submit(ask("s", 1, 0.1))
    with pytest.raises(InputError, match=message):
        book.submit(order)
    with pytest.raises(InputError, match="has had no order b"):
        book.cancel("b")
    assert book.resting == (ask("s", 1, 0.1),)
