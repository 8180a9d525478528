"""Signing a call, handing it to a node, and what the node's refusal means."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from eth_account.signers.local import LocalAccount

from feederbook_contracts.chain.node import Call, Node, RpcError
from feederbook_contracts.chain.sending.fees import Fees
from feederbook_contracts.errors import FeederbookError


class GasMoneyError(FeederbookError):
    """The account cannot pay for a transaction's gas. Nothing was sent."""


class Cause(Enum):
    KNOWN = auto()
    NONCE_USED = auto()
    NONCE_CONTESTED = auto()
    TOO_CHEAP = auto()
    NO_GAS_MONEY = auto()
    INVALID = auto()
    OTHER = auto()


# The words of geth, anvil, Nethermind and Besu, in lower case and letters only. The first match counts.
_WORDS = {
    Cause.KNOWN: "alreadyknown|(?<!un)knowntransaction|alreadyimported|alreadyexists",
    Cause.NONCE_USED: "nonce(is)?toolow|oldnonce",
    Cause.NONCE_CONTESTED: "replacement|toolowtocompete",
    Cause.TOO_CHEAP: "underpriced|feetoolow|basefee|gasprice(too|below)|belowminimum",
    Cause.NO_GAS_MONEY: "insufficient(funds|balance)|upfrontcost|notenoughfunds",
    Cause.INVALID: "gaslimit|intrinsicgas|oversized|chainid|invalid(sender|signature)|configuredcap|feecap",
}


@dataclass(frozen=True, slots=True)
class Refusal:
    cause: Cause
    answer: RpcError

    @classmethod
    def of(cls, answer: RpcError) -> "Refusal":
        letters = re.sub("[^a-z]", "", answer.reason.lower())
        causes = (cause for cause, words in _WORDS.items() if re.search(words, letters))
        return cls(next(causes, Cause.OTHER), answer)

    @property
    def final(self) -> bool:
        """The node has not taken the transaction, and neither waiting nor a higher fee will help."""
        return self.cause in (Cause.NO_GAS_MONEY, Cause.INVALID)

    def error(self, address: str, call: Call) -> FeederbookError:
        if self.cause is Cause.NO_GAS_MONEY:
            return GasMoneyError(
                f"{address} cannot pay for the gas of {call.label}. Send it the chain's own coin."
            )
        return self.answer


@dataclass(frozen=True, slots=True)
class Signed:
    hash: bytes
    raw: bytes


def sign(account: LocalAccount, chain_id: int, nonce: int, call: Call, fees: Fees) -> Signed:
    """The same arguments always give the same bytes."""
    fields: dict[str, Any] = {"chainId": chain_id, "nonce": nonce, "to": call.to or b"", "data": call.data}
    signed = account.sign_transaction(fields | {"gas": call.gas} | fees.fields())
    return Signed(bytes(signed.hash), bytes(signed.raw_transaction))


def broadcast(node: Node, signed: Signed) -> Refusal | None:
    """None if the node has the transaction, from this request or an earlier one."""
    try:
        node.request("eth_sendRawTransaction", "0x" + signed.raw.hex())
    except RpcError as answer:
        refusal = Refusal.of(answer)
        return None if refusal.cause is Cause.KNOWN else refusal
    return None


def pauses() -> Iterator[float]:
    """Seconds between looks for a receipt: short for a chain that mines at once, then one."""
    pause = 0.002
    while True:
        yield pause
        pause = min(1.5 * pause, 1.0)
