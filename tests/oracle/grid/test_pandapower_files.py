"""Workbooks, old releases, and what a file may not load."""

import json
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from feederbook_contracts import InputError
from feederbook_oracle.grid import Model, Network, from_pandapower, load_grid, loading
from feederbook_oracle.grid.pandapower.quiet import quietly
from testkit import feeders
from testkit.feeders import pp


def write_workbook(path, sheets):
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for title, frame in sheets.items():
            frame.to_excel(writer, sheet_name=title)
    return path


def sheets_of(net):
    """What `to_excel` writes, which itself needs a package that we do not."""
    with quietly():
        return pp.io_utils.to_dict_of_dfs(net, include_std_types=False, include_empty_tables=False)


def assert_meets(grid, net):
    with quietly():
        pp.runpp(net, numba=False, tolerance_mva=1e-9)
    flow = Network.of(grid, Model.AC).solve()
    np.testing.assert_allclose(flow.voltage_pu[:, 0], net.res_bus.vm_pu, rtol=0, atol=1e-8)
    loss_kw = 1e3 * sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w"))
    assert (flow.loss_kw, grid.solved_as_filed().loss_kw) == pytest.approx((loss_kw, loss_kw), rel=1e-7)


@pytest.fixture(scope="module")
def sheets():
    return {
        title: frame for title, frame in sheets_of(feeders.random_feeder_net()).items() if title != "dtypes"
    }


@pytest.mark.slow
@pytest.mark.parametrize("release", ["1.6.1", "2.0.1", "2.14.11"])
def test_an_old_file_meets_pandapowers_own_flow(shared, release):
    path = shared / f"data/grids/pandapower/saved_by_{release}.json"
    grid = load_grid(path)
    assert (grid.bus_count, grid.load_count, grid.bus_name(0)) == (57, 25, "Double Busbar 1")
    with quietly():
        assert_meets(grid, pp.from_json(str(path)))
    with pytest.raises(InputError, match="gen 0 holds its voltage"):
        grid.circuit(Model.THREE_PHASE)


def test_a_workbook_is_the_same_grid_whatever_its_name_and_spelling(tmp_path, sheets):
    path = write_workbook(tmp_path / "grid.xlsx", sheets)
    book = openpyxl.load_workbook(path)
    book["line"].insert_rows(3)
    book["line"].insert_rows(1)
    for cell in book["bus"][1][1:]:
        cell.value = f" {cell.value.upper()} "
    book["trafo"].title = "Trafo "
    book.save(tmp_path / "retyped.dat")
    prints = {load_grid(each).fingerprint for each in (path, tmp_path / "retyped.dat")}
    assert prints == {feeders.random_feeder().fingerprint}


def test_a_workbook_of_release_1_counts_in_kw(tmp_path):
    line = {"length_km": 0.2, "r_ohm_per_km": 0.3, "x_ohm_per_km": 0.1, "c_nf_per_km": 0, "max_i_ka": 0.2}
    old = {
        "parameters": pd.DataFrame({"parameter": {"version": 1.6, "f_hz": 50, "sn_kva": 1000}}),
        "bus": pd.DataFrame({"name": ["top", "end"], "vn_kv": 0.4, "in_service": True}),
        "ext_grid": pd.DataFrame([{"bus": 0, "vm_pu": 1.0}]),
        "line": pd.DataFrame([{"from_bus": 0, "to_bus": 1, **line}]),
        "load": pd.DataFrame([{"bus": 1, "p_kw": 12, "q_kvar": 3}]),
        "sgen": pd.DataFrame([{"bus": 1, "p_kw": -5, "q_kvar": 0, "type": "PV"}]),
    }
    circuit = load_grid(write_workbook(tmp_path / "old.xlsx", old)).circuit(Model.AC)
    assert circuit.terminal_kva[1] == pytest.approx(-7 - 3j)


