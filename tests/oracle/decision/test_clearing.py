"""The auction on top of scenarios and limits, and the audit of its records."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from feederbook_contracts import InputError
from feederbook_contracts.chain import Caps, Prices
from feederbook_formats.record import LeftOut, PrivateRecord, SlotRecord
from feederbook_oracle.audit.auditing import audit_record
from feederbook_oracle.decision.base_case import base_case, central_loads
from feederbook_oracle.decision.clearing import clear_slot, placed
from feederbook_oracle.decision.confirmation import UnconfirmedError, confirm_result
from feederbook_oracle.decision.history import History
from feederbook_oracle.decision.inputs import SlotInputs
from feederbook_oracle.decision.recording import private_record, public_record
from feederbook_oracle.grid import Limits
from feederbook_oracle.market import clear
from testkit import books
from tests.oracle.decision.street import (
    NIGHT,
    NOON,
    PLACES,
    ROOFS,
    RULES,
    ago,
    base_of,
    grid,
    history_of,
    kw_of,
    peak_pu,
    planned,
    setup_of,
)  # fmt: skip

MECHANISMS = ["block", "joint", "continuous"]
TRUSTED = [ago(3, "car", -5.5, start=NIGHT, flexible_wh=-5000)]
FREE = {peer: {"controlled": False} for peer in ROOFS}


def bid(peer, kwh, **more):
    return books.bid(f"{peer}-bid", kwh, 0.2, *PLACES[peer], peer=peer, **more)


def ask(peer, kwh, **more):
    return books.ask(f"{peer}-ask", kwh, 0.05, *PLACES[peer], peer=peer, **more)


def sold_kwh(base, orders, rules=RULES):
    return sum(trade.accepted_wh for trade in clear_slot(grid(), base, orders, rules).clearing.trades) / 1000


@pytest.mark.parametrize("mechanism", MECHANISMS[:2])
def test_a_car_with_a_record_lets_the_roof_next_door_export_more(mechanism):
    """The shop's firm ask gives the car more to buy than its usual load, and the rest makes room."""
    base = base_of(setup_of(), history_of(more=TRUSTED))
    orders = [ask("far", 3), bid("car", 5), replace(ask("shop", 2, firm=True), price_micro=60_000)]
    found = clear_slot(grid(), base, orders, replace(RULES, mechanism=mechanism))
    limits = {each.peer: each for each in found.limits}
    assert found.clearing.accepted_wh["far-ask"] == limits["far"].final_w - limits["far"].planned_w == 3000
    assert limits["near"].final_w == limits["near"].planned_w
    assert peak_pu({peer: each.final_w / 1000 for peer, each in limits.items()} | {"car": -5}) < 1.1


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize(
    "record",
    [[], [*TRUSTED, ago(2, "car", -0.5, start=NIGHT, flexible_wh=-5000)]],
    ids=["new", "failed once"],
)
def test_a_bid_that_may_never_be_used_makes_no_room(mechanism, record):
    base = base_of(setup_of(), history_of(more=record))
    kwh = sold_kwh(base, [ask("far", 5), bid("car", 5)], replace(RULES, mechanism=mechanism))
    limits = kw_of(base.limits)
    assert kwh < 0.4
    assert peak_pu(limits | {"far": limits["far"] + kwh}) < 1.1


def test_credit_is_what_was_borne_out_until_one_failure():
    def credit_w(more):
        base = base_of(setup_of(), history_of(more=more))
        return base.credit_w[[each.peer for each in base.customers].index("car")]

    assert credit_w([]) == 300
    assert credit_w(TRUSTED) == 5300
    assert credit_w([ago(3, "car", -5.5, start=NIGHT, flexible_wh=-5000, firm_wh=-2000)]) == 3800
    assert credit_w([*TRUSTED, ago(2, "car", 1, start=NIGHT, flexible_wh=-500)]) == 0
    assert credit_w([ago(20, "car", -5.5, start=NIGHT, flexible_wh=-5000)]) == 300


def test_a_home_cannot_make_room_for_its_own_ask():
    """Its purchase and its sale would cancel at settlement, and its limit would rise all the same."""
    base = base_of(setup_of(), history_of(more=[ago(3, "far", -4.5, start=NIGHT, flexible_wh=-4000)]))
    orders = [ask("far", 4), bid("far", 4), ask("shop", 4, firm=True), bid("shop", 4, firm=True)]
    limits = clear_slot(grid(), base, orders, RULES).limits
    assert peak_pu({each.peer: min(each.final_w / 1000, 7) for each in limits}) < 1.1


