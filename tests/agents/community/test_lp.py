from datetime import UTC

import numpy as np
import pytest

from feederbook_agents.community import Community, LossFit, plan_community, plan_lp
from feederbook_agents.devices import Battery, HomeDay, Horizon
from feederbook_contracts import InputError
from tests.agents.community.neighbours import home, random_community

CENT = 10**7


def test_a_battery_stores_a_neighbours_sun_and_the_saving_is_shared_by_energy():
    battery = Battery(10, 5, 5, charge_efficiency=0.8, discharge_efficiency=1)
    members = home("sun", [0, 0], [6, 0]), home("store", [0, 0], battery=battery), home("night", [0, 4])
    outcome = plan_community(Community(members))
    # 5 kWh go in and 4 come out. The sixth earns 0.10 outside.
    assert outcome.plan.net_import_kw == pytest.approx(np.array([[-6, 0], [5, -4], [0, 4]]))
    assert outcome.plan.cost == pytest.approx(-0.1)
    assert [(bill.bought_wh, bill.sold_wh) for bill in outcome.bills] == [(0, 5000), (5000, 4000), (4000, 0)]
    assert [bill.alone_nano for bill in outcome.bills] == [-60 * CENT, 0, 120 * CENT]
    # At 0.20 a kWh the market leaves the battery's owner worse off than alone, and the sharing does not.
    assert [bill.market_nano for bill in outcome.bills] == [-110 * CENT, 20 * CENT, 80 * CENT]
    savings = [bill.alone_nano - bill.bill_nano for bill in outcome.bills]
    assert savings == pytest.approx([70 * CENT * kwh / 18 for kwh in (5, 9, 4)], abs=1)


def test_the_longer_side_is_rationed_in_proportion():
    members = home("sun", [0], 2), home("small", [1]), home("large", [3])
    orders = plan_community(Community(members)).orders
    assert [(order.peer, order.side, order.energy_wh, order.price_micro) for order in orders] == [
        ("sun", "sell", 2000, 100_000),
        ("small", "buy", 500, 300_000),
        ("large", "buy", 1500, 300_000),
    ]


def test_a_full_battery_does_not_burn_energy_at_a_negative_price():
    battery = Battery(4, 5, 5, 0.5, 0.5, start_kwh=4)
    plan = plan_lp(Community((home("a", [1], 0, -0.2, -0.3, battery=battery), home("b", [2], 0, -0.2, -0.3))))
    assert plan.cost == pytest.approx(-0.6)


def test_nobody_trades_where_feed_in_is_above_retail():
    outcome = plan_community(Community((home("a", [0], 2, 0.1, 0.3), home("b", [2], 0, 0.1, 0.3))))
    assert (outcome.orders, [bill.bill_nano for bill in outcome.bills]) == ([], [-60 * CENT, 20 * CENT])


def test_priced_losses_stop_a_cycle_that_barely_paid():
    # A kWh exported later earns 0.21, and costs 0.20 now, or 0.22 with a tenth of it lost.
    community = Community((home("a", [1, 0], 0, [0.2, 0.3], [0, 0.21], battery=Battery(2, 2, 2, 1, 1)),))
    assert plan_lp(community).net_import_kw[0] == pytest.approx([3, -2])
    priced = plan_lp(community, LossFit(0.05, 0.1, 0, 1, 9))
    assert priced.net_import_kw[0] == pytest.approx([1, 0])
    assert priced.cost == pytest.approx(0.2 * (1 + 0.05 + 0.1))


@pytest.mark.parametrize("seed", range(8))
def test_devices_keep_their_limits_and_nobody_pays_more_than_alone(seed):
    outcome = plan_community(random_community(seed))
    for schedule in outcome.plan.schedules:
        for store, run in zip(schedule.day.stores, schedule.stores, strict=True):
            assert np.minimum(run.charge_kw, run.discharge_kw).max() <= 1e-9
            gained = run.charge_kw * store.charge_efficiency - run.discharge_kw / store.discharge_efficiency
            if store.name == "car":
                assert not run.power_kw[2:4].any()
                gained[2:4] -= 2.5
            stored = store.reserve_kwh + gained.cumsum()
            assert run.stored_kwh == pytest.approx(stored, abs=1e-6)
            assert store.reserve_kwh - 1e-6 <= stored.min() <= stored.max() <= store.capacity_kwh + 1e-6
    assert all(bill.bill_nano <= bill.alone_nano for bill in outcome.bills)
    assert sum(bill.bill_nano for bill in outcome.bills) / 1e9 == pytest.approx(outcome.plan.cost, abs=1e-7)
    assert sum(bill.transfer_nano for bill in outcome.bills) == 0


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ((), "at least one home"),
        ((home("a", [1]), home("A", [1])), "2 homes are named a"),
        ((home("a", [1]), home("b", [1, 1])), "b and a cover different times"),
        ((home("a", [1, 1]), home("b", [1, 1], 0, [0.3, 0.4])), "different prices at 2027-01-15 01:00"),
    ],
)
def test_homes_that_make_no_community_are_refused(members, words):
    with pytest.raises(InputError, match=words):
        Community(members)


def test_a_home_whose_connection_is_too_small_is_named():
    weak = home("weak", [1, 3, 3], battery=Battery(1, 5, 5), import_limit_kw=2)
    with pytest.raises(InputError, match=r"weak: import_limit_kw is 2, and by 2027-01-15 0"):
        plan_lp(Community((home("a", [1, 1, 1]), weak)))


def test_with_feed_in_above_retail_all_day_each_home_trades_with_its_retailer():
    horizon, prices = Horizon(0, 3600, 2, UTC), (np.full(2, 0.2), np.full(2, 0.3))
    seller = HomeDay("ada", horizon, np.zeros(2), np.array([2.0, 0]), *prices)
    buyer = HomeDay("bo", horizon, np.ones(2), np.zeros(2), *prices, battery=Battery(1, 1, 1, 1, 1))
    plan = plan_lp(Community((seller, buyer)))
    assert plan.cost == pytest.approx(2 * 0.2 - 2 * 0.3)
    assert plan.net_import_kw.sum(axis=1) == pytest.approx([-2, 2])
