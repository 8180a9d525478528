"""The durable sender on anvil, behind a faulty proxy. Each call mints tokens, so a repeat would show."""

import hmac
import multiprocessing
import os
import signal
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from itertools import count, pairwise

import pytest
import rlp
from eth_utils import keccak

from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import (
    Caps,
    DurableSender,
    FeeCeilingError,
    GasMoneyError,
    Outcome,
    PendingError,
    RevertError,
    Sender,
    connect,
)
from feederbook_contracts.chain.sending import journal as journal_file
from feederbook_contracts.chain.sending.broadcast import broadcast, sign
from feederbook_contracts.chain.sending.fees import Fees
from feederbook_deploy.deployment import token_creation
from feederbook_deploy.development import development_account, development_sender
from testkit.chains import START, UNIT, anvil
from testkit.proxy import SEND, FaultyProxy, refusal

GWEI = 10**9
ACCOUNT = development_account("operator")


class Rig:
    def __init__(self, stage, proxy, path):
        self.stage, self.node, self.proxy, self.path = stage, stage.node, proxy, path
        self.first_nonce = self.node.nonce(ACCOUNT.address)

    def sender(self, account=ACCOUNT, **options):
        return DurableSender(connect(self.proxy.url), account, self.path, **{"timeout_seconds": 10} | options)

    def mint(self, units=1):
        return self.stage.market.token.mint(ACCOUNT.address, units * UNIT)

    def minted(self):
        return self.stage.market.token.balance_nano(ACCOUNT.address) // UNIT

    def mine(self, base_fee_wei=None):
        if base_fee_wei:
            self.node.request("anvil_setNextBlockBaseFeePerGas", hex(base_fee_wei))
        self.node.request("evm_mine")

    def leave_pending(self, call, key=None, **options):
        self.node.request("evm_setAutomine", False)
        with pytest.raises(PendingError, match=r"0x\w{64}\) is unknown"):
            self.sender(timeout_seconds=0, **options).send(call, key)

    def mine_after_each_broadcast(self):
        self.proxy.after = lambda method, *_: self.mine() if method == SEND else None


@pytest.fixture
def rig(stage, tmp_path):
    # Rewinding anvil does not restore the next block's base fee.
    stage.node.request("anvil_setNextBlockBaseFeePerGas", hex(stage.node.block().base_fee_wei))
    with FaultyProxy(stage.node.provider.endpoint_uri) as proxy:
        yield Rig(stage, proxy, tmp_path / "state" / "journal.sqlite")
    stage.node.request("anvil_dropAllTransactions")
    stage.node.request("evm_setAutomine", True)


def offered(raw):
    """The tip, cap and gas of a raw transaction; or the gas price twice, if it is of the old kind."""
    data = bytes.fromhex(raw[2:])
    fields = rlp.decode(data[1:])[2:5] if data[0] == 2 else [rlp.decode(data)[i] for i in (1, 1, 2)]
    return tuple(map(int.from_bytes, fields))


def each_a_tenth_dearer(sent):
    offers = [offered(raw)[:2] for raw in dict.fromkeys(sent)]
    steps = [(a, b) for old, new in pairwise(offers) for a, b in zip(old, new, strict=True)]
    return bool(steps) and all(10 * b >= 11 * a for a, b in steps)


def test_a_call_is_in_a_private_journal_before_it_is_broadcast(rig):
    seen = []
    rig.proxy.before = lambda method, _: seen.extend(rig.sender().pending()) if method == SEND else None
    receipt = rig.sender().send(rig.mint())
    assert [each.transaction for each in seen] == [receipt.transaction]
    assert {path.stat().st_mode & 0o777 for path in rig.path.parent.iterdir()} == {0o600}
    assert rig.sender().pending() == rig.sender().recover() == []


def test_a_call_is_sent_again_on_request_unless_it_has_a_key(rig):
    rig.sender().send_all([rig.mint(), rig.mint()])
    assert rig.sender().send(rig.mint(10), key="once") == rig.sender().send(rig.mint(10), key="once")
    assert rig.minted() == 12


@pytest.mark.parametrize("automine", [True, False], ids=["nonce too low", "already known"])
@pytest.mark.parametrize("fault", ["resend", "swallow"])
def test_a_broadcast_that_seems_to_fail_goes_through_once(rig, fault, automine):
    rig.node.request("evm_setAutomine", automine)
    rig.mine_after_each_broadcast()
    setattr(rig.proxy, fault, True)
    assert rig.sender().send(rig.mint()).succeeded
    assert rig.minted() == 1


