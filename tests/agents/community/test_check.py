from dataclasses import replace

import numpy as np
import pytest

from feederbook_agents.community import Community, check_flow, fit_losses, plan_community, plan_lp
from feederbook_agents.community.branch_flow import program as branch_flow
from feederbook_agents.community.report import outcome_document, warnings_of
from feederbook_contracts import FeederbookError, InputError
from feederbook_oracle.grid import Limit, Load, Model
from testkit.feeders import random_feeder
from tests.agents.community.neighbours import home, one_line


@pytest.fixture(scope="module")
def line():
    return one_line()


def test_two_members_at_one_bus_give_the_flow_worked_by_hand(line):
    community = Community((home("a", [7, 20], bus=1), home("b", [0.6, 5.6], bus=1)), line)
    outcome = plan_community(community)
    # 7.6 kW leave 0.95 pu and 25.6 kW leave 0.8 pu. The line loses 160 kW times the drop squared.
    assert outcome.flow.loss_kw == pytest.approx([0.4, 6.4], rel=1e-4)
    [breach] = outcome.flow.breaches
    assert (breach.step, breach.reading.limit, breach.reading.value) == (1, Limit.V_MIN, pytest.approx(0.8))
    assert "low voltage of 0.8000 pu at bus 1" in (warning := warnings_of(outcome)[-1])
    assert "at 2027-01-15 01:00" in warning


def test_a_load_that_no_voltage_carries_is_a_collapse(line):
    outcome = plan_community(Community((home("a", [1, 50, 50], bus=1),), line))
    assert "a voltage collapse at 2027-01-15 01:00, and in 1 other step" in warnings_of(outcome)[-1]
    assert outcome_document(outcome, None)["flow"]["loss_kwh"] is None


def test_single_phase_members_with_reactive_power_match_pandapower():
    grid = random_feeder(0, 6)
    places = [(load.bus, load.phase) for load in grid.loads[:3]]
    members = tuple(home(f"h{bus}", [bus], bus=bus, phase=phase) for bus, phase in places)
    community = Community(members, grid, power_factor=0.8)
    flow = check_flow(community, plan_lp(community))
    loads = [Load(bus, phase, bus, 0.75 * bus) for bus, phase in places]
    reference = grid.reference_flow(Model.THREE_PHASE, loads, ())
    worst = {found.reading.limit: found.reading.value for found in flow.worst}
    assert worst[Limit.V_MIN] == pytest.approx(np.nanmin(reference.voltage_pu), abs=1e-5)
    assert worst[Limit.UNBALANCE] == pytest.approx(reference.unbalance_percent.max(), abs=1e-3)


def test_a_network_aware_plan_that_its_flow_belies_is_refused(line, monkeypatch):
    monkeypatch.setattr(branch_flow, "plan_branch_flow", plan_lp)
    with pytest.raises(FeederbookError, match=r"low voltage .* at 2027-01-15 01:00\. No orders"):
        plan_community(Community((home("a", [1, 25.6], bus=1),), line), "branch-flow")


def test_the_regression_finds_losses_that_are_linear(line):
    load, pv = np.array([1, 2, 3, 1, 0.5, 4]), np.array([0, 5, 1, 4, 0, 0])
    community = Community((home("a", load, pv, bus=1),), line)
    plan = plan_lp(community)
    loss_kw = 0.3 - 0.007 * load + 0.02 * np.maximum(load - pv, 0) + 0.005 * pv
    flow = replace(check_flow(community, plan), loss_kw=loss_kw, idle_loss_kw=0.3)
    fit = fit_losses(community, [(plan, flow)])
    assert (fit.per_demand, fit.per_import, fit.per_pv, fit.r_squared) == pytest.approx(
        (-0.007, 0.02, 0.005, 1)
    )


@pytest.mark.parametrize(("bus", "words"), [(None, "a has no bus"), (7, "a: bus 7")])
def test_a_home_off_the_grid_is_named(line, bus, words):
    with pytest.raises(InputError, match=words):
        Community((home("a", [1], bus=bus),), line)
