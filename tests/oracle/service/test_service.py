import hashlib
import pickle
from dataclasses import replace

import pytest

from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import Caps, Connection, Prices, Result, SlotState
from feederbook_formats.record import PrivateRecord, SlotRecord
from feederbook_oracle.decision import deciding
from feederbook_oracle.decision.confirmation import UnconfirmedError
from feederbook_oracle.decision.deciding import decide
from feederbook_oracle.grid import Limits, Load
from feederbook_oracle.market import Rules, clear
from feederbook_oracle.service.posting import StaleDecisionError, finishing_call, posting_calls
from feederbook_oracle.service.reading import read_inputs
from testkit.chains import embedded_market
from testkit.feeders import random_feeder

GRID = random_feeder()
HOMES = [GRID.loads[index] for index in (0, 1, -2, -1)]
BASE = [Load(HOMES[0].bus, HOMES[0].phase, 1.234567)]
RULES = Rules(limits=Limits(v_max_pu=1.04))
SALT = bytes(range(32))


def open_book():
    stage = embedded_market(
        connections=[Connection(home.bus, home.phase, 40_000) for home in HOMES],
        grid_hash=bytes.fromhex(GRID.fingerprint),
        caps=Caps(fee_micro=1_000),
        prices=Prices(loss_micro=900_000),
    )
    slot = stage.next_slot()
    stage.place(0, slot, "buy", 3000, 250_000, firm=True)
    stage.place(1, slot, "buy", 4000, 240_000)
    stage.place(2, slot, "sell", 2000, 100_000)
    stage.place(3, slot, "sell", 5000, 110_000)
    return stage, slot


def decided():
    stage, slot = open_book()
    stage.close(slot)
    return stage, slot, decide(GRID, read_inputs(stage.market, slot), BASE, RULES, SALT)


@pytest.fixture(scope="module")
def inputs():
    stage, slot = open_book()
    with pytest.raises(FeederbookError, match="still open"):
        read_inputs(stage.market, slot)
    stage.close(slot)
    return read_inputs(stage.market, slot)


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


def test_the_terms_are_the_chains(inputs):
    rules = replace(RULES, slot_minutes=60, loss_price_micro=0)
    decision = decide(GRID, inputs, BASE, rules, SALT)
    assert decision == decide(GRID, inputs, BASE, RULES, SALT)
    fees = [(abs(trade.buyer_fee_nano), trade.accepted_wh * 1_000) for trade in decision.record.trades]
    assert all(fee <= cap for fee, cap in fees)
    assert any(fee == cap > 0 for fee, cap in fees)


def test_the_public_record_hides_the_base_case_that_it_commits_to(inputs):
    decision = decide(GRID, inputs, BASE, RULES, SALT)
    public, private = decision.record.to_bytes(), decision.private.to_bytes()
    for secret in b"1.234567", SALT.hex().encode():
        assert secret in private
        assert secret not in public
    assert PrivateRecord.from_bytes(private).opens(SlotRecord.from_bytes(public))
    assert not decide(GRID, inputs, BASE, RULES, bytes(32)).private.opens(decision.record)
    assert {trade.cut_by.limit for trade in decision.record.trades if trade.cut_by} == {"v_max"}


def test_deciding_can_move_to_another_process(inputs):
    arguments = (GRID, inputs, BASE, RULES, SALT)
    decision = decide(*arguments)
    assert pickle.loads(pickle.dumps(decide(*pickle.loads(pickle.dumps(arguments))))) == decision


def test_another_grid_or_a_short_salt_is_refused(inputs):
    with pytest.raises(InputError, match="not the grid of the market"):
        decide(random_feeder(1), inputs, (), RULES, SALT)
    with pytest.raises(InputError, match="salt"):
        decide(GRID, inputs, BASE, RULES, b"")


def test_a_mechanism_that_ignores_a_limit_gets_no_decision(inputs, monkeypatch):
    def careless(grid, base, orders, rules):
        return replace(clear(grid, base, orders, replace(rules, limits=Limits())), added=())

    monkeypatch.setattr(deciding, "clear", careless)
    with pytest.raises(UnconfirmedError, match=r"pandapower .* finds high voltage"):
        decide(GRID, inputs, BASE, RULES, SALT)
