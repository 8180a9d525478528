import numpy as np
import pytest

from feederbook_contracts import InputError, Phase
from feederbook_oracle.grid import (
    Connection,
    DivergedError,
    Limit,
    Limits,
    Load,
    Model,
    Network,
    from_pandapower,
    load_grid,
)
from feederbook_oracle.grid.envelope import CHECK_ORDER, Envelope
from feederbook_oracle.grid.flow.bounds import Bundles
from feederbook_oracle.grid.flow.extremes import Extremes, voltage_at
from testkit import feeders


def with_generator():
    net = feeders.built_in_net("case33bw")
    feeders.pp.create_gen(net, 17, p_mw=0.3, vm_pu=0.97)
    return from_pandapower(net, "with-generator")


CASES = {
    "ieee": (feeders.ieee_european, Model.THREE_PHASE, 2),
    "cigre": (feeders.cigre_lv, Model.AC, 10),
    "33-bus": (feeders.case33bw_unbalanced, Model.THREE_PHASE, 50),
    "held voltage": (with_generator, Model.AC, 50),
}


@pytest.fixture(params=CASES)
def flow(request):
    make, model, size_kw = CASES[request.param]
    grid = make()
    connections = [Connection(load.bus, load.phase) for load in grid.loads[::4]]
    connections.append(Connection(grid.loads[-1].bus, Phase.ABC))
    injection_kw = np.random.default_rng(1).uniform(-size_kw, size_kw, len(connections))
    return Network.of(grid, model, (), connections).solve(injection_kw)


def central_differences(flow, read, step_kw=1e-3):
    solve = flow.network.solve
    steps = step_kw * np.eye(len(flow.injection_kw))
    rises = [read(solve(flow.injection_kw + step)) - read(solve(flow.injection_kw - step)) for step in steps]
    return np.stack(rises, axis=-1) / (2 * step_kw)


@pytest.mark.parametrize(
    ("output", "sensitivity"),
    [
        ("voltage_pu", "voltage_sensitivity"),
        ("unbalance_percent", "unbalance_sensitivity"),
        ("current_a", "current_sensitivity"),
        ("loss_kw", "loss_sensitivity"),
    ],
)
def test_sensitivities_meet_finite_differences(flow, output, sensitivity):
    expected = central_differences(flow, lambda near: getattr(near, output))
    assert np.abs(getattr(flow, sensitivity)() - expected).max() <= 2e-4 * np.abs(expected).max()


def test_cones_touch_the_exact_checks(flow):
    envelope = Envelope(flow.network, Limits())
    excess = envelope.excess(flow)
    checks = np.arange(0, len(excess), 7)
    cones = envelope.linearise(flow, checks)
    assert np.abs(cones.phasor) - cones.rhs == pytest.approx(excess[checks], abs=1e-9)


def two_buses():
    """0.4 kV behind 0.16 ohm: a resistive line with a textbook answer."""
    net = feeders.empty_net()
    feeders.pp.create_buses(net, 2, 0.4)
    feeders.pp.create_ext_grid(net, 0)
    feeders.pp.create_line_from_parameters(net, 0, 1, 1, 0.16, 1e-9, 0, 0.1)
    feeders.pp.create_load(net, 1, 0.01)
    return from_pandapower(net, "two-buses")


def test_a_resistive_line_meets_the_hand_calculation():
    # v (1 - v) = P R / V² = 0.09, so v = 0.9; 100 kW leave the source and 90 arrive.
    flow = Network.of(two_buses(), Model.AC, [Load(1, Phase.ABC, 90)]).solve()
    assert flow.voltage_pu[:, 0] == pytest.approx([1, 0.9])
    assert flow.loss_kw == pytest.approx(10)
    assert flow.current_a[0] == pytest.approx(100e3 / 400 / np.sqrt(3))


def test_a_load_past_the_nose_of_the_curve_diverges():
    with pytest.raises(DivergedError):
        Network.of(two_buses(), Model.AC, [Load(1, Phase.ABC, 251)]).solve()


