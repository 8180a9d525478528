"""A chain inside this process: eth-tester's py-evm backend, answering JSON-RPC as a real node does.

Nothing else imports eth-tester or py-evm. Each transaction is mined at once, in a block of its own.
"""

import threading
import time
from collections.abc import Callable, Mapping
from typing import Any, cast

from eth.exceptions import HeaderNotFound, PyEVMError, Revert
from eth.vm.message import Message
from eth_tester import PyEVMBackend
from eth_utils.exceptions import ValidationError
from rlp.exceptions import RLPException  # type: ignore[import-untyped]
from web3.providers import BaseProvider
from web3.types import RPCEndpoint, RPCResponse

from feederbook_contracts.chain import Node
from feederbook_contracts.chain.node import MAX_TRANSACTION_GAS

CHAIN_ID = 1337
_TIP_WEI = 10**6
_CALL_GAS = 30_000_000
_MAX_FEE_HISTORY = 1024
_LAST_TIME = 32_503_680_000
_BAD_PARAMS = (
    ArithmeticError,
    AttributeError,
    LookupError,
    PyEVMError,
    RLPException,
    TypeError,
    ValidationError,
    ValueError,
)

Json = dict[str, Any]


class _RefusalError(Exception):
    def __init__(self, message: str, code: int = -32000, **more: str) -> None:
        super().__init__(message)
        self.answer = {"code": code, "message": message, **more}


def _hex(data: bytes) -> str:
    return "0x" + bytes(data).hex()


def _bytes(text: str) -> bytes:
    return bytes.fromhex(text.removeprefix("0x"))


def _address(text: str) -> bytes:
    if len(address := _bytes(text)) != 20:
        raise ValueError("an address has 20 bytes")
    return address


def _number(value: int | str) -> int:
    return int(value, 0) if isinstance(value, str) else int(value)


def _input(fields: Mapping[str, str]) -> bytes:
    return _bytes(fields.get("data") or fields.get("input") or "")


def _succeeded(outcome: Any) -> Any:
    if outcome.is_success:
        return outcome
    if isinstance(outcome.error, Revert):
        raise _RefusalError("execution reverted", 3, data=_hex(outcome.output))
    raise _RefusalError(str(outcome.error).lower())


def _transaction_json(transaction: Any) -> Json:
    """What the sender signed. Where it was mined is its receipt's to say."""
    fields = {
        "type": transaction.type_id or 0,
        "chainId": transaction.chain_id,
        "nonce": transaction.nonce,
        "gas": transaction.gas,
        "value": transaction.value,
        "v": transaction.y_parity if transaction.type_id else transaction.v,
        "r": transaction.r,
        "s": transaction.s,
    }
    if (transaction.type_id or 0) >= 2:
        fields["maxFeePerGas"] = transaction.max_fee_per_gas
        fields["maxPriorityFeePerGas"] = transaction.max_priority_fee_per_gas
    numbers = {name: None if value is None else hex(value) for name, value in fields.items()}
    return {"hash": _hex(transaction.hash), "input": _hex(transaction.data), **numbers}


