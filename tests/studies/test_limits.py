"""`feederbook limits` on the example street, judged by OpenDSS."""

import json
import shlex
import shutil
from datetime import date, datetime
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from feederbook_client.root import run
from feederbook_contracts.chain import connect
from feederbook_oracle.grid import Load, Model, load_grid
from testkit.browser import PHONE, overflow_px
from testkit.chains import anvil
from testkit.melbourne import Street
from testkit.oracle_world import World, catch_up, stage_on, write_grid
from testkit.proxy import FaultyProxy

pytest_plugins = ["testkit.browser"]

ROOT = Path(__file__).resolve().parents[2]
FILES = "limits --grid street.dss --connections connections.csv"
JUNE = f"{FILES} --history history.csv --day 2027-06-01 --slot-minutes 60"
CAN_EXPORT_KW = {"ada": 5, "di": 8, "ed": 6, "flo": 6, "gus": 5, "hal": 8}


@pytest.fixture(autouse=True)
def feederbook(tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples/limits", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FEEDERBOOK_CONFIG", raising=False)

    def command(line, status=0):
        code = run(shlex.split(line))
        out, err = capsys.readouterr()
        assert code == status, err
        return err if status else json.loads(out) if "--json" in line else out

    return command


def limits_kw(limits):
    return {each["peer"]: each["export_kw"] for each in limits}


def append(file, *rows):
    with Path(file).open("a") as stream:
        stream.writelines(f"{row}\n" for row in rows)


def highest_pu(start, allowed_kw):
    """By OpenDSS, if that hour of the history came again under these limits."""
    grid, homes = load_grid("street.dss"), pd.read_csv("connections.csv")
    hour = pd.read_csv("history.csv").query("start == @start").set_index("peer")
    loads = []
    for home in homes.itertuples():
        kw = min(hour.export_kwh[home.peer] - hour.import_kwh[home.peer], allowed_kw.get(home.peer, np.inf))
        loads.append(Load(home.bus, home.phase, -kw, max(-kw, 0) * 0.3287))
    return np.nanmax(grid.reference_flow(Model.THREE_PHASE, loads, ()).voltage_pu)


@pytest.mark.parametrize("v_max", [1.1, 1.08])
def test_the_limits_keep_the_sunniest_noon_just_inside_the_band(feederbook, v_max):
    found = feederbook(f"{JUNE} --v-max {v_max} --max-unbalance 10 --json")
    noon = found["slots"][12]
    assert noon["start"] == "2027-06-01T12:00:00+00:00"
    assert highest_pu("2027-05-27 12:00", {}) > 1.11
    assert v_max - 0.02 < highest_pu("2027-05-27 12:00", limits_kw(noon["limits"])) < v_max
    by = {each["peer"]: each["limited_by"] for each in noon["limits"]}["hal"]
    assert (by["limit"], by["place"], by["violated"]) == ("v_max", "bus pole4, phase a", False)
    assert set(by) == {"limit", "value", "allowed", "violated", "place", "bus", "branch", "phase"}


def test_every_limit_lies_between_the_default_and_all_that_the_home_can_export(feederbook):
    found = feederbook(f"{JUNE} --json")
    defaults = limits_kw(found["defaults"])
    assert (found["version"], found["warnings"], list(defaults)) == (1, [], list(CAN_EXPORT_KW))
    for slot in found["slots"]:
        assert list(limits_kw(slot["limits"])) == list(defaults)
        for each in slot["limits"]:
            assert defaults[each["peer"]] <= each["export_kw"] <= CAN_EXPORT_KW[each["peer"]]
            assert (each["limited_by"] is None) == (each["export_kw"] == CAN_EXPORT_KW[each["peer"]])


@pytest.mark.parametrize(
    ("day", "zone", "hours"),
    [("2027-03-28", "Europe/Berlin", 23), ("2027-10-31", "Europe/Berlin", 25), ("2027-06-01", "+09:30", 24)],
)
def test_a_local_day_has_all_its_slots_in_order(feederbook, day, zone, hours):
    found = feederbook(f"{FILES} --day {day} --timezone {zone} --slot-minutes 60 --json")
    starts = [datetime.fromisoformat(slot["start"]) for slot in found["slots"]]
    assert [(each.date().isoformat(), each.hour) for each in starts[:: hours - 1]] == [(day, 0), (day, 23)]
    assert [(later - earlier).total_seconds() for earlier, later in pairwise(starts)] == [3600] * (hours - 1)


def test_readings_of_the_day_itself_change_nothing(feederbook):
    before = feederbook(f"{JUNE} --json")
    append("history.csv", *(f"cy,2027-06-0{day} {hour:02}:00,0,3" for day in (1, 2) for hour in range(24)))
    assert feederbook(f"{JUNE} --json") == before


def test_a_false_reading_and_a_stranger_are_named_and_stop_nothing(feederbook):
    before = feederbook(f"{JUNE} --json")
    append(
        "history.csv", "bo,2027-05-24 12:00,0,1400", "bo,2027-05-24 13:00,-1,0", "zed,2027-05-30 12:00,0,1"
    )
    found = feederbook(f"{JUNE} --json")
    assert found["slots"] == before["slots"]
    for said in "bo (1,400.0 kW", "history.csv, row 1155", "'zed'":
        assert said in " ".join(found["warnings"])


