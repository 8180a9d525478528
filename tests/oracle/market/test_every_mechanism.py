"""What must hold under every mechanism, on random feeders and books."""

from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feederbook_contracts import InputError, Order, Phase, Side
from feederbook_oracle.grid import Connection, Limits, Load, Model, Network
from feederbook_oracle.grid.envelope import Envelope
from feederbook_oracle.market import FeeRule, Rules, clear
from feederbook_oracle.market.mechanism import MECHANISMS
from testkit import feeders
from testkit.books import ask, assert_pandapower_confirms, bid, random_book
from tests.oracle.grid.test_network import two_buses

PEERS = "pqrstu"
# Few prices, so that ties are common.
PRICES = [-80_000, -1, 0, 100_000, 100_001, 150_000, 300_000]


@st.composite
def slots(draw):
    grid = feeders.random_feeder(draw(st.integers(0, 5)))
    sides = draw(st.sampled_from([*[list(Side)] * 8, [Side.BUY], [Side.SELL]]))
    orders = []
    for number in range(draw(st.sampled_from([14, 14, 12, 9, 4, 0]))):
        peer, home = draw(st.sampled_from(PEERS)), draw(st.sampled_from(grid.loads))
        order = Order(
            f"o{number}",
            peer,
            home.bus,
            draw(st.sampled_from([home.phase, home.phase, Phase.ABC])),
            draw(st.sampled_from(sides)),
            draw(st.sampled_from([9000, 25_000, 4321, 700, 1, 0])),
            draw(st.sampled_from(PRICES)),
            firm=draw(st.integers(0, 4)) == 4,
            counterparty=draw(st.sampled_from([None] * 5 + [PEERS[PEERS.index(peer) ^ 1]] * 2)),
        )
        orders.append(order)
    limits = draw(st.sampled_from([Limits(), Limits(0.97, 1.04, 1, 40), Limits(1.012, 1.1, 2, 100)]))
    model = draw(st.sampled_from([Model.THREE_PHASE, Model.THREE_PHASE, Model.AC, Model.DC]))
    return grid, orders, Rules(model=model, limits=limits, robust=draw(st.integers(0, 5)) == 5)


def welfare_nano(orders, clearing):
    return sum(
        clearing.accepted_wh[order.id] * order.price_micro * (1 if order.side is Side.BUY else -1)
        for order in orders
    )


@pytest.mark.parametrize("mechanism", MECHANISMS)
@settings(max_examples=40)
@given(slots())
def test_a_result_keeps_the_rules_of_the_market_and_the_network(mechanism, slot):
    grid, orders, rules = slot
    if mechanism == "bilateral":
        orders = [replace(each, counterparty=PEERS[PEERS.index(each.peer) ^ 1]) for each in orders]
    rules, by_id = replace(rules, mechanism=mechanism), {order.id: order for order in orders}
    clearing = clear(grid, (), orders, rules)

    filled_wh = Counter()
    for trade in clearing.trades:
        buy, sell = by_id[trade.buy], by_id[trade.sell]
        assert (buy.side, sell.side) == (Side.BUY, Side.SELL)
        assert sell.price_micro <= trade.price_micro <= buy.price_micro
        assert buy.peer != sell.peer
        assert buy.counterparty in (None, sell.peer)
        assert sell.counterparty in (None, buy.peer)
        assert 0 <= trade.accepted_wh <= trade.matched_wh
        filled_wh.update({buy.id: trade.accepted_wh, sell.id: trade.accepted_wh})
    assert clearing.accepted_wh == {order.id: filled_wh[order.id] for order in orders}
    assert all(filled_wh[order.id] <= order.energy_wh for order in orders)

    network = Network.of(grid, rules.model, (), [Connection(order.bus, order.phase) for order in orders])
    fed_in_wh = [
        filled_wh[each.id] * (not each.firm) * (1 if each.side is Side.SELL else -1) for each in orders
    ]
    envelope, flow = Envelope(network, rules.limits), network.solve([4e-3 * wh for wh in fed_in_wh])
    assert envelope.excess(flow).max() <= 1e-9
    added_wh = (flow.loss_kw - envelope.base.loss_kw) * 250
    assert sum(trade.loss_wh for trade in clearing.trades) == pytest.approx(added_wh, rel=1e-3, abs=0.05)
    assert clear(grid, (), orders, rules) == clearing


@settings(max_examples=50)
@given(slots())
def test_joint_never_has_less_welfare_than_block(slot):
    grid, orders, rules = slot
    joint, block = (clear(grid, (), orders, replace(rules, mechanism=name)) for name in ("joint", "block"))
    assert welfare_nano(orders, joint) >= welfare_nano(orders, block)


def test_bilateral_trades_only_orders_that_name_each_other():
    book = [
        bid("open", 5, 0.9),
        ask("unanswered", 5, 0.01, counterparty="open"),
        bid("ann", 2, 0.2, counterparty="bo"),
        ask("bo", 3, 0.1, counterparty="ann"),
        bid("cy", 1, 0.1, counterparty="di"),
        ask("di", 1, 0.2, counterparty="cy"),
    ]
    (trade,) = clear(feeders.random_feeder(), (), book, Rules(mechanism="bilateral")).trades
    assert (trade.buy, trade.sell, trade.accepted_wh, trade.price_micro) == ("ann", "bo", 2000, 150_000)


def test_the_network_cuts_an_agreed_trade():
    grid, rules = feeders.random_feeder(), Rules(mechanism="bilateral")
    book = [bid("ann", 30, 0.2, 2, "a", counterparty="bo"), ask("bo", 30, 0.1, 13, "b", counterparty="ann")]
    clearing = clear(grid, (), book, rules)
    assert 0 < clearing.trades[0].accepted_wh < 30_000
    assert_pandapower_confirms(grid, clearing, rules)


def test_the_tlc_rule_charges_the_marginal_loss():
    # At 0.9 pu the last kW loses 1 / (2 v - 1) - 1 = 0.25, so 90 kWh are charged for 22.5.
    rules = Rules(slot_minutes=60, limits=Limits(0.8, 1.1, 2, 1000), fee_rule=FeeRule.TLC)
    book = [ask("s", 90, 0.1, bus=0), bid("b", 90, 0.2, bus=1)]
    (trade,) = clear(two_buses(), [Load(1, Phase.ABC, 0)], book, rules).trades
    assert trade.loss_wh == pytest.approx(22_500)
    assert trade.buyer_fee_nano + trade.seller_fee_nano == pytest.approx(2.25e9)


@pytest.mark.parametrize(
    ("given_rules", "message"),
    [
        ({"fee_rule": FeeRule.BEC}, "needs the continuous mechanism, not block"),
        ({"mechanism": "joint", "line_price_micro": 1}, "needs the continuous mechanism, not joint"),
        ({"limits": Limits(max_slack_kw=10)}, "belongs to the dc model"),
    ],
)
def test_rules_that_cannot_go_together_are_refused(given_rules, message):
    with pytest.raises(InputError, match=message):
        Rules(**given_rules)


def test_an_unknown_mechanism_lists_the_known():
    grid = feeders.random_feeder()
    with pytest.raises(InputError, match="block, continuous, joint, bilateral"):
        clear(grid, (), random_book(grid, 0, 1), Rules(mechanism="dutch"))
