"""Simulated days under export limits: what the operator sees, and what inverters, bids and cars then do."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from feederbook_contracts import Side
from feederbook_studies.simulation.day.cars import FlexibleCars
from feederbook_studies.simulation.day.loop import run_day
from feederbook_studies.simulation.results.totals import run_world
from feederbook_studies.simulation.venue.off_chain import OffChain
from feederbook_studies.simulation.world import FlexibleCar, Resident, Scheme
from tests.studies.simulation.test_day import GRID, MARKETS, SUN, V_MAX, home, rows, world_of

CAR = FlexibleCar(energy_kwh=18, charge_kw=7, first_step=3, late_step=6)
PAST_DAYS = 8


def homes_on(day, sun=1.0, car=CAR, **more):
    """Two homes in three have 7 kW of panels, and the third a car. Slots last three hours."""
    days = [home(at, [0.4 + at / 20] * 8, SUN * 7 * sun * (at % 3 > 0), day) for at in range(12)]
    return [
        Resident(own, own, car=None if at % 3 else car, solar_kw=7 * (at % 3 > 0), **more)
        for at, own in enumerate(days)
    ]


def sunny_world(days=3, **more):
    past = [homes_on(day, **more) for day in range(-PAST_DAYS, 0)]
    return world_of([homes_on(day, **more) for day in range(days)], V_MAX, past=past)


@cache
def lived():
    return run_world(sunny_world(), ["block", "limits", "no-market"])


def test_limits_keep_the_real_flow_safe_and_the_auction_curtails_less():
    summary = lived().summary.set_index("scheme")
    assert summary.violated_slots["no-market"] > 0 == summary.violated_slots["limits"]
    assert summary.violated_slots["block"] == 0 == summary.traded_kwh["limits"]
    assert 0 < summary.curtailed_kwh["block"] < summary.curtailed_kwh["limits"]


@pytest.mark.parametrize("name", MARKETS)
def test_every_mechanism_trades_safely_with_or_without_a_history(name):
    world = sunny_world(days=1)
    for past in world.past, ():
        summary = run_world(replace(world, past=past), [name]).summary.iloc[0]
        assert summary.traded_kwh > 0 == summary.violated_slots


@pytest.mark.parametrize("scheme", ["block", "limits"])
def test_an_inverter_exports_all_that_its_final_limit_allows(scheme):
    homes = rows(lived().homes, scheme)
    assert (homes.limit_kw.isna() == (homes.home.str[1:].astype(int) % 3 == 0)).all()
    roofs = homes.dropna()
    allowed_wh = np.floor((roofs.limit_kw * 3000).round(6))
    assert (-roofs.import_wh == np.minimum(roofs.sun_wh - roofs.load_wh, allowed_wh)).all()
    assert (roofs.limit_kw >= roofs.planned_limit_kw).all()
    assert (roofs.limit_kw > roofs.planned_limit_kw).any() == (scheme == "block")


def test_room_for_the_auction_lowers_the_limits():
    roomy = run_world(replace(sunny_world(days=1), auction_room_pu=0.003), ["limits"]).slots.v_max_pu.max()
    usual = rows(lived().slots, "limits").query("day == 0").v_max_pu.max()
    assert roomy == pytest.approx(usual - 0.003, abs=5e-4)


def test_a_home_that_is_not_controlled_has_no_limit_and_exports_everything():
    results = run_world(sunny_world(days=1, controlled=False), ["block"])
    assert results.homes.limit_kw.isna().all()
    assert results.summary.violated_slots[0] > 0 == results.summary.curtailed_kwh[0]


def test_a_day_is_decided_on_readings_up_to_two_days_before():
    world = sunny_world(days=4, car=None)
    # On the second day the homes use nothing, which leaves less room for export.
    empty = [replace(each, day=replace(each.day, load_kw=[0] * 8)) for each in world.days[1]]
    changed = replace(world, days=[world.days[0], empty, *world.days[2:]])
    usual, lower = (
        run_world(x, ["limits"]).homes.groupby("day").planned_limit_kw.sum() for x in (world, changed)
    )
    assert usual[:3].tolist() == lower[:3].tolist()
    assert lower[3] < usual[3]


def test_solar_within_the_limit_is_firm_and_the_rest_is_cheaper():
    placed = {}

    class Watched(OffChain):
        def place(self, orders):
            placed.update({(slot % 8, order.id): order for slot, order in orders})
            super().place(orders)

    world, scheme = sunny_world(days=1), Scheme("block")
    venue = Watched(GRID, scheme.rules(world.rules, 3 * 3600), world.caps, world.prices)
    homes = run_day(world, 0, scheme, venue=venue)[0].homes.query("step == 4")
    roof = homes.loc[homes.planned_limit_kw.idxmin()]
    firm, rest = placed[4, f"{roof.home}/firm"], placed[4, f"{roof.home}/flexible"]
    assert (firm.firm, firm.price_micro, rest.firm, rest.price_micro) == (True, 50_000, False, 0)
    assert firm.energy_wh == pytest.approx(roof.planned_limit_kw * 3000, abs=1)
    assert firm.energy_wh + rest.energy_wh == roof.sun_wh - roof.load_wh
    # The first home uses 0.4 kW, and its car bids for a third of 18 kWh.
    bids = placed[3, "h0/firm"], placed[3, "h0/flexible"]
    assert [(x.side, x.energy_wh, x.firm) for x in bids] == [(Side.BUY, 1200, True), (Side.BUY, 6000, False)]


def test_a_car_gets_its_energy_under_every_scheme_and_by_day_only_what_it_bought():
    cars = lived().homes[lived().homes.home.isin(["h0", "h3", "h6", "h9"])]
    assert set(cars.groupby(["scheme", "day", "home"]).stores_wh.sum()) == {18_000}
    assert rows(cars, "limits").query("home == 'h0' and day == 0").stores_wh.tolist() == [0] * 6 + [9000] * 2
    by_day = rows(cars, "block").query("step < 6")
    assert by_day.stores_wh.any()
    assert (by_day.stores_wh <= by_day.bought_wh).all()
    assert not by_day.gap_wh.any()


@pytest.mark.parametrize("ahead", [False, True])
def test_a_car_takes_its_own_sun_then_bids_then_charges_the_rest_late(ahead):
    """It needs 8 kWh at up to 4 kW, and its roof gives 1 in its first hour. Its first bid gets nothing."""
    cars = FlexibleCars([FlexibleCar(8, 4, 1, 3)], np.array([[500], [1000], [-300], [0], [0]]), 1000)
    bids = [int(cars.bid(step, 10)[0]) for step in range(5)] if ahead else []
    drawn = []
    for step in range(5):
        bids += [] if ahead else [int(cars.bid(step, 10)[0])]
        drawn.append(int(cars.charge(step, np.array([bids[step] * (step == 2)]))[0]))
    assert bids == [0, 3000, 4000, 0, 0]
    assert drawn == [0, 1000, 4000, 1500, 1500]


@pytest.mark.slow
def test_limits_and_trades_are_the_same_on_chain():
    on_chain = run_world(sunny_world(), ["block"], on_chain=True)
    for name in "homes", "trades":
        off_chain = rows(getattr(lived(), name), "block")
        pd.testing.assert_frame_equal(getattr(on_chain, name), off_chain, check_exact=True)
