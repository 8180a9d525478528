"""A simulated day: bills worked by hand, balances, and what defines each scheme."""

import json
from dataclasses import replace
from datetime import UTC, date, timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest

from feederbook_agents.devices import Battery, HomeDay, Horizon
from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import Caps, Prices
from feederbook_oracle.grid import Limits
from feederbook_oracle.market import Rules
from feederbook_studies.simulation.day.loop import run_day
from feederbook_studies.simulation.results.totals import results_of, run_world
from feederbook_studies.simulation.schemes import SCHEMES
from feederbook_studies.simulation.venue.off_chain import OffChain
from feederbook_studies.simulation.world import Resident, Scheme, SharedBattery, World
from testkit.feeders import random_feeder

GRID = random_feeder()
V_MAX = 1.035
MARKETS = ("block", "continuous", "joint", "bilateral")
SUN = np.array([0, 0, 0.2, 0.8, 1, 0.5, 0, 0])


def home(at, load_kw, pv_kw, day=0, **more):
    count, place = len(load_kw), GRID.loads[at]
    horizon = replace(Horizon.of_day(date(2025, 6, 21) + timedelta(day), UTC, 180), count=count)
    if count == 1:
        horizon = replace(horizon, step_seconds=3600)
    tariff = {"retail": [0.30] * count, "feed_in": [0.05] * count}
    return HomeDay(f"h{at}", horizon, load_kw, pv_kw, bus=place.bus, phase=place.phase, **tariff | more)


def world_of(days, v_max_pu=1.1, loss_micro=0, **more):
    rules = Rules(limits=Limits(v_max_pu=v_max_pu))
    return World(GRID, rules, Caps(), Prices(loss_micro, 400_000, 20_000), 1, days, **more)


def street(peak_kw, days=1, strategy="truthful", battery=None):
    """Two homes in three have panels, and forecasts are perfect."""

    def resident(at, day):
        own = home(at, [0.4 + at / 20] * 8, SUN * peak_kw * (at % 3 > 0), day)
        own = replace(own, battery=battery if at % 3 == 1 else None)
        return Resident(own, own, strategy)

    return [[resident(at, day) for at in range(12)] for day in range(days)]


@cache
def crowded():
    """Its markets clear on forecasts. test_live_method.py has those with export limits."""
    schemes = [Scheme(name, export_cap_kw=2, unsold="checked") for name in SCHEMES]
    return run_world(world_of(street(7), V_MAX), schemes)


def rows(table, scheme):
    return table[table.scheme == scheme].reset_index(drop=True)


def bills(seller_kw, buyer_kw, scheme="block"):
    """For one hour, the seller expects 3 kW of sun and the buyer 2 kW of load. They meet at 0.175."""
    seller = Resident(home(0, [0], [seller_kw]), home(0, [0], [3]))
    buyer = Resident(home(1, [buyer_kw], [0]), home(1, [2], [0]))
    return run_world(world_of([[seller, buyer]]), [scheme])


@pytest.mark.parametrize(
    ("seller_kw", "buyer_kw", "scheme", "expected"),
    [
        (3, 2, "no-market", [-3 * 0.05, 2 * 0.30]),
        (3, 2, "block", [-2 * 0.175 - 0.05, 2 * 0.175]),
        (1.5, 2.5, "block", [-2 * 0.175 + 0.5 * 0.40, 2 * 0.175 + 0.5 * 0.30]),
        (4, 1, "block", [-2 * 0.175 - 2 * 0.05, 2 * 0.175 - 0.02]),
        (3, 2, Scheme("block", unsold="curtailed"), [-2 * 0.175, 2 * 0.175]),
        (3, 2, Scheme("export-cap", export_cap_kw=1), [-0.05, 2 * 0.30]),
    ],
)
def test_bills_are_those_worked_by_hand(seller_kw, buyer_kw, scheme, expected):
    assert bills(seller_kw, buyer_kw, scheme).bills.bill_nano.tolist() == [round(x * 1e9) for x in expected]