def test_firm_asks_under_limits_that_dull_days_left_open_are_checked():
    base = base_of(setup_of(), history_of(near=1, far=1))
    orders = [ask("near", 7, firm=True), ask("far", 7, firm=True), bid("shop", 14, firm=True)]
    assert kw_of(base.limits) == {"far": 8, "near": 8}
    assert peak_pu({"near": 7, "far": 7}) > 1.1
    assert clear_slot(grid(), base, orders, RULES).left_out == (
        LeftOut(order="far-ask", reason="unsafe_firm_export"),
    )


def test_a_bid_for_the_usual_load_promises_no_counter_flow():
    base = base_of(setup_of(), history_of(more=TRUSTED, car=-3))
    assert sold_kwh(base, [ask("far", 3), bid("car", 3)]) < 0.01


def test_an_accepted_ask_on_another_phase_relieves_nothing():
    """Export on phase b would lower the voltage on phase a, if it came."""
    base, orders = (
        base_of(setup_of(), history_of()),
        [ask("far", 3), ask("other", 5), bid("shop", 8, firm=True)],
    )
    assert clear(grid(), central_loads(base), orders, RULES).accepted_wh["far-ask"] > 1000
    assert clear_slot(grid(), base, orders, RULES).clearing.accepted_wh["far-ask"] < 10


def test_a_firm_bid_beyond_the_readings_relieves_nothing():
    base = base_of(setup_of(), history_of(more=TRUSTED))
    assert sold_kwh(base, [ask("far", 3), bid("car", 5, firm=True)]) < 0.01


def test_a_trade_that_was_not_delivered_leaves_no_phantom_load():
    idle = [ago(day, "far", 0, start=NIGHT, flexible_wh=5000) for day in range(2, 12)]
    base = base_of(setup_of(**FREE), history_of(more=idle), NIGHT)
    kwh = sold_kwh(base, [ask("far", 20), bid("shop", 20, firm=True)])
    assert 1.09 < peak_pu({"far": kwh, "shop": -20}) < 1.1


def test_a_trade_that_was_delivered_is_taken_off_the_reading():
    sold = [ago(day, "far", 5, start=NIGHT, flexible_wh=5000) for day in range(2, 12)]
    base = base_of(setup_of(**FREE), history_of(more=sold), NIGHT)
    assert {load.power_kw for load in central_loads(base) if (load.bus, load.phase) == PLACES["far"]} == {0}


def test_a_result_holds_on_the_sunniest_day_and_fees_use_a_middling_one():
    history = history_of(more=[ago(9, "near", 6)], near=1, far=-0.5)
    base = base_of(setup_of(**FREE), history)
    kwh = sold_kwh(base, [ask("far", 20), bid("shop", 20, firm=True)])
    assert 1.09 < peak_pu({"near": 6, "far": kwh - 0.5, "shop": -20}) < 1.1
    assert base.central_w[[each.peer for each in base.customers].index("near")] == 1000


def test_a_placeholder_power_factor_is_not_inherited():
    draws = list(central_loads(base_of(setup_of(), history_of(), NIGHT)))
    assert [load.reactive_kvar for load in draws] == pytest.approx([0.5 * 0.328684] * len(PLACES), abs=1e-6)


def test_a_load_with_no_meter_may_be_off():
    base = base_of(setup_of(without=["car"]), history_of())
    assert "unlisted_loads" in {each.kind for each in base.notices}
    assert peak_pu(kw_of(base.limits) | {"car": 0}) < 1.1


def test_a_new_market_trades_on_its_first_day():
    base = base_of(setup_of(), History.of(3600))
    assert [each.name for each in base.scenarios] == ["no history"]
    assert 0.5 < sold_kwh(base, [ask("far", 2), bid("shop", 2)]) < 2


def test_a_forecast_joins_the_scenarios_and_one_cut_short_is_reported():
    setup, forecast = setup_of(**FREE), History.of(3600, [ago(0, "near", 3, start=NIGHT)])
    base = base_case(setup, history_of(), NIGHT, forecast=forecast)
    assert (base.central, len(base.scenarios)) == ("forecast", 8)
    later = base_case(setup, history_of(), NOON, forecast=forecast)
    assert [each.kind for each in later.notices] == ["short_forecast", "unchecked_export"]


def test_readings_that_came_after_the_limits_join_their_scenarios():
    setup = setup_of()
    base = base_case(setup, history_of(range(1, 12)), NOON, planned(setup, history_of()))
    assert (base.planned, len(base.scenarios)) == (7, 8)
    with pytest.raises(InputError, match="no export limits for today's connections"):
        base_case(setup_of(near={"storage_kw": 1}), history_of(), NOON, planned(setup, history_of()))


