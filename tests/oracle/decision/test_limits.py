from dataclasses import replace
from itertools import product

import pytest

from feederbook_formats.base_case import DayLimits
from feederbook_oracle.grid import Limits, Model
from tests.oracle.decision.street import (
    NIGHT,
    PLACES,
    ROOFS,
    RULES,
    ago,
    history_of,
    judged,
    kw_of,
    peak_pu,
    planned,
    setup_of,
)  # fmt: skip

EDGE_PU = 1.098
"""The limit of 1.10 pu, less the margin."""


def kinds(day):
    return {each.kind for each in day.notices}


def test_homes_that_press_on_one_limit_get_equal_shares_of_all_the_room():
    day = planned(setup_of(), history_of())
    night, noon = (kw_of(slot.limits) for slot in day.slots)
    assert night == {"far": 8, "near": 8}
    assert 2 < noon["far"] == noon["near"] < 7
    assert EDGE_PU - 1e-4 < peak_pu(noon) < EDGE_PU + 1e-5
    assert {(x.limited_by.limit, x.limited_by.phase) for x in day.slots[1].limits} == {("v_max", "a")}
    assert [each.limited_by for each in day.slots[0].limits] == [None, None]
    assert day.notices == ()
    assert DayLimits.from_bytes(day.to_bytes()) == day


def test_room_that_one_home_does_not_use_goes_to_the_other():
    limits = kw_of(planned(setup_of(), history_of(near=2, far=8)).slots[1].limits)
    assert limits["near"] == 8
    assert peak_pu({"near": 2, "far": limits["far"]}) == pytest.approx(EDGE_PU, abs=1e-4)


def test_unbalance_sets_the_limits_where_it_binds_first():
    rules = replace(RULES, limits=Limits(max_unbalance_percent=0.5))
    noon = planned(setup_of(rules), history_of()).slots[1]
    assert {each.limited_by.limit for each in noon.limits} == {"max_unbalance"}
    assert judged(kw_of(noon.limits))[1] == pytest.approx(0.48, abs=2e-3)


def test_the_dc_model_does_not_hide_the_voltage_from_the_limits():
    by_dc, exact = (
        planned(setup_of(rules), history_of()) for rules in (replace(RULES, model=Model.DC), RULES)
    )
    assert by_dc.slots == exact.slots


def test_any_mix_of_defaults_and_limits_is_safe():
    """At night a battery on phase b stands at a low limit. By day its export relieves phase a."""
    roofs = {"other": {"export_kw": 12, "controlled": True}, "third": {"export_kw": 12, "controlled": True}}
    evening = [ago(day, "other", 12, start=NIGHT) for day in range(2, 12)]
    day = planned(setup_of(**roofs), history_of(more=evening, other=12, third=12))
    defaults, noon = kw_of(day.defaults), kw_of(day.slots[1].limits)
    assert all(defaults[peer] <= noon[peer] for peer in noon)
    assert defaults != noon
    sun_kw = {"near": 7, "far": 7, "other": 12, "third": 12}
    for mix in product([defaults, noon], repeat=4):
        export_kw = {
            peer: min(kw, chosen[peer]) for (peer, kw), chosen in zip(sun_kw.items(), mix, strict=True)
        }
        assert peak_pu(export_kw) < EDGE_PU + 1e-5


def test_a_reading_held_down_by_its_limit_does_not_pass_for_a_dull_day():
    held = [ago(day, peer, 2, limit_w=2000) for day in range(2, 12) for peer in ROOFS]
    assert (
        planned(setup_of(), history_of(more=held)).slots[1].limits
        == planned(setup_of(), history_of()).slots[1].limits
    )
    assert kw_of(planned(setup_of(), history_of(near=2, far=2)).slots[1].limits) == {"far": 8, "near": 8}


def test_homes_with_storage_stand_at_their_limits_at_night_too():
    day = planned(setup_of(near={"storage_kw": 5}, far={"storage_kw": 5}), history_of())
    assert peak_pu(kw_of(day.slots[0].limits)) == pytest.approx(EDGE_PU, abs=1e-4)


@pytest.mark.parametrize(
    ("days", "kind"), [((), "no_history"), (range(2, 5), "no_history"), (range(9, 25), "stale_history")]
)
def test_without_enough_fresh_history_every_home_may_use_all_its_limit(days, kind):
    day = planned(setup_of(), history_of(days, near=1, far=1))
    assert kinds(day) == {kind}
    assert "far" in day.notices[0].detail
    assert "far" not in day.notices[0].public
    for slot in day.slots:
        assert 1.08 < peak_pu(dict.fromkeys(PLACES, 0) | kw_of(slot.limits)) < 1.095


def test_an_uncontrolled_roof_takes_its_room_first():
    limits = kw_of(planned(setup_of(near={"controlled": False}), history_of()).slots[1].limits)
    assert list(limits) == ["far"]
    assert peak_pu({"near": 7} | limits) == pytest.approx(EDGE_PU, abs=1e-4)


def test_where_uncontrolled_export_breaks_a_limit_nobody_may_add_to_it():
    day = planned(setup_of(near={"controlled": False, "export_kw": 15}), history_of(near=14))
    assert peak_pu({"near": 14, "far": 0}) > 1.1
    assert kw_of(day.slots[1].limits) == {"far": 0}


def test_a_home_that_ignores_its_limit_keeps_one_and_gains_nothing():
    fair = kw_of(planned(setup_of(), history_of()).slots[1].limits)
    day = planned(setup_of(near={"ignores_limit": True}), history_of())
    limits = kw_of(day.slots[1].limits)
    assert kinds(day) == {"ignored_limit"}
    assert limits["near"] <= fair["near"]
    assert peak_pu({"near": 7, "far": limits["far"]}) == pytest.approx(EDGE_PU, abs=1e-4)


def test_firm_export_is_a_floor_where_that_is_safe_and_is_reported_where_not():
    day = planned(setup_of(near={"firm_export_kw": 6.5}), history_of())
    limits = kw_of(day.slots[1].limits)
    assert (limits["near"], day.notices) == (6.5, ())
    assert peak_pu(limits) == pytest.approx(EDGE_PU, abs=1e-4)
    day = planned(setup_of(near={"firm_export_kw": 7}, far={"firm_export_kw": 7}), history_of())
    assert kinds(day) == {"unsafe_firm_export"}
    assert peak_pu(kw_of(day.slots[1].limits)) < EDGE_PU + 1e-5


@pytest.mark.parametrize("kw", [56, -56, 14, 4_294_967.295])
def test_an_impossible_reading_is_left_out_by_name_and_changes_nothing(kw):
    day = planned(setup_of(), history_of(more=[ago(3, "car", kw)]))
    assert day.slots == planned(setup_of(), history_of()).slots
    (notice,) = day.notices
    assert notice.kind == "impossible_reading"
    assert f"car ({abs(kw):,.1f} kW" in notice.detail


def test_solar_that_the_table_does_not_know_is_believed_when_it_recurs():
    limits = kw_of(planned(setup_of(), history_of(car=3)).slots[1].limits)
    assert peak_pu({"car": 3} | limits) == pytest.approx(EDGE_PU, abs=1e-4)
