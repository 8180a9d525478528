"""Wallets and the clock of a development chain: the embedded one, or one that answers as anvil does."""

from eth_account import Account
from eth_account.signers.local import LocalAccount
from eth_utils.crypto import keccak

from feederbook_contracts import InputError
from feederbook_contracts.chain import Node, RpcError, Sender

_GAS_MONEY_WEI = 10**22


def development_account(name: str) -> LocalAccount:
    """The same account for the same name. Anyone can derive its key, so it must never hold real money."""
    account: LocalAccount = Account.from_key(keccak(text=f"feederbook development account: {name}"))
    return account


def development_sender(node: Node, name: str) -> Sender:
    """A sender for the development account `name`, whose gas money is set to 10,000 coins.

    `node` must be the embedded chain, or answer as anvil does. Anyone can derive the key from the name, so
    the account must never hold real money. Gas is free here, so calls are not simulated first.
    """
    account = development_account(name)
    _control(node, "anvil_setBalance", account.address, hex(_GAS_MONEY_WEI))
    return Sender(node, account, simulate=False)


def travel(node: Node, time: int) -> None:
    """Mines a block at that Unix time, unless the chain is there already."""
    if time > node.block().timestamp:
        _control(node, "evm_mine", time)


def _control(node: Node, method: str, *params: object) -> None:
    try:
        node.request(method, *params)
    except RpcError as error:
        raise InputError(f"{error}. This needs a development node, such as anvil.") from None