def test_a_limit_broken_in_the_base_case_may_ease_but_not_worsen():
    network = Network.of(two_buses(), Model.AC, [Load(1, Phase.ABC, 90)], [Connection(1, Phase.ABC)])
    envelope = Envelope(network, Limits(v_min_pu=0.95))
    assert envelope.holds(envelope.base)
    assert envelope.holds(network.solve([1]))
    broken = [reading for reading in envelope.worst(network.solve([-0.01])) if reading.violated]
    assert [(each.limit, each.place) for each in broken] == [
        (Limit.V_MIN, "bus 1"),
        (Limit.LOADING, "line 0"),
    ]


OUTPUTS = ("voltage_pu", "unbalance_percent", "current_a", "loading_percent", "loss_kw")


def assert_as_alone(flows, case):
    alone = flows.network.solve(flows.injection_kw[case])
    for name in OUTPUTS:
        np.testing.assert_allclose(getattr(flows, name)[case], getattr(alone, name), 1e-9, 1e-7, err_msg=name)
    np.testing.assert_allclose(flows.loss_sensitivity()[case], alone.loss_sensitivity(), atol=1e-10)


def test_many_cases_match_single_solves(flow):
    flows = flow.network.solve_many(np.outer(np.linspace(-1, 1, 70), flow.injection_kw))
    assert flows.diverged.size == 0
    for case in 0, 35, 63, 64, 69:
        assert_as_alone(flows, case)


def test_each_case_may_have_its_own_reactive_power():
    at, grid = Connection(1, Phase.ABC), two_buses()
    network = Network.of(grid, Model.AC, [Load(*at, 0)], [at])
    flows = network.solve_many([[-20], [5]], [[-30], [0]])
    for case, load in enumerate([Load(*at, 20, 30), Load(*at, -5)]):
        alone = Network.of(grid, Model.AC, [load]).solve()
        assert flows.current_a[case] == pytest.approx(alone.current_a)
        assert flows.voltage_pu[case] == pytest.approx(alone.voltage_pu)
    with pytest.raises(InputError, match="injection_kvar has 1 rows and injection_kw 2"):
        network.solve_many([[1], [2]], [[1]])
    with pytest.raises(InputError, match=r"injection_kvar\[0, 0\] is inf"):
        network.solve_many([[1]], [[np.inf]])


def test_extremes_are_those_of_every_gauge(flow):
    added_kw, added_kvar = np.random.default_rng(1).normal(0, 3, (2, 20, len(flow.injection_kw)))
    flows = flow.network.solve_many(added_kw, added_kvar)
    found, rows = Extremes.of(flows), np.array([1, 0, 1])
    assert found.v_min_pu == pytest.approx(np.nanmin(flows.voltage_pu, axis=(1, 2)), abs=1e-10)
    assert found.v_max_pu == pytest.approx(np.nanmax(flows.voltage_pu, axis=(1, 2)), abs=1e-10)
    assert found.unbalance_percent == pytest.approx(flows.unbalance_percent.max(axis=1), abs=1e-8)
    assert found.loading_percent == pytest.approx(flows.loading_percent.max(axis=1), abs=1e-5)
    np.testing.assert_allclose(voltage_at(flows, rows), flows.voltage_pu[:, rows], atol=1e-12)


def test_every_limit_is_checked_and_keeps_its_place_in_the_stored_order():
    order = [kind.limit for kind in CHECK_ORDER]
    assert sorted(order) == sorted(Limit)
    released = "v_max v_min max_unbalance max_loading max_current_rise max_angle max_slack"
    assert order[:7] == released.split()


