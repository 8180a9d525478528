import functools
import pickle
import re
import shutil
import tomllib
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from feederbook_contracts import InputError, Phase
from feederbook_oracle.grid import load_grid
from feederbook_oracle.market import FeeRule
from feederbook_studies.simulation.day.loop import run_day
from feederbook_studies.simulation.physics import Feeder
from feederbook_studies.simulation.scenario import building
from feederbook_studies.simulation.scenario.reading import read_scenario

ROOT = Path(__file__).parents[3]
EXAMPLES = ROOT / "examples" / "scenarios"
HEAD = """
version = 1
timezone = "Europe/Madrid"
start = 2025-06-02
grid = "create_kerber_landnetz_freileitung_2"
tariff = { retail = 0.30, feed_in = 0.05 }
"""
SYNTHETIC = "[synthetic]\n[pv]\nshare = 0.5\n"
METERS = '[meters]\nconnections = "connections.csv"\nfiles = "meters"\n'
BAKERY = '[[homes]]\nname = "bakery"\nbus = 4\nload = 2\nbattery = { capacity_kwh = 8, power_kw = 4 }\n'
FLEXIBLE = {"share": 1, "charging": "flexible"}
_load_once = functools.cache(load_grid)


@pytest.fixture(autouse=True)
def _each_grid_loaded_once(monkeypatch):
    monkeypatch.setattr(building, "load_grid", _load_once)


@pytest.fixture
def read(tmp_path):
    def read(body=SYNTHETIC, overrides=None):
        (tmp_path / "s.toml").write_text(HEAD + body)
        return read_scenario(tmp_path / "s.toml", overrides)

    return read


@pytest.fixture
def days(read):
    return lambda overrides=None, body=SYNTHETIC: read(body, overrides).variants[0].world().days


def meter_rows(day=2, import_kwh=0.25, export_kwh=0.0, lead=""):
    """A day of half hours. The export is from 12:00 to 13:00."""
    rows = []
    for half in range(48):
        taken, given = (0, export_kwh) if export_kwh and half // 2 == 12 else (import_kwh, 0)
        rows.append(f"{lead}2025-06-{day:02}T{half // 2:02}:{half % 2 * 30:02}+02:00,{taken},{given}\n")
    return "".join(rows)


@pytest.fixture
def meters(tmp_path):
    """Ana takes 0.5 kW. Ben takes 1 kW, and exports 3 kW at noon."""

    def write(name, rows, header="start,import_kwh,export_kwh\n"):
        (tmp_path / "meters" / name).write_text(header + rows)

    (tmp_path / "meters").mkdir()
    (tmp_path / "connections.csv").write_text("peer,bus,phase,meter\nana,2,abc,\nben,3,abc,M-7\n")
    write("Ana.csv", meter_rows())
    write("m-7.csv", meter_rows(2, 0.5, 1.5))
    return write


def mean_daily_kwh(days, power):
    return np.mean([[getattr(each.day, power).sum() for each in day] for day in days])


@pytest.mark.parametrize("name", ["todays-practice", "pv-sweep", "own-meters"])
def test_an_example_trades(name):
    scenario = read_scenario(EXAMPLES / f"{name}.toml")
    tables, _ = run_day(scenario.variants[-1].world(), 0, scenario.schemes[0])
    assert tables.slots["traded_wh"].sum() > 0
    assert (scenario.currency, scenario.synthetic, scenario.notes) == ("EUR", True, ())


def test_the_docs_first_scenario_is_read_and_every_top_key_is_listed(tmp_path):
    page = (ROOT / "docs/reference/scenarios.md").read_text("utf-8")
    blocks = re.findall(r"```toml\n(.*?)```", page, re.S)
    assert all(map(tomllib.loads, blocks))
    (tmp_path / "s.toml").write_text(blocks[0])
    homes = read_scenario(tmp_path / "s.toml").variants[0].world().days[0]
    assert (len(homes), sum(each.day.pv_kw.any() for each in homes)) == (55, 28)
    assert [key for key in building.KEYS if not re.search(rf"`\[*{key}\]*`", page)] == []


