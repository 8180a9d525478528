"""An order and a trade, as files, mechanisms and the chain all mean them."""

from dataclasses import dataclass
from enum import StrEnum


class Side(StrEnum):
    """Whether an order buys energy (a bid) or sells it (an ask)."""

    BUY = "buy"
    SELL = "sell"


class Phase(StrEnum):
    """The phase that a connection is on. `ABC` is a three-phase connection."""

    A = "a"
    B = "b"
    C = "c"
    ABC = "abc"


@dataclass(frozen=True, slots=True)
class Order:
    """An offer for one slot. A book is a sequence of orders in their order of arrival.

    - `id` is unique within the book, and `peer` names the order's owner.
    - `bus` is the grid's index or a bus name. With `phase`, it says where the power enters or leaves.
    - `energy_wh` is the most that may trade.
    - `price_micro` is the limit price, in millionths of the currency per kWh. It may be negative, and
      excludes the network fee.
    - A `firm` order is in the base case already, so accepting it moves no power.
    - An order with a `counterparty` trades with that peer alone.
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
    """Two matched orders, and how much of the match the network accepted.

    - `buy` and `sell` are the ids of the bid and the ask.
    - `matched_wh` is what their prices allowed. `accepted_wh` is the part that trades, at `price_micro`.
    - `loss_wh` is the trade's share of the losses, and the fees are what each side pays for it, in billionths
      of the currency. All three are negative for a trade that relieves the network.
    """

    buy: str
    sell: str
    matched_wh: int
    accepted_wh: int
    price_micro: int
    loss_wh: float = 0.0
    buyer_fee_nano: int = 0
    seller_fee_nano: int = 0
