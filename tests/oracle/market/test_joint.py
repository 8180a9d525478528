from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from feederbook_contracts import Side
from feederbook_oracle.grid import Limit, Limits, Load, Model
from feederbook_oracle.market import Rules, Solver, clear
from feederbook_oracle.market.matching import may_trade
from feederbook_oracle.market.safety.program import Program, SolverFailedError
from testkit import feeders
from testkit.books import ask, assert_pandapower_confirms, bid, random_book, volume_wh
from tests.oracle.grid.test_network import two_buses

HOURLY = Rules(mechanism="joint", slot_minutes=60, limits=Limits(max_loading_percent=1000))
TIGHT = replace(HOURLY, limits=Limits(0.97, 1.03, 1, 100))
# Bus 1 can sell 120 kWh more than it buys before its voltage reaches 1.1 pu.
CONGESTED = [ask("cheap", 500, 0.05, bus=1), ask("dear", 500, 0.12, bus=0), bid("b", 400, 0.2, bus=0)]


@pytest.fixture(scope="module")
def line():
    return two_buses()


def welfare(book, clearing):
    signs = {Side.BUY: 1, Side.SELL: -1}
    return sum(signs[each.side] * each.price_micro * clearing.accepted_wh[each.id] for each in book) / 1e9


def assert_paired(book, clearing):
    orders = {order.id: order for order in book}
    for trade in clearing.trades:
        buy, sell = orders[trade.buy], orders[trade.sell]
        assert (buy.side, sell.side) == (Side.BUY, Side.SELL)
        assert may_trade(buy, sell)
        assert sell.price_micro <= trade.price_micro <= buy.price_micro
        assert 0 <= trade.accepted_wh <= trade.matched_wh <= min(buy.energy_wh, sell.energy_wh)
    assert all(clearing.accepted_wh[order.id] <= order.energy_wh for order in book)
    assert not clearing.cleared.violated


@pytest.mark.parametrize("solver", Solver)
def test_a_dearer_ask_replaces_what_the_network_cuts(line, solver):
    clearing = clear(line, (), CONGESTED, replace(HOURLY, solver=solver))
    assert clearing.accepted_wh == pytest.approx({"cheap": 120_000, "dear": 280_000, "b": 400_000}, abs=10)
    assert (clearing.trades[0].sell, clearing.trades[0].matched_wh) == ("cheap", 400_000)
    cut, whole = clearing.cut_by
    assert (cut.limit, cut.place, whole, clearing.warnings) == (Limit.V_MAX, "bus 1", None, ())


def test_the_unchecked_state_is_that_of_prices_alone(line):
    book = [*CONGESTED, bid("local", 50, 0.03, bus=1), ask("third", 100, 0.06, bus=1)]
    joint, block = (clear(line, (), book, replace(HOURLY, mechanism=name)) for name in ("joint", "block"))
    assert joint.unchecked == block.unchecked
    assert joint.unchecked.violated


def test_prices_meet_the_hand_calculation(line):
    # Each bus pays its own part-filled ask. At 1.1 pu, a kW drawn saves 1 - 1 / (2 v - 1) of losses.
    source, far = clear(line, (), CONGESTED, HOURLY).locational_prices
    assert (source.energy, source.losses, source.congestion) == pytest.approx((0.12, 0, 0), abs=2e-5)
    assert (far.energy, far.losses, far.congestion) == pytest.approx((0.12, -0.1 / 6, -0.07), abs=2e-5)


def test_where_supply_meets_demand_on_a_step_energy_costs_the_next_kwh(line):
    book = [ask("s", 5, 0.05, bus=0), bid("b", 5, 0.2, bus=0)]
    for more, price in ([], 0.2), ([ask("next", 5, 0.11, bus=0)], 0.11):
        (at,) = clear(line, (), book + more, HOURLY).locational_prices
        assert at.price == pytest.approx(price, abs=2e-6)


