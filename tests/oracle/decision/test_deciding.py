import pickle
from dataclasses import replace

import pytest

from feederbook_contracts import FeederbookError, InputError
from feederbook_formats.record import PrivateRecord, SlotRecord
from feederbook_oracle.decision.confirmation import UnconfirmedError
from feederbook_oracle.decision.deciding import decide
from feederbook_oracle.grid import Limits
from feederbook_oracle.market.mechanism import MECHANISMS
from feederbook_oracle.market.mechanisms.block import BLOCK
from feederbook_oracle.market.slot import Slot
from feederbook_oracle.service.reading import read_inputs
from testkit.feeders import random_feeder
from testkit.small_book import BASE, GRID, RULES, SALT, open_book


@pytest.fixture(scope="module")
def inputs():
    stage, slot = open_book()
    with pytest.raises(FeederbookError, match="still open"):
        read_inputs(stage.market, slot)
    stage.close(slot)
    return read_inputs(stage.market, slot)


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
    def careless(slot):
        return replace(
            BLOCK.clear(Slot.of(GRID, BASE, slot.orders, replace(slot.rules, limits=Limits()))), added=()
        )

    monkeypatch.setitem(MECHANISMS, "block", replace(BLOCK, clear=careless))
    with pytest.raises(UnconfirmedError, match=r"pandapower .* finds high voltage"):
        decide(GRID, inputs, BASE, RULES, SALT)
