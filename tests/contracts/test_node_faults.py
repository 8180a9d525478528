"""Retries, log limits, and the words of real nodes."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederbook_contracts.chain import Caps, Market, NodeError, RpcError, Sender, connect
from feederbook_contracts.chain import node as node_module
from feederbook_contracts.chain.sending.broadcast import Cause, Refusal
from feederbook_contracts.chain.sending.fees import Fees
from feederbook_deploy.development import development_account
from testkit.proxy import FaultyProxy, refusal


@pytest.fixture
def proxy(node, monkeypatch):
    monkeypatch.setattr(node_module, "_BACKOFF_SECONDS", (0.001, 0.004))
    with FaultyProxy(node.provider.endpoint_uri) as proxy:
        yield proxy


@pytest.mark.parametrize(
    ("fault", "words"), [("down", "No answer"), ("stall", "Timeout"), ("throttle", "Too many requests")]
)
def test_retries_outlast_a_short_fault_and_end_in_a_sentence(node, proxy, fault, words):
    patient = connect(proxy.url, timeout_seconds=0.3 if fault == "stall" else 30, retries=1)
    setattr(proxy, fault, 1)
    assert patient.block() == node.block()
    setattr(proxy, fault, 3)
    with pytest.raises(NodeError, match=words):
        patient.block()
    assert getattr(proxy, fault) == 1


def test_a_rate_limit_is_not_taken_for_a_range_limit(stage, proxy):
    asked = []
    proxy.before = lambda _, params: asked.append(params) or refusal("request rate exceeded", -32005)
    with pytest.raises(NodeError, match="Too many requests"):
        connect(proxy.url, retries=2).logs(stage.market.address, range(5))
    assert asked == [asked[0]] * 3


@pytest.mark.parametrize("status", [200, 400, 413])
def test_logs_are_read_whole_ten_blocks_at_a_time(stage, proxy, status):
    receipts = stage.operator.send_all(stage.calls.set_caps(Caps(i)) for i in range(23))
    proxy.log_limit, proxy.log_status = 10, status
    narrow = Market(connect(proxy.url), stage.market.address)
    events = narrow.events(range(receipts[0].block, receipts[-1].block + 1), ["CapsSet"])
    assert [event.values["caps"][0] for event in events] == list(range(23))


def test_the_plain_sender_takes_a_repeated_broadcast_for_what_it_is(stage, proxy):
    proxy.swallow = 1
    sender = Sender(connect(proxy.url, retries=1), development_account("operator"))
    assert sender.send(stage.calls.set_caps(Caps(7))).succeeded
    assert proxy.sent == [proxy.sent[0]] * 2


@pytest.mark.parametrize(
    ("cause", "reasons"),
    [
        (Cause.KNOWN, ["already known", "transaction already imported", "AlreadyKnown", "Known transaction"]),
        (Cause.NONCE_USED, ["nonce too low", "OldNonce", "Transaction nonce is too low"]),
        (Cause.NONCE_CONTESTED, ["replacement transaction underpriced", "ReplacementNotAllowed"]),
        (Cause.NONCE_CONTESTED, ["FeeTooLowToCompete"]),
        (Cause.TOO_CHEAP, ["transaction underpriced", "max fee per gas less than block base fee"]),
        (Cause.TOO_CHEAP, ["Gas price below configured minimum gas price", "FeeTooLow"]),
        (Cause.NO_GAS_MONEY, ["insufficient funds for gas * price + value", "InsufficientFunds"]),
        (Cause.NO_GAS_MONEY, ["Upfront cost exceeds account balance", "not enough funds for gas"]),
        (Cause.INVALID, ["exceeds block gas limit", "oversized data", "Wrong chainId"]),
        (Cause.OTHER, ["unknown transaction type", "txpool is full", "internal error"]),
    ],
)
def test_refusals_are_understood_in_each_nodes_words(cause, reasons):
    assert {Refusal.of(RpcError("", -32000, reason)).cause for reason in reasons} == {cause}


WEI = st.integers(0, 10**12)


@given(WEI, WEI, WEI, WEI, st.none() | WEI, st.booleans(), st.booleans())
def test_a_replacement_is_a_tenth_dearer_and_under_the_ceiling(
    tip, more, going_tip, base, ceiling, old, steep
):
    last = Fees(tip + more, None if old else tip)
    offer = last.raised(Fees(2 * base + going_tip, None if old else going_tip), ceiling, steeply=steep)
    if offer is None:
        assert ceiling <= 1.1 * last.cap_wei + 1
    else:
        assert all(10 * offer.fields()[name] >= 11 * wei for name, wei in last.fields().items())
        assert offer.bid_wei <= offer.cap_wei <= (offer.cap_wei if ceiling is None else ceiling)
