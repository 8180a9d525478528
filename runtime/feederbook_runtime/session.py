"""What every command on a live market starts from: its settings, node, contract and wallets."""

from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Self

from eth_account.signers.local import LocalAccount

from feederbook_contracts import InputError
from feederbook_contracts.chain import Market, Node, RpcError, connect
from feederbook_contracts.chain.abi import checksummed
from feederbook_contracts.chain.sending.durable import DurableSender
from feederbook_formats.tables.header import quoted
from feederbook_runtime.config.settings import Config, load_config
from feederbook_runtime.keystore import Keystores
from feederbook_runtime.options import ConfigOption, JsonOption, PasswordFileOption, WalletOption

__all__ = ["ConfigOption", "JsonOption", "PasswordFileOption", "Session", "WalletOption"]


class Session:
    """Nothing is asked of the node, and no wallet is opened, until it is needed."""

    def __init__(self, config: Config, node: Node) -> None:
        self.config = config
        self.node = node
        self.keystores = Keystores(config.wallets.folder)

    @classmethod
    def open(cls, config_path: Path | None = None, *, retries: int = 2) -> Self:
        config = load_config(config_path)
        return cls(config, connect(config.chain.rpc_url, retries=retries))

    def check_chain(self) -> None:
        if self.config.chain.chain_id not in (None, self.node.chain_id):
            raise InputError(
                f"{self.config.path} is for chain {self.config.chain.chain_id}, and {self.node.name} is on "
                f"chain {self.node.chain_id}. Set chain.rpc_url to a node of the right chain."
            )

    @cached_property
    def market(self) -> Market:
        """The configured market, once the chain, the contract and its token have been checked."""
        settings = self.config.market
        if settings.address is None:
            raise InputError(
                f"{self.config.path} has no market.address. Ask the operator for it, or if that is you, "
                "run: feederbook deploy"
            )
        self.check_chain()
        market = Market(self.node, settings.address)
        if settings.token not in (None, market.deployment.token):
            raise InputError(
                f"The market at {market.address} holds the token {market.deployment.token}, and "
                f"{self.config.path} names {settings.token}. Check market.address and market.token."
            )
        return market

    def now(self) -> int:
        """The chain's time: its pending block's, since an idle chain's latest may be hours old."""
        now = self.node.block().timestamp
        # Some nodes refuse to show a pending block, or show none.
        with suppress(RpcError):
            pending = self.node.request("eth_getBlockByNumber", "pending", False) or {}
            now = max(now, int(pending.get("timestamp") or "0x0", 16))
        return now

    def address_of(self, name_or_address: str) -> str:
        """An address, a peer's name under [names], or a wallet's name."""
        text = name_or_address.strip()
        if text[:2].lower() == "0x":
            if len(text) > 44:
                raise InputError("That is too long for an address: 0x and 40 digits. Never give out a key.")
            return checksummed("0x" + text[2:])
        named = self.config.names.get(text)
        own = self.keystores.address(text) if text in self.keystores.names() else None
        if named and own and named != own:
            raise InputError(
                f"{quoted(text)} is {named} in {self.config.path}, and your wallet of that name is {own}. "
                "Give the address, or rename one of them."
            )
        if address := named or own:
            return address
        raise InputError(
            f"{quoted(text)} is not an address, one of your wallets, or under [names] in "
            f"{self.config.path}. Give the address."
        )

    def name_of(self, address: str) -> str | None:
        """The peer's name under [names]."""
        return self._names.get(address)

    @cached_property
    def _names(self) -> dict[str, str]:
        return {address: name for name, address in self.config.names.items()}

    def wallet_name(self, wallet: str | None = None) -> str:
        """The wallet given by name or address, else the configured default, else the only one."""
        wallet = wallet or self.config.wallets.default
        if wallet and not wallet.startswith("0x"):
            return wallet
        names = self.keystores.names()
        if wallet:
            address = self.address_of(wallet)
            names = [name for name in names if self.keystores.address(name) == address][:1]
        if len(names) == 1:
            return names[0]
        if names:
            shown = ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")
            raise InputError(
                f"There are {len(names)} wallets ({shown}). Pick one with --wallet, or set "
                f"wallets.default in {self.config.path}."
            )
        if wallet:
            raise InputError(
                f"The key of {wallet} is not in {self.config.wallets.folder}. Run this where it is, "
                "or bring it here with: feederbook wallet import"
            )
        raise InputError(f"There is no wallet in {self.config.wallets.folder}. Run: feederbook wallet new")

    def sender(
        self, wallet: str | None = None, password_file: Path | None = None, *, journal: Path | None = None
    ) -> DurableSender:
        """Unlocks the wallet. Its transactions are noted beside the keystores, or in `journal`."""
        self.check_chain()
        return self.sender_of(self.unlock(wallet, password_file), journal)

    def unlock(self, wallet: str | None = None, password_file: Path | None = None) -> LocalAccount:
        """The wallet's key. It asks nothing of the node."""
        password_file = password_file or self.config.wallets.password_file
        return self.keystores.unlock(self.wallet_name(wallet), password_file)

    def sender_of(self, account: LocalAccount, journal: Path | None = None) -> DurableSender:
        """As `sender`, for a wallet that is unlocked."""
        self.check_chain()
        settings, chain_id = self.config.wallets, self.node.chain_id
        journal = journal or settings.folder / "journals" / f"{chain_id}-{account.address}.sqlite"
        journal.parent.mkdir(0o700, parents=True, exist_ok=True)
        return DurableSender(self.node, account, journal, max_fee_wei=self.config.chain.max_fee_wei)