def test_no_gauge_leaves_its_bounds(flow):
    bundles, random = Bundles(flow.network.reduction), np.random.default_rng(2)
    for size_kw in 0, 0.1, 3:
        tried = flow.network.solve(random.normal(0, size_kw, len(flow.injection_kw)))
        least, most = bundles.magnitudes(tried.port_currents)
        assert ((least <= tried.magnitudes) & (tried.magnitudes <= most)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "limits",
    [
        Limits(v_max_pu=1.075),
        Limits(v_min_pu=0.99),
        Limits(max_unbalance_percent=0.5),
        Limits(max_loading_percent=15),
        Limits(max_current_rise_percent=1500),
    ],
)
def test_bounds_spare_readings_and_change_no_verdict(limits):
    grid, random = load_grid("ieee-european-lv"), np.random.default_rng(3)
    places = [Connection(load.bus, load.phase) for load in grid.loads]
    network = Network.of(grid, Model.THREE_PHASE, [Load(*at, 0.1) for at in places], places)
    envelope, verdicts, spared = Envelope(network, limits), set(), 0
    for size_kw in random.uniform(-3.5, 3.5, 80):
        flow = network.solve(size_kw * random.random(len(places)) ** 2 * 2)
        holds = envelope.holds(flow)
        spared += "magnitudes" not in vars(flow)
        assert holds == (envelope.excess(flow) <= 0).all()
        verdicts.add(holds)
    assert verdicts == {True, False}
    assert spared


def test_many_cases_under_the_dc_model():
    network = Network.of(feeders.case33bw(), Model.DC, (), [Connection(17, Phase.ABC)])
    flows = network.solve_many([[25], [-300]])
    assert_as_alone(flows, 0)
    assert_as_alone(flows, 1)


def test_a_diverging_case_is_named_and_leaves_the_others_alone(flow):
    collapse_kw = np.full(len(flow.injection_kw), -1e5)
    with pytest.raises(DivergedError):
        flow.network.solve(collapse_kw)
    flows = flow.network.solve_many([flow.injection_kw, collapse_kw, -flow.injection_kw])
    assert flows.diverged.tolist() == [1]
    for output in *(getattr(flows, name) for name in OUTPUTS), flows.loss_sensitivity():
        assert np.isnan(output[1]).all()
    assert_as_alone(flows, 0)
    assert_as_alone(flows, 2)


def test_a_batch_may_be_empty(flow):
    flows = flow.network.solve_many(np.zeros((0, len(flow.injection_kw))))
    assert flows.voltage_pu.shape == (0, *flow.voltage_pu.shape)
    assert flows.loss_sensitivity().shape == (0, len(flow.injection_kw))


@pytest.mark.parametrize(
    ("injection_kw", "message"),
    [
        ([1.0], "a row for each case"),
        ([[1.0, 2.0]], "each of the 1 connections"),
        ([[1.0], [2.0, 3.0]], "rows of one length"),
        ([[1.0], [np.nan]], r"injection_kw\[1, 0\] is nan"),
    ],
)
def test_a_malformed_batch_is_refused(injection_kw, message):
    with pytest.raises(InputError, match=message):
        Network.of(two_buses(), Model.AC, (), [Connection(1, Phase.ABC)]).solve_many(injection_kw)


def test_loss_sensitivity_holds_near_voltage_collapse():
    flow = Network.of(two_buses(), Model.AC, (), [Connection(1, Phase.ABC)]).solve([-235])
    expected = central_differences(flow, lambda each: each.loss_kw)
    assert flow.loss_sensitivity() == pytest.approx(expected, rel=1e-4)


def test_an_envelope_is_not_changed_by_later_ones():
    def envelope(load_kw, **limits):
        network = Network.of(two_buses(), Model.AC, [Load(1, Phase.ABC, load_kw)], [Connection(1, Phase.ABC)])
        return Envelope(network, Limits(**limits))

    first = envelope(10, max_current_rise_percent=50)
    flow = first.network.solve([-8])
    before = first.worst(flow)
    assert [reading.limit for reading in before if reading.violated] == [Limit.CURRENT_RISE]
    for later in envelope(40, max_current_rise_percent=50), envelope(10):
        assert later.holds(later.network.solve([-8]))
    assert first.worst(flow) == before
