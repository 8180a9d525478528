"""One run of a wallet command: its market, its wallet, and the sending of what it planned."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from pathlib import Path
from shlex import quote

from feederbook_client.household import Household
from feederbook_client.pending import PendingCommand, PendingFile, wallet_lock
from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import NodeError, Receipt, RevertError
from feederbook_contracts.chain.sending.delivery import PendingError
from feederbook_contracts.chain.sending.durable import DurableSender
from feederbook_contracts.chain.sending.journal import KEPT_SECONDS
from feederbook_runtime.arguments import parse_slots, slots_between
from feederbook_runtime.printing import print_note
from feederbook_runtime.session import Session


class WalletSession:
    """The settings, market and wallet of one command. `runtime` is the `Session` that it builds on.

    The node is contacted, and the password asked for, only when something needs them.
    """

    def __init__(
        self,
        config: Path | None,
        wallet: str | None,
        password_file: Path | None = None,
        *,
        wallet_needed: bool = True,
    ) -> None:
        self.runtime = Session.open(config)
        self._password_file = password_file
        options = {"--config": config, "--wallet": wallet}
        self._flags = "".join(f" {flag} {quote(str(value))}" for flag, value in options.items() if value)
        try:
            self._name, self._address = self._identity(wallet)
        except InputError:
            if wallet_needed or wallet:
                raise
            self._name = self._address = ""

    def _identity(self, wallet: str | None) -> tuple[str, str]:
        if wallet and wallet.startswith("0x"):  # Reading needs no keystore.
            address = self.runtime.address_of(wallet)
            return address, address
        name = self.runtime.wallet_name(wallet)
        return name, self.runtime.keystores.address(name)

    @cached_property
    def home(self) -> Household:
        config = self.runtime.config
        return Household(
            self.runtime.market, self._address, self._name, config.zone, config.currency, self._flags
        )

    @cached_property
    def now(self) -> int:
        return self.runtime.now()

    def slots(self, text: str, now: int | None = None) -> range:
        return parse_slots(text, self.home.market.parameters, now or self.now, self.home.zone)

    def period(self, period: str | None, start: str | None, end: str | None) -> range | None:
        if period is not None:
            return self.slots(period)
        if start is None and end is None:
            return None
        return slots_between(start, end, self.home.market.parameters, self.now, self.home.zone)

    def caught_up_sender(self) -> DurableSender:
        """Unlocks the wallet, and finishes whatever an earlier command left on its way."""
        for recovered in self._sender.recover():
            print_note(str(recovered))
        if self._sender.pending():
            raise PendingError(
                "Nothing new is sent while an earlier transaction is on its way. Try again later, or raise "
                f"chain.max_fee_gwei in {self.runtime.config.path}."
            )
        return self._sender

    @cached_property
    def _sender(self) -> DurableSender:
        return self.runtime.sender(self._name, self._password_file)

    def locked(self) -> AbstractContextManager[None]:
        """Keeps this wallet's other commands, and its autopilot, from sending until the block ends."""
        return wallet_lock(self._journals / f"{self._address}.lock")

    def pending_file(self, command: Sequence[object]) -> PendingFile:
        """The file for this command on this chain, market and wallet. `command` is its name and arguments."""
        market = self.home.market
        return PendingFile(self._journals, (market.node.chain_id, market.address, self._address, *command))

    @contextmanager
    def sending(
        self, note: PendingFile, plan: Callable[[], PendingCommand], *, resume: bool = True
    ) -> Iterator[tuple[PendingCommand, list[Receipt]]]:
        """Sends the calls that `plan` gives or, with `resume`, those that an interrupted run left in
        `note`.

        Report the outcome inside the block: the command counts as unfinished until the block ends.
        """
        with self.locked():
            try:
                done = self._resumed(note) if resume else None
                if done is None:
                    pending = plan()
                    done = pending, self._send(pending, note)
                yield done
            except NodeError as error:
                if note.path.exists():
                    way_out = "To finish, run the same command again: it sends nothing twice."
                    raise NodeError(f"{error} {way_out}") from None
                raise
            note.remove()

    @property
    def _journals(self) -> Path:
        return self.runtime.keystores.folder / "journals"

    def _resumed(self, note: PendingFile) -> tuple[PendingCommand, list[Receipt]] | None:
        if (pending := note.read()) is None:
            return None
        if note.age_seconds() > KEPT_SECONDS or not any(self._journals.glob(f"*-{self._address}.sqlite")):
            note.remove()
            raise FeederbookError(
                "An earlier run of this command was interrupted, and the journal no longer tells whether it "
                "went through. Look at your orders and balance; if it did not, run the command once more."
            )
        print_note("Finishing an interrupted run of this command, not starting another.")
        try:
            return pending, self._send(pending, note)
        except RevertError:
            return None  # No order was placed and no money moved, so the command starts afresh.

    def _send(self, pending: PendingCommand, note: PendingFile) -> list[Receipt]:
        receipts: list[Receipt] = []
        if not pending.calls:
            return receipts
        sender = self.caught_up_sender()
        resumed = note.path.exists()
        note.write(pending)
        try:
            for index, call in enumerate(pending.calls):
                receipts.append(sender.send(call, key=pending.key(index)))
        except RevertError as error:
            note.remove()
            if placed := sum(len(self.home.market.placed_in(receipt)) for receipt in receipts):
                raise FeederbookError(
                    f"{error} The first {placed} orders were placed: see {self.home.command('orders')}"
                ) from None
            raise
        except FeederbookError as error:
            if not (resumed or receipts or isinstance(error, PendingError)):
                note.remove()
            raise
        return receipts