class EmbeddedProvider(BaseProvider):
    """With a `start`, the clock begins at that Unix time and moves a second a block, so that runs repeat.
    Without one, it follows the wall clock, ahead by whatever `evm_mine` has skipped.
    `gas_money_wei` gives addresses their balance in the first block.
    """

    def __init__(self, start: int | None = None, gas_money_wei: Mapping[str, int] | None = None) -> None:
        super().__init__()
        genesis = PyEVMBackend.generate_genesis_params({"timestamp": start or int(time.time())})
        accounts = PyEVMBackend.generate_genesis_state(num_accounts=1)
        for address, balance in (gas_money_wei or {}).items():
            accounts[_address(address)] = {"balance": balance, "storage": {}, "code": b"", "nonce": 0}
        self._backend = PyEVMBackend(genesis, accounts)
        self._chain = self._backend.chain
        type(self._chain).chain_id = CHAIN_ID
        self._ahead_seconds = None if start else 0
        self._receipts: dict[str, Json] = {}
        self._transactions: dict[str, Json] = {}
        self._mined: dict[int, Json] = {}
        self._lock = threading.Lock()
        self._methods: dict[str, Callable[..., Any]] = {
            "anvil_setBalance": self._set_balance,
            "eth_accounts": list,
            "eth_blockNumber": lambda: hex(self._header().block_number),
            "eth_call": self._call,
            "eth_chainId": lambda: hex(CHAIN_ID),
            "eth_estimateGas": self._estimate_gas,
            "eth_feeHistory": self._fee_history,
            "eth_gasPrice": lambda: hex(self._chain.header.base_fee_per_gas + _TIP_WEI),
            "eth_getBalance": lambda who, tag="latest": hex(self._state(tag).get_balance(_address(who))),
            "eth_getBlockByHash": self._block,
            "eth_getBlockByNumber": self._block,
            "eth_getCode": lambda who, tag="latest": _hex(self._state(tag).get_code(_address(who))),
            "eth_getLogs": self._logs,
            "eth_getStorageAt": self._storage,
            "eth_getTransactionByHash": lambda transaction: self._transactions.get(transaction.lower()),
            "eth_getTransactionCount": lambda who, tag="latest": hex(
                self._state(tag).get_nonce(_address(who))
            ),
            "eth_getTransactionReceipt": lambda transaction: self._receipts.get(transaction.lower()),
            "eth_maxPriorityFeePerGas": lambda: hex(_TIP_WEI),
            "eth_sendRawTransaction": self._send,
            "eth_syncing": lambda: False,
            "evm_mine": self._mine,
            "net_listening": lambda: True,
            "net_version": lambda: str(CHAIN_ID),
            "web3_clientVersion": lambda: "feederbook/py-evm",
        }

    def follow_wall_clock(self) -> None:
        """From now on, behave as if no `start` had been given."""
        with self._lock:
            self._ahead_seconds = self._ahead_seconds or 0

    def now(self) -> int:
        """The clock, which runs on between blocks."""
        with self._lock:
            wall = 0 if self._ahead_seconds is None else int(time.time()) + self._ahead_seconds
            return max(int(self._header().timestamp), wall)

    def is_connected(self, show_traceback: bool = False) -> bool:
        return True

    def make_request(self, method: RPCEndpoint, params: Any) -> RPCResponse:
        """Safe to call from several threads. Whatever goes wrong is answered as a JSON-RPC error."""
        answer: Json
        try:
            if method not in self._methods:
                raise _RefusalError(f"the embedded chain has no method {method}", -32601)
            with self._lock:
                answer = {"result": self._methods[method](*params)}
        except _RefusalError as refusal:
            answer = {"error": refusal.answer}
        except HeaderNotFound:
            answer = {"error": {"code": -32000, "message": "header not found"}}
        except _BAD_PARAMS as error:
            answer = {"error": {"code": -32602, "message": f"invalid params: {error}"}}
        return cast(RPCResponse, {"jsonrpc": "2.0", "id": 0, **answer})

    def _header(self, tag: str = "latest") -> Any:
        if tag in ("latest", "pending", "safe", "finalized"):
            return self._chain.get_canonical_head()
        if len(tag) == 66:
            return self._chain.get_block_header_by_hash(_bytes(tag))
        return self._chain.get_canonical_block_header_by_number(0 if tag == "earliest" else int(tag, 16))

    def _state(self, tag: str) -> Any:
        return self._chain.get_vm(self._header(tag)).state

    def _block(self, tag: str, full: bool = False) -> Json | None:
        try:
            header = self._header(tag)
        except HeaderNotFound:
            return None
        receipt = self._mined.get(header.block_number)
        hashes = [receipt["transactionHash"]] if receipt else []
        return {
            "number": hex(header.block_number),
            "hash": _hex(header.hash),
            "parentHash": _hex(header.parent_hash),
            "timestamp": hex(header.timestamp),
            "baseFeePerGas": hex(header.base_fee_per_gas),
            "gasLimit": hex(header.gas_limit),
            "gasUsed": hex(header.gas_used),
            "miner": _hex(header.coinbase),
            "difficulty": "0x0",
            "extraData": _hex(header.extra_data),
            "stateRoot": _hex(header.state_root),
            "transactions": [self._transactions[each] for each in hashes] if full else hashes,
            "uncles": [],
        }

    def _storage(self, address: str, position: str, tag: str = "latest") -> str:
        return _hex(self._state(tag).get_storage(_address(address), int(position, 16)).to_bytes(32))

    def _fee_history(self, count: int | str, tag: str, percentiles: list[float] | None = None) -> Json:
        last = self._header(tag).block_number
        first = max(0, last + 1 - min(_number(count), _MAX_FEE_HISTORY))
        headers = [self._header(hex(number)) for number in range(first, last + 1)]
        following = self._chain.header if last == self._header().block_number else self._header(hex(last + 1))
        return {
            "oldestBlock": hex(first),
            "baseFeePerGas": [hex(header.base_fee_per_gas) for header in (*headers, following)],
            "gasUsedRatio": [header.gas_used / header.gas_limit for header in headers],
            "reward": [[hex(_TIP_WEI)] * len(percentiles or ()) for _ in headers],
        }

    def _call(self, fields: Mapping[str, str], tag: str = "latest") -> str:
        gas = min(int(fields.get("gas", hex(_CALL_GAS)), 16), _CALL_GAS)
        return _hex(_succeeded(self._run(fields, tag, gas)).output)

    def _estimate_gas(self, fields: Mapping[str, str], tag: str = "latest") -> str:
        """A limit that is enough, though not the least: two runs as a rule, where a search takes a dozen."""
        gas = _succeeded(self._run(fields, tag, MAX_TRANSACTION_GAS)).get_gas_used()
        if gas:
            # A call passes on only 63/64 of its gas, and a write to storage needs 2,300 to spare.
            gas = gas * 11 // 10 + 2_300
            while gas < MAX_TRANSACTION_GAS and not self._run(fields, tag, gas).is_success:
                gas *= 2
        data = _input(fields)
        tokens = 4 * len(data) - 3 * data.count(0)
        creation = 0 if fields.get("to") else 32_002 + len(data) // 16
        # Data costs 4 gas a token, or 10 if that comes to more than all the rest (EIP-7623).
        return hex(min(21_000 + max(gas + creation + 4 * tokens, 10 * tokens), MAX_TRANSACTION_GAS))

    def _run(self, fields: Mapping[str, str], tag: str, gas: int) -> Any:
        """Runs the message alone: a whole transaction would cost more, and need a sender with money."""
        state = self._state(tag)
        sender, to = _bytes(fields.get("from") or "00" * 20), _bytes(fields.get("to") or "")
        data, value = _input(fields), int(fields.get("value") or "0", 16)
        context = state.get_transaction_context_class()(gas_price=0, origin=sender)
        if to:
            message = Message(gas, to, sender, value, data, state.get_code(to))  # type: ignore[arg-type]
            return state.computation_class.apply_message(state, message, context)
        message = Message(gas, to, sender, value, b"", data, create_address=b"\xfe" * 20)  # type: ignore[arg-type]
        return state.computation_class.apply_create_message(state, message, context)

    def _send(self, raw: str) -> str:
        vm = self._chain.get_vm()
        transaction = vm.get_transaction_builder().decode(_bytes(raw))
        self._require_valid(transaction, vm.state)
        self._set_clock()
        _, receipt, outcome = self._chain.apply_transaction(transaction)
        header = self._seal()
        place = {
            "blockNumber": hex(header.block_number),
            "blockHash": _hex(header.hash),
            "transactionHash": _hex(transaction.hash),
            "transactionIndex": "0x0",
        }
        price = min(
            transaction.max_fee_per_gas, header.base_fee_per_gas + transaction.max_priority_fee_per_gas
        )
        parties = {"from": _hex(transaction.sender), "to": _hex(transaction.to) if transaction.to else None}
        signed = _transaction_json(transaction)
        self._transactions[signed["hash"]] = {**place, **parties, **signed, "gasPrice": hex(price)}
        self._mined[header.block_number] = self._receipts[signed["hash"]] = {
            **place,
            **parties,
            "type": signed["type"],
            "logsBloom": _hex(receipt.bloom.to_bytes(256)),
            "status": hex(outcome.is_success),
            "gasUsed": hex(receipt.gas_used),
            "cumulativeGasUsed": hex(receipt.gas_used),
            "effectiveGasPrice": hex(price),
            "contractAddress": None if transaction.to else _hex(outcome.msg.storage_address),
            "logs": [
                {
                    **place,
                    "address": _hex(log.address),
                    "topics": [_hex(topic.to_bytes(32)) for topic in log.topics],
                    "data": _hex(log.data),
                    "logIndex": hex(index),
                    "removed": False,
                }
                for index, log in enumerate(receipt.logs)
            ],
        }
        return _hex(transaction.hash)

    def _require_valid(self, transaction: Any, state: Any) -> None:
        """In geth's words, which senders look for. py-evm itself checks neither the chain nor the gas cap."""
        nonce = state.get_nonce(transaction.sender)
        cost_wei = transaction.gas * transaction.max_fee_per_gas + transaction.value
        for broken, message in (
            (transaction.chain_id not in (None, CHAIN_ID), "invalid chain id"),
            (transaction.gas > MAX_TRANSACTION_GAS, "transaction gas limit too high"),
            (transaction.nonce < nonce, "nonce too low"),
            (transaction.nonce > nonce, "nonce too high"),
            (transaction.max_fee_per_gas < state.base_fee, "max fee per gas less than block base fee"),
            (cost_wei > state.get_balance(transaction.sender), "insufficient funds for gas * price + value"),
        ):
            if broken:
                raise _RefusalError(message)

    def _logs(self, query: Mapping[str, Any]) -> list[Json]:
        def one_of(wanted: str | list[str] | None, value: str) -> bool:
            return not wanted or value in map(str.lower, [wanted] if isinstance(wanted, str) else wanted)

        first, last = (
            self._header(query.get("blockHash") or query.get(end, "latest")).block_number
            for end in ("fromBlock", "toBlock")
        )
        topics = query.get("topics") or []
        return [
            log
            for number in range(first, last + 1)
            for log in self._mined.get(number, {}).get("logs", ())
            if one_of(query.get("address"), log["address"])
            and len(topics) <= len(log["topics"])
            and all(map(one_of, topics, log["topics"]))
        ]

    def _set_balance(self, address: str, amount: str) -> None:
        state = self._chain.get_vm().state
        state.set_balance(_address(address), int(amount, 16))
        state.persist()
        self._chain.header = self._chain.header.copy(state_root=state.state_root)
        self._mine()

    def _mine(self, timestamp: int | str | None = None) -> str:
        self._set_clock(None if timestamp is None else _number(timestamp))
        self._seal()
        return "0x0"

    def _set_clock(self, at_least: int | None = None) -> None:
        if (at_least or 0) > _LAST_TIME:
            raise ValueError("a timestamp is in seconds, and before the year 3000")
        timestamp = max(self._header().timestamp + 1, at_least or 0)
        if self._ahead_seconds is not None:
            now = int(time.time())
            self._ahead_seconds = max(self._ahead_seconds, (at_least or 0) - now)
            timestamp = max(timestamp, now + self._ahead_seconds)
        self._chain.header = self._chain.header.copy(timestamp=timestamp)

    def _seal(self) -> Any:
        return self._chain.mine_block(coinbase=bytes(20)).header


def embedded_node(start: int | None = None) -> Node:
    """A fresh chain in this process's memory.

    With `start`, its clock begins at that Unix time and moves a second a block, so that runs repeat. Without,
    it follows the wall clock.
    """
    return Node(EmbeddedProvider(start), "the embedded chain")
