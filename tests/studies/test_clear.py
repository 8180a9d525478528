import importlib.util
import json
from copy import deepcopy
from pathlib import Path

import pandas as pd
import pytest

from feederbook_client.root import run
from feederbook_oracle.grid.pandapower.quiet import quietly
from testkit import feeders

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "orders.csv"
HEADER = "id,peer,bus,phase,side,energy_kwh,price\n"
GOOD = "b,ann,2,abc,buy,1,0.2\n"


@pytest.fixture(scope="module")
def grids(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grids")
    overloaded = feeders.built_in_net("case33bw")
    overloaded.load["scaling"] = 50.0
    with quietly():
        feeders.pp.to_json(feeders.built_in_net("case33bw"), str(folder / "grid.json"))
        feeders.pp.to_json(overloaded, str(folder / "overloaded.json"))
    (folder / "notes.json").write_text('{"a": 1}')
    return folder


def test_the_example_says_what_was_cut_and_why(capsys):
    assert run(["clear", "--grid", "ieee-european-lv:off_peak_1", "--orders", str(EXAMPLE)]) == 0
    out = capsys.readouterr().out
    assert "of the 8.350 kWh that matched" in out
    assert "high voltage at 1.1000 pu  bus 906, phase a" in out


@pytest.mark.parametrize(
    ("grid", "rows", "flags", "message"),
    [
        ("grid.json", GOOD + "s,bo,99,abc,sell,1,0.1", [], "orders.csv, row 3: bus 99 is not in"),
        ("grid.json", GOOD + "s,bo,3,b,sell,1,0.1", [], "orders.csv, row 3: an order on phase b needs"),
        ("grid.json", GOOD + "s,bo,3,d,sell,1,0.1", [], "orders.csv, row 3"),
        ("notes.json", GOOD, [], "notes.json"),
        ("overloaded.json", GOOD, [], "overloaded.json: the base case does not converge"),
        ("grid.json", GOOD, ["--v-min", "1.2"], "voltage band 1.2 to 1.1"),
        ("grid.json", GOOD, ["--max-loading", "nan"], "loading limit"),
        ("grid.json", GOOD, ["--slot-minutes", "0"], "A slot lasts"),
        ("grid.json", GOOD, ["--loss-price", "inf"], "--loss-price"),
    ],
)
def test_bad_input_exits_2_and_names_the_place(grids, tmp_path, capsys, grid, rows, flags, message):
    (tmp_path / "orders.csv").write_text(HEADER + rows)
    assert run(["clear", "--grid", str(grids / grid), "--orders", str(tmp_path / "orders.csv"), *flags]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert message in err


def test_an_empty_book_clears_to_nothing(grids, tmp_path, capsys):
    (tmp_path / "orders.csv").write_text(HEADER)
    assert (
        run(["clear", "--grid", str(grids / "grid.json"), "--orders", str(tmp_path / "orders.csv"), "--json"])
        == 0
    )
    result = json.loads(capsys.readouterr().out)
    assert result["orders"] == result["trades"] == []
    assert result["network"]["cleared"]["v_min"]["value"] == pytest.approx(0.9131, abs=5e-5)
    assert result["network"]["cleared"]["loss_kw"] == pytest.approx(202.68, abs=5e-3)


@pytest.mark.slow
def test_the_referee_passes_every_shared_case_under_every_mechanism(shared, tmp_path, capsys):
    spec = importlib.util.spec_from_file_location("referee", shared / "referee.py")
    referee = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(referee)
    faults = {}
    for path in sorted((shared / "cases").glob("*.json")):
        case, book = json.loads(path.read_text()), path.with_suffix(".csv")
        options = {**case["limits"], "slot_minutes": case["slot_minutes"]}
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
        with quietly():
            net = referee.build_grid(case)
            feeders.pp.to_json(net, str(tmp_path / "grid.json"))
        line = ["clear", "--grid", str(tmp_path / "grid.json"), "--orders", str(book), "--json", *flags]
        for mechanism in "block", "joint", "continuous":
            assert run([*line, "--mechanism", mechanism]) == 0
            result, orders = json.loads(capsys.readouterr().out), pd.read_csv(book, index_col="id")
            with quietly():
                faults[path.stem, mechanism] = referee.judge(case, deepcopy(net), orders, result, mechanism)
    assert faults
    assert not any(faults.values()), faults


def test_orders_are_read_in_a_stated_code_page(grids, tmp_path, capsys):
    (orders := tmp_path / "orders.csv").write_bytes((HEADER + GOOD.replace("b,", "Ł,", 1)).encode("cp1250"))
    files = ["--grid", str(grids / "grid.json"), "--orders", str(orders)]
    assert run(["clear", *files, "--encoding", "cp1250", "--why", "Ł", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["id"] == "Ł"
