"""What a transaction offers for its gas, and what a replacement must offer."""

from dataclasses import dataclass
from decimal import Decimal

from feederbook_contracts.chain.node import Node, RpcError
from feederbook_contracts.errors import FeederbookError

_TIMES_GOING_RATE = 4


class FeeCeilingError(FeederbookError):
    """Gas costs more than the configured ceiling. Nothing was sent."""


def gwei(amount_wei: int) -> str:
    return f"{Decimal(amount_wei).scaleb(-9).normalize():f} gwei"


def _step_up(amount_wei: int) -> int:
    # Pools ask for 10% more. An eighth, and one wei, clears that however they round.
    return amount_wei + amount_wei // 8 + 1


@dataclass(frozen=True, slots=True)
class Fees:
    """Wei per gas. On a chain with no base fee, `tip_wei` is None and `cap_wei` is the gas price."""

    cap_wei: int
    tip_wei: int | None

    @classmethod
    def asked_by(cls, node: Node, *, refused: bool = False) -> "Fees":
        """The going rate, with room for the base fee to double.

        A node that has `refused` an offer knows more than its last block shows, and its gas price tells.
        """
        base_wei = node.block().base_fee_wei
        if base_wei is None:
            return cls(int(node.request("eth_gasPrice"), 16), None)
        try:
            tip_wei = int(node.request("eth_maxPriorityFeePerGas"), 16)
        except RpcError:
            tip_wei = max(0, int(node.request("eth_gasPrice"), 16) - base_wei)
        if refused:
            base_wei = max(base_wei, int(node.request("eth_gasPrice"), 16) - tip_wei)
        return cls(2 * base_wei + tip_wei, tip_wei)

    @property
    def bid_wei(self) -> int:
        """The part that buys a place in a block."""
        return self.cap_wei if self.tip_wei is None else self.tip_wei

    @property
    def floor_wei(self) -> int:
        """Of a going rate: the least that can be mined, which is the base fee or the gas price."""
        return self.cap_wei if self.tip_wei is None else (self.cap_wei - self.tip_wei) // 2

    def fields(self) -> dict[str, int]:
        if self.tip_wei is None:
            return {"gasPrice": self.cap_wei}
        return {"maxFeePerGas": self.cap_wei, "maxPriorityFeePerGas": self.tip_wei}

    def within(self, ceiling_wei: int | None) -> "Fees":
        # A cap just under the ceiling could never be replaced, so it goes all the way at once.
        if ceiling_wei is None or _step_up(self.cap_wei) <= ceiling_wei:
            return self
        if self.tip_wei is None:
            return Fees(min(self.cap_wei, ceiling_wei), None)
        return Fees(ceiling_wei, min(self.tip_wei, ceiling_wei))

    def raised(self, going: "Fees", ceiling_wei: int | None, *, steeply: bool = False) -> "Fees | None":
        """The fees of a replacement, or None if the ceiling leaves no room for one.

        `steeply` is for outbidding a transaction whose fees are unknown.
        """
        steep_wei = max(2 * self.bid_wei, self.cap_wei // 16) if steeply else 0
        bid_wei = max(_step_up(self.bid_wei), going.bid_wei, steep_wei)
        cap_wei = max(_step_up(self.cap_wei), going.cap_wei, bid_wei)
        offer = Fees(cap_wei, None if self.tip_wei is None else bid_wei).within(ceiling_wei)
        enough = 10 * offer.cap_wei >= 11 * self.cap_wei and 10 * offer.bid_wei >= 11 * self.bid_wei
        return offer if enough and offer.cap_wei > self.cap_wei else None

    def lags(self, going: "Fees", *, refused: bool) -> bool:
        """Whether to offer more. Without this bound, a halted chain would drive the fee up for ever."""
        max_bid_wei = _TIMES_GOING_RATE * max(going.cap_wei if refused else going.bid_wei, 1)
        return self.cap_wei < going.cap_wei or self.bid_wei < max_bid_wei
