"""What the bindings make of a node that fails."""

import socket

import pytest
from web3.providers import BaseProvider

from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import Caps, Market, Node, NodeError, RevertError, Sender, connect
from feederbook_contracts.units import money_text
from feederbook_deploy.development import development_account


class NarrowLogs(BaseProvider):
    """Passes requests on, but refuses logs over more than ten blocks."""

    def __init__(self, node):
        super().__init__()
        self.inner = node.provider

    def make_request(self, method, params):
        if method == "eth_getLogs" and int(params[0]["toBlock"], 16) - int(params[0]["fromBlock"], 16) >= 10:
            return {"error": {"code": -32005, "message": "range too wide"}}
        return self.inner.make_request(method, params)


def test_logs_are_read_whole_from_a_node_that_limits_their_range(stage):
    receipts = stage.operator.send_all(stage.calls.set_caps(Caps(i)) for i in range(25))
    narrow = Market(Node(NarrowLogs(stage.node)), stage.market.address)
    events = narrow.events(range(receipts[0].block, receipts[-1].block + 1), ["CapsSet"])
    assert [event.values["caps"][0] for event in events] == list(range(25))


def test_a_dead_node_is_named_without_the_secrets_in_its_url():
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{unanswered.getsockname()[1]}"
        with pytest.raises(NodeError, match=f"No answer from the node at {place} ") as failure:
            connect(f"http://me:secret@{place}/secret").block()
    assert "secret" not in str(failure.value)


@pytest.mark.parametrize("url", ["", "127.0.0.1:8545", "ws://127.0.0.1", "http://127.0.0.1:port"])
def test_an_unusable_url_is_bad_input(url):
    with pytest.raises(InputError, match="not usable"):
        connect(url)


def test_a_call_that_would_revert_costs_no_gas(stage):
    sender = Sender(stage.node, development_account("oracle"))
    with pytest.raises(RevertError, match="Only the operator"):
        sender.send(stage.calls.set_caps(Caps()))
    assert stage.node.nonce(sender.address) == 0


def test_a_wallet_with_no_gas_money_is_told_so(stage):
    pauper = Sender(stage.node, development_account("pauper"))
    with pytest.raises(FeederbookError, match="cannot pay for the gas"):
        pauper.send(stage.market.token.mint(pauper.address, 1000))


def test_a_transaction_that_is_not_mined_is_reported_by_its_hash(stage):
    stage.node.request("evm_setAutomine", False)
    try:
        with pytest.raises(NodeError, match=r"sent as 0x\w{64} and is not mined"):
            Sender(stage.node, development_account("operator"), timeout_seconds=0).send(
                stage.calls.set_caps(Caps())
            )
    finally:
        stage.node.request("anvil_dropAllTransactions")
        stage.node.request("evm_setAutomine", True)


@pytest.mark.parametrize(("nano", "text"), [(0, "0.00"), (1, "0.000000001"), (-1_500_000_000, "-1.50")])
def test_money_is_written_as_people_type_it(nano, text):
    assert money_text(nano) == text
