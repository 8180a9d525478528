from functools import cache

import pandapower as pp
import pytest

from feederbook_contracts import InputError, Phase
from feederbook_oracle.decision.confirmation import UnconfirmedError, confirm
from feederbook_oracle.grid import Limit, Limits, Load, Model, from_pandapower
from feederbook_oracle.market import Rules, clear
from testkit import feeders
from testkit.books import ask, bid, volume_wh


def dc_rules(**limits):
    return Rules(model=Model.DC, slot_minutes=60, limits=Limits(**limits))


@cache
def triangle(r_ohm=0.001):
    """Three like lines of 0.016 ohm and 100 A at 400 V. Two thirds of a trade take the direct one."""
    net = feeders.empty_net()
    pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1, 0], [1, 2, 2], 1, r_ohm, 0.016, 0, 0.1)
    return from_pandapower(net, "triangle")


@pytest.mark.parametrize(
    ("limits", "firm", "limit", "place", "kwh"),
    [
        ({}, False, Limit.LOADING, "line 1", 1.5 * 3**0.5 * 40),
        # 1e-4 rad per kW, so 0.2 degrees carry 34.907 kW.
        ({"max_angle_degrees": 0.2}, False, Limit.ANGLE, "line 1", 1.5 * 34.9066),
        ({"max_slack_kw": 20}, True, Limit.SLACK, "bus 0", 20),
    ],
)
def test_each_limit_cuts_where_a_hand_calculation_says(limits, firm, limit, place, kwh):
    rules = dc_rules(**limits)
    clearing = clear(triangle(), (), [ask("s", 500, 0.05, 1, firm=firm), bid("b", 500, 0.2, 2)], rules)
    assert volume_wh(clearing) == pytest.approx(kwh * 1e3, abs=2)
    assert (clearing.cut_by[0].limit, clearing.cut_by[0].place) == (limit, place)
    assert (clearing.trades[0].loss_wh, clearing.trades[0].buyer_fee_nano) == (0, 0)
    more = [Load(load.bus, load.phase, load.power_kw * 1.01) for load in clearing.added]
    with pytest.raises(UnconfirmedError, match=f"{clearing.cut_by[0].quantity} of .* at {place}"):
        confirm(triangle(), Model.DC, (), more, rules.limits)


def test_a_result_that_holds_in_ac_has_no_warning_and_is_confirmed():
    clearing = clear(triangle(), (), [ask("s", 50, 0.05, 1), bid("b", 50, 0.2, 2)], dc_rules())
    assert (volume_wh(clearing), clearing.warnings) == (50_000, ())
    confirm(triangle(), Model.DC, (), clearing.added, Limits())


def test_the_papers_extreme_case_clears_in_full_and_is_never_posted():
    """Table III of "Peer-to-Peer (P2P) Electricity Markets for Low Voltage Networks": hour 11, times 100."""
    grid, sellers, buyers = feeders.cigre_lv(0.0), (16, 18, 22, 36, 40, 42), (12, 17, 19, 35, 37, 41)
    base = [Load(bus, Phase.ABC, 2.4188 if bus in buyers else -1.215) for bus in sellers + buyers]
    orders = [ask(f"s{bus}", 121.5, 0.05, bus) for bus in sellers]
    orders += [bid(f"b{bus}", 121.5, 0.2, bus) for bus in buyers]
    clearing = clear(grid, base, orders, dc_rules(max_slack_kw=100))
    assert volume_wh(clearing) == 729_000
    assert clearing.cleared.readings[-1].value == pytest.approx(7.223, abs=1e-3)  # The table's slack.
    lowest_pu = grid.reference_flow(Model.AC, base, clearing.added).voltage_pu.min()
    (warning,) = clearing.warnings
    assert f"its ac flow shows low voltage of {lowest_pu:.4f} pu at bus " in warning
    with pytest.raises(UnconfirmedError, match=r"low voltage of 0\.88.* use the ac model"):
        confirm(grid, Model.DC, base, clearing.added, Limits())


def test_a_result_with_no_ac_flow_warns_and_is_never_posted():
    grid = triangle(r_ohm=5)
    clearing = clear(grid, (), [ask("s", 90, 0.05, 0), bid("b", 90, 0.2, 2)], dc_rules())
    assert "its ac flow has no solution" in clearing.warnings[0]
    with pytest.raises(UnconfirmedError, match="cannot be confirmed"):
        confirm(grid, Model.DC, (), clearing.added, Limits())


def test_single_phase_trades_are_judged_by_the_three_phase_flow():
    grid = feeders.random_feeder()
    clearing = clear(grid, (), [ask("s", 55, 0.05, 1), bid("b", 55, 0.2, 13, "a")], dc_rules())
    assert volume_wh(clearing) == 55_000
    assert "three-phase flow shows" in clearing.warnings[-1]
    assert "phase a" in clearing.warnings[-1]
    confirm(grid, Model.AC, (), clearing.added, Limits())
    with pytest.raises(UnconfirmedError, match="use the three-phase model"):
        confirm(grid, Model.DC, (), clearing.added, Limits())


def test_a_grid_with_no_zero_sequence_data_is_judged_by_the_balanced_flow():
    confirm(triangle(), Model.DC, (), [Load(2, Phase.A, 10)], Limits())
    with pytest.raises(UnconfirmedError, match=r"low voltage.*use the ac model"):
        confirm(triangle(), Model.DC, (), [Load(2, Phase.A, 10)], Limits(v_min_pu=0.99999))


@pytest.mark.parametrize(
    ("field", "values", "words"),
    [
        ("max_angle_degrees", (0, 91), "angle limit"),
        ("max_slack_kw", (0, -5), "slack limit"),
        ("max_current_rise_percent", (-1,), "current rise limit"),
    ],
)
def test_a_limit_out_of_range_gets_a_sentence(field, values, words):
    for value in (*values, float("nan"), float("inf")):
        with pytest.raises(InputError, match=f"The {words} must be"):
            Limits(**{field: value})
