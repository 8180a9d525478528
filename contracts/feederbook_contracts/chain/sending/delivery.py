"""Seeing one nonce through: broadcast, replace, cancel, and find out what was mined.

Every version of an entry has the same nonce, so at most one is mined. What the node says to a broadcast
only steers the fees; the outcome is always read from the chain.
"""

import logging
import threading
import time
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace

from eth_account.signers.local import LocalAccount

from feederbook_contracts.chain.node import MAX_TRANSACTION_GAS, Call, Node, NodeError, Receipt, RpcError
from feederbook_contracts.chain.reverts import RevertError
from feederbook_contracts.chain.sending.broadcast import Cause, Refusal, Signed, broadcast, pauses, sign
from feederbook_contracts.chain.sending.fees import FeeCeilingError, Fees, gwei
from feederbook_contracts.chain.sending.journal import Entry, Journal, Outcome, Version
from feederbook_contracts.errors import FeederbookError

_REORG_BLOCKS = 64
_UNPRUNED_BLOCKS = 32

_log = logging.getLogger(__name__)


class PendingError(NodeError):
    """The outcome of `transaction` is unknown. It stays in the journal, and may still be mined.

    `at_ceiling` says whether the ceiling on fees is what holds it back.
    """

    def __init__(self, message: str, transaction: bytes | None = None, at_ceiling: bool = False) -> None:
        super().__init__(message)
        self.transaction = transaction
        self.at_ceiling = at_ceiling


