"""Asking a running sandbox, from another process, for what only it can do."""

from typing import Any

from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import NodeError, RpcError, connect
from feederbook_runtime.config.settings import Config

MARKET, ADVANCE, FUND = "sandbox_market", "sandbox_advance", "sandbox_fund"

_MAX_SLOTS = 10_000
_ANSWER_SECONDS = 10
_WORK_SECONDS = 3600


def require_slots(slots: object) -> None:
    if type(slots) is not int or not 0 <= slots <= _MAX_SLOTS:
        raise InputError(f"The clock moves forward only. Give a whole number of slots, up to {_MAX_SLOTS:,}.")


def ask(config: Config, method: str, *params: object) -> Any:
    """Nothing but a harmless question is sent until the node has shown itself to be this file's sandbox."""
    node = connect(config.chain.rpc_url, _ANSWER_SECONDS)
    try:
        market = node.request(MARKET)
    except RpcError:
        raise InputError(
            f"{config.path} is not a sandbox's: {node.name} is a real one. "
            "Name a sandbox's folder with --dir."
        ) from None
    except NodeError:
        raise FeederbookError(
            f"No sandbox answers as {node.name}, which {config.path} names. "
            "If it has stopped, start a fresh one with: feederbook sandbox --dir FOLDER"
        ) from None
    if market != config.market.address:
        raise InputError(
            f"{config.path} is another sandbox's than the one that now runs as {node.name}. "
            "Name a running sandbox's folder with --dir."
        )
    try:
        return connect(config.chain.rpc_url, _WORK_SECONDS).request(method, *params)
    except RpcError as error:
        raise FeederbookError(error.reason) from None
    except NodeError:
        raise FeederbookError("The sandbox stopped before it answered. Start it again.") from None
