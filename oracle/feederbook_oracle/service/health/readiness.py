"""What must hold for an oracle to post. The daemon checks it on every pass, and `oracle status` too."""

from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import Market, Node
from feederbook_contracts.chain.node import MAX_TRANSACTION_GAS


def require_chain(node: Node) -> None:
    """The URL may come to lead elsewhere while the oracle runs."""
    if (found := int(node.request("eth_chainId"), 16)) != node.chain_id:
        raise InputError(
            f"The market is on chain {node.chain_id}, and {node.name} is now on chain {found}. "
            "Nothing is sent until it is back on the right one."
        )


def require_role(market: Market, address: str) -> None:
    if (oracle := market.roles().oracle) != address:
        raise InputError(
            f"The market's oracle is {oracle}, and this wallet is {address}, so it cannot post results. "
            "Set oracle.wallet to the oracle's wallet, or have the operator give this one the role."
        )


def require_gas_money(node: Node, address: str, held_wei: int) -> None:
    """Enough for the largest transaction there can be, which is many ordinary slots: an early warning."""
    if held_wei < (wanted_wei := MAX_TRANSACTION_GAS * int(node.request("eth_gasPrice"), 16)):
        raise FeederbookError(
            f"The oracle is {'low on' if held_wei else 'out of'} gas money, and slots void without it. "
            f"Send {address} the chain's own coin, until it holds well over {wanted_wei / 1e18:.1g}."
        )