def test_the_terms_reach_the_world(read):
    scenario = read(
        'schemes = ["continuous", { name = "export-cap", export_cap_kw = 2, label = "two" }]\n'
        'strategy = ["zip", "truthful"]\nslot_minutes = 30\n[synthetic]\n[prices]\nloss = 0.2\n'
        '[market]\nfee_rule = "bec"\nline_price = 0.001\n'
        "[community_battery]\nbus = 5\ncapacity_kwh = 40\npower_kw = 10\n",
        {"grid.v_max_pu": 1.04},
    )
    world = scenario.variants[0].world()
    rules = scenario.schemes[0].rules(world.rules, 1800)
    assert [(each.title, each.export_cap_kw) for each in scenario.schemes] == [("continuous", 3), ("two", 2)]
    assert (rules.limits.v_max_pu, rules.fees, rules.line_price_micro) == (1.04, FeeRule.BEC, 1000)
    assert rules.loss_price_micro == world.prices.loss_micro == 200_000
    assert [each.strategy for each in world.days[0][:3]] == ["zip", "truthful", "zip"]
    assert (world.community_battery.bus, world.community_battery.battery.discharge_kw) == (5, 10)
    assert world.days[0][0].day.retail.tolist() == [0.30] * 48


def test_a_day_is_the_same_in_any_period_and_differs_by_seed(days):
    keys = {"forecast.load_error": 0.2, "forecast.pv_error": 0.1, "ev.share": 0.5, "ev.charging": "fixed"}

    def powers(day):
        return [[*side.load_kw, *side.pv_kw] for each in day for side in (each.day, each.forecast)]

    alone = powers(days(keys)[0])
    assert powers(days(keys | {"start": date(2025, 5, 30), "days": 9})[3]) == alone
    assert powers(days(keys | {"seed": 1})[0]) != alone


def test_long_slots_are_the_means_of_short_ones(days):
    for hourly, short in zip(days()[0], days({"slot_minutes": 15})[0], strict=True):
        assert hourly.day.load_kw == pytest.approx(short.day.load_kw.reshape(24, 4).mean(axis=1))
        assert hourly.day.pv_kw == pytest.approx(short.day.pv_kw.reshape(24, 4).mean(axis=1))


def test_prices_keep_to_the_clock_when_it_changes(days):
    night = {"price": 0.3, "periods": [{"hours": "00:00-07:00", "price": 0.1}]}
    period = days({"start": "2025-10-25", "days": 3, "tariff.retail": night})
    assert [day[0].day.retail.tolist() for day in period] == [[0.1] * n + [0.3] * 17 for n in (7, 8, 7)]


def test_a_larger_share_keeps_the_smaller_ones_homes(read):
    sweep = "[battery]\nshare = 0.25\n[sweep]\npv.share = [0.25, 0.5, 1]\n"
    small, middle, large = (each.world().days[0] for each in read(SYNTHETIC + sweep).variants)
    assert [sum(each.day.pv_kw.any() for each in day) for day in (small, middle, large)] == [2, 4, 8]
    for fewer, more in zip([*small, *middle], [*middle, *large], strict=True):
        assert fewer.day.load_kw.tolist() == more.day.load_kw.tolist()
        assert not fewer.day.pv_kw.any() or fewer.day.pv_kw.tolist() == more.day.pv_kw.tolist()
    assert [bool(each.day.battery) for each in small] == [each.day.pv_kw.any() for each in small]


def test_panels_gather_where_the_biases_say(days):
    far = days({"pv.far_end_bias": 50})[0]
    assert [each.day.pv_kw.any() for each in far] == [False] * 4 + [True] * 4
    keys = {"synthetic.phases": "single", "grid.typical_zero_sequence": True, "pv.share": 3 / 8}
    homes = days(keys | {"pv.phase_a_bias": 5})[0]
    assert [each.day.phase for each in homes if each.day.pv_kw.any()] == [Phase.A] * 3


@pytest.mark.parametrize(("latitude", "summer", "winter"), [(48, 160, 0), (-38, 0, 160)])
def test_a_year_has_seasons_and_the_stated_use(days, latitude, summer, winter):
    keys = {"start": "2025-01-01", "end": "2025-12-31", "synthetic.daily_kwh": 10, "pv.share": 1, "pv.kw": 1}
    year = days(keys | {"weather.latitude": latitude})[:]
    bright, dark = year[summer : summer + 30], year[winter : winter + 30]
    assert mean_daily_kwh(year, "load_kw") == pytest.approx(10, rel=0.02)
    assert 900 < 365 * mean_daily_kwh(year, "pv_kw") < 1600
    assert mean_daily_kwh(bright, "pv_kw") > 2 * mean_daily_kwh(dark, "pv_kw")
    assert mean_daily_kwh(dark, "load_kw") > 1.3 * mean_daily_kwh(bright, "load_kw")


