"""A sender that survives crashes, outages and stuck fees, and sends no call twice.

`send` takes the account's lock, finishes the journal's pending entries, and looks for an earlier success of
the same call. Only if there is none does it take a new nonce, which a `Delivery` then sees through. Four
rules keep a call from taking effect twice:

- Every transaction is in the journal before it is broadcast, so a crash cannot hide one.
- Each retry and replacement has the same nonce, and a chain mines only one transaction for a nonce.
- The call moves to a new nonce only when a block shows that something else has spent the old one. A time-out,
  or a node's refusal, is never taken as proof of that.
- A caller that repeats a call gets the earlier receipt. The repeat is recognised by its `key`, or else by its
  recipient and data for as long as the first outcome is unreported.

There are limits. A receipt is returned with no confirmations, and a reorg is noticed only at the next `send`
or `recover`. A mined call is no longer recognised once its entry is pruned or the journal is deleted.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from eth_account.signers.local import LocalAccount

from feederbook_contracts.chain.node import Call, Node, NodeError, Receipt
from feederbook_contracts.chain.sending.delivery import Delivery, PendingError, Route
from feederbook_contracts.chain.sending.journal import Entry, Journal, Outcome, account_lock
from feederbook_contracts.chain.sending.sender import Sender
from feederbook_contracts.errors import FeederbookError

_NONCES_TRIED = 8

_SENTENCES = {
    Outcome.PENDING: "is not mined yet, and may still go through",
    Outcome.SUCCEEDED: "went through",
    Outcome.REVERTED: "was refused by the contract, and changed nothing",
    Outcome.DROPPED: "did not go through, and no longer can",
}


def _same(one: Call, other: Call) -> bool:
    return (one.to, one.data) == (other.to, other.data)


@dataclass(frozen=True, slots=True)
class Recovered:
    """What became of a call whose outcome was never reported. `str()` says it in a sentence.

    `call` and `key` are as they were given to `send`. `transaction` is the hash that was mined, or else the
    last one signed. `receipt` is there if the call was mined. `sent_at` is Unix time on the sender's own
    clock.
    """

    call: Call
    key: str | None
    outcome: Outcome
    transaction: bytes
    receipt: Receipt | None
    sent_at: float

    @property
    def succeeded(self) -> bool:
        return self.outcome is Outcome.SUCCEEDED

    def is_same(self, call: Call) -> bool:
        """Whether sending that call would repeat this one."""
        return _same(self.call, call)

    def __str__(self) -> str:
        return f"An earlier {self.call.label} (0x{self.transaction.hex()}) {_SENTENCES[self.outcome]}."


def _recovered(entry: Entry, receipt: Receipt | None = None) -> Recovered:
    transaction = entry.mined or entry.versions[-1].hash
    return Recovered(entry.call, entry.key, entry.outcome, transaction, receipt, entry.created_at)


class DurableSender(Sender):
    """Sends one transaction at a time, and writes each to a journal first.

    - `node` is the chain, and `account` signs and pays for gas.
    - `journal` is an SQLite file, made when first needed. Programs that share an account should share it.
    - `max_fee_wei` is a ceiling on the price of one gas, or None for no ceiling.
    - `replace_after_seconds` is how long a transaction waits before its fee is raised.
    - `timeout_seconds` bounds the wait for the account's lock, and then the wait for outcomes.
    - Setting the event `stop` ends a wait for an outcome as a time-out would.
    """

    def __init__(
        self,
        node: Node,
        account: LocalAccount,
        journal: Path,
        *,
        max_fee_wei: int | None = None,
        replace_after_seconds: float = 30,
        timeout_seconds: float = 120,
        stop: threading.Event | None = None,
    ) -> None:
        super().__init__(node, account, timeout_seconds=timeout_seconds)
        self.stop = stop or threading.Event()
        self._path = journal
        self._max_fee_wei = max_fee_wei
        self._replace_after_seconds = replace_after_seconds

    def send(self, call: Call, key: str | None = None) -> Receipt:
        """Sends `call`, and returns its receipt once it has succeeded.

        Earlier transactions are finished first. If one of them is this call and succeeded, its receipt is
        returned and nothing new is sent. With a `key`, any call that had the same key counts as this call.
        Without one, a call with the same recipient and data counts, until its outcome has been reported.

        `PendingError` means that the outcome is not known yet. After any other error, the call has not gone
        through.
        """
        with self._route() as route:
            try:
                self._catch_up(route)
            except PendingError as error:
                message = f"{error} Until then, no new {call.label} is sent."
                raise PendingError(message, error.transaction, error.at_ceiling) from None
            if receipt := self._earlier(route, call, key):
                return receipt
            for _ in range(_NONCES_TRIED):
                # The nonce is read before the call is tried, so that the trial sees all earlier nonces.
                nonce, head = self._next_nonce(route), self.node.block_number()
                entry = Entry(nonce, route.with_gas(call), key, head)
                self.node.simulate(entry.call, self.address)
                receipt = self._deliver(route, entry)
                if receipt or entry.versions:
                    entry.reported = True
                    # A full disk must not pass for a failed call. The entry stays pending, which is safe.
                    with suppress(FeederbookError):
                        route.journal.save(entry)
                if receipt:
                    return self._succeeded(entry.call, receipt)
        raise NodeError(
            f"Another program keeps using the nonces of {self.address}, so {call.label} did not go through. "
            "Stop that program, or give it a wallet of its own."
        )

    def recover(self) -> list[Recovered]:
        """Finishes what earlier runs left, and returns each outcome that was not yet reported.

        A final outcome is returned once, and sending that call again without a key is then a new call. A call
        that is still pending is returned each time.
        """
        with self._route() as route:
            with suppress(PendingError):
                self._catch_up(route)
            entries = route.journal.unreported()
            found = [_recovered(entry, self._receipt_of(entry)) for entry in entries]
            for entry in entries:
                if entry.outcome is not Outcome.PENDING:
                    entry.reported = True
                    route.journal.save(entry)
            return found

    def pending(self) -> list[Recovered]:
        """The calls that the journal has no outcome for. Nothing is sent, and nothing waited for."""
        return [_recovered(entry) for entry in self._journal().pending()]

    def _journal(self) -> Journal:
        # A development chain that starts afresh keeps its id, but not its first block.
        return Journal(self._path, f"{self.node.chain_id}:0x{self.node.block(0).hash.hex()}", self.address)

    @contextmanager
    def _route(self) -> Iterator[Route]:
        with account_lock(self._path, self.address, self._timeout_seconds):
            yield Route(
                self.node,
                self._account,
                self._journal(),
                self._max_fee_wei,
                self._replace_after_seconds,
                time.monotonic() + self._timeout_seconds,
                self.stop,
            )

    def _catch_up(self, route: Route) -> None:
        """Gives every entry an outcome, also those that a reorg has undone."""
        self._reopen_undone(route)
        self._finish_all(route, route.journal.pending())

    def _finish_all(self, route: Route, entries: list[Entry]) -> None:
        for entry in entries:
            self._fill_below(route, entry.nonce)
            self._deliver(route, entry)
            route.journal.save(entry)

    def _deliver(self, route: Route, entry: Entry) -> Receipt | None:
        return Delivery(route, entry, partial(self._close_gap, route, entry.nonce)).finish()

    def _close_gap(self, route: Route, nonce: int) -> bool:
        """Spends the lower nonces that a reorg has freed. False if the node's count only lags."""
        self._reopen_undone(route)
        undone = [entry for entry in route.journal.pending() if entry.nonce < nonce]
        self._finish_all(route, undone)
        return self._fill_below(route, nonce) or bool(undone)

    def _fill_below(self, route: Route, nonce: int) -> bool:
        """Only a reorg leaves free nonces below an entry, which cannot be mined until they are spent."""
        filled = False
        while (free := self._next_nonce(route)) < nonce:
            filler = Entry(free, route.with_gas(route.blank()), None, self.node.block_number())
            self._deliver(route, filler)
            filler.reported = filled = True
            route.journal.save(filler)
        return filled

    def _reopen_undone(self, route: Route) -> None:
        for entry in route.journal.mined_from(self.node.nonce(self.address)):
            if entry.mined and self.node.receipt(entry.mined) is None:
                self._reopen(route, entry)

    def _reopen(self, route: Route, entry: Entry) -> None:
        if not entry.versions:
            # Another sender's transaction made this call, and this journal has nothing to broadcast.
            route.journal.forget(entry)
            return
        # Whoever was told that it failed may have repeated it, so it must not succeed now.
        entry.abandoned = entry.outcome is not Outcome.SUCCEEDED
        entry.outcome, entry.mined, entry.reported = Outcome.PENDING, None, False
        route.journal.save(entry)

    def _next_nonce(self, route: Route) -> int:
        # Behind a load balancer, the count can lag a receipt that was already seen.
        nonce = self.node.nonce(self.address)
        return max([nonce, *(entry.nonce + 1 for entry in route.journal.mined_from(nonce))])

    def _earlier(self, route: Route, call: Call, key: str | None) -> Receipt | None:
        """The receipt of an earlier success of this call, if the journal knows of one."""
        if key is None:
            entries = [entry for entry in route.journal.unreported() if _same(entry.call, call)]
        else:
            entries = route.journal.keyed(key)
        for entry in entries:
            receipt = self._receipt_of(entry)
            if receipt is None and entry.outcome is Outcome.SUCCEEDED:
                self._reopen(route, entry)
                receipt = self._deliver(route, entry) if entry.versions else None
            if entry.versions:
                entry.reported = True
                route.journal.save(entry)
            if receipt and receipt.succeeded:
                return receipt
        return None

    def _receipt_of(self, entry: Entry) -> Receipt | None:
        if entry.mined is None or entry.outcome is Outcome.DROPPED:
            return None
        return self.node.receipt(entry.mined)