def test_an_impedance_that_depends_on_the_tap_is_read_at_the_saved_tap(tmp_path):
    net = feeders.random_feeder_net()
    net.trafo = net.trafo.assign(tap_pos=1.0, tap_dependent_impedance=True, vk_percent_characteristic=0)
    with pytest.raises(InputError, match="transformer 0 has a tap_dependent_impedance with no usable"):
        from_pandapower(net)
    plain = feeders.random_feeder_net()
    plain.trafo = plain.trafo.assign(tap_pos=1.0, vk_percent=5.5)
    with quietly():
        pp.control.Characteristic(net, [-2, 2], [4, 6])
    path = write_workbook(tmp_path / "grid.xlsx", sheets_of(net))
    assert load_grid(path).fingerprint == from_pandapower(plain).fingerprint


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda book: book.remove(book["bus"]), "no pandapower grid: it has no bus sheet"),
        (lambda book: setattr(book["line"], "sheet_state", "hidden"), "its line sheet is hidden"),
        (lambda book: book["line"].delete_cols(1), "line.*index"),
        (lambda book: book["line"].cell(2, 6, "0,5"), "line 0 has '0,5' as length_km"),
        (lambda book: book["bus"].cell(2, 6, "no"), "bus 0 needs TRUE or FALSE as its in_service"),
        (lambda book: book["bus"].cell(1, 4, "vn_kv"), "2 columns are named vn_kv"),
    ],
)
def test_a_workbook_that_could_be_misread_is_refused(tmp_path, sheets, change, message):
    book = openpyxl.load_workbook(write_workbook(tmp_path / "grid.xlsx", sheets))
    change(book)
    book.save(tmp_path / "grid.xlsx")
    with pytest.raises(InputError, match=message):
        load_grid(tmp_path / "grid.xlsx")


def test_a_workbook_that_inflates_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "grid.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2**24))
    with pytest.raises(InputError, match="unpacks to 16 MiB"):
        load_grid(tmp_path / "grid.xlsx")


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "grid.json").open("wb") as file:
        file.truncate(loading.MAX_GRID_BYTES + 1)
    with pytest.raises(InputError, match="larger than 512 MiB"):
        load_grid(tmp_path / "grid.json")


def saved_table(cell):
    rows = json.dumps({"columns": ["object"], "index": [0], "data": [[cell]]})
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": rows, "orient": "split"}


def as_release_2_0(tables):
    return json.dumps(
        {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": json.dumps(tables)}
    )


@pytest.mark.parametrize("kind", ["json", "xlsx"])
@pytest.mark.parametrize(
    ("module", "name"), [("builtins", "len"), ("plugin", "Thing"), ("plugin", "function"), ("os", "fspath")]
)
def test_neither_an_old_file_nor_a_cell_loads_other_code(tmp_path, monkeypatch, sheets, kind, module, name):
    (tmp_path / "plugin.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    saved, path = {"_module": module, "_class": name, "_object": "Thing"}, tmp_path / f"grid.{kind}"
    if kind == "json":
        path.write_text(as_release_2_0({"bus": {}, "controller": saved_table(saved)}))
    else:
        controller = pd.DataFrame({"object": [json.dumps(saved)]})
        write_workbook(
            path, {"bus": sheets["bus"], "parameters": sheets["parameters"], "controller": controller}
        )
    with pytest.raises(InputError, match="not allowed"):
        load_grid(path)
    assert "plugin" not in sys.modules


def test_a_table_cannot_point_to_another_file(tmp_path):
    table = saved_table(1)
    (tmp_path / "other.json").write_text(table["_object"])
    (tmp_path / "grid.json").write_text(
        as_release_2_0({"bus": table | {"_object": str(tmp_path / "other.json")}})
    )
    with pytest.raises(InputError, match="points to another file"):
        load_grid(tmp_path / "grid.json")


def test_an_old_file_may_hold_a_controller_that_is_not_installed(tmp_path):
    with quietly():
        tables = json.loads(pp.to_json(feeders.random_feeder_net()))["_object"]
    own = saved_table({"_module": "their_own_controllers", "_class": "Droop", "_object": "{}"})
    (tmp_path / "grid.json").write_text(
        as_release_2_0(tables | {"controller": own, "format_version": "3.1.0"})
    )
    assert load_grid(tmp_path / "grid.json").fingerprint == feeders.random_feeder().fingerprint


def test_a_folders_master_is_the_script_that_defines_the_circuit(tmp_path):
    (tmp_path / "elm.dss").write_text("Clear\nNew Circuit.elm basekv=0.4\nRedirect lines.dss\n", "utf-16")
    (tmp_path / "lines.dss").write_text("New Line.one bus1=sourcebus bus2=end length=0.1\n")
    grid = load_grid(tmp_path)
    assert (grid.name, grid.bus_count) == (str(tmp_path / "elm.dss"), 2)


def test_a_folder_with_two_master_files_asks_which(tmp_path):
    for name in ("Master.dss", "master_peak.txt"):
        (tmp_path / name).write_text("Clear\nNew Circuit.elm basekv=11\n")
    with pytest.raises(InputError, match=r"Master\.dss, master_peak\.txt\. Name one"):
        load_grid(tmp_path)