def test_the_sun_rises_and_sets_when_it_does_in_madrid(days):
    """At midsummer, at 06:45 and 21:48."""
    keys = {"start": "2025-06-21", "pv.share": 1, "weather.latitude": 40.4, "weather.longitude": -3.7}
    assert np.flatnonzero(days(keys)[0][0].day.pv_kw).tolist() == list(range(6, 22))


def test_forecast_error_has_its_size_and_leaves_the_truth_alone(days):
    exact, rough = days({"days": 20})[:], days({"days": 20, "forecast.load_error": 0.2})[:]
    ratios = np.array([each.forecast.load_kw / each.day.load_kw for day in rough for each in day])
    assert (ratios.mean(), ratios.std()) == pytest.approx((1, 0.2), abs=0.01)
    assert exact[0][0].forecast.load_kw.tolist() == rough[0][0].day.load_kw.tolist()


def test_a_passing_cloud_is_not_in_the_forecast(days):
    for each in days({"pv.share": 1, "weather.passing_cloud_share": 1, "slot_minutes": 15})[0]:
        assert (each.day.pv_kw < each.forecast.pv_kw).sum() == 12


def test_a_fixed_charge_runs_past_midnight(days):
    car = {"share": 1, "charging": "fixed", "charge_kw": 4, "daily_kwh": 10, "start_hour": 22.5}
    added = days({"ev": car})[0][0].day.load_kw - days()[0][0].day.load_kw
    assert added == pytest.approx([4] + [0] * 21 + [2, 4])


def test_a_planned_car_is_away_on_weekdays(days):
    week = days({"days": 7, "ev.share": 1})
    assert [len(day[0].day.vehicles[0].trips) for day in week] == [1, 1, 1, 1, 1, 0, 0]


def test_homes_come_from_their_meters(read, meters):
    meters("stranger.csv", meter_rows())
    scenario = read(METERS)
    ana, ben = (each.day for each in scenario.variants[0].world().days[0])
    assert (ana.name, ana.bus, ana.load_kw.tolist(), ana.pv_kw.any()) == ("ana", 2, [0.5] * 24, False)
    assert (ben.load_kw[11:14].tolist(), ben.pv_kw[11:14].tolist()) == ([1, 0, 1], [0, 3, 0])
    assert not scenario.synthetic
    assert "left out: stranger.csv" in scenario.notes[-2]
    assert scenario.notes[-1].startswith("6 of the grid's 8 loads have no home")


def test_synthetic_homes_have_the_history_that_an_earlier_start_would_have_lived(read):
    world, earlier = (
        read(SYNTHETIC, {"start": day}).variants[0].world() for day in ("2025-06-02", "2025-05-31")
    )
    assert len(world.past) == 28
    for past, lived in zip(world.past[-2], earlier.days[0], strict=True):
        assert past.day.horizon == lived.day.horizon
        assert (past.day.load_kw - past.day.pv_kw).tolist() == (lived.day.load_kw - lived.day.pv_kw).tolist()


def test_metered_homes_have_only_the_history_that_their_files_hold(read, meters):
    assert "For 2 of the 2 homes, the files have no history" in read(METERS).notes[0]
    assert "history" not in str(read(METERS, {"schemes": ["no-market"]}).notes)
    digests = set()
    for import_kwh in 0.4, 0.3:
        meters("Ana.csv", meter_rows(2, import_kwh) + meter_rows(4))
        meters("m-7.csv", meter_rows(4))
        scenario = read(METERS, {"start": "2025-06-04"})
        digests.add(scenario.digest)
    past = scenario.variants[0].world().past
    assert [[each.day.name for each in day] for day in past[-3:]] == [[], ["ana"], []]
    assert past[-2][0].day.load_kw == pytest.approx(0.6)
    assert "For 1 of the 2 homes" in scenario.notes[0]
    assert len(digests) == 2


def test_a_share_of_the_homes_with_pv_is_not_controlled(days):
    free = [
        [each for each in days({"limits.uncontrolled_share": share})[0] if not each.controlled]
        for share in (0, 0.5, 1)
    ]
    assert list(map(len, free)) == [0, 2, 4]
    assert all(each.day.pv_kw.any() for each in free[2])