def test_with_no_history_the_limits_are_lower_and_say_so(feederbook):
    known, blind = (feederbook(f"{line} --json") for line in (JUNE, f"{FILES} --slot-minutes 60"))
    assert limits_kw(blind["slots"][6]["limits"])["hal"] < limits_kw(known["slots"][6]["limits"])["hal"]
    assert highest_pu("2027-05-27 12:00", limits_kw(blind["defaults"])) < 1.1
    assert "export all of their listed size" in blind["warnings"][0]


def test_the_guide_shows_what_its_command_prints(feederbook, monkeypatch):
    monkeypatch.chdir(ROOT)
    blocks = (ROOT / "docs/guides/limits.md").read_text().split("```")
    command, shown = (each.split("\n", 1)[1] for each in (blocks[1], blocks[3]))
    printed = feederbook(command.replace("\\\n", "").removeprefix("feederbook"))
    assert printed.split() == shown.split()


def test_nobody_controlled_is_a_warning_and_no_error(feederbook):
    Path("connections.csv").write_text(Path("connections.csv").read_text().replace("yes", "no"))
    assert "No connection is controlled" in feederbook(f"{JUNE} --report report.html")
    assert feederbook(f"{JUNE} --json")["slots"][0]["limits"] == []


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("limits", "Give --grid and --connections"),
        ("limits --grid street.dss", "needs --connections"),
        ("limits --history history.csv", "need --grid"),
        (f"{FILES} --config market.toml", "Give one of them"),
        ("limits --config market.toml --v-max 1.05", "those of its file"),
        (f"{FILES} --day 2027-06", "Give one day"),
        (f"{FILES} --day soon", "Give one day"),
        (f"{FILES} --day 2027-02-30", "no such date"),
        (f"{FILES} --slot-minutes 7", "divide a day"),
        (f"{FILES} --power-factor 95", "power factor is 95"),
        (f"{FILES} --history nothing.csv", "no such file"),
    ],
)
def test_bad_flags_get_a_way_out(feederbook, line, message):
    assert message in " ".join(feederbook(line, 2).split())


@pytest.mark.slow
def test_a_live_market_shows_what_its_oracle_publishes_and_what_files_give(feederbook, tmp_path):
    grid = write_grid(tmp_path / "grid.json")
    with anvil() as url, FaultyProxy(url) as proxy:
        world = World(stage_on(connect(url), grid), proxy, tmp_path, grid)
        loads = load_grid(grid).loads
        peers = [world.peer(at) if at < 4 else f"number {at}" for at in range(len(loads))]
        world.connections(
            [(peer, at.bus, at.phase, 20, "yes") for peer, at in zip(peers, loads, strict=True)]
        )
        now = world.market.parameters.starts_at(world.stage.next_slot()) // 86_400 * 86_400
        rows = [
            f"{peer},{now - 86_400 * day + 3600 * hour},0,{18 * (10 <= hour < 14)}"
            for peer in peers
            for day in range(1, 8)
            for hour in range(24)
        ]
        Path("history.csv").write_text("\n".join(["peer,start,import_kwh,export_kwh", *rows]))
        world.configure(limits__history="history.csv", grid__v_max_pu=1.06, names__ada=peers[0])
        before = feederbook("limits --json")
        catch_up(world.oracle())
        published = feederbook("limits --config market.toml --json")
        assert "ada" in feederbook("limits --day today")
        long_ago = feederbook("limits --day 2020-06-01 --json")

    flags = f"--connections connections.csv --history history.csv --v-max 1.06 --day {published['day']}"
    from_files = feederbook(f"limits --grid {grid} {flags} --json")
    assert [each["published"] for each in (before, published, long_ago)] == [False, True, False]
    assert (published["limited_slots"], long_ago["limited_slots"]) == (16, 96)
    assert before["slots"] == published["slots"] == from_files["slots"]
    assert published["defaults"] == from_files["defaults"]


@pytest.mark.slow
def test_the_report_draws_who_is_limited(feederbook, page):
    markup = "<b>hal</b>"
    for file in map(Path, ("connections.csv", "history.csv")):
        file.write_text(file.read_text().replace("hal", markup))
    found = feederbook(f"{JUNE} --json --report report.html")
    page.set_viewport_size(PHONE)
    page.goto(Path("report.html").absolute().as_uri())
    expect(page.locator("[data-drawn]")).to_have_count(3)
    held = [each["peer"] for slot in found["slots"] for each in slot["limits"] if each["limited_by"]]
    expect(page.locator("[data-plot=who] .scatterlayer .point")).to_have_count(len(held))
    expect(page.locator("[data-field=limited]")).to_have_text(str(len(set(held))))
    expect(page.get_by_role("cell", name=markup)).to_be_visible()
    assert overflow_px(page) == 0


@pytest.mark.slow
def test_real_homes_in_melbourne_stay_within_limits_by_opendss(shared):
    street = Street(shared / "data", date(2026, 5, 1), days=3)
    limits, free = street.judge(street.under_limits()), street.judge(street.free_kw)
    assert not free.is_safe
    assert limits.is_safe
    assert limits.export_kwh >= 0.92 * street.with_foresight().clip(0).sum()
