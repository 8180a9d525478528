from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from feederbook_agents.community.admm import antunes_case, plan_admm
from feederbook_agents.community.admm.network import NetworkAgent
from feederbook_agents.community.branch_flow.feeder import Feeder
from feederbook_agents.community.branch_flow.program import branch_flow, plan_branch_flow
from feederbook_contracts import FeederbookError, InputError
from tests.agents.community.admm.streets import assert_sound, street


def test_admm_reaches_the_central_cost_on_the_antunes_case():
    community = antunes_case()
    members = community.members
    assert (community.grid.bus_count, community.horizon.count) == (33, 24)
    assert [member.bus + 1 for member in members if member.pv_kw.any()] == [
        2, 6, 9, 14, 17, 18, 19, 20, 23, 26, 32,
    ]  # fmt: skip
    assert sum(len(member.vehicles) for member in members) == 21
    assert sum(member.load_kw[20] for member in members) == pytest.approx(2641)

    central, split = plan_branch_flow(community), plan_admm(community)
    assert central.figures["relaxation_gap_kva"] < 1e-3
    assert split.cost == pytest.approx(central.cost, rel=1e-4)
    assert split.figures["iterations"] <= 100
    assert_sound(community, central)
    assert_sound(community, split)


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        {"v_max_pu": 1.025},
        {"seed": 5, "noon_price": 0, "max_loading_percent": 5},
        {"seed": 2, "noon_price": -0.1},
    ],
    ids=["high voltage", "overload that makes an impatient penalty cycle", "negative prices"],
)
def test_admm_reaches_the_central_cost_on_a_street(terms):
    community = street(**terms)
    central, split = plan_branch_flow(community), plan_admm(community)
    # Purchases and sales nearly cancel here, so the net cost is no measure.
    turnover = np.abs(central.net_import_kw).sum(axis=0) @ np.abs(community.retail)
    assert split.cost == pytest.approx(central.cost, abs=1e-4 * turnover * community.horizon.step_hours)
    assert_sound(community, split)


def test_the_network_agent_solves_the_cvxpy_statement():
    community = street(v_min_pu=1.016)
    buses = [0, *(member.bus for member in community.members)]
    feeder = Feeder(community.grid, buses, community.limits, community.kvar_per_kw, 30)
    rng = np.random.default_rng(0)
    offers_kw, prices = rng.uniform(-3, 6, (7, 12)), rng.uniform(0.1, 0.4, (7, 12))

    kw = cp.Variable(offers_kw.shape)
    state, import_kw, equations = branch_flow(feeder, kw)
    bill = cp.maximum(cp.multiply(community.retail, import_kw), cp.multiply(community.feed_in, import_kw))
    cost = cp.sum(bill) - cp.sum(cp.multiply(prices, kw)) + 0.05 / 2 * cp.sum_squares(kw - offers_kw)
    limits = feeder.bounds.rows @ state + feeder.bounds.offset <= feeder.bounds.planned
    cp.Problem(cp.Minimize(cost), [*equations, limits]).solve(cp.CLARABEL, canon_backend="SCIPY")

    assert limits.dual_value.max() > 1
    carried_kw = NetworkAgent(feeder, community.retail, community.feed_in).carry(offers_kw, prices, 0.05)
    assert carried_kw == pytest.approx(kw.value, abs=2e-3)


def test_too_few_iterations_name_a_home_and_an_hour():
    with pytest.raises(FeederbookError, match=r"in 2 iterations: home-\d .* kW apart at 2027-06-01 \d\d:00"):
        plan_admm(street(), max_iterations=2)


def test_an_infeasible_network_ends_early_and_names_the_home_the_hour_and_the_limit():
    community = street()
    members = list(community.members)
    members[5] = replace(members[5], load_kw=np.where(np.arange(12) == 10, 150, 1))
    with pytest.raises(FeederbookError, match=r"in \d\d iterations: home-5 .* 20:00.*loading of.* 20:00"):
        plan_admm(replace(community, members=tuple(members)))


@pytest.mark.parametrize("options", [{"tolerance": 0}, {"tolerance": np.nan}, {"max_iterations": 0}])
def test_options_that_could_never_end_are_refused(options):
    with pytest.raises(InputError, match="tolerance between 0 and 1"):
        plan_admm(street(), **options)
