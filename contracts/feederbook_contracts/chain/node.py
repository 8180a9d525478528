"""A JSON-RPC node, and the plain values that pass to and from it."""

import random
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from urllib.parse import urlsplit

from web3 import HTTPProvider, Web3
from web3.middleware import ExtraDataToPOAMiddleware
from web3.providers import BaseProvider
from web3.types import RPCEndpoint

from feederbook_contracts.chain.abi import checksummed
from feederbook_contracts.chain.reverts import explain
from feederbook_contracts.errors import FeederbookError, InputError

MAX_TRANSACTION_GAS = 2**24

_BACKOFF_SECONDS = (0.25, 8.0)
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
_BUSY = re.compile(r"rate.?limit|too many requests|request (rate|limit)|per second", re.IGNORECASE)


class NodeError(FeederbookError):
    """The node gave no usable answer. A transaction that was being sent may still have reached it."""


class RpcError(NodeError):
    """The node answered with an error. `code` and `reason` are its own."""

    def __init__(self, message: str, code: int, reason: str) -> None:
        super().__init__(message)
        self.code = code
        self.reason = reason


class _OutageError(NodeError):
    """A transient failure. `wait_seconds` is how long the node asked us to wait."""

    def __init__(self, message: str, wait_seconds: float = 0) -> None:
        super().__init__(message)
        self.wait_seconds = wait_seconds


@dataclass(frozen=True, slots=True)
class Call:
    """A transaction, less its sender, nonce and fees. With no `to`, it deploys `data`.

    `gas` is its gas limit, and `label` names it in messages.
    """

    to: str | None
    data: bytes
    gas: int
    label: str

    @classmethod
    def empty(cls, sender: str) -> "Call":
        """A call from `sender` to itself. It only spends a nonce, and makes an idle chain produce a block."""
        return cls(sender, b"", 21_000, "an empty transaction")


@dataclass(frozen=True, slots=True)
class Block:
    """A block's header. `timestamp` is Unix time, and `base_fee_wei` is None on a chain with no base fee."""

    number: int
    hash: bytes
    timestamp: int
    base_fee_wei: int | None


@dataclass(frozen=True, slots=True)
class Log:
    """An undecoded event of the contract at `address`. `index` is its position within its block."""

    address: str
    topics: tuple[bytes, ...]
    data: bytes
    block: int
    transaction: bytes
    index: int

    @classmethod
    def of(cls, raw: Mapping[str, Any]) -> "Log":
        """The log in one item of a JSON-RPC answer."""
        return cls(
            address=checksummed(raw["address"].lower()),
            topics=tuple(map(_bytes, raw["topics"])),
            data=_bytes(raw["data"]),
            block=int(raw["blockNumber"], 16),
            transaction=_bytes(raw["transactionHash"]),
            index=int(raw["logIndex"], 16),
        )


@dataclass(frozen=True, slots=True)
class Receipt:
    """What a mined transaction did. `contract` is the address that it deployed, if any."""

    transaction: bytes
    block: int
    succeeded: bool
    gas_used: int
    contract: str | None
    logs: tuple[Log, ...]


def _bytes(text: str) -> bytes:
    return bytes.fromhex(text[2:])


def _tag(block: int | None) -> str:
    return "latest" if block is None else hex(block)


def _message(call: Call, sender: str) -> dict[str, str]:
    return {"from": sender, "data": "0x" + call.data.hex()} | ({"to": call.to} if call.to else {})


def _refusal_in(reply: Any) -> dict[str, Any] | None:
    """The JSON-RPC error that hosted nodes put in the body of an HTTP error."""
    try:
        body = reply.json()
    except ValueError:
        return None
    return body if isinstance(body, dict) and isinstance(body.get("error"), dict) else None


