import time
from dataclasses import replace

import pytest

from feederbook_contracts import FeederbookError
from feederbook_contracts.chain import Caps, Parameters, RevertError, RpcError, Sender
from feederbook_deploy.deployment import MarketPlan, deploy_market
from feederbook_deploy.development import development_account, travel
from feederbook_deploy.embedded import embedded_node
from testkit.chains import START, embedded_market


@pytest.fixture(scope="module")
def stage():
    return embedded_market(1)


def test_a_clock_with_a_start_ignores_the_wall_clock():
    node = embedded_node(1_000_000)
    node.request("evm_mine")
    assert node.block().timestamp == 1_000_001
    travel(node, 2_000_000)
    travel(node, 1_500_000)
    assert node.block().timestamp == 2_000_000


def test_a_clock_with_no_start_runs_on_from_where_it_was_moved(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: START)
    node = embedded_node()
    travel(node, START + 5000)
    monkeypatch.setattr(time, "time", lambda: START + 60)
    node.request("evm_mine")
    assert node.block().timestamp == START + 5060


def test_a_read_can_be_pinned_to_a_past_block(stage):
    before, slot = stage.node.block_number(), stage.next_slot()
    stage.place(0, slot, "buy", 100, 0)
    assert [stage.market.slot(slot, block).order_count for block in (before, None)] == [0, 1]


def test_a_simulated_call_changes_nothing(stage):
    stage.node.simulate(stage.calls.set_caps(Caps(1)), stage.operator.address)
    stage.node.request("evm_mine")
    assert stage.market.slot(stage.next_slot() + 9).caps == Caps()


def test_reverts_are_explained(stage):
    with pytest.raises(RevertError, match="Only the operator"):
        stage.oracle.send(stage.calls.set_caps(Caps()))
    plan = MarketPlan(stage.oracle.address, stage.meter.address, Parameters(slot_seconds=1))
    with pytest.raises(RevertError, match="parameters do not fit"):
        deploy_market(stage.operator, plan, stage.market.token.address)


def test_transactions_are_held_to_the_rules_of_real_chains(stage):
    call = stage.calls.set_caps(Caps())
    with pytest.raises(RpcError, match="gas limit too high"):
        stage.operator.send(replace(call, gas=2**24 + 1))
    with pytest.raises(FeederbookError, match="cannot pay for the gas"):
        Sender(stage.node, development_account("pauper"), simulate=False).send(call)


@pytest.mark.parametrize(
    ("request_", "code"),
    [(("eth_nothing",), -32601), (("eth_call",), -32602), (("eth_sendRawTransaction", "0x1234"), -32602)],
)
def test_a_bad_request_is_answered_with_an_error(stage, request_, code):
    with pytest.raises(RpcError) as refusal:
        stage.node.request(*request_)
    assert refusal.value.code == code
