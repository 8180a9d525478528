"""What a pandapower grid tells of itself, and what it refuses."""

import numpy as np
import pytest

from feederbook_contracts import InputError, Phase
from feederbook_oracle.grid import Load, Model, Network, from_pandapower
from feederbook_oracle.grid.pandapower.quiet import quietly
from testkit import feeders
from testkit.feeders import pp


@pytest.fixture
def net():
    with quietly():
        yield feeders.random_feeder_net(homes=3)


def set_cell(table, column, value, row=0):
    def change(net):
        if column in net[table]:
            net[table][column] = net[table][column].astype(object)
        net[table].loc[row, column] = value

    return change


def test_loads_are_the_homes_on_their_phases():
    grid = feeders.ieee_european()
    assert grid.unbalanced
    assert len(grid.loads) == 55
    assert grid.loads[0] == Load(34, Phase.A, pytest.approx(0.574), pytest.approx(0.189, abs=1e-3))


def test_even_loads_are_three_phase_and_scaled():
    grid = feeders.cigre_lv(0.5)
    assert not grid.unbalanced
    assert {load.phase for load in grid.loads} == {Phase.ABC}
    assert grid.loads[0].power_kw == pytest.approx(190 / 2)


def test_a_bus_is_found_by_index_or_name(net):
    net.bus["name"] = ["Source", " Busbar ", "1001", "Home", "Home"]
    pp.create_bus(net, 0.4, index=9)
    grid = from_pandapower(net, "grid.json")
    assert [grid.bus(label) for label in (3, np.int64(3), " 3", "Busbar", "1001", 1001)] == [3, 3, 3, 1, 2, 2]
    for label, message in [
        (912, r"^bus 912 is not in grid.json \(its buses are 0–9, with gaps\)\.$"),
        (-1, "bus -1 is not in"),
        ("Busbr", "Did you mean 'Busbar'"),
        ("Home", "2 buses of grid.json are named 'Home'. Use an index: 3, 4"),
        (9, "bus 9 is not supplied"),
    ]:
        with pytest.raises(InputError, match=message):
            grid.bus(label)


def test_a_number_is_an_index_where_names_are_shifted_indices(net):
    net.bus["name"] = net.bus.index + 1
    grid = from_pandapower(net)
    assert grid.bus("4") == 4
    with pytest.raises(InputError, match="bus 5 is not in"):
        grid.bus(5)


def test_fingerprint_follows_the_electrical_data_alone(net):
    grid = from_pandapower(net)
    pp.runpp_3ph(net, numba=False)
    net.bus["name"] = "renamed"
    net.line = net.line.iloc[::-1].astype(object)
    assert from_pandapower(net).fingerprint == grid.fingerprint
    assert from_pandapower(pp.from_json_string(pp.to_json(net))).fingerprint == grid.fingerprint
    net.line.loc[1, "length_km"] *= 1.000001
    assert from_pandapower(net).fingerprint != grid.fingerprint


def test_fingerprint_is_fixed_for_good():
    assert (
        feeders.cigre_lv().fingerprint == "c7f2cb65fc9d46eab079f257e3480a6e70d44c2524a2f23da6fe77ee3be5b747"
    )


def test_the_grid_is_a_copy(net):
    expected = Network.of(from_pandapower(net), Model.THREE_PHASE).solve().loss_kw
    saved = pp.to_json(net)
    grid = from_pandapower(net)
    grid.reference_flow(Model.AC, [], [])
    assert pp.to_json(net) == saved
    net.line["length_km"] *= 2
    assert Network.of(grid, Model.THREE_PHASE).solve().loss_kw == expected


def test_a_blank_rating_is_no_limit(net):
    net.line["max_i_ka"] = [None, 0.0, 0.2]
    grid = from_pandapower(net)
    assert grid.circuit(Model.AC).rating_a[:3].tolist() == [np.inf, np.inf, 200]
    assert grid.reference_flow(Model.AC, [], []).loading_percent[:2].tolist() == [0, 0]


