"""One wallet's view of a market. Reading it needs no key."""

from dataclasses import dataclass
from datetime import UTC, tzinfo
from enum import StrEnum
from typing import Protocol

from feederbook_contracts import FeederbookError
from feederbook_contracts.chain import Balance, Call, Market, Peer, PlacedOrder, Receipt, Slot, SlotState
from feederbook_contracts.units import money_text
from feederbook_runtime.arguments import format_slots

_SHOWN_NANO = 10**5


class Signer(Protocol):
    """What sends a household's transactions."""

    def send(self, call: Call) -> Receipt: ...


class OrderState(StrEnum):
    OPEN = "open"
    CANCELLED = "cancelled"
    CLEARING = "clearing"
    FILLED = "filled"
    PARTLY_FILLED = "partly filled"
    UNFILLED = "unfilled"
    VOIDED = "voided"


def order_state(placed: PlacedOrder, slot_state: SlotState) -> OrderState:
    if placed.cancelled:
        return OrderState.CANCELLED
    if slot_state is SlotState.OPEN:
        return OrderState.OPEN
    if slot_state.is_void:
        return OrderState.VOIDED
    if not slot_state.has_result:
        return OrderState.CLEARING
    if placed.filled_wh == placed.order.energy_wh:
        return OrderState.FILLED
    return OrderState.PARTLY_FILLED if placed.filled_wh else OrderState.UNFILLED


@dataclass(frozen=True, slots=True)
class OwnOrder:
    """One of a household's orders, with the slot that it is in."""

    slot: Slot
    placed: PlacedOrder

    @property
    def state(self) -> OrderState:
        """How the order stands, from its fill and its slot's state."""
        return order_state(self.placed, self.slot.state)

    @property
    def lock_nano(self) -> int:
        """What it locked when it was placed."""
        order = self.placed.order
        return self.slot.caps.lock_nano(order.side, order.energy_wh, order.price_micro)


@dataclass(frozen=True, slots=True)
class Household:
    """The wallet at `address`, as a member of `market`. It only reads, so it needs no key.

    The other fields only word its messages: `name` is the wallet's, `zone` is the time zone in which slots
    are shown, and `currency` follows each amount.
    """

    market: Market
    address: str
    name: str = ""
    zone: tzinfo = UTC
    currency: str = ""
    flags: str = ""
    """The options that a suggested command needs to reach this wallet, such as " --wallet home-2"."""

    def peer(self, block: int | None = None) -> Peer:
        """Its connection and balance, as of `block` or the latest. Raises if it is not admitted."""
        if peer := self.market.find_peer(self.address, block):
            return peer
        raise FeederbookError(
            f"Wallet {self.name or self.address} is not admitted to this market. "
            f"Ask the operator to admit {self.address}."
        )

    def orders(self, within: range | None = None, *, unfinished: bool = False) -> list[OwnOrder]:
        """Its orders in the slots `within`, or in all, as of one block.

        `unfinished` leaves out the slots that are settled or voided.
        """
        snapshot = Snapshot(self)
        numbers = snapshot.own_slots(within, unfinished=unfinished)
        return [order for number in numbers for order in snapshot.own_orders(number)]

    def balance_text(self, balance: Balance) -> str:
        """A sentence that gives the free and the locked money."""
        return f"You have {self.rounded(balance.free_nano)} free and {_rounded(balance.locked_nano)} locked."

    def rounded(self, amount_nano: int) -> str:
        """An amount rounded down to four decimals, for reading. An example is "1.2599 EURe"."""
        return f"{_rounded(amount_nano)} {self.currency}".rstrip()

    def money(self, amount_nano: int) -> str:
        """An exact amount with its currency, such as "1.26 EURe" for 1,260,000,000."""
        return f"{money_text(amount_nano)} {self.currency}".rstrip()

    def when(self, slots: int | range) -> str:
        """A slot's number, or a range of them, as text in local time."""
        slots = range(slots, slots + 1) if isinstance(slots, int) else slots
        return format_slots(slots, self.market.parameters, self.zone)

    def command(self, words: str) -> str:
        """The command line `feederbook WORDS` for this wallet, to suggest in a message."""
        return f"feederbook {words}{self.flags}"


def _rounded(amount_nano: int) -> str:
    """Down to four decimals, so that a free balance that is shown can be withdrawn."""
    return money_text(amount_nano - amount_nano % _SHOWN_NANO)


class Snapshot(Market):
    """The market as of one block, for one household. It caches that peer and the last slot read."""

    def __init__(self, home: Household) -> None:
        super().__init__(home.market.node, home.market.address)
        self.deployment = home.market.deployment
        self.block = self.node.block()
        self.own = home.peer(self.block.number)
        self._last_slot: Slot | None = None

    def peer(self, address: str, block: int | None = None) -> Peer:
        return self.own if address == self.own.address else super().peer(address, self.block.number)

    def slot(self, number: int, block: int | None = None) -> Slot:
        if self._last_slot is None or self._last_slot.number != number:
            self._last_slot = super().slot(number, self.block.number)
        return self._last_slot

    def own_slots(self, within: range | None, *, unfinished: bool = False) -> list[int]:
        stop = self.parameters.open_slots(self.block.timestamp).stop
        within = range(stop) if within is None else range(within.start, min(within.stop, stop))
        return self.slots(within, peer=self.own.address, unfinished=unfinished, block=self.block.number)

    def own_orders(self, number: int) -> list[OwnOrder]:
        placed = self.orders_of(self.own.address, number, self.block.number)
        return [OwnOrder(self.slot(number), each) for each in placed]
