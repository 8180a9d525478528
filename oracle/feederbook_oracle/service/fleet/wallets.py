"""A fleet's keys, each unlocked once, and the nonces and journal of markets that share one."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from eth_account.signers.local import LocalAccount

from feederbook_contracts import FeederbookError
from feederbook_contracts.chain import Node, NodeError, Receipt, RpcError, connect
from feederbook_contracts.chain.sending.delivery import Route
from feederbook_contracts.chain.sending.durable import DurableSender, Recovered
from feederbook_contracts.chain.sending.journal import Entry
from feederbook_contracts.chain.sending.sender import sign_message
from feederbook_oracle.service.state import JOURNAL
from feederbook_runtime.config.settings import Config
from feederbook_runtime.session import Session

_SILENT_SECONDS = 10.0
"""How long a shared wallet waits for one node while it has another."""


@dataclass(slots=True)
class _SharedWallet:
    """What the markets that use one wallet on one chain share. Whoever holds `turn` may send."""

    journal: Path
    turn: threading.Lock = field(default_factory=threading.Lock)
    nodes: dict[str, Node] = field(default_factory=dict)
    ceilings_wei: dict[str | None, int | None] = field(default_factory=dict)


class Wallets:
    """Gives each market a sender. Markets with one wallet on one chain share a journal and take turns.

    Call `unlock` for every market first, from the thread that may ask for passwords.
    """

    def __init__(self, wallet: str | None, password_file: Path | None) -> None:
        self._wallet, self._password_file = wallet, password_file
        self._accounts: dict[str, LocalAccount] = {}
        self._refusals: dict[tuple[str, Path | None], FeederbookError] = {}
        self._users: dict[str, list[Config]] = {}
        self._shared_wallets: dict[tuple[str, int, bytes], _SharedWallet] = {}
        self._lock = threading.Lock()

    def unlock(self, session: Session) -> str:
        """The address of the market's wallet. It asks nothing of the node."""
        config = session.config
        name = session.wallet_name(self._wallet or config.oracle.wallet)
        address, file = session.keystores.address(name), self._password_file or config.wallets.password_file
        if address not in self._accounts:
            if refusal := self._refusals.get((address, file)):
                raise refusal
            try:
                self._accounts[address] = session.keystores.unlock(name, file)
            except FeederbookError as error:
                self._refusals[address, file] = error
                raise
        self._users.setdefault(address, []).append(config)
        return address

    def signer(self, address: str) -> Callable[[bytes], bytes]:
        """Signs messages with an unlocked wallet. It asks nothing of the node."""
        return partial(sign_message, self._accounts[address])

    def sender(self, session: Session, address: str) -> DurableSender:
        config, node, account = session.config, session.node, self._accounts[address]
        session.check_chain()
        users = [each for each in self._users[address] if each.chain.chain_id in (None, node.chain_id)]
        if len(users) == 1:
            journal = config.oracle.state_dir / JOURNAL
            return DurableSender(node, account, journal, max_fee_wei=config.chain.max_fee_wei)
        # Two development chains have one id, but not one first block.
        key = address, node.chain_id, node.block(0).hash
        with self._lock:
            if key not in self._shared_wallets:
                wallet = _SharedWallet(self._journal_for(users) or config.oracle.state_dir / JOURNAL)
                wallet.ceilings_wei = {each.market.address: each.chain.max_fee_wei for each in users}
                self._shared_wallets[key] = wallet
            wallet = self._shared_wallets[key]
            wallet.nodes.setdefault(config.chain.rpc_url, connect(config.chain.rpc_url, _SILENT_SECONDS))
        return _SharedSender(session, account, wallet)

    def _journal_for(self, users: list[Config]) -> Path | None:
        """The same after a restart, in whatever order the markets are named or come to start."""
        taken = {wallet.journal for wallet in self._shared_wallets.values()}
        for folder in sorted(each.oracle.state_dir.resolve() for each in users):
            with suppress(OSError):
                folder.mkdir(0o700, parents=True, exist_ok=True)
                if folder / JOURNAL not in taken and os.access(folder, os.W_OK):
                    return folder / JOURNAL
        return None


class _FailoverNode(Node):
    """A market's own node until that falls silent, then those of the markets that share its wallet.

    Otherwise one dead node would keep the wallet from all of them, for as long as a send may take.
    """

    def __init__(self, session: Session, wallet: _SharedWallet) -> None:
        super().__init__(session.node.provider, session.node.name)
        self.chain_id = session.node.chain_id
        self._own, self._wallet = session.node, wallet
        self._url = self._own_url = session.config.chain.rpc_url

    def prefer_own_node(self) -> None:
        self._url = self._own_url

    def request(self, method: str, *params: object) -> Any:
        nodes = dict(self._wallet.nodes)
        for url in sorted(nodes, key=lambda url: url != self._url) if len(nodes) > 1 else ():
            try:
                answer = nodes[url].request(method, *params)
            except RpcError:
                raise
            except NodeError:
                continue
            self._url = url
            return answer
        return self._own.request(method, *params)


class _SharedSender(DurableSender):
    """The markets send in turn, and each first finishes what another has left in the journal."""

    node: _FailoverNode

    def __init__(self, session: Session, account: LocalAccount, wallet: _SharedWallet) -> None:
        ceiling_wei = session.config.chain.max_fee_wei
        super().__init__(_FailoverNode(session, wallet), account, wallet.journal, max_fee_wei=ceiling_wei)
        self._wallet = wallet

    def recover(self) -> list[Recovered]:
        # Whoever has the turn is doing the same, and a pass with nothing to send need not queue for it.
        return [] if self._wallet.turn.locked() else super().recover()

    @contextmanager
    def _route(self) -> Iterator[Route]:
        deadline = time.monotonic() + self._timeout_seconds
        while not self._wallet.turn.acquire(timeout=0.5):
            if self.stop.is_set() or time.monotonic() > deadline:
                raise NodeError(
                    f"The other markets of the wallet {self.address} are still sending, so this one sent "
                    "nothing. Look for a stuck transaction, or spread the markets over more wallets."
                )
        try:
            self.node.prefer_own_node()
            with super()._route() as route:
                yield route
        finally:
            self._wallet.turn.release()

    def _deliver(self, route: Route, entry: Entry) -> Receipt | None:
        """A transaction keeps its own market's ceiling, whichever market raises its fees."""
        ceiling_wei = self._wallet.ceilings_wei.get(entry.call.to, route.max_fee_wei)
        return super()._deliver(replace(route, max_fee_wei=ceiling_wei), entry)