def test_the_summary_is_that_worked_by_hand():
    summary = bills(1.5, 2.5).summary.iloc[0]
    assert (summary.bills_nano, summary.operator_nano) == (350_000_000, 200_000_000)
    assert (summary.welfare_nano, summary.trade_surplus_nano) == (400_000_000, 500_000_000)
    assert (summary.traded_kwh, summary.gap_kwh, summary.self_sufficiency) == (2, 0.5, pytest.approx(0.6))
    assert summary.peak_import_kw == pytest.approx(1 + summary.loss_kwh)


def test_energy_and_money_balance_under_every_scheme():
    homes, slots = crowded().homes, crowded().slots
    assert (homes.import_wh == homes.load_wh + homes.stores_wh - homes.sun_wh + homes.curtailed_wh).all()
    totals = homes.groupby(["scheme", "step"], sort=False).sum(numeric_only=True)
    assert totals.bought_wh.tolist() == totals.sold_wh.tolist() == slots.traded_wh.tolist()
    assert totals.retailer_wh.tolist() == slots.import_wh.tolist()
    assert not totals.market_nano.any()
    for table in homes, crowded().trades, crowded().bills, crowded().summary:
        assert all(table[name].dtype == np.int64 for name in table if name.endswith("_nano"))


@pytest.mark.parametrize("name", MARKETS)
def test_a_market_on_true_forecasts_keeps_the_limits_and_goes_right_up_to_them(name):
    summary = rows(crowded().summary, name).iloc[0]
    assert summary.traded_kwh > 0
    assert summary.curtailed_kwh > 0
    assert summary.violated_slots == 0
    assert summary.v_max_pu == pytest.approx(V_MAX, abs=1e-4)


def test_an_unchecked_market_breaks_the_limits_just_as_no_market_does():
    unchecked, none = (rows(crowded().summary, name).iloc[0] for name in ("unchecked", "no-market"))
    assert unchecked.voltage_slots == none.voltage_slots > 0
    assert unchecked.curtailed_kwh == none.traded_kwh == 0
    assert unchecked.bills_nano == none.bills_nano - unchecked.trade_surplus_nano < none.bills_nano


def test_unsold_export_with_no_check_breaks_the_limits_but_cut_energy_stays_back():
    results = run_world(world_of(street(7), 1.022), [Scheme("block", unsold="exported")])
    assert results.summary.voltage_slots[0] > 0
    assert results.homes.cut_wh.any()
    assert (results.homes.curtailed_wh == results.homes.cut_wh).all()


def test_the_export_cap_takes_only_what_is_above_it():
    capped, free = rows(crowded().homes, "export-cap"), rows(crowded().homes, "no-market")
    assert free.import_wh.min() < -6000
    assert (capped.import_wh == free.import_wh.clip(lower=-6000)).all()


def test_a_tripped_inverter_loses_everything_and_the_rest_are_within_the_limit():
    homes = rows(crowded().homes, "tripping")
    tripped = homes.curtailed_wh > 0
    assert tripped.any()
    assert (homes.curtailed_wh == homes.sun_wh)[tripped].all()
    assert 1 < homes.voltage_pu[~tripped & (homes.sun_wh > 0)].max() <= V_MAX


def test_droop_shares_the_least_loss_equally():
    noon = rows(crowded().homes, "droop").query("step == 4 and sun_wh > 0")
    assert noon.curtailed_wh.min() == noon.curtailed_wh.max() > 0
    assert V_MAX - 1e-5 < noon.voltage_pu.max() <= V_MAX
    evenness = crowded().summary.set_index("scheme").curtailment_evenness
    assert evenness["droop"] > 0.99 > evenness["tripping"]


def test_with_pv_alone_trading_leaves_losses_unchanged():
    results = run_world(world_of(street(3, strategy="zip"), loss_micro=100_000), ["no-market", *MARKETS])
    assert (results.summary.traded_kwh[1:] > 0).all()
    for name in MARKETS:
        assert rows(results.slots, name).loss_kw.equals(rows(results.slots, "no-market").loss_kw)


