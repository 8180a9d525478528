"""From market.toml to a market on its chain, in steps that survive a crash at any point.

Before anything is sent, the file notes the deployer's nonce. A contract's address follows from its
deployer and nonce, so a later run finds on the chain itself whatever an earlier one made.
"""

from dataclasses import dataclass
from pathlib import Path

import rlp  # type: ignore[import-untyped]
from eth_abi.exceptions import DecodingError
from eth_utils.crypto import keccak

from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import Market, Node, RevertError, Sender, Token
from feederbook_contracts.chain.abi import artifact, checksummed
from feederbook_contracts.chain.sending.durable import DurableSender
from feederbook_deploy.deployment import MarketPlan, market_creation, token_creation
from feederbook_deploy.feeder import checked_grid
from feederbook_oracle.grid import Grid
from feederbook_runtime.config.settings import Config
from feederbook_runtime.config.writing import update_config
from feederbook_runtime.session import Session


@dataclass(frozen=True, slots=True)
class Launch:
    config: Config
    """As the file now stands."""
    market: Market
    new: bool
    """False if the file named its market already."""


def deploy_configured(
    config_path: Path | None,
    *,
    wallet: str | None = None,
    password_file: Path | None = None,
    token: str | None = None,
    grid: Grid | None = None,
    operator: Sender | None = None,
) -> Launch:
    """Deploys what the file describes, unless that is done, and writes the addresses into it.

    A caller who has the configured `grid` loaded, or the `operator` unlocked, may pass them.
    """
    session = Session.open(config_path)
    if operator:
        session = Session(session.config, operator.node)
    config, node = session.config, session.node
    token = _token_to_use(config, token)
    if config.market.address:
        return Launch(config, session.market, new=False)

    session.check_chain()
    if token and (decimals := Token(node, token).decimals) not in (6, 18):
        raise InputError(f"The token {token} has {decimals} decimals. Choose one with 6 or 18.")
    plan = MarketPlan(
        oracle=_role_address(session, "oracle", config.oracle.wallet),
        meter=_role_address(session, "meter", config.meter.wallet),
        parameters=config.deployment.on_chain,
        caps=config.caps.on_chain,
        prices=config.prices.on_chain,
        grid_hash=bytes.fromhex(checked_grid(config, grid).fingerprint),
    )
    operator = operator or session.sender(wallet or config.operator.wallet, password_file)
    earlier = _made_earlier(config, operator)

    market = next((Market(node, each) for each in earlier if _is_market(node, each)), None)
    if market is None:
        token = token or next((each for each in earlier if is_test_token(node, each)), None)
        token = token or str(operator.send(token_creation()).contract)
        market = Market(node, str(operator.send(market_creation(token, plan)).contract))
    else:
        _check_is_as_planned(config, market, plan, token)
    done = {"market.address": market.address, "market.token": market.deployment.token}
    config = update_config(config.path, done | {"market.deployer": None, "market.deployer_nonce": None})
    return Launch(config, market, new=True)


def is_test_token(node: Node, address: str) -> bool:
    try:
        (name,) = artifact("TestToken").decode(
            "name", node.read(address, artifact("TestToken").encode("name"))
        )
    except (RevertError, DecodingError):
        return False
    return bool(name == "Feederbook test money")


def _token_to_use(config: Config, token: str | None) -> str | None:
    if token and config.market.token not in (None, checksummed(token)):
        raise InputError(f"{config.path} names the token {config.market.token}. Drop --token, or that line.")
    return checksummed(token) if token else config.market.token


def _role_address(session: Session, role: str, wallet: str) -> str:
    if not wallet.startswith("0x") and wallet not in session.keystores.names():
        raise InputError(
            f"The {role}'s wallet is not in {session.keystores.folder}. Set {role}.wallet in "
            f"{session.config.path} to its address, or run: feederbook wallet new {wallet}"
        )
    return session.address_of(wallet)


def _made_earlier(config: Config, operator: Sender) -> list[str]:
    """Where an interrupted run may have put contracts. A first run notes where it begins."""
    node, begun = operator.node, config.market
    if begun.deployer not in (None, operator.address):
        raise InputError(
            f"{begun.deployer} began this deployment. Finish it with that wallet, or start afresh by "
            f"removing deployer and deployer_nonce from {config.path}."
        )
    waiting = isinstance(operator, DurableSender) and operator.recover() and operator.pending()
    nonce = node.nonce(operator.address)
    if waiting or node.nonce(operator.address, pending=True) > nonce:
        raise FeederbookError(
            f"A transaction of {operator.address} is still waiting to be mined. Run this again once it is."
        )
    first = nonce if begun.deployer_nonce is None else min(nonce, begun.deployer_nonce)
    beginning = {"market.deployer": operator.address, "market.deployer_nonce": first}
    update_config(config.path, {"chain.chain_id": node.chain_id} | beginning)
    deployer = bytes.fromhex(operator.address[2:])
    return [
        checksummed("0x" + keccak(rlp.encode([deployer, each]))[12:].hex()) for each in range(first, nonce)
    ]


def _is_market(node: Node, address: str) -> bool:
    try:
        return bool(Market(node, address).deployment)
    except InputError:
        return False


def _check_is_as_planned(config: Config, market: Market, plan: MarketPlan, token: str | None) -> None:
    made = market.deployment
    if (made.grid_hash, made.parameters, made.token) != (
        plan.grid_hash,
        plan.parameters,
        token or made.token,
    ):
        raise InputError(
            f"An earlier run deployed {market.address} with another grid, token or [deployment] than "
            f"{config.path} has now. Put those back to keep it, or remove deployer and deployer_nonce "
            "to deploy another."
        )
