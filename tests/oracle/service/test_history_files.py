import re
from datetime import UTC
from zoneinfo import ZoneInfo

import pytest

from feederbook_contracts import InputError, Phase
from feederbook_formats.base_case import Customer
from feederbook_formats.connections import read_connections
from feederbook_formats.readings import read_readings
from feederbook_oracle.grid import load_grid
from feederbook_oracle.service.history_files import customers_of, read_history
from testkit import feeders
from testkit.meter_files import MIDNIGHT, channel, day, nem12

ADDRESS = "0x" + "aB" * 20
CUSTOMERS = [
    Customer(peer="ada", bus=2, phase=Phase.A, export_kw=5, controlled=True),
    Customer(peer=ADDRESS, name="bo", bus=3, phase=Phase.B),
]
HEADER = "peer,start,import_kwh,export_kwh,limit_kw"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "history").mkdir()
    return tmp_path / "history"


@pytest.fixture
def warnings():
    return []


@pytest.fixture
def read(folder, warnings):
    """Rows are (peer, minutes after midnight, the other cells). So are the readings that come back."""

    def read(*rows, minutes=15, until=86_400, zone=UTC, origin=0):
        if rows:
            lines = [f"{peer},{MIDNIGHT + 60 * at},{cells}" for peer, at, cells in rows]
            (folder / "table.csv").write_text("\n".join([HEADER, *lines]))
        period = MIDNIGHT - 9 * 86_400, MIDNIGHT + until
        found = read_history(
            folder, CUSTOMERS, 60 * minutes, zone, *period, origin=origin, warn=warnings.append
        )
        return [
            (each.peer, (each.start - MIDNIGHT) // 60, each.net_export_wh, each.limit_w) for each in found
        ]

    return read


def test_a_customer_is_found_by_name_or_address_and_a_stranger_is_named(read, warnings):
    rows = ("ADA", 0, "0,1,4.5"), ("bo", 0, "0.2,0,"), (ADDRESS.lower(), 15, "0.3,0,"), ("cy", 0, "0,1,")
    assert read(*rows) == [("ada", 0, 1000, 4500), (ADDRESS, 0, -200, None), (ADDRESS, 15, -300, None)]
    assert len(warnings) == 1
    assert "does not list 'cy'" in warnings[0]


def test_finer_readings_are_summed_and_a_gap_leaves_no_slot(read, warnings):
    rows = [("ada", at, "0,0.1," if at != 20 else ",,") for at in range(0, 60, 5) if at != 35]
    assert read(*rows) == [("ada", 0, 300, None), ("ada", 45, 300, None)]
    assert warnings == []


def test_coarser_readings_are_split_and_keep_their_limit(read, warnings):
    found = read(*(("ada", at, "0,2,2") for at in (0, 60, 120, 240)))
    assert found == [("ada", at, 500, 2000) for at in (*range(0, 180, 15), *range(240, 300, 15))]
    assert "60 minutes are split evenly into slots of 15 for ada" in warnings[0]


def test_each_meter_has_its_own_interval(read):
    rows = [("ada", at, "0,1,") for at in range(0, 240, 30)] + [
        ("bo", at, "1,0,") for at in range(0, 240, 15)
    ]
    assert {(peer, wh) for peer, _, wh, _ in read(*rows)} == {("ada", 500), (ADDRESS, -1000)}


def test_one_row_a_day_is_one_slot_a_day(read):
    days = range(-8 * 1440 + 720, 1440, 1440)
    assert read(*(("ada", at, "0,1,") for at in days)) == [("ada", at, 1000, None) for at in days]


@pytest.mark.parametrize(
    ("halves", "energy_wh", "limit_w"),
    [
        (["0,0.5,3", "0,0.5,5"], 1000, 4000),
        (["0,1.5,3", "0,2.5,5"], 4000, 4000),
        (["0,1.5,3", "0,0.5,5"], 2000, 2000),
        (["0,1.5,3", "0,0.5,"], 2000, 2000),
        (["0,0.5,3", "0,0.5,"], 1000, None),
    ],
)
def test_a_slot_is_held_down_if_any_part_of_it_was(read, halves, energy_wh, limit_w):
    assert read(("ada", 0, halves[0]), ("ada", 30, halves[1]), minutes=60) == [("ada", 0, energy_wh, limit_w)]


def test_slots_may_start_on_the_half_hour(read):
    rows = [("ada", at, "0,1,") for at in (30, 90, 150)]
    assert read(*rows, minutes=60, origin=1800) == [("ada", at, 1000, None) for at in (30, 90, 150)]


@pytest.mark.parametrize("cells", ["-1,0,", "0,1e30,", "0,ERR,", "0,#N/A,", "0,1,-2"])
def test_an_impossible_value_is_left_out_by_name(read, warnings, cells):
    assert [at for _, at, _, _ in read(("ada", 0, "0,1,"), ("ada", 15, cells), ("ada", 30, "0,1,"))] == [
        0,
        30,
    ]
    assert warnings[0].startswith("A reading of ada is left out. table.csv, row 3: ")


def test_a_file_that_is_mostly_impossible_is_refused(read):
    with pytest.raises(InputError, match="row 2: export_kwh is negative"):
        read(("ada", 0, "0,-1,"), ("ada", 15, "0,-1,"), ("ada", 30, "0,0,"))


def test_an_unclear_numeral_is_refused_and_not_left_out(read, folder):
    rows = [f"ada;{MIDNIGHT + 900 * at};0;{kwh}" for at, kwh in enumerate(["1", "1", "1,234"])]
    (folder / "table.csv").write_text("\n".join(["peer;start;import_kwh;export_kwh", *rows]))
    with pytest.raises(InputError, match="decimals or thousands"):
        read()


def test_later_readings_are_ignored_with_their_faults(read, warnings):
    assert read(("ada", 0, "0,1,"), ("ada", 15, "0,1,"), ("ada", 30, "-1,0,"), until=900) == [
        ("ada", 0, 1000, None)
    ]
    assert warnings == []


def test_repeats_count_once_and_contradictions_leave_a_gap(read, folder, warnings):
    (folder / "other.csv").write_text(f"{HEADER}\nada,{MIDNIGHT + 1800},0,9,\nada,{MIDNIGHT + 2700},0,1,")
    rows = [("ada", at, "0,1,") for at in (0, 0, 15, 30, 45)]
    assert [at for _, at, _, _ in read(*rows, ("ada", 15, "0,2,"))] == [0, 45]
    assert warnings == ["Two different readings are given for one time, and both are left out, for ada."]


def test_a_folder_of_meters_own_files(read, folder, warnings):
    exports = channel("B1", configuration="E1B1"), day([2, "", *[1] * 46])
    (folder / "ada.csv").write_text(nem12(channel(configuration="E1B1"), day([0.5] * 48), *exports))
    (folder / "meter 7.csv").write_text("Start,Consumption\n2027-01-14 15:00,2\n2027-01-14 15:30,1\n")
    assert {peer for peer, *_ in read()} == {"ada"}
    assert re.match(
        r"A file of the history is left out\. meter 7\.csv.*--unit.*meter 7\.csv\.toml", warnings[0]
    )
    (folder / "meter 7.csv.toml").write_text('unit = "kW"\npeer = "bo"')
    assert read(minutes=30, until=5400, zone=ZoneInfo("Europe/Berlin")) == [
        ("ada", 0, 1500, None),
        ("ada", 60, 500, None),
        (ADDRESS, 0, -1000, None),
        (ADDRESS, 30, -500, None),
    ]
    assert any(each.startswith("meter 7.csv: Its times have no zone") for each in warnings)


def test_import_alone_does_not_pass_for_a_solar_homes_net(read, folder, warnings):
    (folder / "ada.csv").write_text(nem12(channel(), day([0.5] * 48)))
    assert read(minutes=30) == []
    assert "ada has import alone" in warnings[0]
    (folder / "ada.txt").write_text(nem12(channel("B1"), day([2] * 48)))
    assert {wh for _, _, wh, _ in read(minutes=30)} == {1500}


def test_daily_totals_are_not_spread_over_the_day(read, folder, warnings):
    rows = [f"2027-01-{at}T00:00Z,2027-01-{at + 1}T00:00Z,9,20" for at in range(10, 14)]
    (folder / "ada.csv").write_text("\n".join(["Start,End,Import (kWh),Export (kWh)", *rows]))
    assert read() == []
    assert "show no time of day, and are left out for ada" in warnings[-1]


def test_submitted_readings_ignore_a_column_of_limits(folder):
    (folder / "table.csv").write_text(f"peer,start,import_kwh,export_kwh,limit\nada,{MIDNIGHT},0,1,high")
    assert read_readings(folder / "table.csv", UTC).readings[0].net_export_wh == 1000


def customers(tmp_path, grid, *rows):
    (tmp_path / "connections.csv").write_text("\n".join(["peer,bus,phase,export_kw,controlled", *rows]))
    return customers_of(read_connections(tmp_path / "connections.csv"), grid)


def test_rows_that_the_grid_cannot_take_are_named(tmp_path):
    rows = "ada,2,a,5,yes", "bo,99,a,5,yes", "cy,3,b,5000,yes", "farm,1,abc,300,yes"
    with pytest.raises(InputError) as caught:
        customers(tmp_path, feeders.random_feeder(), *rows)
    unknown, watts = str(caught.value).splitlines()
    assert unknown.startswith("connections.csv, row 3: bus 99 is not in")
    assert watts.startswith("connections.csv, row 4: export_kw is 5000")
    assert watts.endswith("If those are watts, write 5.")


def test_an_opendss_bus_goes_by_its_name(tmp_path):
    (tmp_path / "street.dss").write_text(
        "new circuit.street basekv=0.4 bus1=source\n"
        "new line.service bus1=source.2 bus2=cottage.2 phases=1 length=0.1 units=km\n"
        "new load.cottage bus1=cottage.2 phases=1 kv=0.23 kw=1\nset voltagebases=[0.4]\ncalcvoltagebases\n"
    )
    grid = load_grid(tmp_path / "street.dss")
    (ada,) = customers(tmp_path, grid, "ada,Cottage,b,5,yes")
    assert grid.bus_name(ada.bus) == "cottage"
    with pytest.raises(InputError, match=r"row 2: bus cottage of .* has no phase a\. It has b\."):
        customers(tmp_path, grid, f"ada,{ada.bus},a,5,yes")
