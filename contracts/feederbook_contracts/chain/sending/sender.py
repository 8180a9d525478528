"""Signs a call locally, sends it, and waits for its receipt."""

import hmac
import time
from collections.abc import Iterable
from contextlib import suppress

from eth_account.messages import encode_defunct
from eth_account.signers.local import LocalAccount

from feederbook_contracts.chain.node import Call, Node, NodeError, Receipt
from feederbook_contracts.chain.reverts import RevertError
from feederbook_contracts.chain.sending.broadcast import broadcast, pauses, sign
from feederbook_contracts.chain.sending.fees import Fees


def sign_message(account: LocalAccount, message: bytes) -> bytes:
    """As `Sender.sign_message`, for a caller that has no node."""
    return bytes(account.sign_message(encode_defunct(message)).signature)


class Sender:
    """Sends one transaction at a time, once. It neither retries nor raises a fee: `DurableSender` does.

    `account` signs and pays for gas on `node`. With `simulate`, a call that would revert is refused before it
    costs any gas. After `timeout_seconds` with no receipt, `NodeError` is raised, and the transaction may
    still be mined.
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
        """Sends `call`, and returns its receipt. A call that fails raises `RevertError`."""
        if self._simulate:
            self.node.simulate(call, self.address)
        return self._succeeded(call, self._wait_for(call, self._broadcast(call)))

    def send_all(self, calls: Iterable[Call]) -> list[Receipt]:
        """Sends the calls in order, each once the one before is mined. It stops at the first error."""
        return [self.send(call) for call in calls]

    def secret(self, purpose: str) -> bytes:
        """32 bytes derived from the account's key and the text `purpose`, by HMAC-SHA-256.

        They are the same each time, and reveal nothing of the key.
        """
        return hmac.digest(bytes(self._account.key), purpose.encode(), "sha256")

    def sign_message(self, message: bytes) -> bytes:
        """The account's signature of `message` by EIP-191 (`personal_sign`): the 65 bytes r, s and v.

        The standard's prefix keeps it from ever being the signature of a transaction.
        """
        return sign_message(self._account, message)

    def _succeeded(self, call: Call, receipt: Receipt) -> Receipt:
        if not receipt.succeeded:
            # A receipt holds no reason. A revert changes nothing, so a replay most likely meets the same.
            with suppress(NodeError):
                self.node.simulate(call, self.address, receipt.block)
            raise RevertError(f"{call.label} failed in block {receipt.block} and changed nothing. Try again.")
        return receipt

    def _broadcast(self, call: Call) -> bytes:
        nonce = self.node.nonce(self.address, pending=True)
        signed = sign(self._account, self.node.chain_id, nonce, call, Fees.asked_by(self.node))
        refusal = broadcast(self.node, signed)
        if refusal and self.node.receipt(signed.hash) is None:
            raise refusal.error(self.address, call)
        return signed.hash

    def _wait_for(self, call: Call, transaction: bytes) -> Receipt:
        deadline = time.monotonic() + self._timeout_seconds
        pause = pauses()
        while (receipt := self.node.receipt(transaction)) is None:
            if time.monotonic() > deadline:
                raise NodeError(
                    f"{call.label} was sent as 0x{transaction.hex()} and is not mined after "
                    f"{self._timeout_seconds:g} s. It still may be: look it up before you send it again."
                )
            time.sleep(next(pause))
        return receipt