def test_a_flexible_car_keeps_to_whole_slots(days):
    hours = {"start_hour": 9.5, "wait_until_hour": 16, "daily_kwh": 10}
    car = days({"ev": FLEXIBLE | hours})[0][0].car
    assert (car.energy_kwh, car.charge_kw, car.first_step, car.late_step) == (10, 7.4, 10, 16)


def test_a_single_phase_home_stands_for_a_whole_three_phase_load(read):
    """The grid has eight loads of 8 kW."""
    keys = {"synthetic.phases": "single", "grid.typical_zero_sequence": True}
    assert "32.0 kW in all" in read(SYNTHETIC, keys | {"synthetic.count": 4}).notes[-1]
    scenario = read(SYNTHETIC, keys)
    assert "no home" not in " ".join(scenario.notes)
    world = scenario.variants[0].world()
    feeder = Feeder(world.grid, [(each.day.bus, each.day.phase) for each in world.days[0]], world.rules, 0)
    idle = feeder.network_state(np.zeros((1, 8), int), np.zeros((1, 8), int))
    assert idle.v_max_pu[0] - idle.v_min_pu[0] < 1e-3


def test_a_trip_that_a_car_cannot_make_is_named(read):
    trip = '{ leaves = "01:00", returns = "09:00", energy_kwh = 30 }'
    with pytest.raises(InputError, match=r"^s.toml: bakery, car"):
        read(BAKERY + f"vehicles = {{ capacity_kwh = 40, charge_kw = 3, trips = [{trip}] }}\n")


def test_panels_are_added_only_where_the_meter_shows_none(read, meters):
    scenario = read(METERS, {"pv.share": 1, "battery.share": 0.5})
    ana, ben = (each.day for each in scenario.variants[0].world().days[0])
    assert scenario.synthetic
    assert (ana.pv_kw.any(), ben.pv_kw.sum(), bool(ana.battery), bool(ben.battery)) == (True, 3, False, True)


def test_a_peers_readings_are_joined_across_files(days, meters):
    rows = meter_rows(2, lead="ana,") + meter_rows(3, 1, lead="ana,") + meter_rows(3, 0.5, 1, "M-7,")
    meters("more.csv", rows, "peer,start,import_kwh,export_kwh\n")
    period = days({"days": 2}, METERS)
    assert [day[0].day.load_kw[5] for day in period] == pytest.approx([0.5, 2])
    assert [day[1].day.pv_kw[12] for day in period] == pytest.approx([3, 2])
    meters("more.csv", meter_rows(2, 9, lead="ana,"), "peer,start,import_kwh,export_kwh\n")
    with pytest.raises(InputError, match="differ on the import of ana at 2025-06-02 00:00"):
        days({}, METERS)


def test_every_meter_that_falls_short_is_named(read, meters):
    with pytest.raises(
        InputError, match=r"(?s)ana: Ana.csv has no value from 2025-06-03 00:00.*ben: m-7.csv"
    ):
        read(METERS, {"days": 2})
    meters("Ana.csv", re.sub(r".*T09:30.*\n", "", meter_rows()))
    with pytest.raises(InputError, match="no value from 2025-06-02 09:30 to 2025-06-02 10:00"):
        read(METERS)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("cy,912,a", "connections.csv, row 3: bus 912"),
        ("ANA,3,abc", "row 3: peer ANA is in row 2 too"),
        ("cy,3,d", "row 3: phase"),
        ("cy,3,abc", "no readings of import for cy. No peer owns m-7.csv"),
    ],
)
def test_a_fault_in_the_connections_is_named(read, meters, tmp_path, row, message):
    (tmp_path / "connections.csv").write_text(f"peer,bus,phase\nana,2,abc\n{row}\n")
    with pytest.raises(InputError, match=message):
        read(METERS)


def test_a_price_file_must_cover_the_period(days, tmp_path):
    rows = "".join(f"2025-06-02T{hour:02}:00+02:00,{10 * hour}\n" for hour in range(24))
    (tmp_path / "spot.csv").write_text("start,price (EUR/MWh)\n" + rows)
    keys = {"tariff.feed_in": {"file": "spot.csv"}}
    assert days(keys)[0][0].day.feed_in[:3].tolist() == [0, 0.01, 0.02]
    with pytest.raises(InputError, match=r"s.toml, tariff: spot.csv"):
        days(keys | {"days": 2})