@dataclass(frozen=True, slots=True)
class Route:
    """What the deliveries of one `send` or `recover` share. `deadline` is on the monotonic clock."""

    node: Node
    account: LocalAccount
    journal: Journal
    max_fee_wei: int | None
    replace_after_seconds: float
    deadline: float
    stop: threading.Event

    def blank(self) -> Call:
        return Call.empty(self.account.address)

    def with_gas(self, call: Call) -> Call:
        """A roll-up charges for data in gas, which a formula cannot know and the node's estimate does."""
        estimate = self.node.estimate_gas(call, self.account.address) or 0
        return replace(call, gas=min(max(call.gas, estimate + estimate // 4), MAX_TRANSACTION_GAS))


class Delivery:
    """Broadcasts one journal entry, and polls until its nonce is spent or the time is up.

    `close_gap` spends any lower nonces that a reorg has freed, and returns whether there were any.
    """

    def __init__(self, route: Route, entry: Entry, close_gap: Callable[[], bool]) -> None:
        self._route, self._entry, self._close_gap = route, entry, close_gap
        self._node, self._address = route.node, route.account.address
        self._refusal: Refusal | None = None
        self._at_ceiling = False
        self._due = 0.0
        self._receipt: Receipt | None = None

    def finish(self) -> Receipt | None:
        """Sets the entry's outcome and returns the call's receipt, if it has one; the caller saves it.

        Once anything is signed, the only failure is `PendingError`.
        """
        entry, route, pause = self._entry, self._route, pauses()
        if not entry.versions and self._node.nonce(self._address, pending=True) > entry.nonce:
            # The pool holds a transaction that the journal lacks. It may be this call, so wait for it first.
            now = time.monotonic()
            self._due = min(now + route.replace_after_seconds, (now + route.deadline) / 2)
        while True:
            outage = None
            try:
                if self._decided():
                    return self._receipt
                if time.monotonic() >= self._due:
                    self._broadcast_next()
            except FeederbookError as error:
                if not entry.versions:
                    raise
                outage = error
            refused_for_good = self._refusal is not None and self._refusal.final
            if refused_for_good or time.monotonic() >= route.deadline or route.stop.wait(next(pause)):
                return self._check_once_more(outage)

    def _check_once_more(self, outage: FeederbookError | None) -> Receipt | None:
        try:
            if outage is None and self._decided():
                return self._receipt
        except NodeError as error:
            outage = error
        raise self._unknown(outage)

    def _decided(self) -> bool:
        """Whether the chain shows how the nonce was spent. If so, the entry's outcome is set."""
        entry = self._entry
        if self._node.nonce(self._address) <= entry.nonce:
            return False
        # The nonce is spent, so there is nothing more to broadcast unless a reorg frees it.
        self._due = max(self._due, time.monotonic() + self._route.replace_after_seconds)
        for version in reversed(entry.versions):
            if receipt := self._node.receipt(version.hash):
                return self._close(receipt, version.cancels)
        spent, same_call = self._spender()
        if same_call is not None:
            receipt = self._node.receipt(same_call)
            return receipt is not None and self._close(receipt, cancels=False)
        if spent:
            entry.outcome = Outcome.DROPPED
        return spent

    def _close(self, receipt: Receipt, cancels: bool) -> bool:
        self._entry.mined = receipt.transaction
        if cancels:
            self._entry.outcome = Outcome.DROPPED
        else:
            self._entry.outcome = Outcome.SUCCEEDED if receipt.succeeded else Outcome.REVERTED
            self._receipt = receipt
        return True

    def _spender(self) -> tuple[bool, bytes | None]:
        """Whether a block shows the nonce spent, and the transaction's hash if it makes this very call.

        A missing receipt proves nothing, for receipts can lag behind nonces. So the block is read.
        """
        entry = self._entry
        blocks = range(max(0, entry.first_block - _REORG_BLOCKS), self._node.block_number() + 1)
        index = bisect_right(blocks, entry.nonce, key=lambda number: self._nonce_in(number, blocks[-1]))
        block = (
            self._node.request("eth_getBlockByNumber", hex(blocks[index]), True) if blocks[index:] else None
        )
        if block is None:
            return False, None
        ours = {"0x" + version.hash.hex() for version in entry.versions if not version.cancels}
        wanted = (self._address.lower(), entry.nonce, (entry.call.to or "").lower(), entry.call.data.hex())
        for each in block["transactions"]:
            if isinstance(each, str):
                if each in ours:
                    return True, bytes.fromhex(each[2:])
            elif wanted == (
                each["from"].lower(),
                int(each.get("nonce") or "0x0", 16),
                (each.get("to") or "").lower(),
                each["input"][2:],
            ):
                return True, bytes.fromhex(each["hash"][2:])
        return True, None

    def _nonce_in(self, block: int, head: int) -> int:
        try:
            return int(self._node.request("eth_getTransactionCount", self._address, hex(block)), 16)
        except RpcError:
            if head - block < _UNPRUNED_BLOCKS:
                raise
            # The node has pruned that state. Receipts of blocks so old do not lag.
            return 0

    def _broadcast_next(self) -> None:
        """Broadcasts a first version, a replacement, or the last version again."""
        entry, route = self._entry, self._route
        if entry.versions and self._node.nonce(self._address) < entry.nonce and self._close_gap():
            # It was the gap that held it up, not its fee. The node may have dropped it meanwhile.
            self._repeat()
            self._due = time.monotonic() + route.replace_after_seconds
            return
        going = Fees.asked_by(self._node, refused=self._refusal is not None)
        if entry.versions:
            self._replace_or_repeat(going)
        else:
            self._begin(going)
        cause = self._refusal.cause if self._refusal else None
        waited = time.time() - entry.created_at >= route.replace_after_seconds
        outbid = cause is Cause.TOO_CHEAP or (cause is Cause.NONCE_CONTESTED and waited)
        pause = 0 if outbid and not self._at_ceiling else route.replace_after_seconds
        self._due = time.monotonic() + pause

    def _begin(self, going: Fees) -> None:
        entry, ceiling_wei = self._entry, self._route.max_fee_wei
        if ceiling_wei is not None and going.floor_wei > ceiling_wei:
            raise FeeCeilingError(
                f"Gas costs {gwei(going.floor_wei)}, over the ceiling of {gwei(ceiling_wei)}, so "
                f"{entry.call.label} was not sent. Try again later, or raise max_fee_gwei."
            )
        if refusal := self._offer(entry.call, going.within(ceiling_wei), cancels=False):
            raise refusal.error(self._address, entry.call)

    def _replace_or_repeat(self, going: Fees) -> None:
        """Raises the fee or cancels the call where that is due, and else broadcasts the last version
        again.
        """
        entry, route, last = self._entry, self._route, self._entry.versions[-1]
        cause = self._refusal.cause if self._refusal else None
        refused = cause in (Cause.TOO_CHEAP, Cause.NONCE_CONTESTED)
        cancels = last.cancels or entry.abandoned or self._would_revert()
        overdue = time.time() - last.signed_at >= route.replace_after_seconds
        lags = last.fees.lags(going, refused=refused)
        fees = last.fees.raised(going, route.max_fee_wei, steeply=refused)
        wanted = cancels != last.cancels or (lags and (overdue or refused))
        self._at_ceiling = wanted and fees is None
        if wanted and fees:
            call = route.with_gas(route.blank()) if cancels else entry.call
            _log.info("Replacing %s at nonce %d, at %s", entry.call.label, entry.nonce, gwei(fees.cap_wei))
            if self._offer(call, fees, cancels) is None:
                return
        self._repeat()
        if self._refusal and self._refusal.final and fees and not cancels:
            # It can no longer be sent as it is, and must not hold up the calls behind it.
            refusal = self._refusal
            if self._offer(route.with_gas(route.blank()), fees, cancels=True):
                self._refusal = refusal

    def _repeat(self) -> None:
        last = self._entry.versions[-1]
        call = replace(self._route.blank() if last.cancels else self._entry.call, gas=last.gas)
        self._refusal = broadcast(self._node, self._sign(call, last.fees))

    def _would_revert(self) -> bool:
        try:
            self._node.simulate(self._entry.call, self._address)
        except RevertError:
            return True
        except RpcError:
            pass
        return False

    def _sign(self, call: Call, fees: Fees) -> Signed:
        return sign(self._route.account, self._node.chain_id, self._entry.nonce, call, fees)

    def _offer(self, call: Call, fees: Fees, cancels: bool) -> Refusal | None:
        """Journals a new version, then broadcasts it. One refused for good is taken back, with the reason."""
        entry, journal, signed = self._entry, self._route.journal, self._sign(call, fees)
        entry.versions.append(Version(signed.hash, fees, call.gas, cancels, time.time()))
        try:
            journal.save(entry)
        except FeederbookError:
            entry.versions.pop()
            raise
        self._refusal = broadcast(self._node, signed)
        # A repeated request can be refused because the first was mined and took the gas money.
        if not (self._refusal and self._refusal.final) or self._node.receipt(signed.hash):
            return None
        entry.versions.pop()
        if entry.versions:
            journal.save(entry)
        else:
            journal.forget(entry)
        return self._refusal

    def _unknown(self, outage: FeederbookError | None) -> FeederbookError:
        """The error to raise when the wait ends with no outcome."""
        entry, ceiling_wei = self._entry, self._route.max_fee_wei
        if not entry.versions:
            return outage or NodeError(
                f"Another transaction of {self._address} is waiting to be mined, so {entry.call.label} "
                "was not sent. See what becomes of that one, then try again."
            )
        if outage:
            why = str(outage)
        elif self._at_ceiling and ceiling_wei is not None:
            why = f"Its fee is held at the ceiling of {gwei(ceiling_wei)}: wait, or raise max_fee_gwei."
        elif self._refusal:
            why = str(self._refusal.error(self._address, entry.call)).rstrip(".") + "."
        else:
            why = "It is not mined yet."
        transaction = entry.versions[-1].hash
        return PendingError(
            f"The outcome of {entry.call.label} (0x{transaction.hex()}) is unknown. {why} "
            "It may still go through; the next run finds out before it sends anything else.",
            transaction,
            self._at_ceiling,
        )
