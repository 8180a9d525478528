from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from feederbook_oracle.decision.confirmation import UnconfirmedError, confirm_result
from feederbook_oracle.grid import Limit, Limits, Model
from feederbook_oracle.market import Rules, clear
from feederbook_oracle.market.slot import Slot
from testkit.books import ask, bid, random_book, volume_wh
from testkit.deliveries import drawn_kw, pandapower_violations, read_case, subsets
from testkit.feeders import case33bw, random_feeder

ROBUST = Rules(slot_minutes=60, robust=True)
TIGHT = {
    Limit.V_MAX: Limits(0.8, 1.04, 9, 300),
    Limit.V_MIN: Limits(0.98, 1.2, 9, 300),
    Limit.UNBALANCE: Limits(0.8, 1.2, 0.7, 300),
    Limit.LOADING: Limits(0.8, 1.2, 9, 25),
}


def exact_violations(grid, orders, clearing, rules, deliveries):
    slot, count = Slot.of(grid, (), orders, rules), 0
    for delivering in deliveries:
        injection_kw = np.zeros(len(slot.network.connections))
        for order in delivering:
            injection_kw[slot.columns[order.id]] -= drawn_kw(order, clearing, rules)
        count += not slot.envelope.holds(slot.network.solve(injection_kw))
    return count


def every_subset(orders):
    for delivers in product([False, True], repeat=len(orders)):
        yield [order for order, does in zip(orders, delivers, strict=True) if does]


@pytest.mark.parametrize("limit", TIGHT)
@pytest.mark.parametrize(("seed", "mechanism"), [(1, "block"), (4, "block"), (5, "joint"), (1, "continuous")])
def test_no_subset_at_all_breaks_a_limit_and_the_worst_one_reaches_it(seed, mechanism, limit):
    grid, rules = random_feeder(seed, 8), replace(ROBUST, mechanism=mechanism, limits=TIGHT[limit])
    orders = random_book(grid, seed, 40)
    clearing = clear(grid, (), orders, rules)
    assert volume_wh(clearing) > 0
    assert not clearing.warnings
    assert exact_violations(grid, orders, clearing, rules, every_subset(orders)) == 0
    assert {(reading.limit, reading.binds) for reading in clearing.cut_by if reading} == {(limit, True)}
    more = replace(clearing, accepted_wh={name: wh * 1.01 for name, wh in clearing.accepted_wh.items()})
    assert exact_violations(grid, orders, more, rules, every_subset(orders)) > 0


@pytest.mark.slow
def test_the_shared_cases_hold_whoever_delivers(shared):
    paths = sorted((shared / "cases").glob("*.json"))
    assert paths
    for path in paths:
        grid, orders, rules = read_case(path)
        clearing, tried = clear(grid, (), orders, replace(rules, robust=True)), subsets(orders, 100)
        assert volume_wh(clearing) > 0
        assert not clearing.warnings
        assert pandapower_violations(grid, clearing, rules, tried[:3]) == 0
        assert exact_violations(grid, orders, clearing, rules, tried) == 0


def test_a_trade_within_one_connection_is_cut_to_what_one_end_alone_may_do():
    grid, orders = random_feeder(), [ask("s", 200, 0.1, 13), bid("b", 200, 0.2, 13)]
    rules = replace(ROBUST, limits=Limits(0.5, 1.5, 50, 50))
    plain = clear(grid, (), orders, replace(rules, robust=False))
    assert volume_wh(plain) == 200_000
    assert pandapower_violations(grid, plain, rules, subsets(orders, 0)) == 2

    clearing = clear(grid, (), orders, rules)
    # A firm ask moves no power, so the plain guard then judges the buyer alone.
    buyer_alone = clear(grid, (), [replace(orders[0], firm=True), orders[1]], replace(rules, robust=False))
    assert volume_wh(clearing) == pytest.approx(volume_wh(buyer_alone), rel=1e-3)
    assert clearing.cut_by[0].value == pytest.approx(50, abs=0.1)
    assert clearing.added == ()
    assert clearing.trades[0].loss_wh == 0


def test_firm_orders_stay_in_the_base_case():
    orders = [ask("s", 900, 0.1, 13, firm=True), bid("b", 900, 0.2, 5, firm=True)]
    assert volume_wh(clear(random_feeder(), (), orders, ROBUST)) == 900_000


def test_an_order_that_alone_worsens_a_broken_place_is_refused():
    # Bus 17 is at 0.913 pu. Its seller more than makes up for a buyer at bus 10, but only if it delivers.
    grid, rules = case33bw(), replace(ROBUST, limits=Limits(v_min_pu=0.92))
    orders = [ask("s", 100, 0.1, 17), bid("b", 50, 0.2, 10), bid("firm", 50, 0.15, 10, firm=True)]
    assert volume_wh(clear(grid, (), orders, replace(rules, robust=False))) == 100_000
    clearing = clear(grid, (), orders, rules)
    # "No worse" is judged to a millionth of a pu, which is some tens of Wh at 12.66 kV.
    assert clearing.accepted_wh["b"] < 50
    assert clearing.accepted_wh["firm"] == 50_000
    assert clearing.cut_by[0].limit is Limit.V_MIN


def test_a_book_that_would_collapse_the_voltage_is_cut_to_its_limits():
    grid = random_feeder(1, 8)
    orders = random_book(grid, 1, 50_000)
    clearing = clear(grid, (), orders, ROBUST)
    assert volume_wh(clearing) > 0
    assert exact_violations(grid, orders, clearing, ROBUST, every_subset(orders)) == 0


@pytest.mark.parametrize(
    ("limits", "who"), [(Limits(0.5, 1.03, 50, 500), "sellers"), (Limits(0.99, 1.5, 50, 500), "buyers")]
)
def test_the_oracle_will_not_post_as_robust_what_fails_with_one_side_alone(limits, who):
    grid, orders = random_feeder(), [ask("s", 90, 0.1, 13), bid("b", 90, 0.2, 13)]
    rules = replace(ROBUST, limits=limits, model=Model.THREE_PHASE)
    confirm_result(Slot.of(grid, (), orders, rules), clear(grid, (), orders, rules).trades)
    leaning = clear(grid, (), orders, replace(rules, robust=False))
    with pytest.raises(UnconfirmedError, match=f"if only the {who} deliver"):
        confirm_result(Slot.of(grid, (), orders, rules), leaning.trades)