def test_an_ask_that_relieves_the_network_is_accepted_only_as_far_as_it_can_be_paired():
    # Exports on phases b and c offset phase a's unbalance. They lose 0.01 a kWh, and phase a gains 0.25.
    grid, rules = feeders.random_feeder(0), replace(HOURLY, limits=Limits(0.5, 1.5, 0.5, 1000))
    bus = grid.loads[-1].bus
    book = [ask("a", 60, 0.05, bus, "a"), ask("b", 60, 0.31, bus, "b"), ask("c", 60, 0.31, bus, "c")]
    book.append(bid("many", 200, 0.3, bus, firm=True))
    alone = clear(grid, (), book, rules).accepted_wh
    assert alone["b"] == alone["c"] == 0 < alone["a"] < 60_000

    book.append(bid("few", 2, 0.31, bus, firm=True))
    clearing = clear(grid, (), book, rules)
    assert_paired(book, clearing)
    assert clearing.accepted_wh["b"] + clearing.accepted_wh["c"] in (1999, 2000)
    assert clearing.accepted_wh["a"] > alone["a"]


def test_under_robust_a_neighbours_bid_makes_no_room(line):
    book = [*CONGESTED[:2], bid("neighbour", 60, 0.2, bus=1), bid("b", 400, 0.2, bus=0)]
    for robust, sold_wh in (False, 180_000), (True, 120_000):
        clearing = clear(line, (), book, replace(HOURLY, robust=robust))
        assert clearing.accepted_wh["cheap"] == pytest.approx(sold_wh, abs=10)
        assert (volume_wh(clearing), clearing.warnings) == (460_000, ())


def test_the_dc_model_prices_congestion_and_no_losses():
    grid, rules = feeders.cigre_lv(0.2), replace(HOURLY, model=Model.DC, limits=Limits())
    book = [ask("cheap", 900, 0.05, "Bus R18"), ask("dear", 900, 0.12, 0), bid("b", 900, 0.2, 0)]
    clearing = clear(grid, (), book, rules)
    assert clearing.cut_by[0].limit == Limit.LOADING
    assert [each.price for each in clearing.locational_prices] == pytest.approx([0.12, 0.05], abs=2e-5)


def test_a_pair_with_no_surplus_trades(line):
    book = [ask("s", 500, 0.1, bus=1), bid("b", 500, 0.1, bus=0)]
    assert volume_wh(clear(line, (), book, HOURLY)) == pytest.approx(120_000, abs=10)
    book = [*CONGESTED[:1], ask("par", 100, 0.2, bus=0), CONGESTED[2]]
    assert clear(line, (), book, HOURLY).accepted_wh["par"] == pytest.approx(100_000, abs=2)


def test_equal_orders_share_alike_and_a_cheaper_one_goes_first(line):
    book = [ask("s1", 100, 0.1, bus=1), ask("s2", 300, 0.1, bus=1), ask("s3", 40, 0.099999, bus=1)]
    filled = clear(line, (), [*book, bid("b", 500, 0.2, bus=0)], HOURLY).accepted_wh
    assert filled["s3"] == 40_000
    assert (filled["s1"], filled["s2"]) == pytest.approx((20_000, 60_000), abs=5)


def test_firm_orders_move_money_and_no_power(line):
    book = [ask("s", 500, 0.1, bus=1, firm=True), bid("b", 500, 0.2, bus=0, firm=True)]
    clearing = clear(line, (), book, HOURLY)
    assert (volume_wh(clearing), clearing.added) == (500_000, ())


@pytest.mark.parametrize("book", [[], [bid("b", 1, 0.2, bus=1)], [ask("s", 0, 0.1, bus=1)]])
def test_a_book_with_nothing_for_sale_has_no_trades_and_no_prices(line, book):
    clearing = clear(line, (), book, HOURLY)
    assert (clearing.trades, clearing.locational_prices, clearing.warnings) == ((), (), ())