def test_a_clock_number_in_the_vector_group_is_accepted(net):
    expected = from_pandapower(net).reference_flow(Model.THREE_PHASE, [], [])
    net.trafo["vector_group"] = "Dyn1"
    assert from_pandapower(net).reference_flow(Model.THREE_PHASE, [], []).loss_kw == expected.loss_kw


def test_what_is_out_of_service_is_not_refused(net):
    pp.create_gen(net, 3, 0.01, in_service=False)
    pp.create_svc(net, 3, 1, -10, 1, 90, in_service=False)
    pp.create_line(net, 2, 4, 0.1, "NAYY 4x50 SE", in_service=False)
    assert from_pandapower(net).reference_flow(Model.THREE_PHASE, [], []).loss_kw > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_load(net, 3, 0.01, const_z_p_percent=40), "load 0 depends on voltage"),
        (lambda net: pp.create_svc(net, 3, 1, -10, 1, 90), "svc 0 is a FACTS device"),
        (lambda net: pp.create_dcline(net, 2, 4, 0.01, 1, 0, 1, 1), "dcline 0 is part of a DC link"),
        (lambda net: pp.set_user_pf_options(net, distributed_slack=True), "option distributed_slack"),
        (lambda net: net.line.update({"r_ohm_per_km": [0], "x_ohm_per_km": [0]}), "line 0 has no impedance"),
        (lambda net: pp.create_ext_grid(net, 0, 1.05), "different setpoints"),
        (set_cell("ext_grid", "in_service", False), "has no ext_grid in service"),
        (set_cell("line", "length_km", "long", 1), "line 1 has 'long' as length_km"),
        (set_cell("line", "length_km", -1), "line 0 needs its length_km above zero"),
        (set_cell("line", "to_bus", 77), "line 0 has a to_bus that is not in the bus table"),
        (set_cell("asymmetric_load", "p_a_mw", None, 2), "asymmetric_load 2 has no p_a_mw"),
        (set_cell("trafo", "vkr_percent", 9), "transformer 0 needs its vk_percent"),
    ],
)
def test_what_no_model_carries_is_refused_by_name(net, change, message):
    change(net)
    with pytest.raises(InputError, match=f"^grid.json.*{message}"):
        from_pandapower(net, "grid.json")


def zigzag_on_another_base(net):
    net.trafo["vector_group"], net.sn_mva = "Yzn", 10


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_gen(net, 3, 0.01), "gen 0 holds its voltage"),
        (lambda net: pp.create_switch(net, 2, 4, "b", z_ohm=0.1), "switch 0 has an impedance"),
        (lambda net: pp.create_shunt(net, 0, 0.1), "shunt 0 is at an ext_grid's bus"),
        (set_cell("line", "r0_ohm_per_km", None, 1), "line 1 lacks r0_ohm_per_km"),
        (set_cell("trafo", "vector_group", "Yyn"), "transformer 0 has a vector_group"),
        (set_cell("trafo", "vector_group", "Dy"), "bus 1 has no path to earth"),
        (set_cell("trafo", "xn_ohm", 2), "transformer 0 is earthed through an impedance"),
        (set_cell("trafo", "vkr0_percent", 9), "transformer 0 has data that give no impedance"),
        (set_cell("ext_grid", "x0x_max", 0), "ext_grid 0 needs its x0x_max above zero"),
        (lambda net: pp.create_impedance(net, 2, 4, 0.1, 0.1, 1, bf_pu=0.1), "impedance 0 has a shunt part"),
        (zigzag_on_another_base, "transformer 0 is Yzn"),
    ],
)
def test_what_only_the_balanced_model_carries_is_refused_in_three_phase(net, change, message):
    change(net)
    grid = from_pandapower(net, "grid.json")
    assert grid.circuit(Model.AC).buses.tolist() == [0, 1, 2, 3, 4]
    with pytest.raises(InputError, match=f"^grid.json.*{message}"):
        grid.circuit(Model.THREE_PHASE)


def test_missing_zero_sequence_data_names_the_columns_and_the_way_out():
    message = "^cigre-lv has no zero-sequence data.*r0_ohm_per_km.*vector_group.*x0x_max.*--model ac"
    with pytest.raises(InputError, match=message):
        feeders.cigre_lv().circuit(Model.THREE_PHASE)
