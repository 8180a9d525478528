"""Our flow and `reference_flow`, each against pandapower run directly on the untouched network."""

import copy
from functools import cache

import numpy as np
import pytest

from feederbook_contracts import Phase
from feederbook_oracle.grid import Connection, DivergedError, Load, Model, Network, from_pandapower
from feederbook_oracle.grid.pandapower.quiet import quietly
from testkit import feeders
from testkit.feeders import pp

BOTH = pytest.mark.parametrize("model", [Model.AC, Model.THREE_PHASE])


def run_pandapower(net, model):
    """Voltages and unbalance by bus, loading by branch, and losses in kW."""
    net = copy.deepcopy(net)
    with quietly():
        if model is Model.AC:
            pp.runpp(net, numba=False, tolerance_mva=1e-10)
            suffix, phases = "", [""]
        else:
            # Its stopping rule is a fixed share of the base, which on 100 MVA leaves 2e-6 pu undone.
            net.sn_mva = min(net.sn_mva, 1)
            # Its default start gives NaN where a line ends at a bus out of service.
            pp.set_user_pf_options(net, init_va_degree="dc")
            pp.runpp_3ph(net, numba=False, tolerance_mva=1e-9, max_iteration=100, init="flat")
            suffix, phases = "_3ph", ["_a", "_b", "_c"]
    buses = net[f"res_bus{suffix}"]
    voltage = buses[[f"vm{phase}_pu" for phase in phases]].dropna().sort_index()
    unbalance = buses.reindex(voltage.index, columns=["unbalance_percent"], fill_value=0).unbalance_percent
    loading, loss_kw = {}, 0
    for table, kind in {
        "line": "line",
        "trafo": "transformer",
        "trafo3w": "three-winding transformer",
    }.items():
        if len(net[table]):
            results = net[f"res_{table}{suffix}"]
            loading |= {
                f"{kind} {index}": value for index, value in results.loading_percent.items() if value > 0
            }
            loss_kw += 1e3 * np.nansum(results[[f"pl{phase}_mw" for phase in phases]])
    return voltage, unbalance, loading, loss_kw


def assert_meets(net, model, grid=None, base=(), added=()):
    grid = grid or from_pandapower(net)
    voltage, unbalance, loading, loss_kw = run_pandapower(net, model)
    network = Network.of(grid, model, base, [Connection(load.bus, load.phase) for load in added])
    ours, reference = (
        network.solve([-load.power_kw for load in added]),
        grid.reference_flow(model, base, added),
    )
    worst = {}
    for branch, value in zip(network.circuit.current_branches, ours.loading_percent, strict=True):
        worst[branch] = max(value, worst.get(branch, 0))
    assert network.circuit.buses.tolist() == voltage.index.tolist()
    assert set(worst) == set(reference.branches) >= set(loading)
    expected = {branch: loading.get(branch, 0) for branch in worst}
    for flow, by_branch in (
        (ours, worst),
        (reference, zip(reference.branches, reference.loading_percent, strict=True)),
    ):
        np.testing.assert_allclose(flow.voltage_pu, voltage, rtol=0, atol=1e-6)
        np.testing.assert_allclose(flow.unbalance_percent, unbalance, rtol=0, atol=1e-4)
        assert dict(by_branch) == pytest.approx(expected, abs=1e-3)
        assert flow.loss_kw == pytest.approx(loss_kw, rel=2e-5, abs=1e-6)


def with_loads(net, loads):
    for load in loads:
        shares = {f"p_{phase}_mw": load.power_kw / 1e3 / len(load.phase) for phase in load.phase}
        shares |= {f"q_{phase}_mvar": load.reactive_kvar / 1e3 / len(load.phase) for phase in load.phase}
        with quietly():
            pp.create_asymmetric_load(net, load.bus, **shares)
    return net


@BOTH
@pytest.mark.parametrize("snapshot", feeders.IEEE_SNAPSHOTS)
def test_ieee_european_matches_pandapower(snapshot, model):
    net = feeders.built_in_net("ieee_european_lv_asymmetric", snapshot)
    assert_meets(net, model, feeders.ieee_european(snapshot))