def test_a_run_resumed_from_json_is_the_same_and_stores_carry_over():
    shared = SharedBattery(Battery(20, 5, 5), bus=1)
    world = world_of(street(5, 2, "zip", Battery(10, 3, 3)), community_battery=shared)
    first, state = run_day(world, 0, Scheme("block"))
    second, _ = run_day(world, 1, Scheme("block"), json.loads(json.dumps(state)))
    whole = run_world(world, ["block"])
    pd.testing.assert_frame_equal(results_of([first, second]).homes, whole.homes, check_exact=True)
    assert not run_day(world, 1, Scheme("block"))[0].homes.equals(second.homes)
    for name in "h1", shared.name:
        own = whole.homes[whole.homes.home == name]
        gains_wh = np.where(own.stores_wh > 0, own.stores_wh * 0.95, own.stores_wh / 0.95)
        assert own.stores_wh.min() < 0 < own.stores_wh.max()
        assert own.stored_kwh.to_numpy() == pytest.approx(gains_wh.cumsum() / 1000, abs=0.005)
    assert whole.bills.set_index("home").bill_nano[shared.name] < 0


def test_discharge_that_is_refused_stays_in_the_battery():
    prices = {"feed_in": [0.28, 0.01, 0.01], "retail": [0.3, 0.1, 0.2]}
    own = home(0, [0] * 3, [0] * 3, battery=Battery(6, 2, 2, 1, 1, start_kwh=6), **prices)
    world = world_of([[Resident(own, own)]])
    homes = run_world(world, ["no-market", Scheme("block", unsold="curtailed")]).homes
    assert homes.stores_wh.tolist() == [-6000, 6000, 0, 0, 0, 0]
    assert homes.stored_kwh.tolist() == pytest.approx([0, 6, 6, 6, 6, 6])


def test_a_day_on_chain_has_the_bills_of_one_off_chain():
    def resident(at):
        forecast = home(at, [1, 2], [5 * (at % 2), 3 * (at % 2)])
        return Resident(replace(forecast, load_kw=[0.7, 2.9]), forecast, "zip")

    world = world_of([[resident(at) for at in range(4)]], loss_micro=100_000)
    off, on = (run_world(world, ["block"], on_chain).homes for on_chain in (False, True))
    assert off.gap_wh.any()
    assert on.bill_nano.tolist() == off.bill_nano.tolist()


def test_a_day_ahead_places_every_order_before_the_first_clearing_and_settles_once():
    steps = []

    class Watched(OffChain):
        def place(self, orders):
            steps.append("place")
            super().place(orders)

        def clear(self, slot, base):
            steps.append("clear")
            return super().clear(slot, base)

        def settle(self, readings):
            steps.append("settle")
            return super().settle(readings)

    world, scheme = world_of(street(1), day_ahead=True), Scheme("block")
    venue = Watched(GRID, scheme.rules(world.rules, 3 * 3600), world.caps, world.prices)
    ahead, _ = run_day(world, 0, scheme, venue=venue)
    assert steps == ["place", *["clear"] * 8, "settle"]
    by_slot, _ = run_day(replace(world, day_ahead=False), 0, scheme)
    assert ahead.slots.traded_wh.any()
    assert ahead.slots.traded_wh.tolist() == by_slot.slots.traded_wh.tolist()
    assert ahead.bills.bill_nano.sum() == by_slot.bills.bill_nano.sum()
    assert {row.home: -row.market_nano for row in ahead.bills.itertuples()} == venue.gains_nano()


def test_bad_input_is_named():
    own = home(0, [1], [0])
    with pytest.raises(InputError, match="A community battery bids slot by slot"):
        world_of(street(1), day_ahead=True, community_battery=SharedBattery(Battery(20, 5, 5), bus=1))
    with pytest.raises(InputError, match='no scheme "blok"'):
        Scheme("blok")
    with pytest.raises(InputError, match="Two homes are named h0"):
        run_world(world_of([[Resident(own, own)] * 2]), ["block"])
    with pytest.raises(InputError, match="a label"):
        run_world(world_of([[Resident(own, own)]]), ["block", "block"])
    with pytest.raises(FeederbookError, match="collapses at 2025-06-21 00:00"):
        run_world(world_of([[Resident(home(0, [5000], [0]), own)]]), ["no-market"])
