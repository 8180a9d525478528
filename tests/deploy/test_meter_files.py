"""`meter submit` with the meters' own files."""

from datetime import UTC, datetime
from pathlib import Path

import pytest

from feederbook_formats.meter_log import MeterLog
from feederbook_runtime.config.writing import update_config
from testkit.meter_files import channel, feed, nem12, stream
from testkit.meter_files import day as nem12_day
from testkit.pipes import piped
from tests.deploy.test_meter import day, full, start  # noqa: F401 (a fixture)
from tests.deploy.test_meter import write as write_table

SUBMIT = ("meter", "submit")


def logged(stage, slots, peer):
    return [MeterLog(Path("readings")).readings(slot).get(stage.peers[peer].address) for slot in slots]


def nem12_channel(nmi, suffix, wh_by_start):
    """Five-minute days, with null data wherever no value is given."""
    rows = [channel(suffix, "Wh", 5, nmi)]
    for midnight in sorted({at - (at + 36_000) % 86_400 for at in wh_by_start}):
        values = [wh_by_start.get(midnight + 300 * i, "") for i in range(288)]
        rows.append(nem12_day(values, f"{datetime.fromtimestamp(midnight + 36_000, UTC):%Y%m%d}"))
    return rows


def test_a_folder_of_files_named_for_peers_settles_only_the_slots_that_wait(desk, day):  # noqa: F811
    stage, slots = day
    Path("in").mkdir()
    history = stream(1, [100] * 900 + [200, 200, 201] * 3, 300, (slots[0] - 300) * 900, flowDirection=19)
    Path("in/home-2.xml").write_text(feed(history))
    rows = [f"{start(slot)},{kw}" for slot, kw in zip(slots, (4, 2, 1), strict=True)]
    Path("in/Home-1.csv").write_text("\n".join(["Start,Consumption (kW)", *rows]))
    assert "read in the market's, UTC" in desk(*SUBMIT, "in", "--dry-run").err
    done = desk.json(*SUBMIT, "in")
    assert (done["submitted"], done["settled"]) == (6, list(slots))
    assert (logged(stage, slots, 0), logged(stage, slots, 1)) == ([-1000, -500, -250], [601] * 3)
    assert len(list(Path("readings").iterdir())) == 303
    assert logged(stage, range(slots[0] - 300, slots[0]), 1) == [300] * 300
    assert desk.json(*SUBMIT, "in") == done | {"submitted": 0, "transactions": []}


@pytest.mark.slow
def test_a_non_member_in_the_table_is_logged_for_the_last_28_days(desk, day):  # noqa: F811
    _, slots = day
    first = slots.stop - 30 * 96
    Path("Nora.xml").write_text(feed(stream(1, [70] * 30 * 96, 900, first * 900)))
    write_table(*full(slots), ("NORA", slots[0] - 30 * 96, "0,0.5"))
    assert "list it in the connections table" in desk.refusal(*SUBMIT, "readings.csv")

    update_config(desk.path, {"limits.connections": "connections.csv"})
    assert "connections.csv" in desk.json(*SUBMIT, "readings.csv", "--skip-unknown")["warnings"][0]
    Path("connections.csv").write_text("peer,bus,phase,export_kw,controlled\nnora,34,a,0,no\n")
    Path(f"readings/{slots[0]}.json").write_text("{")
    assert "is damaged" in desk(*SUBMIT, "readings.csv", "Nora.xml").err
    log = MeterLog(Path("readings"))
    assert log.readings(slots[0] - 30 * 96) == {"nora": 500}
    kept = [log.readings(slots.stop - 28 * 96 + step).get("nora") for step in (-1, 0)]
    assert (kept, len(log.readings(slots[0]))) == ([None, -70], 3)
    assert Path(f"readings/{slots[0]}.json.damaged").read_text() == "{"


def test_meters_are_matched_by_id_and_a_gap_is_never_zero(desk, day):  # noqa: F811
    stage, slots = day
    whole = dict.fromkeys(range(slots[0] * 900, slots.stop * 900, 300), 100)
    holed = {at: wh for at, wh in whole.items() if at != slots[1] * 900 + 300}
    rows = [*nem12_channel("HOME-1", "E1", whole), *nem12_channel("N2", "B1", holed)]
    Path("feeder.csv").write_text(nem12(*rows, *nem12_channel("N9", "E1", whole)))
    submit = (*SUBMIT, "feeder.csv", "--peer", "n2=home-2")
    assert "--peer N9=NAME" in desk.refusal(*submit)
    assert "in none of the files" in desk.refusal(*submit, "--peer", "N8=home-3")
    assert "--meter" in desk.refusal(*SUBMIT, "feeder.csv", "--peer", "home-1")
    assert "other than home-2" in desk.refusal(*SUBMIT, "feeder.csv", "--meter", "home-1", "--peer", "home-2")
    done = desk.json(*submit, "--skip-unknown", status=1)
    assert [(each["slot"], each["name"]) for each in done["missing"]] == [(slots[1], "home-2")]
    assert (logged(stage, slots, 0), logged(stage, slots, 1)) == ([-300] * 3, [300, None, 300])

    rows = [f"{meter},{start(slot)}Z,0,0.3" for meter in ("home-2", "other") for slot in slots]
    Path("table.csv").write_text("\n".join(["Meter ID,Start,Import (kWh),Export (kWh)", *rows]))
    assert desk.json(*SUBMIT, "table.csv", "--skip-unknown")["settled"] == list(slots)


