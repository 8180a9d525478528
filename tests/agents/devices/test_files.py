from datetime import date, datetime

import pytest

from feederbook_agents.devices import Horizon, read_homes
from feederbook_contracts import InputError

TOP = 'version = 1\ntimezone = "Europe/Berlin"\ntariff = { retail = 0.3, feed_in = 0.05 }\n'
CAR = "[[vehicles]]\ncapacity_kwh = 40\ncharge_kw = 7\n[[vehicles.trips]]\nenergy_kwh = 8\n"
COLUMN = '[load]\nfile = "data.csv"\ncolumn = "Use"\nunit = "Wh"\nstep_minutes = 30\n'
COLUMN += "start = 2027-01-15T00:00:00\n"
FRIDAY = date(2027, 1, 15)


@pytest.fixture
def read(tmp_path):
    def read(text, data=""):
        (tmp_path / "data.csv").write_text(data)
        (tmp_path / "ada.toml").write_text(TOP + text)
        return read_homes(tmp_path / "ada.toml")

    return read


def day_of(file, day=FRIDAY, minutes=60):
    return file.home().day(Horizon.of_day(day, file.zone, minutes))


def meter(hours):
    rows = (f"2027-01-15 {hour:02}:00,{hour},{2 * (hour == 0)}\n" for hour in hours)
    return "Start,Import (kWh),Export (kWh)\n" + "".join(rows)


@pytest.mark.parametrize(
    ("day", "hours"),
    [(date(2027, 3, 28), [0, 1, *range(3, 24)]), (date(2027, 10, 31), [0, 1, 2, *range(2, 24)])],
)
def test_hourly_values_follow_the_clock_when_it_changes(read, day, hours):
    found = day_of(read(f"load = {list(range(24))}\npv = {{ kw = 0.5, scale = 4 }}"), day)
    assert (list(found.load_kw), list(found.pv_kw)) == (hours, [2] * len(hours))


def test_a_column_is_averaged_or_spread_over_the_steps(read):
    file = read(COLUMN, "n,use\n" + "1,100\n2,300\n" * 24)
    assert day_of(file).load_kw == pytest.approx([0.4] * 24)
    assert day_of(file, minutes=15).load_kw[:4] == pytest.approx([0.2, 0.2, 0.6, 0.6])


def test_a_meter_file_gives_import_less_export_and_warns_of_pv_counted_twice(read):
    file = read('load.file = "data.csv"\npv = 1', meter(range(24)))
    assert day_of(file).load_kw == pytest.approx([-2, *range(1, 24)])
    assert any("counted twice" in note for note in file.notes)


def test_a_name_alone_is_a_meter_file_and_an_amount_in_quotes_is_not(read):
    assert day_of(read('load = "data.csv"', meter(range(24)))).load_kw == pytest.approx([-2, *range(1, 24)])
    with pytest.raises(InputError, match=r"load\.kw .*number"):
        read('load = "0.4 kW"')


@pytest.mark.parametrize(
    ("text", "data", "message"),
    [
        ('load.file = "data.csv"', meter([*range(9), *range(11, 24)]), "ada, load: .*09:00 to \\S+ 11:00"),
        (COLUMN, "use\n" + "1\n" * 46, "ada, load: data.csv has no value from 2027-01-15 23:00"),
        (COLUMN, "n,use\n1,1\n2,\n" + "3,1\n" * 46, "no value from 2027-01-15 00:30 to 2027-01-15 01:00"),
        (COLUMN, "use\n1\n\n" + "1\n" * 48, "row 4: an empty row"),
    ],
    ids=["meter", "short", "cell", "row"],
)
def test_missing_hours_are_named(read, text, data, message):
    with pytest.raises(InputError, match=message):
        day_of(read(text, data))


def test_an_overnight_trip_belongs_to_the_day_on_which_it_leaves(read):
    file = read(CAR + 'leaves = 22:00:00\nreturns = "6:30"\ndays = "mon-fri"')

    def trips(day):
        found = day_of(file, date(2027, 1, day)).vehicles[0].trips
        return [
            f"{datetime.fromtimestamp(at, file.zone):%a %H:%M}" for t in found for at in (t.leaves, t.returns)
        ]

    assert trips(15) == ["Thu 22:00", "Fri 06:30", "Fri 22:00", "Sat 06:30"]
    assert (trips(16), trips(17)) == (["Fri 22:00", "Sat 06:30"], [])


def test_a_trip_in_the_hour_that_the_clocks_skip_is_still_made(read):
    (trip,) = day_of(read(CAR + 'leaves = "02:30"\nreturns = "03:15"'), date(2027, 3, 28)).vehicles[0].trips
    assert trip.returns - trip.leaves == 45 * 60


def test_several_homes_share_a_tariff_and_a_grid(read):
    file = read(
        '[grid]\nsource = "case33bw"\nv_min_pu = 0.95\n'
        '[[homes]]\nname = "ada"\nbus = 3\nphase = "B"\n'
        '[[homes]]\nname = "bo"\nbattery = { capacity_kwh = 5, power_kw = 2, discharge_efficiency = 0.8 }\n'
    )
    ada, battery = file.homes[0], file.home("Bo").battery
    assert (file.grid.source, file.grid.v_min_pu, ada.bus, ada.phase) == ("case33bw", 0.95, 3, "b")
    assert (battery.discharge_kw, battery.charge_efficiency, battery.discharge_efficiency) == (2, 0.95, 0.8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[batery]", "ada.toml: batery is not a setting. Is battery meant"),
        (
            '[[homes]]\nname = "bo"\nbattery.capacity = 1',
            "ada.toml, bo: battery.capacity .* capacity_kwh meant",
        ),
        ("[battery]\npower_kw = 1", "battery.capacity_kwh is missing"),
        ("[[battery]]", "battery should be one table"),
        ("battery = { capacity_kwh = 5, power_kw = 1, efficiency = 95 }", "efficiency is 95. Give a share"),
        ("battery = { capacity_kwh = 5, power_kw = 1, start_kwh = 6 }", "battery: start_kwh is 6"),
        ('load = "1 kW"', "load.kw should be a number"),
        ("load = nan", "load.kw should be a number"),
        ("pv = -1", "pv.kw is -1"),
        (f"load = {[1] * 22}", "has 22 values, so none for 22:00"),
        ('load = { kw = 1, file = "x" }', "load.file cannot stand beside kw"),
        ('load.file = "gone.csv"', "load.file: .*no such file"),
        (CAR + 'leaves = "25:00"', r"vehicles\[1\].trips\[1\].leaves is 25:00"),
        ('[[homes]]\nname = "bo"\n[[homes]]\nname = "Bo"', "the name bo more than once"),
        ('load = 1\n[[homes]]\nname = "bo"', "load belongs to one home"),
        ('grid = { source = "x", v_max_pu = 230 }', "grid.v_max_pu should be less than 2"),
        ("load = 0,5", "is not TOML.*line 4"),
    ],
)
def test_a_fault_is_named_by_its_key(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_real_home_is_read_from_its_columns(read, shared):
    source = f'file = "{shared}/data/homes/Building_1.csv"\nstart = "2026-07-31 23:00"\n'
    load, pv = (
        'column = "non_shiftable_load"\nunit = "kWh"',
        'column = "solar_generation"\nunit = "W"\nscale = 4',
    )
    day = day_of(read(f"[load]\n{source}{load}\n[pv]\n{source}{pv}"), date(2026, 8, 1))
    assert day.load_kw[0] == pytest.approx(0.85116667)
    assert day.pv_kw[0] == 0
    assert 2 < day.pv_kw[12] < 4