def test_an_unknown_outcome_is_said_and_the_next_run_reports_it_once(rig):
    rig.proxy.after = lambda method, *_: setattr(rig.proxy, "down", method == SEND)
    with pytest.raises(PendingError, match=r"is unknown\. No answer"):
        rig.sender(timeout_seconds=0).send(rig.mint())
    rig.proxy.heal()
    (found,) = rig.sender().recover()
    assert (found.succeeded, found.is_same(rig.mint()), found.is_same(rig.mint(2))) == (True, True, False)
    assert str(found) == f"An earlier mint (0x{found.receipt.transaction.hex()}) went through."
    assert (rig.sender().recover(), rig.minted()) == ([], 1)


def test_repeating_a_call_of_unknown_outcome_does_not_send_it_twice(rig):
    rig.leave_pending(rig.mint())
    assert [each.outcome for each in rig.sender(timeout_seconds=0).recover()] == [Outcome.PENDING]
    with pytest.raises(PendingError, match="no new mint is sent"):
        rig.sender(timeout_seconds=0).send(rig.mint())
    rig.mine_after_each_broadcast()
    rig.sender().send(rig.mint())
    assert rig.minted() == 1


def test_a_stop_ends_the_wait(rig):
    rig.node.request("evm_setAutomine", False)
    stop = threading.Event()
    rig.proxy.after = lambda method, *_: stop.set() if method == SEND else None
    with pytest.raises(PendingError):
        rig.sender(stop=stop, timeout_seconds=10**6).send(rig.mint())


def test_a_transaction_under_the_base_fee_is_replaced_within_the_ceiling(rig):
    rig.leave_pending(rig.mint())
    rig.mine(base_fee_wei=100 * GWEI)
    with pytest.raises(PendingError, match="ceiling of 50 gwei") as held:
        rig.sender(max_fee_wei=50 * GWEI, replace_after_seconds=0, timeout_seconds=1).send(rig.mint())
    assert held.value.at_ceiling
    assert max(offered(raw)[1] for raw in rig.proxy.sent) == 50 * GWEI
    rig.mine_after_each_broadcast()
    rig.sender(replace_after_seconds=0).send(rig.mint())
    assert each_a_tenth_dearer(rig.proxy.sent)
    assert rig.minted() == 1


def test_an_offer_that_the_node_refuses_as_too_cheap_is_raised_at_once(rig):
    rig.node.request("anvil_setNextBlockBaseFeePerGas", hex(500 * GWEI))
    assert rig.sender().send(rig.mint()).succeeded
    assert (len(rig.proxy.sent), rig.minted()) == (2, 1)


