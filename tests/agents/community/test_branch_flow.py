from dataclasses import replace
from datetime import UTC, date
from functools import cache

import numpy as np
import pytest

from feederbook_agents.community.admm import plan_admm
from feederbook_agents.community.branch_flow.feeder import Feeder
from feederbook_agents.community.branch_flow.program import plan_branch_flow
from feederbook_agents.community.lp import plan_lp
from feederbook_agents.community.plan import Community
from feederbook_agents.devices.home import Battery, HomeDay
from feederbook_agents.devices.horizon import Horizon
from feederbook_contracts import InputError, Phase
from feederbook_oracle.grid import Limit, Limits, Load, Model, Network, from_pandapower
from testkit.feeders import built_in_net, cigre_lv, empty_net, ieee_european, pp, random_feeder_net
from tests.agents.community.admm.streets import assert_sound, street


@cache
def resistor():
    """400 V behind 1.6 ohms: a home that draws P kW at V per unit has P = 100 V (1 - V)."""
    net = empty_net()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 1.6, 1e-6, 0, 1)
    return from_pandapower(net, "resistor")


def one_home(load_kw, pv_kw, retail, feed_in, limits, **devices):
    horizon = Horizon(0, 3600, len(load_kw), UTC)
    home = HomeDay("ash", horizon, load_kw, pv_kw, retail, feed_in, bus=1, **devices)
    return Community((home,), resistor(), limits)


def tapped():
    net = random_feeder_net(1, 12)
    net.trafo = net.trafo.assign(
        tap_side="hv", tap_neutral=0, tap_pos=-2, tap_step_percent=2.5, tap_changer_type="Ratio"
    )
    net.asymmetric_load = net.asymmetric_load.iloc[-2:]
    net.line["c_nf_per_km"] = 9000.0
    return from_pandapower(net, "tapped")


@pytest.mark.parametrize("make", [tapped, cigre_lv, ieee_european])
def test_the_reduced_feeder_has_the_exact_flow_of_the_whole_grid(make):
    grid = make()
    buses = sorted({load.bus for load in grid.loads})[1:]
    power_kw = np.random.default_rng(0).uniform(-6, 9, len(buses))
    feeder = Feeder(grid, buses, Limits(), 0.3, 50)
    state = feeder.flow(power_kw[:, None])
    exact, idle = (
        Network.of(
            grid,
            Model.AC,
            [Load(bus, Phase.ABC, kw, 0.3 * kw) for bus, kw in zip(buses, powers, strict=True)],
        ).solve()
        for powers in (power_kw, 0 * power_kw)
    )
    circuit = grid.circuit(Model.AC)
    voltages = dict(zip((f"bus {bus}" for bus in circuit.buses), exact.voltage_pu[:, 0], strict=True))
    sizes = np.sqrt(np.abs(feeder.bounds.values(state)[:, 0]))
    loadings = []
    for (limit, place), size in zip(feeder.bounds.labels, sizes, strict=True):
        if limit is Limit.LOADING:
            ends = exact.loading_percent[np.array(circuit.current_branches) == place]
            assert np.abs(ends - 100 * size).min() < 1e-4
            loadings.append(100 * size)
        else:
            assert size == pytest.approx(voltages[place], abs=1e-7)
    assert max(loadings) == pytest.approx(exact.loading_percent.max(), abs=1e-4)
    added_kw = power_kw.sum() + exact.loss_kw - idle.loss_kw
    assert feeder.import_kw(state, power_kw[:, None]) == pytest.approx([added_kw], abs=1e-4)


def test_series_lines_merge():
    grid = ieee_european()
    feeder = Feeder(grid, [load.bus for load in grid.loads], Limits(), 0, 100)
    assert grid.bus_count == 907
    assert feeder.size <= 2 * 55


