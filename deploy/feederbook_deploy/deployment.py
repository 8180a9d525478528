"""Putting a token and a market on a chain."""

from dataclasses import dataclass, field

from feederbook_contracts.chain import Call, Caps, Market, Parameters, Prices, Receipt, Sender
from feederbook_contracts.chain.abi import artifact, checksummed
from feederbook_contracts.chain.packing import fitting, settings_tuple
from feederbook_contracts.errors import InputError


@dataclass(frozen=True, slots=True)
class MarketPlan:
    """What a market starts with.

    `oracle` and `meter` are the addresses that get those roles. `grid_hash` is the 32-byte fingerprint of the
    grid that bus numbers refer to. It and `parameters` are fixed for good; the operator can change the rest.
    """

    oracle: str
    meter: str
    parameters: Parameters = field(default_factory=Parameters)
    caps: Caps = field(default_factory=Caps)
    prices: Prices = field(default_factory=Prices)
    grid_hash: bytes = bytes(32)


def token_creation(decimals: int = 6) -> Call:
    """Deploys play money, which anyone can mint."""
    data = artifact("TestToken").creation(fitting("decimals", decimals, 8))
    return Call(None, data, 800_000, "deploy the test token")


def market_creation(token: str, plan: MarketPlan) -> Call:
    """Deploys a market. Whoever sends it is the operator."""
    if len(plan.grid_hash) != 32:
        raise InputError(f"The grid's hash has {len(plan.grid_hash)} bytes. Give one of 32.")
    data = artifact("Market").creation(
        *map(checksummed, (token, plan.oracle, plan.meter)),
        plan.grid_hash,
        settings_tuple(plan.parameters),
        settings_tuple(plan.caps),
        settings_tuple(plan.prices),
    )
    return Call(None, data, 6_200_000, "deploy the market")


def deploy_market(
    operator: Sender, plan: MarketPlan, token: str | None = None
) -> tuple[Market, list[Receipt]]:
    """Deploys the market that `plan` describes, and returns it with the receipts.

    The account of `operator` pays, and becomes the market's operator. `token` is the address of an ERC-20.
    With None, a test token that anyone can mint is deployed first.
    """
    receipts = []
    if token is None:
        receipts.append(operator.send(token_creation()))
        token = str(receipts[0].contract)
    receipts.append(operator.send(market_creation(token, plan)))
    return Market(operator.node, str(receipts[-1].contract)), receipts