def test_a_sweep_gives_every_combination_until_a_key_is_overridden(read):
    body = SYNTHETIC + BAKERY + '[sweep]\n"seed" = [1, 2]\nhomes.bakery.battery.capacity_kwh = [5, 7.5]\n'
    variants = read(body).variants
    assert [tuple(each.values.values()) for each in variants] == [(1, 5), (1, 7.5), (2, 5), (2, 7.5)]
    world = variants[3].world()
    assert (world.seed, world.days[0][-1].day.battery.capacity_kwh) == (2, 7.5)
    assert [each.world().seed for each in read(body, {"seed": 9}).variants] == [9, 9]
    assert len(read(body, {"sweep.pv.share": np.linspace(0, 1, 3)}).variants) == 12


def test_the_digest_follows_the_data_and_not_the_layout(read, meters, tmp_path):
    first = read(METERS).digest
    assert read(METERS + "# A comment.\n").digest == first
    shutil.copytree(tmp_path, moved := tmp_path.with_name(tmp_path.name + "-moved"))
    assert read_scenario(moved / "s.toml").digest == first
    others = {read(METERS, {"seed": 1}).digest, read(METERS, {"schemes": ["joint"]}).digest}
    meters("Ana.csv", meter_rows(2, 0.26))
    assert len({first, *others, read(METERS).digest}) == 4


def test_a_pickled_world_needs_its_files_no_more(read, meters):
    sent = pickle.dumps(read(METERS).variants[0].world())
    meters("Ana.csv", meter_rows(2, 0.26))
    assert pickle.loads(sent).days[0][0].day.load_kw.tolist() == [0.5] * 24


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"version": 2}, "version is 2"),
        ({"sceme": []}, "sceme is not a setting. Is schemes meant"),
        ({"pv.shaer": 1}, "pv.shaer is not a setting. Is share meant"),
        ({"pv.days": 3}, "pv.days is not a setting. Move days above the first"),
        ({"sweep.pv.shaer": [1]}, "Is share meant"),
        ({"sweep.pv.share": [0.5, 50]}, r"50% is 0.5. \(The sweep was at pv.share = 50"),
        ({"sweep.schemes": [["block"]]}, "cannot be swept"),
        ({"schemes": ["no_market"]}, "Is no-market meant"),
        ({"schemes": ["block", "block"]}, "Give each a label"),
        ({"strategy": "zap"}, "strategy: There is no strategy"),
        ({"grid": "absent.json"}, "grid: .*absent.json"),
        ({"tariff": "absent.toml"}, "tariff: .*absent.toml: there is no such file"),
        ({"end": "2025-06-01"}, "end should be from start"),
        ({"start": "2025-10-26", "slot_minutes": 120}, "slot_minutes: 2025-10-26 has 25 hours"),
        ({"synthetic": None}, "has no homes"),
        ({"synthetic.phases": "single"}, "grid.typical_zero_sequence"),
        ({"prices.shortfall": 0.9}, "above its cap"),
        ({"ev.share": 1, "ev.daily_kwh": 60}, "more than the car holds"),
        ({"ev.share": 1, "slot_minutes": 720}, "while the car is home"),
        ({"ev": FLEXIBLE | {"wait_until_hour": 8}}, "wait_until_hour should lie after start_hour"),
        ({"ev": FLEXIBLE | {"wait_until_hour": 23}}, "more than 7.4 kW charges from wait_until_hour"),
        ({"limits.auction_room_pu": 0.5}, "limits.auction_room_pu"),
        ({"limits.uncontrolled_share": 20}, "limits.uncontrolled_share"),
        ({"homes": [{"name": "shop", "bus": 99}]}, "shop, bus: bus 99"),
        ({"homes": [{"name": "home-1", "bus": 2}]}, "2 homes are named home-1"),
        (
            {"community_battery": {"bus": 99, "capacity_kwh": 9, "power_kw": 3}},
            "community_battery.bus: bus 99",
        ),
    ],
)
def test_a_mistake_is_named_before_anything_runs(read, overrides, message):
    with pytest.raises(InputError, match=f"^s.toml.*{message}"):
        read(SYNTHETIC, overrides)
