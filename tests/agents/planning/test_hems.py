from datetime import UTC
from itertools import accumulate, product

import numpy as np
import pytest

from feederbook_agents.devices import Battery, HomeDay, Horizon, Trip, Vehicle
from feederbook_agents.planning import exclusive, orders_of, plan_home, unplanned
from feederbook_contracts import InputError

HOUR = 3600


def home(load, retail, pv=0.0, feed_in=0.0, minutes=60, **devices):
    arrays = np.broadcast_arrays(load, pv, retail, feed_in)
    return HomeDay("ada", Horizon(0, 60 * minutes, len(arrays[0]), UTC), *arrays, **devices)


def car(*trips, **figures):
    trips = tuple(Trip(int(a * HOUR), int(b * HOUR), kwh) for a, b, kwh in trips)
    usual = {"capacity_kwh": 20, "charge_kw": 5, "charge_efficiency": 1, "discharge_efficiency": 1}
    return (Vehicle(**usual | figures, trips=trips),)


def test_a_battery_buys_the_peak_cheaply_and_pays_for_both_losses():
    day = home([0, 1.44], [0.1, 0.4], battery=Battery(10, 5, 5, 0.9, 0.8))
    plan = plan_home(day)
    assert plan.net_import_kw == pytest.approx([2, 0])
    assert plan.battery.stored_kwh == pytest.approx([1.8, 0])
    assert (plan.bill, unplanned(day).bill) == pytest.approx((0.2, 0.576))


@pytest.mark.parametrize(("retail", "efficiency"), [([0.2, 0.22], 0.9), ([0.2, 0.2], 1), ([0, 0], 0.9)])
def test_a_battery_rests_where_cycling_earns_nothing(retail, efficiency):
    plan = plan_home(home(1, retail, battery=Battery(10, 5, 5, efficiency, efficiency)))
    assert plan.net_import_kw == pytest.approx([1, 1])


def test_a_battery_does_not_burn_energy_at_a_negative_price():
    # Charging 4 kW while discharging 0.5 would import 3.5 kWh.
    plan = plan_home(home(0, [-1], feed_in=-1, battery=Battery(1, 4, 4, 0.5, 0.5)))
    assert (*plan.battery.charge_kw, *plan.battery.discharge_kw, plan.bill) == pytest.approx((2, 0, -2))


def test_pv_is_curtailed_at_a_negative_feed_in_and_at_the_export_limit():
    given = {"load": 1, "retail": 0.2, "pv": 5, "feed_in": [-0.1, 0, 0.1]}
    assert plan_home(home(**given, export_limit_kw=3)).curtailed_kw == pytest.approx([4, 1, 1])
    assert plan_home(home(**given, curtailable=False)).net_import_kw == pytest.approx([-4, -4, -4])


def test_a_car_charges_in_the_cheapest_hours_that_it_is_home():
    day = home(0, [0.3, 0.1, 0.01, 0.05], vehicles=car((2, 3, 7), reserve_kwh=2))
    assert plan_home(day).net_import_kw == pytest.approx([2, 5, 0, 0])
    assert unplanned(day).net_import_kw == pytest.approx([5, 2, 0, 0])


@pytest.mark.parametrize(("discharge_kw", "expected"), [(0, [0, 0]), (4, [-3, 3])])
def test_a_car_feeds_the_grid_only_if_it_may_and_keeps_its_reserve(discharge_kw, expected):
    vehicles = car(discharge_kw=discharge_kw, start_kwh=8, reserve_kwh=5)
    assert plan_home(home(0, [0.5, 0.1], feed_in=[0.4, 0], vehicles=vehicles)).net_import_kw == pytest.approx(
        expected
    )


def test_a_car_leaves_with_the_whole_of_a_trip_that_ends_after_the_plan():
    plan = plan_home(home(0, [0.1, 0.2, 0.2], vehicles=car((2, 6, 8), reserve_kwh=1)))
    assert plan.vehicles[0].stored_kwh == pytest.approx([6, 9, 7])


@pytest.mark.parametrize(
    ("devices", "message"),
    [
        ({"vehicles": car((2, 4, 11))}, "ada, car: the trip at .* 02:00 needs 11 kWh .* at most 10 kWh"),
        ({"vehicles": car((3, 9, 21), start_kwh=20)}, "03:00 needs 21 kWh.*Shorten"),
        ({"vehicles": car((1, 3, 1), (2, 4, 1))}, "leaves at .* 02:00, and the one before returns"),
        ({"vehicles": car((2, 3, 8)), "import_limit_kw": 4}, "ada: import_limit_kw is 4, and by .* 01:00"),
        ({"battery": Battery(10, 1, 1, end_kwh=9)}, "ada, battery: it can hold at most 3.80 kWh"),
        ({"import_limit_kw": 0.5}, "ada: at .* 00:00 it must import at least 1 kW"),
        (
            {"battery": Battery(2, 1, 1, 1, 1), "pv": 2, "curtailable": False, "export_limit_kw": 0},
            "ada: at .* 02:00 there is more power",
        ),
        ({"pv": [0, np.nan, 0, 0]}, "ada: pv_kw is nan at .* 01:00"),
    ],
)
def test_what_cannot_be_done_names_the_home_and_the_hour(devices, message):
    with pytest.raises(InputError, match=message):
        plan_home(home([1] * 4, 0.2, **devices))


