import pytest

from feederbook_contracts import Phase
from feederbook_oracle.decision.confirmation import UnconfirmedError, confirm
from feederbook_oracle.grid import Limits, Load, Model
from testkit.feeders import case33bw, random_feeder


@pytest.mark.parametrize(
    ("power_kw", "field", "extreme", "step", "words"),
    [
        (-15, "v_max_pu", lambda flow: flow.voltage_pu.max(), 1e-5, "high voltage .* at bus 13, phase a"),
        (15, "v_min_pu", lambda flow: flow.voltage_pu.min(), -1e-5, "low voltage .* at bus 13, phase a"),
        (15, "max_unbalance_percent", lambda flow: flow.unbalance_percent.max(), 1e-3, "unbalance .* bus 13"),
        (15, "max_loading_percent", lambda flow: flow.loading_percent.max(), 1e-3, "loading .* at line"),
    ],
)
def test_each_limit_holds_to_the_stated_tolerance(power_kw, field, extreme, step, words):
    grid, added = random_feeder(), [Load(13, Phase.A, power_kw)]
    reached = extreme(grid.reference_flow(Model.THREE_PHASE, (), added))
    wide = {"v_min_pu": 0.5, "v_max_pu": 1.5, "max_unbalance_percent": 50}
    confirm(grid, Model.THREE_PHASE, (), added, Limits(**wide | {field: reached - step / 2}))
    with pytest.raises(UnconfirmedError, match=words):
        confirm(grid, Model.THREE_PHASE, (), added, Limits(**wide | {field: reached - 2 * step}))


def test_no_worse_than_the_base_case_is_judged_place_by_place():
    # Bus 17 is the lowest, at 0.913 pu, and bus 32 ends another branch at 0.917.
    grid, limits, relief = case33bw(), Limits(v_min_pu=0.95), Load(17, Phase.ABC, -50)
    confirm(grid, Model.AC, (), [relief], limits)
    with pytest.raises(UnconfirmedError, match=r"low voltage .* at bus 32 "):
        confirm(grid, Model.AC, (), [relief, Load(32, Phase.ABC, 50)], limits)


def test_a_flow_with_no_solution_confirms_nothing():
    with pytest.raises(UnconfirmedError, match="no power flow"):
        confirm(case33bw(), Model.AC, (), [Load(17, Phase.ABC, 50_000)], Limits())
