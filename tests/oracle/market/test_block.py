from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from feederbook_contracts import InputError, Phase
from feederbook_oracle.grid import Limit, Limits, Load, Model
from feederbook_oracle.market import Rules, Solver, clear
from feederbook_oracle.market.matching import match_by_price
from feederbook_oracle.market.mechanisms.registry import allocate
from feederbook_oracle.market.safety.program import Program, SolverFailedError
from feederbook_oracle.market.slot import Slot
from testkit import feeders
from testkit.books import ask, assert_pandapower_confirms, bid, random_book, volume_wh
from tests.oracle.grid.test_network import two_buses

HOURLY = Rules(slot_minutes=60, limits=Limits(max_loading_percent=1000))


def test_a_sale_is_cut_to_the_hand_calculated_voltage_limit():
    # At 1.1 pu the line exports v (v - 1) V² / R = 110 kW, on top of the 10 kW used at that bus.
    clearing = clear(two_buses(), (), [ask("s", 500, 0.1, bus=1), bid("b", 500, 0.2, bus=0)], HOURLY)
    assert 119_990 <= volume_wh(clearing) <= 120_000
    assert (clearing.cut_by[0].limit, clearing.cut_by[0].place) == (Limit.V_MAX, "bus 1")
    assert clearing.unchecked.violated
    assert not clearing.cleared.violated


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize(("energy_kwh", "is_cut"), [(5, False), (500, True)])
def test_an_allocation_is_the_clearing_without_its_report(energy_kwh, is_cut, robust):
    book = [ask("s", energy_kwh, 0.1, bus=1), bid("b", energy_kwh, 0.2, bus=0)]
    rules = replace(HOURLY, robust=robust, loss_price_micro=80_000)
    brief, full = allocate(two_buses(), (), book, rules), clear(two_buses(), (), book, rules)
    assert (brief.trades, brief.cut_by, brief.accepted_wh) == (full.trades, full.cut_by, full.accepted_wh)
    assert any(brief.cut_by) == is_cut


def test_losses_and_fees_meet_the_hand_calculation():
    # 90 kW drawn through the line lose 10 kW, and the last kW loses 1 / (2 v - 1) - 1 = 0.25.
    rules = replace(HOURLY, limits=Limits(0.8, 1.1, 2, 1000), loss_price_micro=80_000)
    clearing = clear(
        two_buses(), [Load(1, Phase.ABC, 0)], [ask("s", 90, 0.1, bus=0), bid("b", 90, 0.2, bus=1)], rules
    )
    (trade,) = clearing.trades
    assert trade.loss_wh == pytest.approx(10_000, rel=1e-5)
    assert (trade.buyer_fee_nano, trade.seller_fee_nano) == pytest.approx((0.4e9, 0.4e9), rel=1e-5)
    assert {each.peer: each.per_kwh for each in clearing.loss_coefficients} == pytest.approx(
        {"s": 0, "b": -0.25}
    )


def test_a_trade_that_relieves_the_line_gets_a_rebate_within_the_cap():
    book, base = [ask("s", 30, 0.1, bus=1), bid("b", 30, 0.2, bus=0)], [Load(1, Phase.ABC, 90)]
    (free,) = clear(two_buses(), base, book, HOURLY).trades
    (capped,) = clear(two_buses(), base, book, replace(HOURLY, fee_cap_micro=1000)).trades
    assert free.loss_wh < 0
    assert free.buyer_fee_nano < capped.buyer_fee_nano == capped.seller_fee_nano == -30_000 * 1000


def test_trades_on_the_same_route_are_cut_alike_whatever_their_price():
    book = [ask("s1", 100, 0.01, bus=1), ask("s2", 300, 0.15, bus=1), bid("b", 400, 0.2, bus=0)]
    first, second = clear(two_buses(), (), book, HOURLY).trades
    assert 0 < first.accepted_wh < first.matched_wh
    assert abs(second.accepted_wh - 3 * first.accepted_wh) <= 3


def test_firm_orders_move_money_and_no_power():
    book = [ask("s", 500, 0.1, bus=1, firm=True), bid("b", 500, 0.2, bus=0, firm=True)]
    clearing = clear(two_buses(), (), book, HOURLY)
    assert (volume_wh(clearing), clearing.added, clearing.trades[0].loss_wh) == (500_000, (), 0)


def test_a_firm_bid_does_not_absorb_its_neighbours_export():
    def volume(firm):
        book = [ask("s", 500, 0.1, bus=1), bid("b", 500, 0.2, bus=1, firm=firm)]
        return volume_wh(clear(two_buses(), (), book, HOURLY))

    assert volume(firm=False) == 500_000
    assert volume(firm=True) == pytest.approx(120_000, abs=10)


@pytest.mark.parametrize(
    "book", [[], [bid("b", 1, 0.1, bus=1)], [bid("b", 1, 0.1, bus=1), ask("s", 1, 0.2, bus=0)]]
)
def test_a_book_that_does_not_cross_clears_to_nothing(book):
    clearing = clear(two_buses(), (), book, HOURLY)
    assert clearing.trades == ()
    assert clearing.accepted_wh == {order.id: 0 for order in book}
    assert clearing.cleared == clearing.base