def test_nothing_is_sent_while_gas_costs_more_than_the_ceiling(rig):
    rig.mine(base_fee_wei=100 * GWEI)
    with pytest.raises(FeeCeilingError, match=r"100 gwei, over the ceiling of 0\.5 gwei"):
        rig.sender(max_fee_wei=GWEI // 2).send(rig.mint())
    assert rig.proxy.sent == rig.sender().pending() == []


def test_a_halted_chain_does_not_drive_the_fee_up_for_ever(rig):
    rig.leave_pending(rig.mint())
    for _ in range(16):
        rig.sender(replace_after_seconds=0, timeout_seconds=0).recover()
    assert rig.proxy.sent[-1] == rig.proxy.sent[-2]
    assert offered(rig.proxy.sent[-1])[0] < 5 * offered(rig.proxy.sent[0])[0]


def test_a_gas_price_is_raised_on_a_chain_with_no_base_fee(tmp_path):
    with anvil("--hardfork", "berlin", "--no-mining") as url, FaultyProxy(url) as proxy:
        node = connect(url)
        development_sender(node, "operator")
        proxy.after = lambda *_: node.request("evm_mine") if len(proxy.sent) == 3 else None
        sender = DurableSender(connect(proxy.url), ACCOUNT, tmp_path / "j", replace_after_seconds=0)
        assert sender.send(replace(token_creation(), data=b"\0")).succeeded
    assert not proxy.sent[0].startswith("0x02")
    assert each_a_tenth_dearer(proxy.sent)


def test_the_earlier_version_may_be_the_one_that_is_mined(rig):
    rig.leave_pending(rig.mint())
    (first,) = rig.sender().pending()
    rig.proxy.before = lambda method, _: rig.mine() if method == SEND else None
    assert rig.sender(replace_after_seconds=0).send(rig.mint()).transaction == first.transaction
    assert (len(set(rig.proxy.sent)), rig.minted()) == (2, 1)


@pytest.mark.parametrize("answer", [{"result": None}, refusal("transaction indexing is in progress")])
def test_a_late_receipt_is_not_taken_for_a_lost_nonce(rig, answer):
    asked = count()
    rig.proxy.before = lambda method, _: answer if "Receipt" in method and next(asked) < 6 else None
    rig.sender().send(rig.mint())
    assert (len(rig.proxy.sent), rig.minted()) == (1, 1)


@pytest.mark.parametrize(("theirs", "total"), [(10, 11), (1, 1)], ids=["another call", "the same call"])
def test_a_nonce_taken_by_another_program(rig, theirs, total):
    def overtake(method, _):
        if method == SEND and not rig.proxy.sent:
            Sender(rig.node, ACCOUNT).send(replace(rig.mint(theirs), gas=200_000))

    rig.proxy.before = overtake
    assert rig.sender().send(rig.mint()).succeeded
    assert rig.minted() == total


def test_a_stuck_call_that_has_gone_stale_is_cancelled_and_the_next_goes_through(rig):
    slot = rig.stage.next_slot()
    rig.leave_pending(rig.stage.calls.set_prices(rig.stage.market.slot(slot).prices, slot))
    rig.node.request("anvil_setNextBlockBaseFeePerGas", hex(100 * GWEI))
    rig.stage.travel(rig.stage.market.parameters.ends_at(slot))
    rig.mine_after_each_broadcast()
    rig.sender().send(rig.mint())
    (found,) = rig.sender().recover()
    assert (found.call.label, found.outcome, found.receipt) == ("setPrices", Outcome.DROPPED, None)
    assert rig.minted() == 1


def test_with_the_journal_deleted_a_call_still_in_the_pool_is_not_repeated(rig):
    rig.leave_pending(rig.mint())
    rig.path.unlink()
    looks = count()
    rig.proxy.before = lambda method, _: rig.mine() if "Count" in method and next(looks) == 6 else None
    assert rig.sender().send(rig.mint()).succeeded
    assert (len(rig.proxy.sent), rig.minted()) == (1, 1)


def test_a_stuck_transaction_that_no_journal_knows_is_outbid(rig):
    rig.node.request("evm_setAutomine", False)
    stuck = sign(ACCOUNT, rig.node.chain_id, rig.first_nonce, rig.mint(10), Fees(40 * GWEI, 40 * GWEI))
    assert broadcast(rig.node, stuck) is None
    rig.mine(base_fee_wei=100 * GWEI)
    rig.mine_after_each_broadcast()
    rig.sender(replace_after_seconds=0.05).send(rig.mint())
    assert rig.minted() == 1


@pytest.mark.parametrize("key", [None, "once"])
def test_calls_lost_to_a_reorg_go_through_once(rig, key):
    snapshot = rig.node.request("evm_snapshot")
    Sender(rig.node, ACCOUNT).send(rig.mint(100))
    rig.sender().send(rig.mint(10))
    rig.sender().send(rig.mint(), key)
    rig.node.request("evm_revert", snapshot)
    receipt = rig.sender().send(rig.mint(), key)
    assert (rig.node.receipt(receipt.transaction), rig.minted()) == (receipt, 11)


def test_a_gap_that_a_reorg_opens_below_a_waiting_call_is_closed_with_no_higher_fee(rig):
    snapshot = rig.node.request("evm_snapshot")
    Sender(rig.node, ACCOUNT).send(rig.mint(100))
    sender = rig.sender(replace_after_seconds=0.05, timeout_seconds=5)
    sender.send(rig.mint(10))

    def reorganise(method, _):
        if method == SEND:
            rig.proxy.heal()
            rig.node.request("evm_revert", snapshot)

    rig.proxy.before = reorganise
    receipt = sender.send(rig.mint())
    assert receipt.transaction == keccak(hexstr=rig.proxy.sent[1])
    assert (rig.minted(), rig.node.nonce(ACCOUNT.address)) == (11, rig.first_nonce + 3)
    assert [(each.is_same(rig.mint(10)), each.succeeded) for each in sender.recover()] == [(True, True)]


def test_a_secret_depends_on_the_key_and_the_purpose_alone(rig):
    secret = rig.sender().secret("salt")
    assert secret == Sender(rig.node, ACCOUNT).secret("salt") == hmac.digest(ACCOUNT.key, b"salt", "sha256")
    assert secret not in (
        rig.sender().secret("pepper"),
        rig.sender(development_account("meter")).secret("salt"),
    )


def test_a_keyed_call_whose_nonce_a_reorg_gave_away_is_sent_again(rig):
    snapshot = rig.node.request("evm_snapshot")
    rig.sender().send(rig.mint(), "once")
    rig.node.request("evm_revert", snapshot)
    Sender(rig.node, ACCOUNT).send(rig.mint(10))
    assert rig.sender().send(rig.mint(), "once") == rig.sender().send(rig.mint(), "once")
    assert rig.minted() == 11


def test_no_gas_money_is_said_and_leaves_nothing_to_be_sent_later(rig):
    pauper = rig.sender(development_account("pauper"))
    with pytest.raises(GasMoneyError, match="cannot pay for the gas of mint"):
        pauper.send(rig.mint(10))
    development_sender(rig.node, "pauper")
    pauper.send(rig.mint())
    assert (pauper.recover(), rig.minted()) == ([], 1)


def test_a_call_that_would_revert_is_not_sent(rig):
    with pytest.raises(RevertError, match="Only the operator"):
        rig.sender(development_account("oracle")).send(rig.stage.calls.set_caps(Caps()))
    assert rig.proxy.sent == []


@pytest.mark.parametrize(("estimate", "gas"), [(1, 150_000), (400_000, 500_000), (16 * 10**6, 2**24)])
def test_gas_is_the_larger_of_the_formula_and_the_estimate(rig, estimate, gas):
    rig.proxy.before = lambda method, _: {"result": hex(estimate)} if method == "eth_estimateGas" else None
    rig.sender().send(rig.mint())
    assert offered(rig.proxy.sent[0])[2] == gas


def send_once(url, path, call, key):
    DurableSender(connect(url), ACCOUNT, path).send(call, key)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_kill_9_around_every_request_neither_loses_nor_repeats_a_call(rig):
    for step in count():
        moments, key, started = count(), f"call {step}", threading.Event()
        child = multiprocessing.get_context("fork").Process(
            target=send_once, args=(rig.proxy.url, rig.path, rig.mint(), key)
        )

        def kill(*_, child=child, moments=moments, step=step, started=started):
            if next(moments) == step and started.wait():
                os.kill(child.pid, signal.SIGKILL)
                return refusal("killed")
            return None

        # Only a broadcast changes anything, so for the rest, before one request is after the last.
        rig.proxy.before = lambda method, _, kill=kill: kill() if method == SEND else None
        rig.proxy.after = kill
        child.start()
        started.set()
        child.join()
        send_once(rig.node.provider.endpoint_uri, rig.path, rig.mint(), key)
        assert rig.minted() == step + 1
        if child.exitcode != -signal.SIGKILL:
            break
    assert (child.exitcode, step > 10) == (0, True)


@pytest.mark.parametrize("names", [("one", "one"), ("one", "two")], ids=["one journal", "two journals"])
def test_two_senders_share_a_key(rig, names):
    def run(name, units):
        sender = DurableSender(connect(rig.proxy.url), ACCOUNT, rig.path.with_name(name))
        sender.send_all([rig.mint(units)] * 4)

    with ThreadPoolExecutor() as pool:
        list(pool.map(run, names, (1, 10)))
    assert rig.minted() == 44


def test_a_sender_that_cannot_get_its_turn_sends_nothing(rig):
    with (
        journal_file.account_lock(rig.path, ACCOUNT.address, 0),
        pytest.raises(FeederbookError, match="Another pro"),
    ):
        rig.sender(timeout_seconds=0).send(rig.mint())
    assert rig.proxy.sent == []


def test_accounts_and_restarted_chains_share_a_journal_and_nothing_else(rig):
    from feederbook_deploy.embedded import embedded_node

    rig.leave_pending(rig.mint(), "token")
    assert rig.sender(development_account("oracle")).recover() == []
    for start in (START, START + 1):
        node = embedded_node(start)
        development_sender(node, "operator")
        DurableSender(node, ACCOUNT, rig.path).send(token_creation(), "token")
        assert node.nonce(ACCOUNT.address) == 1
    assert len(rig.sender().pending()) == 1


def test_the_journal_is_pruned_and_keeps_keys_longer(rig, monkeypatch):
    monkeypatch.setattr(journal_file, "KEPT_PLAIN", 2)
    rig.sender().send(rig.mint(), "once")
    rig.sender().send_all([rig.mint()] * 5)
    with closing(sqlite3.connect(rig.path)) as database:
        assert database.execute("SELECT key FROM entries").fetchall() == [("once",), (None,), (None,)]


def test_a_newer_or_damaged_journal_is_refused_and_left_as_it_is(rig):
    rig.sender().recover()
    with closing(sqlite3.connect(rig.path)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="has version 2"):
        rig.sender().send(rig.mint())
    rig.path.write_text("not a database")
    with pytest.raises(InputError, match="is damaged"):
        rig.sender().send(rig.mint())
    assert (rig.path.read_text(), rig.proxy.sent) == ("not a database", [])