def test_a_battery_charges_only_as_fast_as_the_voltage_allows():
    # 4.75 kW brings the home to 0.95 pu and takes 5 kW at the head. The other 1.96 kW take 2.
    battery = Battery(10, 10, 10, 1, 1, start_kwh=0)
    community = one_home([0, 6.71], [0, 0], [0.1, 0.5], [0, 0], Limits(v_min_pu=0.95), battery=battery)
    plan = plan_branch_flow(community)
    assert plan.net_import_kw[0] == pytest.approx([4.75, 1.96], abs=2e-3)
    assert plan.cost == pytest.approx(5 * 0.1 + 2 * 0.5, abs=1e-3)
    assert plan.figures["relaxation_gap_kva"] < 1e-5
    assert_sound(community, plan)


def test_pv_is_curtailed_to_the_highest_voltage():
    # 5.25 kW lifts the home to 1.05 pu, and 5 kW reach the head.
    community = one_home([0], [9], [0.3], [0.1], Limits(v_max_pu=1.05))
    plan = plan_branch_flow(community)
    assert plan.net_import_kw[0] == pytest.approx([-5.25], abs=2e-3)
    assert plan.cost == pytest.approx(-0.5, abs=1e-3)
    assert_sound(community, plan)


def test_a_negative_price_buys_no_phantom_losses_and_no_two_way_battery():
    full = Battery(10, 5, 5, start_kwh=10)
    plan = plan_branch_flow(one_home([1.96], [0], [-0.1], [-0.2], Limits(), battery=full))
    assert plan.net_import_kw[0] == pytest.approx([1.96], abs=1e-4)
    assert plan.cost == pytest.approx(-0.2, abs=1e-5)
    assert plan.figures["relaxation_gap_kva"] > 1
    assert plan.figures["cost_gap"] > 0.1


@pytest.mark.parametrize(
    ("limit", "terms"),
    [
        (Limit.V_MAX, {"v_max_pu": 1.025}),
        (Limit.V_MIN, {"seed": 3, "v_min_pu": 1.018}),
        (Limit.LOADING, {"seed": 1, "max_loading_percent": 8}),
    ],
)
def test_a_limit_is_reached_and_kept(limit, terms):
    community = street(**terms)
    check = assert_sound(community, plan_branch_flow(community))
    worst = next(found.reading for found in check.worst if found.reading.limit is limit)
    assert worst.value == pytest.approx(community.limits[limit], rel=2e-4)


@pytest.mark.parametrize(("day", "hours"), [(date(2027, 3, 28), 23), (date(2027, 10, 31), 25)])
def test_days_when_the_clocks_change(day, hours):
    community = street(homes=3, day=day, minutes=60)
    plan = plan_branch_flow(community)
    assert plan.net_import_kw.shape == (3, hours)
    assert_sound(community, plan)


@pytest.mark.parametrize("method", [plan_branch_flow, plan_admm])
def test_members_at_the_source_pay_what_the_lp_finds(method):
    community = Community(tuple(replace(member, bus=0) for member in street().members), resistor())
    assert method(community).cost == pytest.approx(plan_lp(community).cost, abs=1e-4)


@pytest.mark.parametrize(
    ("load_kw", "pv_kw", "words"),
    [(9, 0, "low voltage of 0.9000 pu at bus 1"), (0, 11, "high voltage of 1.1000 pu"), (30, 0, "collapse")],
)
def test_an_infeasible_network_names_the_hour_and_the_limit(load_kw, pv_kw, words):
    limits = Limits(v_min_pu=0.95, v_max_pu=1.05)
    community = one_home([1, load_kw], [0, pv_kw], [0.3, 0.3], [0.1, 0.1], limits, curtailable=False)
    with pytest.raises(InputError, match=f"{words}.* at 1970-01-01 01:00"):
        plan_branch_flow(community)


def test_what_the_cone_program_cannot_state_is_refused():
    net = built_in_net("case33bw")
    net.line["in_service"] = True
    with pytest.raises(InputError, match=r"ring is meshed: two paths supply bus \d+"):
        plan_branch_flow(replace(street(), grid=from_pandapower(net, "ring")))
    with pytest.raises(InputError, match="needs a grid"):
        plan_branch_flow(replace(street(), grid=None))
    with pytest.raises(InputError, match=r"01:00 feed-in \(0.4\) is above retail"):
        plan_branch_flow(one_home([1, 1], [0, 0], [0.3, 0.3], [0.1, 0.4], Limits()))
