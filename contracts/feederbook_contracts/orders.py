"""An order and a trade, as files, mechanisms and the chain all mean them."""

from dataclasses import dataclass
from enum import StrEnum


class Side(StrEnum):
    BUY = "buy"
    SELL = "sell"


class Phase(StrEnum):
    A = "a"
    B = "b"
    C = "c"
    ABC = "abc"


@dataclass(frozen=True, slots=True)
class Order:
    """An offer for one slot. A book is a sequence of orders in their order of arrival.

    `bus` is the grid's index or a bus name. `price_micro` may be negative and excludes the
    network fee. A `firm` order is in the base case already, so accepting it moves no power.
    An order with a `counterparty` trades with that peer alone.
    """

    id: str
    peer: str
    bus: int | str
    phase: Phase
    side: Side
    energy_wh: int
    price_micro: int
    firm: bool = False
    counterparty: str | None = None


@dataclass(frozen=True, slots=True)
class Trade:
    """Two matched orders, by id, and what the network accepted of them.

    `loss_wh` is the trade's share of the losses. It and the fees are negative for a trade
    that relieves the network.
    """

    buy: str
    sell: str
    matched_wh: int
    accepted_wh: int
    price_micro: int
    loss_wh: float = 0.0
    buyer_fee_nano: int = 0
    seller_fee_nano: int = 0