@pytest.mark.parametrize("seed", range(15))
def test_the_bill_equals_the_best_of_every_schedule_even_with_feed_in_above_retail(seed):
    # With whole numbers and no losses, some cheapest schedule is in whole kW.
    random = np.random.default_rng(seed)
    load, pv = random.integers(0, 3, (2, 4))
    retail, feed_in = random.uniform(-0.2, 0.4, (2, 4))
    best = min(
        sum(
            min(
                kw * (retail[t] if kw > 0 else feed_in[t])
                for kw in load[t] + powers[t] - np.arange(pv[t] + 1)
            )
            for t in range(4)
        )
        for powers in product(range(-2, 3), repeat=4)
        if sum(powers) >= 0 and all(0 <= level <= 3 for level in accumulate(powers, initial=1))
    )
    day = home(load, retail, pv, feed_in, battery=Battery(3, 2, 2, 1, 1, start_kwh=1))
    assert plan_home(day).bill == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("seed", range(25))
def test_energy_balances_and_every_limit_holds(seed):
    random = np.random.default_rng(seed)
    uniform, minutes = random.uniform, int(random.choice([30, 60]))
    hours, leaves = minutes / 60, uniform(3, 4)
    battery = Battery(uniform(3, 9), *uniform(1, 4, 2), *uniform(0.7, 1, 2), uniform(0, 1), uniform(1, 3), 2)
    trip = (leaves, leaves + uniform(0.2, 1.5), uniform(0, 8))
    vehicles = car(trip, discharge_kw=seed % 2 * 3, charge_efficiency=0.9, reserve_kwh=2, start_kwh=4)
    load, pv = uniform(0, 3, (2, 12))
    retail, feed_in = uniform(-0.1, 0.4, 12), uniform(-0.2, 0.2, 12)
    limits = {"import_limit_kw": 9, "export_limit_kw": 2}
    day = home(load, retail, pv, feed_in, minutes, battery=battery, vehicles=vehicles, **limits)
    plan, without_plan = plan_home(day), unplanned(day)

    begins = np.arange(12) * hours
    out = (np.minimum(begins + hours, trip[1]) - np.maximum(begins, trip[0])).clip(0)
    for schedule in (plan, without_plan):
        net = load - schedule.pv_kw
        for store, done, used in zip(
            day.stores, schedule.stores, (0, trip[2] * out / out.sum()), strict=True
        ):
            gain = done.charge_kw * store.charge_efficiency - done.discharge_kw / store.discharge_efficiency
            assert done.stored_kwh == pytest.approx(
                store.start_kwh + np.cumsum(gain * hours - used), abs=5e-3
            )
            assert within(done.stored_kwh, store.reserve_kwh, store.capacity_kwh)
            assert within(done.stored_kwh[-1], store.end_kwh or store.start_kwh, store.capacity_kwh)
            assert within(done.charge_kw, 0, store.charge_kw)
            assert within(done.discharge_kw, 0, store.discharge_kw)
            assert within(np.minimum(done.charge_kw, done.discharge_kw), 0, 0)
            net = net + done.charge_kw - done.discharge_kw
        assert within(schedule.vehicles[0].power_kw[out > 0], 0, 0)
        assert within(schedule.pv_kw, 0, pv)
        assert schedule.net_import_kw == pytest.approx(net)
        assert schedule.bill == pytest.approx(hours * (retail @ net.clip(0) + feed_in @ net.clip(max=0)))
    assert within(plan.net_import_kw, -2, 9)
    assert plan.bill <= without_plan.bill + 1e-5


def within(values, low, high):
    return np.all(values >= low - 1e-6) and np.all(values <= high + 1e-6)


def test_what_would_flow_anyway_is_firm_and_every_price_is_the_tariffs():
    battery = Battery(2, 2, 2, 1, 1)
    day = home(
        [1, 3, 0, 0.005], [0.1, 0.3, 0.2, 0.01], [0, 0, 4, 0], 0.005, battery=battery, firm_export_kw=1
    )
    assert [(o.start, o.side, o.energy_wh, o.price_micro, o.firm) for o in orders_of(plan_home(day))] == [
        (0, "buy", 1000, 100_000, True),
        (0, "buy", 2000, 100_000, False),
        (HOUR, "buy", 1000, 300_000, True),
        (2 * HOUR, "sell", 1000, 5000, True),
        (2 * HOUR, "sell", 2995, 5000, False),
    ]


def test_a_search_that_runs_out_of_nodes_repeats_itself_and_bounds_what_it_missed(monkeypatch):
    load = np.random.default_rng(0).uniform(0.2, 2, 24)
    day = home(load, 0.2, feed_in=0.3, battery=Battery(5, 3, 3, 0.95, 0.95))
    best = plan_home(day)
    monkeypatch.setattr(exclusive, "_SEARCH_WORK", 1)
    first, again = plan_home(day), plan_home(day)
    assert first.gap > best.gap == 0
    assert first.bill - first.gap - 1e-6 <= best.bill <= first.bill + 1e-6
    assert (list(first.net_import_kw), first.gap) == (list(again.net_import_kw), again.gap)