@pytest.mark.parametrize(
    ("changes", "order", "reason"),
    [
        ({"far": {"ignores_limit": True}}, ask("far", 1), "ignored_limit"),
        ({}, ask("far", 7, firm=True), "unsafe_firm_export"),
        ({}, ask("car", 3, firm=True), "unsafe_firm_export"),
        ({}, bid("car", 200, firm=True), "impossible"),
    ],
)
def test_an_order_that_must_not_be_cleared_is_left_out_and_the_rest_trade(changes, order, reason):
    orders = [order, ask("shop", 0.2, firm=True), bid("third", 0.2, firm=True)]
    found = clear_slot(grid(), base_of(setup_of(**changes), history_of()), orders, RULES)
    assert found.left_out == (LeftOut(order=order.id, reason=reason),)
    assert found.clearing.accepted_wh == {order.id: 0, "shop-ask": 200, "third-bid": 200}


def test_the_second_check_refuses_what_holds_only_in_the_central_scenario():
    base = base_of(setup_of(**FREE), history_of(more=[ago(4, "near", 6)], near=1, far=-0.5))
    orders = [ask("far", 6), bid("shop", 6, firm=True)]
    trades = clear(grid(), central_loads(base), orders, RULES).trades
    with pytest.raises(UnconfirmedError, match=r"must hold in the scenario 2024-\d\d-\d\d\. .* high voltage"):
        confirm_result(placed(grid(), base, orders, RULES)[0], trades)


BOOK = [ask("far", 7), ask("near", 7, firm=True), ask("shop", 2, firm=True), bid("car", 5), bid("other", 3)]


def audited(base, mechanism="block", clearing=None, limits=RULES.limits, **forged):
    rules = replace(RULES, mechanism=mechanism, fee_cap_micro=50_000, limits=limits)
    slot = SimpleNamespace(
        number=7, starts_at=0, ends_at=3600, book_hash=bytes(20), prices=Prices(100_000), caps=Caps(50_000)
    )
    inputs = SlotInputs(1, "0x" + "12" * 20, bytes.fromhex(grid().fingerprint), slot, tuple(BOOK))
    clearing = clearing or clear_slot(grid(), base, BOOK, rules).clearing
    private = PrivateRecord.from_bytes(private_record(grid(), base, bytes(32)).to_bytes())
    record = public_record(grid(), inputs, rules, clearing, private).model_copy(update=forged)
    slot.digest = record.digest()
    posted = [each for each in clearing.trades if each.accepted_wh]
    return audit_record(SlotRecord.from_bytes(record.to_bytes()), inputs, posted, grid(), private)


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize("limits", [Limits(), Limits(max_current_rise_percent=40)], ids=["plain", "rise"])
def test_an_honest_record_passes_every_check(mechanism, limits):
    audit = audited(base_of(setup_of(), history_of(more=TRUSTED)), mechanism, limits=limits)
    record, checks = audit.record, {each.name: each for each in audit.checks}
    assert [each for each in audit.checks if each.outcome != "passed"] == []
    assert (record.version, len(record.left_out), "export limits" in checks) == (2, 1, True)
    assert any(trade.cut_by for trade in record.trades)
    assert b"far" not in record.model_copy(update={"orders": (), "trades": ()}).to_bytes()
    if record.certificate:
        assert checks["nothing withheld"].detail.startswith("By the certificate")
        assert {each.scenario for each in record.certificate.multipliers} <= set(record.scenarios.names)
        assert record.certificate.multipliers


def findings(audit):
    return {each.name: each.detail for each in audit.findings}


@pytest.mark.parametrize(("more_w", "words"), [(500, "the limits allow high voltage"), (-1000, "W fits")])
def test_the_audit_finds_limits_that_are_unsafe_or_needlessly_low(more_w, words):
    base = base_of(setup_of(), history_of())
    moved = tuple(each.model_copy(update={"export_w": each.export_w + more_w}) for each in base.limits)
    assert (
        words
        in findings(audited(base.model_copy(update={"limits": moved, "defaults": moved})))["export limits"]
    )


def test_the_audit_finds_a_result_that_counted_on_a_bid():
    base = base_of(setup_of(), history_of())
    rules = replace(RULES, fee_cap_micro=50_000)
    hopeful = clear(grid(), central_loads(base), [each for each in BOOK if each.peer != "near"], rules)
    assert "high voltage" in findings(audited(base, clearing=hopeful))["limits"]


def test_the_audit_finds_an_order_that_was_not_left_out_as_the_rules_say():
    base = base_of(setup_of(), history_of())
    assert "near-ask should have been left out" in findings(audited(base, left_out=()))["export limits"]