def test_doubtful_files_are_refused_and_coarse_ones_need_a_flag(desk, day):  # noqa: F811
    stage, slots = day

    def write(name, *values, seconds=900, first=slots[0]):
        Path(name).write_text(feed(stream(1, values, seconds, first * 900)))
        return (*SUBMIT, name, "--peer", "home-1")

    assert "nothing shows whose it is" in desk.refusal(*write("a.xml", 1, 1, 1)[:3])
    assert "another reading" in desk.refusal(*write("b.xml", 1, 9, 1), "a.xml")
    assert "the chain's time" in desk.refusal(*write("a.xml", 1, 1, 1, 1))
    assert "no delivered slot" in desk.refusal(*write("a.xml", 1, first=slots[0] - 10_000))
    assert "3000 kW" in desk.refusal(*write("a.xml", 750_000))
    coarse = write("a.xml", 1000, seconds=2700)
    assert "--split-evenly" in desk.refusal(*coarse)
    assert not Path("readings").exists()
    assert "split evenly over 3 slots" in desk(*coarse, "--split-evenly", status=1).err
    assert logged(stage, slots, 0) == [-333, -334, -333]


def test_a_direction_that_the_file_lacks_is_not_zero_for_a_peer_who_traded_it(desk, day):  # noqa: F811
    stage, slots = day

    def submit(peer, header, values):
        Path("a.csv").write_text("\n".join([header, *(f"{start(slot)}Z,{values}" for slot in slots)]))
        return (*SUBMIT, "a.csv", "--peer", peer)

    assert "export, and home-2 sold" in desk.refusal(*submit("home-2", "Start,Import (kWh)", "0"))
    assert "import, and home-1 bought" in desk.refusal(*submit("home-1", "Start,Export (kWh)", "0"))
    assert desk.json(*submit("home-1", "Start,Net (kWh)", "0"), "--dry-run", status=1)["submitted"] == 3
    assert desk.json(*submit("home-2", "Start,Net (kWh)", "0.2"), "--dry-run", status=1)["submitted"] == 3
    desk(*submit("home-2", "Start,Flow (kWh)", "0.2"), "--column", "net=Flow (kWh)", "--dry-run", status=1)
    desk(*submit("home-2", "Start,Import (kWh),Export (kWh)", "0.2,0"), status=1)
    assert logged(stage, slots, 1) == [-200] * 3


def test_a_flag_that_contradicts_the_own_table_is_refused(desk, day):  # noqa: F811
    write_table(*full(day[1]))
    for flag, value in ("--unit", "Wh"), ("--stamped", "end"), ("--values", "register"), ("--column", "x"):
        assert f"leave out {flag}." in desk.refusal(*SUBMIT, "readings.csv", flag, value)
    desk(*SUBMIT, "readings.csv", "--unit", "kWh", "--stamped", "start", "--dry-run")


def test_pipes_are_read_and_assumptions_come_before_the_password(desk, day):  # noqa: F811
    _, slots = day
    write_table(*full(slots))
    with piped(Path("readings.csv").read_text()) as table:
        assert desk.json(*SUBMIT, table, "--dry-run")["submitted"] == 6
    zoneless = "\n".join(["Start,Import (kWh)", *(f"{start(slot)},1" for slot in slots)])
    Path("wrong").write_text("wrong")
    with piped(zoneless) as file:
        said = desk.refusal(*SUBMIT, file, "--peer", "home-1", "--password-file", "wrong")
    assert said.index("Its times have no zone") < said.index("Wrong password")
    with piped(feed(stream(1, [500] * 3, 900, slots[0] * 900))) as file:
        assert desk.json(*SUBMIT, file, "--peer", "home-1", status=1)["submitted"] == 3
    with piped(zoneless) as file:
        warnings = desk.json(*SUBMIT, file, "--peer", "home-1", "--dry-run", status=1)["warnings"]
    assert any("no zone" in each for each in warnings)