@pytest.mark.parametrize("seed", range(30))
def test_welfare_equals_a_program_over_every_permitted_pair(line, seed):
    rng, peers = np.random.default_rng(seed), list("pqrst")
    book = [
        make(
            f"o{number}",
            int(rng.integers(20, 150)),
            int(rng.integers(-2, 8)) / 100,
            bus=int(rng.random() < (0.2 if make is bid else 0.8)),
            peer=str(rng.choice(peers)),
            counterparty=str(rng.choice(peers)) if rng.random() < 0.2 else None,
            firm=bool(rng.random() < 0.1),
        )
        for number, make in enumerate([bid, ask] * 7)
    ]
    pairs = [
        (b, s) for b in book[::2] for s in book[1::2] if may_trade(b, s) and b.price_micro >= s.price_micro
    ]
    export = np.array([s.bus * (not s.firm) - b.bus * (not b.firm) for b, s in pairs])
    # Between 0.9 and 1.1 pu, bus 1 may buy 80 kWh or sell 120.
    best = linprog(
        [(s.price_micro - b.price_micro) / 1e9 for b, s in pairs],
        [*([order in pair for pair in pairs] for order in book), export, -export],
        [*(order.energy_wh for order in book), 120_000, 80_000],
    )
    clearing = clear(line, (), book, HOURLY)
    assert_paired(book, clearing)
    assert welfare(book, clearing) == pytest.approx(-best.fun, abs=1e-3)
    assert clearing.warnings == ()


@pytest.mark.parametrize("seed", range(3))
def test_a_congested_feeder_beats_block_and_names_every_cut(seed):
    grid = feeders.random_feeder(0)
    book = random_book(grid, seed, 30, firm_share=0.1)
    joint, block = (clear(grid, (), book, replace(TIGHT, mechanism=name)) for name in ("joint", "block"))
    assert_paired(book, joint)
    assert welfare(book, joint) > welfare(book, block)
    assert joint == clear(grid, (), book, TIGHT)
    named = {
        name
        for trade, by in zip(joint.trades, joint.cut_by, strict=True)
        if by
        for name in (trade.buy, trade.sell)
    }
    for order in book:
        by_price = sum(trade.matched_wh for trade in block.trades if order.id in (trade.buy, trade.sell))
        assert order.id in named or joint.accepted_wh[order.id] >= by_price
    if seed == 0:
        assert_pandapower_confirms(grid, joint, TIGHT)


def test_each_part_of_a_price_meets_its_finite_difference():
    grid, step_kwh = feeders.random_feeder(0), 0.2
    book = random_book(grid, 1, 30)
    clearing = clear(grid, (), book, TIGHT)
    prices = sorted(clearing.locational_prices, key=lambda each: each.congestion)
    assert prices[-1].congestion - prices[0].congestion > 0.02

    def cost(at, firm):
        served = clear(grid, (), [*book, bid("new", step_kwh, 1, *at.connection, firm=firm)], TIGHT)
        assert served.accepted_wh["new"] == 1000 * step_kwh
        return (welfare(book, clearing) - welfare(book, served)) / step_kwh

    energy = cost(prices[0], firm=True)
    lost_kw = grid.reference_flow(clearing.model, (), clearing.added).loss_kw
    for at in prices[0], prices[len(prices) // 2], prices[-1]:
        assert at.energy == pytest.approx(energy, abs=2e-3)
        assert at.congestion == pytest.approx(cost(at, firm=False) - energy, abs=3e-3)
        drawn = grid.reference_flow(clearing.model, (), [*clearing.added, Load(*at.connection, 0.05)])
        assert at.losses == pytest.approx(0.1 * (drawn.loss_kw - lost_kw) / 0.05, abs=1e-4)


def test_if_the_solver_fails_the_result_is_safe_and_no_worse_than_block(line, monkeypatch):
    solve = Program.solve_directly

    def fail_with_a_ledger(program):
        if program.auxiliary:
            raise SolverFailedError("NumericalError")
        return solve(program)

    monkeypatch.setattr(Program, "solve_directly", fail_with_a_ledger)
    joint, block = (
        clear(line, (), CONGESTED, replace(HOURLY, mechanism=name)) for name in ("joint", "block")
    )
    assert_paired(CONGESTED, joint)
    assert welfare(CONGESTED, joint) >= welfare(CONGESTED, block) > 0
    assert "more might have fitted" in joint.warnings[0]
    assert "no locational prices" in joint.warnings[1]