@pytest.mark.parametrize(
    ("make", "most_kwh", "limits"),
    [
        (lambda: feeders.ieee_european("off_peak_1"), 5, Limits(0.94, 1.1, 1, 100)),
        (lambda: feeders.ieee_european("off_peak_1"), 200, Limits()),
        (feeders.ieee_european, 3, Limits(1.0, 1.06, 2, 100)),
        (feeders.cigre_lv, 40, Limits(0.95, 1.05, 2, 100)),
        (feeders.village, 400, Limits()),
        (feeders.case33bw_unbalanced, 200, Limits()),
    ],
    ids=["unbalance", "forty times too large", "base violated", "cigre", "village", "33-bus"],
)
def test_pandapower_confirms_a_congested_slot(make, most_kwh, limits):
    grid, rules = make(), Rules(limits=limits)
    book = random_book(grid, 3, most_kwh, firm_share=0.1)
    clearing = clear(grid, (), book, rules)
    assert 0 < volume_wh(clearing) < sum(trade.matched_wh for trade in clearing.trades)
    assert [bool(cut) for cut in clearing.cut_by] == [
        each.accepted_wh < each.matched_wh for each in clearing.trades
    ]
    assert clearing.warnings == grid.warnings
    assert_pandapower_confirms(grid, clearing, rules)
    assert clear(grid, (), book, rules) == clearing


@pytest.mark.parametrize("solver", Solver)
@pytest.mark.parametrize("seed", range(3))
def test_a_general_optimiser_on_the_exact_flow_finds_no_more(seed, solver):
    grid, rules = feeders.random_feeder(seed), Rules(solver=solver)
    book = random_book(grid, seed, 12)
    slot, matches = Slot.of(grid, (), book, rules), match_by_price(book)
    effect = slot.effect([slot.route(match) for match in matches]) * 1000
    best = minimize(
        lambda kwh: -kwh.sum(),
        np.zeros(len(matches)),
        bounds=[(0, match.energy_wh / 1000) for match in matches],
        constraints={
            "type": "ineq",
            "fun": lambda kwh: -slot.envelope.excess(slot.network.solve(effect @ kwh)),
        },
    )
    clearing = clear(grid, (), book, rules)
    assert best.success
    assert clearing.unchecked is None or clearing.unchecked.violated
    assert volume_wh(clearing) == pytest.approx(-best.fun * 1000, rel=2e-3)


def test_a_failed_solver_leaves_a_safe_result_that_says_so(monkeypatch):
    def fail(*_):
        raise SolverFailedError("NumericalError")

    monkeypatch.setattr(Program, "solve", fail)
    grid, rules = feeders.random_feeder(0), Rules()
    clearing = clear(grid, (), random_book(grid, 0, 8), rules)
    assert volume_wh(clearing) > 0
    assert "solver failed (NumericalError). This result is safe" in clearing.warnings[0]
    assert_pandapower_confirms(grid, clearing, rules)


def test_a_cut_short_of_every_limit_blames_none():
    book = [ask("s", 900, 0.1, bus=0), bid("b", 900, 0.2, bus=1)]
    clearing = clear(two_buses(), (), book, replace(HOURLY, limits=Limits(0, 1.9, 2, 1e6)))
    assert 0 < volume_wh(clearing) <= 240_000
    assert clearing.cut_by == (None,)
    assert "voltage collapse" in clearing.warnings[0]


def test_a_slot_too_short_for_one_wh_trades_nothing():
    book = [ask("s", 1, 0.1, bus=0), bid("b", 1, 0.2, bus=1)]
    assert volume_wh(clear(two_buses(), (), book, Rules(slot_minutes=1e-9))) == 0


def test_limits_that_go_unchecked_draw_a_warning():
    net = feeders.random_feeder_net()
    net.line["max_i_ka"] = np.nan
    unrated, balanced = clear(feeders.from_pandapower(net, "bare"), (), [], Rules(model=Model.AC)).warnings
    assert unrated == "Loading is not checked on line 0 and 11 more: bare gives no rating."
    assert "phases and unbalance are not checked" in balanced


def test_one_single_phase_order_calls_for_three_phases():
    net = feeders.random_feeder_net()
    net.asymmetric_load = net.asymmetric_load.iloc[:0]
    grid = feeders.from_pandapower(net, "unloaded")
    assert clear(grid, (), [bid("b", 1, 0.1)], Rules()).model is Model.AC
    assert clear(grid, (), [bid("b", 1, 0.1, phase="b")], Rules()).model is Model.THREE_PHASE


@pytest.mark.parametrize(
    ("base", "book", "rules", "message"),
    [
        ((), [bid("x", 1, 0.1, bus=1), ask("x", 1, 0.1, bus=1)], HOURLY, "id x is used 2 times"),
        ((), [bid("x", 1, 0.1, bus=7)], HOURLY, "Order x: bus 7"),
        ((), [bid("x", -1, 0.1, bus=1)], HOURLY, "Order x: its energy"),
        ([Load(1, Phase.ABC, 999)], [], HOURLY, "two-buses: the base case does not converge"),
        ((), [], Rules(mechanism="dutch"), "no mechanism 'dutch'"),
    ],
)
def test_bad_input_names_its_cause(base, book, rules, message):
    with pytest.raises(InputError, match=message):
        clear(two_buses(), base, book, rules)
