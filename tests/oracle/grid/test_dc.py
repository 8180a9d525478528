import copy
from functools import cache

import numpy as np
import pandapower as pp
import pytest
from pandapower.pypower.makePTDF import makePTDF

from feederbook_contracts import InputError, Phase
from feederbook_oracle.grid import Connection, Limits, Load, Model, Network, from_pandapower
from feederbook_oracle.grid.envelope import Envelope
from feederbook_oracle.grid.pandapower.quiet import quietly
from testkit import feeders
from tests.oracle.grid.test_pandapower_flow import cluttered_net


def meshed_net():
    net = feeders.built_in_net("case33bw")
    net.line["in_service"] = True
    return net


def two_sources_net():
    net = meshed_net()
    pp.create_gen(net, 17, 0.3, vm_pu=1.01, slack=True)
    pp.create_gen(net, 30, 0.4, vm_pu=0.99, scaling=0.5)
    pp.create_load(net, 0, 0.2)
    return net


def three_windings_net():
    net = feeders.empty_net()
    pp.create_buses(net, 4, [110, 20, 10, 10])
    pp.create_ext_grid(net, 0, va_degree=10)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_impedance(net, 2, 3, 0.01, 0.02, 10)
    pp.create_xward(net, 1, 2, 1, 0.5, 0.1, 1, 8, 1.0)
    pp.create_load(net, 3, 4)
    return net


NETS = {
    "meshed": meshed_net,
    "two sources": two_sources_net,
    "cluttered": cluttered_net,
    "three windings and wards": three_windings_net,
}


@cache
def grid_of(name):
    return from_pandapower(NETS[name]())


def rundcpp(net):
    net = copy.deepcopy(net)
    with quietly():
        # rundcpp skips asymmetric elements.
        for table, sign in ("asymmetric_load", 1), ("asymmetric_sgen", -1):
            for row in net[table].itertuples():
                pp.create_load(net, row.bus, sign * (row.p_a_mw + row.p_b_mw + row.p_c_mw) * row.scaling)
            net[table] = net[table].iloc[:0]
        pp.rundcpp(net)
    return net


@pytest.mark.parametrize("name", NETS)
def test_flow_matches_rundcpp(name):
    net = NETS[name]()
    grid = grid_of(name)
    bus = grid.loads[-1].bus
    flow = Network.of(grid, Model.DC, (), [Connection(bus, Phase.ABC)]).solve([25])
    pp.create_sgen(net, bus, 0.025)
    net = rundcpp(net)

    carried_kw = dict(zip(flow.branches, flow.branch_kw, strict=True))
    names = np.array(flow.network.circuit.current_branches)
    for kind, results, column in [
        ("line {}", net.res_line, "p_from_mw"),
        ("transformer {}", net.res_trafo, "p_hv_mw"),
        ("three-winding transformer {}", net.res_trafo3w, "p_hv_mw"),
    ]:
        for index, row in results.dropna(subset="loading_percent").iterrows():
            branch = kind.format(index)
            ours_kw = carried_kw.get(branch, carried_kw.get(f"{branch}, hv side", 0))
            assert ours_kw == pytest.approx(row[column] * 1e3, abs=1e-5)
            loading = flow.loading_percent[names == branch].max(initial=0)
            assert loading == pytest.approx(row.loading_percent, abs=1e-5)
    assert np.abs(flow.branch_kw).max() > 10
    assert flow.loss_kw == 0
    assert not flow.loss_sensitivity().any()
    assert (flow.voltage_pu == 1).all()


def test_ptdf_matches_pandapower_on_a_meshed_grid():
    case = rundcpp(meshed_net())._ppc
    connections = [Connection(bus, Phase.ABC) for bus in range(33)]
    flow = Network.of(grid_of("meshed"), Model.DC, (), connections).solve()
    assert flow.branches == tuple(f"line {index}" for index in range(37))
    assert np.abs(flow.ptdf() - makePTDF(case["baseMVA"], case["bus"], case["branch"])).max() < 1e-10


def test_a_line_without_reactance_is_refused_by_name():
    net = meshed_net()
    net.line.loc[4, "x_ohm_per_km"] = 0.0
    with pytest.raises(InputError, match=r"line 4 has no reactance.*--model ac"):
        from_pandapower(net).circuit(Model.DC)


def test_ptdf_asks_for_the_dc_model():
    with pytest.raises(InputError, match="belong to the dc model, not to ac"):
        Network.of(feeders.case33bw(), Model.AC).solve().ptdf()


@pytest.mark.parametrize("name", NETS)
def test_angles_and_slack_match_the_reference(name):
    grid = grid_of(name)
    bus, source = grid.loads[-1].bus, int(grid.circuit(Model.DC).dc.source_buses[0])
    network = Network.of(grid, Model.DC, (), [Connection(bus, Phase.ABC), Connection(source, Phase.ABC)])
    loading, angle, slack = Envelope(network, Limits(max_slack_kw=1e9)).worst(network.solve([25, -7]))
    theirs = grid.reference_flow(Model.DC, (), [Load(bus, Phase.ABC, -25), Load(source, Phase.ABC, 7)])
    assert loading.value == pytest.approx(np.nanmax(theirs.loading_percent))
    assert angle.value == pytest.approx(theirs.angle_degrees.max())
    assert slack.value == pytest.approx(theirs.slack_kw.max())


@pytest.mark.parametrize(("phase", "left_kw"), [(Phase.ABC, 0), (Phase.A, 9)])
def test_a_base_case_on_all_phases_replaces_delta_loads(phase, left_kw):
    net, expected_net = feeders.random_feeder_net(), feeders.random_feeder_net()
    pp.create_load(net, 1, 0.009, type="delta")
    pp.create_load(expected_net, 1, left_kw / 1e3, type="delta")
    grid, base = from_pandapower(net), [Load(1, phase, 3)]
    expected = from_pandapower(expected_net).reference_flow(Model.THREE_PHASE, (), base).voltage_pu
    assert np.abs(Network.of(grid, Model.THREE_PHASE, base).solve().voltage_pu - expected).max() < 1e-6
    assert np.abs(grid.reference_flow(Model.THREE_PHASE, base, ()).voltage_pu - expected).max() < 1e-6
