"""Signs a call locally, sends it, and waits for its receipt."""

import time
from collections.abc import Iterable
from typing import Any

from eth_account.signers.local import LocalAccount

from feederbook_contracts.chain.node import Call, Node, NodeError, Receipt, RpcError
from feederbook_contracts.chain.reverts import RevertError
from feederbook_contracts.errors import FeederbookError

_POLL_SECONDS = (0.002, 1.0)


class Sender:
    """Sends one transaction at a time, once. It neither retries nor raises a fee.

    With `simulate`, a call that would revert is refused before it costs any gas.
    """

    def __init__(
        self, node: Node, account: LocalAccount, *, simulate: bool = True, timeout_seconds: float = 120
    ) -> None:
        self.node = node
        self.address: str = account.address
        self._account = account
        self._simulate = simulate
        self._timeout_seconds = timeout_seconds

    def send(self, call: Call) -> Receipt:
        """The receipt of a call that succeeded. One that did not raises `RevertError`."""
        if self._simulate:
            self.node.simulate(call, self.address)
        receipt = self._wait_for(call, self._broadcast(call))
        if not receipt.succeeded:
            # A receipt holds no reason. A revert changes nothing, so a replay most likely meets the same.
            self.node.simulate(call, self.address, receipt.block)
            raise RevertError(f"{call.label} failed in block {receipt.block}, but would pass now. Try again.")
        return receipt

    def send_all(self, calls: Iterable[Call]) -> list[Receipt]:
        return [self.send(call) for call in calls]

    def _broadcast(self, call: Call) -> bytes:
        fields: dict[str, Any] = {
            "chainId": self.node.chain_id,
            "nonce": self.node.nonce(self.address, pending=True),
            "to": call.to or b"",
            "data": call.data,
            "gas": call.gas,
            **self._fees(),
        }
        signed = self._account.sign_transaction(fields)
        try:
            self.node.request("eth_sendRawTransaction", signed.raw_transaction.to_0x_hex())
        except RpcError as error:
            if "insufficient funds" not in error.reason.lower():
                raise
            raise FeederbookError(
                f"{self.address} cannot pay for the gas of {call.label}. Send it the chain's own coin."
            ) from None
        return bytes(signed.hash)

    def _fees(self) -> dict[str, int]:
        base_fee = self.node.block().base_fee_wei
        if base_fee is None:
            return {"gasPrice": int(self.node.request("eth_gasPrice"), 16)}
        tip = int(self.node.request("eth_maxPriorityFeePerGas"), 16)
        return {"maxPriorityFeePerGas": tip, "maxFeePerGas": 2 * base_fee + tip}

    def _wait_for(self, call: Call, transaction: bytes) -> Receipt:
        deadline = time.monotonic() + self._timeout_seconds
        pause, longest = _POLL_SECONDS
        while (receipt := self.node.receipt(transaction)) is None:
            if time.monotonic() > deadline:
                raise NodeError(
                    f"{call.label} was sent as 0x{transaction.hex()} and is not mined after "
                    f"{self._timeout_seconds:g} s. It still may be: look it up before you send it again."
                )
            time.sleep(pause)
            pause = min(1.5 * pause, longest)
        return receipt
