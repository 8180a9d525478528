"""Coordinates and branch ends, which must never touch what the market knows a grid by."""

import json

import pandas as pd
import pytest

from feederbook_oracle.grid import Grid, Model, from_pandapower, load_grid
from feederbook_oracle.grid.drawing import Drawing, Link
from feederbook_oracle.grid.pandapower.decoding import converted
from testkit.feeders import pp, quietly, random_feeder, random_feeder_net
from tests.oracle.grid.opendss_models import STREET, grid_of
from tests.oracle.grid.test_pandapower_files import sheets_of, write_workbook


def to_excel(net, path):
    write_workbook(path, sheets_of(net))


def point(x, y):
    return json.dumps({"type": "Point", "coordinates": [x, y]})


@pytest.mark.parametrize(("save", "name"), [(pp.to_json, "grid.json"), (to_excel, "grid.xlsx")])
def test_a_file_keeps_its_coordinates_and_its_fingerprint(tmp_path, save, name):
    net = random_feeder_net(0, 3)
    net.bus["geo"] = [point(bus, 2.5 * bus) for bus in net.bus.index]
    with quietly():
        save(net, str(tmp_path / name))
    grid = load_grid(tmp_path / name)
    assert grid.drawing().points == {bus: (bus, 2.5 * bus) for bus in range(5)}
    assert grid.fingerprint == random_feeder(0, 3).fingerprint


def test_the_table_of_older_releases_is_read():
    net = random_feeder_net(0, 3)
    net["bus_geodata"] = pd.DataFrame({"x": [1.0, None, 5.0], "y": [2.0, 3.0, 6.0]}, [0, 1, 4])
    with quietly():
        net = converted(net)
    assert from_pandapower(net).drawing().points == {0: (1, 2), 4: (5, 6)}


def test_coordinates_that_cannot_be_read_are_left_out():
    net = random_feeder_net(0, 4)
    net.bus["geo"] = ["north", point(1, 2), point(None, 1), point(float("nan"), 0), "{}", 7]
    assert from_pandapower(net).drawing().points == {1: (1, 2)}


def test_links_have_their_ends_and_know_an_open_switch():
    net = random_feeder_net(0, 3)
    with quietly():
        pp.create_switch(net, 4, 2, "l", closed=False)
        pp.create_switch(net, 1, 4, "b")
    drawing = from_pandapower(net).drawing()
    lines = {
        Link(f"line {row.Index}", (row.from_bus, row.to_bus), row.Index != 2) for row in net.line.itertuples()
    }
    assert set(drawing.links) == lines | {Link("transformer 0", (0, 1)), Link("switch 1", (1, 4))}
    assert drawing.sources == (0,)


@pytest.mark.parametrize(
    ("command", "north"),
    [("BusCoords XY.csv", (3, 4)), ("LatLongCoords xy.csv", (4, 3)), ("SetBusXY North x=7 y=8", (7, 8))],
)
def test_an_opendss_model_places_its_buses_outside_its_fingerprint(tmp_path, command, north):
    plain = grid_of(tmp_path)
    (tmp_path / "xy.csv").write_text("bus,x,y\nNORTH, 3, 4\n\n34 nan 1\nelsewhere\t1\t2\n1,5\n")
    grid = grid_of(tmp_path, f"{STREET}{command}\nBusCoords absent.csv\nBusCoords\nSetBusXY 34 z=1\n")
    drawing = grid.drawing()
    assert drawing.points == {grid.bus("north"): north}
    assert grid.fingerprint == plain.fingerprint
    assert drawing.sources == (grid.bus("source"),)
    assert Link("line second", (34, grid.bus("north"))) in drawing.links
    assert {link.name for link in drawing.links} == set(grid.circuit(Model.THREE_PHASE).current_branches)


def test_a_subclass_need_not_give_a_drawing():
    assert "drawing" not in Grid.__abstractmethods__
    assert Grid.drawing(random_feeder(0, 3)) == Drawing()