def test_ieee_european_matches_pandapower_under_heavy_single_phase_power():
    grid = feeders.ieee_european()
    kw = {Phase.A: -6, Phase.B: 2, Phase.C: 0.5}
    added = [Load(home.bus, home.phase, kw[home.phase]) for home in grid.loads]
    assert grid.reference_flow(Model.THREE_PHASE, [], added).unbalance_percent.max() > 2
    net = with_loads(feeders.built_in_net("ieee_european_lv_asymmetric", "on_peak_566"), added)
    assert_meets(net, Model.THREE_PHASE, grid, added=added)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "create_cigre_network_lv",
        "create_synthetic_voltage_control_lv_network village_1",
        "case33bw",
        "lv_schutterwald",
        "create_cigre_network_mv all",
        "example_multivoltage",
        "case14",
    ],
)
def test_balanced_built_in_matches_pandapower(name):
    assert_meets(feeders.built_in_net(*name.split()), Model.AC)


def test_unbalanced_33_bus_matches_pandapower():
    assert_meets(feeders.case33bw_unbalanced_net(), Model.THREE_PHASE, feeders.case33bw_unbalanced())


def cable(net, start, end, **more):
    return pp.create_line_from_parameters(
        net, start, end, 0.05, 0.2, 0.08, 260, 0.27,
        r0_ohm_per_km=0.8, x0_ohm_per_km=0.3, c0_nf_per_km=150, **more
    )  # fmt: skip


def cluttered_net():
    """The small feeder with one of most things that real files hold."""
    return copy.deepcopy(_cluttered_net())


@cache
def _cluttered_net():
    net = feeders.random_feeder_net()
    with quietly():
        joined, cut_off, dead, spur = (pp.create_bus(net, 0.4, index=index) for index in (40, 90, 70, 55))
        net.bus.loc[dead, "in_service"] = False
        pp.create_switch(net, 5, joined, "b")
        pp.create_switch(net, 6, cut_off, "b", closed=False)
        cable(net, 13, 2, parallel=2, df=0.8, index=300)
        cable(net, 7, dead)
        cable(net, 8, spur)
        pp.create_switch(net, 9, cable(net, 3, 9), "l", closed=False)
        pp.create_switch(net, 4, cable(net, 4, 11, in_service=False), "l")
        pp.create_load(net, joined, 0.006, 0.002, scaling=0.5)
        pp.create_load(net, cut_off, 0.004)
        pp.create_load(net, 3, 0.5, in_service=False)
        pp.create_load(net, 1, 0.009, type="delta")
        pp.create_sgen(net, spur, 0.007, -0.001, scaling=0.9, type="wye")
        pp.create_asymmetric_sgen(net, 10, p_b_mw=0.004, q_b_mvar=0.001, scaling=1.5)
        pp.create_asymmetric_load(net, 12, p_a_mw=0.005, q_c_mvar=0.002, type="delta")
        pp.create_asymmetric_load(net, 0, p_c_mw=0.3)
        pp.create_shunt(net, 9, -0.005, 0.0001)
        pp.create_impedance(net, 11, 13, 0.1, 0.05, 0.1, rft0_pu=0.3, xft0_pu=0.1, gf0_pu=0, bf0_pu=0)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": -1, "tap_step_percent": 2.5}
    net.trafo = net.trafo.assign(**taps, tap_changer_type="Ratio", shift_degree=150.0, df=0.9)
    return net


@BOTH
def test_switches_meshes_taps_and_delta_loads_match_pandapower(model):
    assert_meets(cluttered_net(), model)


def test_even_loads_give_the_same_flow_in_both_models():
    net = cluttered_net()
    net.asymmetric_load["in_service"] = net.asymmetric_sgen["in_service"] = False
    grid = from_pandapower(net)
    balanced, three_phase = (Network.of(grid, model).solve() for model in (Model.AC, Model.THREE_PHASE))
    assert not grid.unbalanced
    assert np.abs(three_phase.voltage_pu - balanced.voltage_pu).max() < 1e-9
    assert three_phase.loss_kw == pytest.approx(balanced.loss_kw)


@pytest.mark.parametrize("group", ["YNyn", "Yzn"])
def test_other_earthed_transformers_match_pandapower(group):
    net = feeders.random_feeder_net()
    net.trafo = net.trafo.assign(vector_group=group, shift_degree=0.0 if group == "YNyn" else 150.0)
    assert_meets(net, Model.THREE_PHASE)