class Node:
    """A chain's JSON-RPC interface. `connect` makes one from a URL.

    It speaks to the web3 `provider` directly, so that no revert makes it fetch a URL. `name` stands for it in
    messages. An `eth_` request that meets an outage, a time-out or a rate limit is repeated up to `retries`
    times. Wherever a method takes a `block`, None means the latest.
    """

    def __init__(self, provider: BaseProvider, name: str = "the node", retries: int = 0) -> None:
        self.provider = provider
        self.name = name
        self.retries = retries

    @cached_property
    def web3(self) -> Web3:
        """web3 on the same provider, for what these bindings leave out."""
        self.provider.global_ccip_read_enabled = False
        web3 = Web3(self.provider)
        web3.middleware_onion.inject(ExtraDataToPOAMiddleware, layer=0)
        return web3

    def request(self, method: str, *params: object) -> Any:
        """The raw result of a JSON-RPC `method`. Raises `RevertError`, `RpcError` or `NodeError`."""
        pause, longest = _BACKOFF_SECONDS
        # Repeating a signed transaction is harmless; repeating a development node's `evm_mine` is not.
        for _ in range(self.retries if method.startswith("eth_") else 0):
            try:
                return self._ask(method, params)
            except _OutageError as outage:
                time.sleep(min(max(pause * random.uniform(0.75, 1), outage.wait_seconds), longest))
                pause = min(2 * pause, longest)
        return self._ask(method, params)

    def _ask(self, method: str, params: Sequence[object]) -> Any:
        response: object
        try:
            response = self.provider.make_request(RPCEndpoint(method), list(params))
        except (OSError, ValueError) as error:
            reply = getattr(error, "response", None)
            response = None if reply is None or reply.status_code == 429 else _refusal_in(reply)
            if response is None or getattr(reply, "status_code", 0) > 500:
                # The error's own text holds the URL, and that may hold an API key.
                raise self._no_answer(method, type(error).__name__, reply) from None
        if isinstance(response, dict) and isinstance(refusal := response.get("error"), dict):
            raise self._failure(method, refusal)
        if not isinstance(response, dict) or "result" not in response:
            raise NodeError(f"The answer from {self.name} is not JSON-RPC. Check its URL.")
        return response["result"]

    def _no_answer(self, method: str, cause: str, reply: Any) -> NodeError:
        advice = "Check that it is running and its URL is right."
        if reply is None:
            return _OutageError(f"No answer from {self.name} ({cause}). {advice}")
        status, wait = reply.status_code, reply.headers.get("Retry-After", "")
        if status == 429:
            return self._busy("HTTP 429", int(wait) if wait.isdecimal() else 0)
        if method == "eth_getLogs" and status in (400, 403, 413, 422):
            return RpcError(f"{method} was refused by {self.name}: HTTP {status}", status, f"HTTP {status}")
        kind = _OutageError if status in _TRANSIENT_STATUSES else NodeError
        return kind(f"No answer from {self.name} (HTTP {status}). {advice}")

    def _busy(self, cause: str, wait_seconds: float = 0) -> NodeError:
        return _OutageError(
            f"Too many requests for {self.name} ({cause}). Wait a minute, or use another node.", wait_seconds
        )

    def _failure(self, method: str, error: Mapping[str, Any]) -> FeederbookError:
        reason, data = str(error.get("message", "")), error.get("data")
        if isinstance(data, dict):
            data = data.get("data")
        if method in ("eth_call", "eth_estimateGas") and "revert" in f"{reason} {data}".lower():
            try:
                return explain(bytes.fromhex(str(data).partition("0x")[2]))
            except ValueError:
                return explain(b"")
        if error.get("code") == 429 or _BUSY.search(reason):
            return self._busy(reason)
        return RpcError(f"{method} was refused by {self.name}: {reason}", error.get("code", 0), reason)

    @cached_property
    def chain_id(self) -> int:
        """The chain's id, which is asked for only once."""
        return int(self.request("eth_chainId"), 16)

    def block_number(self) -> int:
        """The number of the latest block."""
        return int(self.request("eth_blockNumber"), 16)

    def block(self, number: int | None = None) -> Block:
        """The block of that number, or the latest."""
        raw = self.request("eth_getBlockByNumber", _tag(number), False)
        if raw is None:
            raise NodeError(f"Block {number} is unknown to {self.name}. Wait for it to catch up.")
        base_fee = int(raw["baseFeePerGas"], 16) if raw.get("baseFeePerGas") else None
        return Block(int(raw["number"], 16), _bytes(raw["hash"]), int(raw["timestamp"], 16), base_fee)

    def gas_money_wei(self, address: str) -> int:
        """The address's balance in the chain's own coin."""
        return int(self.request("eth_getBalance", address, "latest"), 16)

    def nonce(self, address: str, *, pending: bool = False) -> int:
        """How many of the address's transactions are mined. `pending` adds those that wait in the pool."""
        return int(self.request("eth_getTransactionCount", address, "pending" if pending else "latest"), 16)

    def read(self, to: str, data: bytes, block: int | None = None) -> bytes:
        """What the contract at `to` returns for `data`, without a transaction."""
        return _bytes(self.request("eth_call", {"to": to, "data": "0x" + data.hex()}, _tag(block)))

    def simulate(self, call: Call, sender: str, block: int | None = None) -> None:
        """Runs the call as `sender` without a transaction, and raises the `RevertError` that it would
        meet.
        """
        self.request("eth_call", _message(call, sender) | {"gas": hex(call.gas)}, _tag(block))

    def estimate_gas(self, call: Call, sender: str) -> int | None:
        """The gas that the call needs from `sender`, or None if the node gives no estimate."""
        try:
            return int(self.request("eth_estimateGas", _message(call, sender)), 16)
        except RpcError:
            return None

    def receipt(self, transaction: bytes) -> Receipt | None:
        """The receipt for that transaction's hash, or None if it is not mined."""
        raw = self.request("eth_getTransactionReceipt", "0x" + transaction.hex())
        if raw is None or raw["blockNumber"] is None:
            return None
        return Receipt(
            transaction=transaction,
            block=int(raw["blockNumber"], 16),
            succeeded=int(raw["status"], 16) == 1,
            gas_used=int(raw["gasUsed"], 16),
            contract=checksummed(raw["contractAddress"].lower()) if raw.get("contractAddress") else None,
            logs=tuple(map(Log.of, raw["logs"])),
        )

    def logs(self, address: str, blocks: range, topics: Sequence[Sequence[bytes] | None] = ()) -> list[Log]:
        """The logs of the contract at `address` in these blocks.

        `topics` gives, for each position, the values that match, or None for any. Where the node refuses a
        range, it is asked for half as much.
        """
        wanted = [None if any_of is None else ["0x" + topic.hex() for topic in any_of] for any_of in topics]
        found: list[Log] = []
        first, span = blocks.start, len(blocks)
        while first < blocks.stop:
            last = min(first + span, blocks.stop) - 1
            query = {"address": address, "fromBlock": hex(first), "toBlock": hex(last), "topics": wanted}
            try:
                found += map(Log.of, self.request("eth_getLogs", query))
                first = last + 1
            except RpcError:
                if last == first:
                    raise
                span = (last - first + 1) // 2
        return found


def connect(url: str, timeout_seconds: float = 30, retries: int = 0) -> Node:
    """The node at an HTTP or HTTPS `url`. Nothing is sent until it is used.

    Each request waits up to `timeout_seconds`, and is repeated up to `retries` times after a transient
    failure.
    """
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise InputError("The node's URL is not usable. Give one like http://127.0.0.1:8545.")
    # web3 would resend a raw transaction by itself, even when the caller wants no retries.
    provider = HTTPProvider(url, {"timeout": timeout_seconds}, exception_retry_configuration=None)
    return Node(provider, f"the node at {parts.netloc.rpartition('@')[2]}", retries)
