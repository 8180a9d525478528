"""Asking a running sandbox, from another process, for what only it can do."""

from typing import Any

from pydantic import BaseModel

from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import NodeError, RpcError, SlotState, connect
from feederbook_runtime.config.settings import Config

MARKET, ADVANCE, FUND = "sandbox_market", "sandbox_advance", "sandbox_fund"

_MAX_SLOTS = 10_000
_ANSWER_SECONDS = 10
_WORK_SECONDS = 3600


class SlotOutcome(BaseModel, frozen=True):
    slot: int
    state: SlotState
    trades: int
    traded_wh: int
    cut_wh: int
    """Matched, and refused for the network's sake."""
    cut_by: tuple[str, ...]
    """The limits that did so."""


class Advance(BaseModel, frozen=True):
    """What moving the clock did. It passes from the sandbox to `sandbox advance` as JSON."""

    time: int
    next_slot: int
    slot_seconds: int
    slots: tuple[SlotOutcome, ...]
    """Those with orders that were cleared, settled or voided on the way, as they now stand."""


def require_slots(slots: object) -> None:
    if type(slots) is not int or not 0 <= slots <= _MAX_SLOTS:
        raise InputError(f"The clock moves forward only. Give a whole number of slots, up to {_MAX_SLOTS:,}.")


def ask(config: Config, method: str, *params: object) -> Any:
    """Calls one of the sandbox's own methods, after checking that the node is the sandbox that `config`
    names.
    """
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
