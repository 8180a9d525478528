"""`inspect grid`, and the flag for typical zero-sequence data."""

import json

import pytest

from feederbook_client.root import run
from feederbook_oracle.grid import Model, Network, from_pandapower
from feederbook_oracle.grid.pandapower.quiet import quietly
from feederbook_studies.inspecting.grid.survey import print_survey, survey, survey_document
from testkit import feeders
from testkit.feeders import pp


@pytest.fixture
def feederbook(capsys):
    def command(*words, status=0):
        code = run(list(map(str, words)))
        out, err = capsys.readouterr()
        assert code == status, err
        return err if status else json.loads(out)

    return command


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "buses", "loads", "losses_kw"),
    [
        ("ieee-european-lv/Master.dss", 907, 55, 0.8803),
        ("australia-n", 100, 67, 1.0027),
        ("melbourne-lv28/Master.txt", 231, 114, 3.1199),
        ("pandapower/saved_by_2.14.11.json", 57, 25, 1976.5478),
    ],
)
def test_a_real_grid_has_its_right_values(feederbook, shared, source, buses, loads, losses_kw):
    found = feederbook("inspect", "grid", shared / "data/grids" / source, "--json", "--timezone", "UTC")
    assert (found["buses"], found["loads"]) == (buses, loads)
    assert found["losses_kw"] == pytest.approx(losses_kw, abs=5e-5)


def test_the_worst_places_are_those_of_the_flow(capsys):
    grid = feeders.random_feeder()
    found, flow = survey(grid), Network.of(grid, Model.THREE_PHASE).solve()
    document = survey_document(found)
    lowest, unbalance = document["lowest_voltage"], document["worst_unbalance"]
    at_lowest = flow.voltage_pu[lowest["bus"], "abc".index(lowest["phase"])]
    assert (lowest["value"], at_lowest) == pytest.approx((flow.voltage_pu.min(),) * 2, abs=1e-6)
    assert unbalance["bus"] == flow.unbalance_percent.argmax()
    assert abs(document["worst_voltage"]["value"] - 1) == pytest.approx(
        abs(flow.voltage_pu - 1).max(), abs=1e-6
    )
    assert {(each["bus"], each["phase"]) for each in document["connections"]} == {
        (x.bus, x.phase) for x in grid.loads
    }
    print_survey(found, list_all=False)
    assert f"{lowest['value']:.4f} pu at bus {lowest['bus']}" in capsys.readouterr().out


def test_many_connections_fit_on_a_page(capsys):
    with quietly():
        net = pp.create_empty_network()
        buses = pp.create_buses(net, 1501, 0.4)
        pp.create_ext_grid(net, 0)
        pp.create_lines(net, [0] * 1500, buses[1:], buses[1:] / 1e4, "NAYY 4x50 SE")
        pp.create_loads(net, buses[1:], 0.002)
    print_survey(survey(from_pandapower(net)), list_all=False)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) < 40
    assert (lines[-21].split()[0], lines[-1]) == ("1500", "For all 1,500, add --all or --json.")


def test_a_grid_with_no_flow_is_still_described():
    net = feeders.built_in_net("case33bw")
    net.load["p_mw"] *= 1000
    document = survey_document(survey(from_pandapower(net)))
    assert (document["loads"], document["losses_kw"], document["worst_voltage"]) == (32, None, None)
    assert "no power flow" in document["warnings"][-1]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["clear", "headroom", "demo"])
def test_the_error_for_missing_data_names_the_flag_that_supplies_it(feederbook, capsys, tmp_path, command):
    orders = tmp_path / "orders.csv"
    orders.write_text("id,peer,bus,phase,side,energy_kwh,price\ns,sam,3,a,sell,1,0.1\nb,bea,2,b,buy,1,0.2\n")
    words = [command, "--grid", "simple_four_bus_system", "--orders", orders, "--json"]
    assert "--typical-zero-sequence" in feederbook(*words, status=2)
    assert run([*map(str, words), "--typical-zero-sequence"]) == 0
    assert "Warning: Typical zero-sequence values" in capsys.readouterr().err