@BOTH
def test_two_sources_match_pandapower(model):
    net = feeders.random_feeder_net()
    with quietly():
        pp.create_ext_grid(net, 13, 1.01, -30, **feeders.SOURCE | {"s_sc_max_mva": 5.0})
    assert_meets(net, model)


@BOTH
def test_what_runpp_3ph_skips_still_counts(model):
    net, as_loads = feeders.random_feeder_net(), feeders.random_feeder_net()
    with quietly():
        pp.create_storage(net, 5, 0.008, 1, q_mvar=0.001, scaling=0.5)
        pp.create_motor(net, 7, 0.009, 0.8, efficiency_percent=90, loading_percent=50)
        pp.create_ward(net, 9, 0.002, 0.001, 0.003, 0)
        pp.create_sgen(net, 11, 0.006, type="PV")
        pp.create_loads(as_loads, [5, 7, 9, 11], [0.004, 0.005, 0.002, -0.006], [0.0005, 0.00375, 0.001, 0])
        pp.create_shunt(as_loads, 9, 0, 0.003)
    assert_meets(as_loads, model, from_pandapower(net))


def test_stored_options_that_shape_the_grid_are_followed():
    net = feeders.random_feeder_net()
    net.line = net.line.assign(temperature_degree_celsius=80.0, alpha=0.004)
    pp.set_user_pf_options(net, consider_line_temperature=True, trafo_model="pi")
    assert_meets(net, Model.AC)


@BOTH
def test_base_takes_the_place_of_the_files_power(model):
    grid, net = from_pandapower(cluttered_net()), cluttered_net()
    base = [Load(5, Phase.B, 3, 1), Load(5, Phase.B, 1), Load(55, Phase.ABC, -2)]
    added = [Load(40, Phase.A, 2), Load(13, Phase.ABC, -9)]
    home = net.asymmetric_load.bus == 5
    net.sgen["in_service"] = False
    net.load.loc[net.load.bus == 40, "in_service"] = False
    if model is Model.AC:
        net.asymmetric_load.loc[home, "in_service"] = False
    else:
        net.asymmetric_load.loc[home, ["p_b_mw", "q_b_mvar"]] = 0.0
        with_loads(net, [Load(40, Phase.A, 1, 1 / 3), Load(40, Phase.C, 1, 1 / 3)])
    assert_meets(with_loads(net, base + added), model, grid, base, added)


def test_a_base_case_that_diverges_still_gives_a_circuit():
    net = feeders.built_in_net("case33bw")
    net.load["scaling"] = 50.0
    grid = from_pandapower(net)
    with pytest.raises(DivergedError):
        grid.reference_flow(Model.AC, [], [])
    assert_meets(feeders.built_in_net("case33bw"), Model.AC, grid, base=feeders.case33bw().loads)


@pytest.mark.parametrize("power_kw", [90, 1e5, float("nan")])
def test_reference_flow_refuses_a_load_with_no_solution(power_kw):
    with pytest.raises(DivergedError, match="random-feeder-0"):
        feeders.random_feeder().reference_flow(Model.THREE_PHASE, [], [Load(13, Phase.A, power_kw)])


def test_reference_flow_refuses_a_false_solution(monkeypatch):
    solve = pp.runpp_3ph

    def stop_short(net, **options):
        asked = net.asymmetric_load
        net.asymmetric_load = asked.iloc[:-1]
        solve(net, **options)
        net.asymmetric_load = asked

    monkeypatch.setattr(pp, "runpp_3ph", stop_short)
    with pytest.raises(DivergedError):
        feeders.random_feeder().reference_flow(Model.THREE_PHASE, [], [Load(13, Phase.A, 1)])


@BOTH
def test_reference_flow_leaves_the_grid_as_it_was(model):
    grid = feeders.random_feeder()
    before = grid.reference_flow(model, [], [])
    grid.reference_flow(model, [Load(5, Phase.ABC, 9)], [Load(7, Phase.B, 4)])
    np.testing.assert_array_equal(grid.reference_flow(model, [], []).voltage_pu, before.voltage_pu)


def test_only_a_line_that_leaks_current_has_two_ends():
    branches = from_pandapower(cluttered_net()).circuit(Model.AC).current_branches
    assert [branches.count(name) for name in ("line 0", "line 300", "transformer 0")] == [1, 2, 2]
