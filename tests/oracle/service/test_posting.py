import hashlib
from dataclasses import replace

import pytest

from feederbook_contracts import FeederbookError
from feederbook_contracts.chain import Result, SlotState
from feederbook_oracle.decision.deciding import decide
from feederbook_oracle.service.posting import StaleDecisionError, finishing_call, posting_calls
from feederbook_oracle.service.reading import read_inputs
from testkit.small_book import BASE, GRID, RULES, SALT, open_book


def decided():
    stage, slot = open_book()
    stage.close(slot)
    return stage, slot, decide(GRID, read_inputs(stage.market, slot), BASE, RULES, SALT)


def test_a_slot_is_posted_once_and_settled_when_its_readings_are_in():
    stage, slot, decision = decided()
    market = stage.market
    assert finishing_call(market, slot) is None
    stage.oracle.send_all(posting_calls(market, decision))
    assert posting_calls(market, decision) == []
    assert market.slot(slot).inputs_hash == hashlib.sha256(decision.record.to_bytes()).digest()
    assert finishing_call(market, slot) is None

    stage.read_meters(slot)
    stage.oracle.send(finishing_call(market, slot))
    assert market.slot(slot).state is SlotState.SETTLED
    assert finishing_call(market, slot) is None
    assert decide(GRID, read_inputs(market, slot), BASE, RULES, SALT).record == decision.record


def test_a_half_posted_result_is_resumed_and_another_is_replaced():
    stage, slot, decision = decided()
    market, trades = stage.market, decision.clearing.trades
    decision = replace(decision, result=Result.of(market.slot(slot), trades, decision.record.digest(), 1))
    other = replace(decision, result=Result.of(market.slot(slot), trades, bytes(32), 1))
    stage.oracle.send(posting_calls(market, other)[0])

    first, *rest = posting_calls(market, decision)
    stage.oracle.send(first)
    assert rest
    assert posting_calls(market, decision) == rest
    stage.oracle.send_all(rest)
    assert market.slot(slot).inputs_hash == decision.record.digest()

    stage.travel(market.slot(slot).meter_deadline)
    stage.oracle.send(finishing_call(market, slot))
    assert market.slot(slot).state is SlotState.SETTLED


def test_a_stale_or_late_decision_is_not_posted():
    stage, slot, decision = decided()
    fork, _ = open_book()
    with pytest.raises(StaleDecisionError):
        posting_calls(fork.market, decision)
    fork.place(0, slot, "buy", 100, 250_000)
    fork.close(slot)
    with pytest.raises(StaleDecisionError):
        posting_calls(fork.market, decision)

    stage.travel(stage.market.slot(slot).clear_deadline)
    with pytest.raises(FeederbookError, match="past its deadline"):
        posting_calls(stage.market, decision)
    stage.oracle.send(finishing_call(stage.market, slot))
    assert stage.market.slot(slot).state is SlotState.VOIDED


def test_a_result_that_began_after_the_slot_was_read_is_not_replaced():
    stage, slot, decision = decided()
    market, as_read = stage.market, stage.market.slot(slot)
    assert posting_calls(market, decision, as_read) == posting_calls(market, decision) != []
    other = replace(decision, result=Result.of(as_read, decision.clearing.trades, bytes(32), 1))
    stage.oracle.send(posting_calls(market, other)[0])
    with pytest.raises(StaleDecisionError, match="moved on"):
        posting_calls(market, decision, as_read)
