"""What the market holds, as plain values. Times are Unix seconds."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum

from feederbook_contracts.errors import FeederbookError, InputError
from feederbook_contracts.orders import Order, Phase, Side
from feederbook_contracts.widths import ORDER_INDEX_BITS, PEER_BITS, SLOT_BITS


@dataclass(frozen=True, slots=True)
class Parameters:
    """What is fixed at deployment, and the timetable that follows from it."""

    slot_seconds: int = 900
    gate_seconds: int = 600
    """A slot closes this long before its delivery starts."""
    clear_seconds: int = 600
    """The oracle's time, from closing."""
    meter_seconds: int = 3 * 86_400
    """The meter's time, from the end of delivery."""
    horizon_slots: int = 192
    min_order_wh: int = 10
    max_open_orders: int = 16

    def slot_at(self, time: int) -> int:
        """The slot that is being delivered at that time."""
        return time // self.slot_seconds

    def open_slots(self, time: int) -> range:
        first = self.slot_at(time + self.gate_seconds) + 1
        return range(first, first + self.horizon_slots)

    def starts_at(self, slot: int) -> int:
        return slot * self.slot_seconds

    def ends_at(self, slot: int) -> int:
        return self.starts_at(slot + 1)

    def closes_at(self, slot: int) -> int:
        return self.starts_at(slot) - self.gate_seconds

    def clear_deadline(self, slot: int) -> int:
        """The first second at which a result is refused, and the slot can be voided."""
        return self.closes_at(slot) + self.clear_seconds

    def meter_deadline(self, slot: int) -> int:
        """The first second at which readings are refused, and the rest can be settled as contracted."""
        return self.ends_at(slot) + self.meter_seconds


@dataclass(frozen=True, slots=True)
class Caps:
    """What locks are sized by, per kWh. The surplus price counts as at least `-surplus_micro`."""

    fee_micro: int = 50_000
    shortfall_micro: int = 500_000
    surplus_micro: int = 0

    def lock_nano(self, side: Side, energy_wh: int, price_micro: int) -> int:
        """The most that such an order can cost."""
        worst = self.shortfall_micro - price_micro if side is Side.SELL else price_micro + self.surplus_micro
        return energy_wh * (self.fee_micro + max(worst, 0))


@dataclass(frozen=True, slots=True)
class Prices:
    """The operator's prices, per kWh."""

    loss_micro: int = 100_000
    shortfall_micro: int = 300_000
    surplus_micro: int = 50_000


class BlockFinder:
    """From a range of block times to those blocks. A pickled one leaves its connection behind."""

    def __init__(self, find: Callable[[range], range] | None = None) -> None:
        self._find = find

    def __call__(self, times: range) -> range:
        if self._find is None:
            raise FeederbookError("A pickled record has no node to ask for blocks. Read it from its market.")
        return self._find(times)

    def __reduce__(self) -> tuple[type["BlockFinder"], tuple[()]]:
        return BlockFinder, ()

    def __deepcopy__(self, _: object) -> "BlockFinder":
        return self


@dataclass(frozen=True, slots=True)
class Deployment:
    token: str
    grid_hash: bytes
    first_slot: int
    deployed_at: int
    parameters: Parameters
    _blocks: BlockFinder = field(compare=False, repr=False)

    @property
    def first_block(self) -> int:
        """No event lies before it. This asks the node."""
        return self._blocks(range(self.deployed_at, self.deployed_at + 1)).start


@dataclass(frozen=True, slots=True)
class Roles:
    operator: str
    successor: str | None
    oracle: str
    meter: str


@dataclass(frozen=True, slots=True)
class Connection:
    """`bus` is the grid's index. The capacity holds in each direction."""

    bus: int
    phase: Phase
    capacity_w: int
    firm_export_w: int = 0


@dataclass(frozen=True, slots=True)
class Balance:
    free_nano: int
    locked_nano: int


@dataclass(frozen=True, slots=True)
class Peer:
    id: int
    address: str
    connection: Connection
    suspended: bool
    balance: Balance


@dataclass(frozen=True, slots=True)
class OrderRequest:
    slot: int
    side: Side
    energy_wh: int
    price_micro: int
    firm: bool = False
    counterparty: str | None = None


@dataclass(frozen=True, slots=True, order=True)
class OrderId:
    """Written `slot-peer-index`. The index counts the peer's orders in the slot, from 0."""

    slot: int
    peer_id: int
    index: int

    def __str__(self) -> str:
        return f"{self.slot}-{self.peer_id}-{self.index}"

    @classmethod
    def parse(cls, text: str) -> "OrderId":
        if found := re.fullmatch(r"([0-9]{1,10})-([0-9]{1,5})-([0-9]{1,3})", text.strip()):
            slot, peer_id, index = map(int, found.groups())
            if slot < 2**SLOT_BITS and peer_id < 2**PEER_BITS and index < 2**ORDER_INDEX_BITS:
                return cls(slot, peer_id, index)
        raise InputError(f"{text!r} is not an order's id, which looks like 1997856-12-0.")

    @classmethod
    def from_key(cls, slot: int, key: int) -> "OrderId":
        return cls(slot, key % (1 << PEER_BITS), key >> PEER_BITS)

    @property
    def key(self) -> int:
        """The contract's name for it within its slot."""
        return self.peer_id | self.index << PEER_BITS


@dataclass(frozen=True, slots=True)
class PlacedOrder:
    """An order on the chain. Its fill is zero until the slot's result is whole."""

    id: OrderId
    order: Order
    arrival: int
    cancelled: bool
    released: bool
    """It got nothing, and its lock was freed ahead of the slot's payout."""
    filled_wh: int
    value_nano: int
    """Energy times price, summed over its trades."""
    fee_nano: int
    """Net over its trades, before any rebate shrinks."""


class SlotState(StrEnum):
    OPEN = "open"
    CLOSED = "closed"
    POSTING = "posting"
    CLEARED = "cleared"
    SETTLING = "settling"
    SETTLED = "settled"
    VOIDING = "voiding"
    VOIDED = "voided"

    @property
    def has_result(self) -> bool:
        return self in (SlotState.CLEARED, SlotState.SETTLING, SlotState.SETTLED)

    @property
    def is_void(self) -> bool:
        return self in (SlotState.VOIDING, SlotState.VOIDED)

    @property
    def finished(self) -> bool:
        return self in (SlotState.SETTLED, SlotState.VOIDED)


@dataclass(frozen=True, slots=True)
class Slot:
    number: int
    state: SlotState
    closes_at: int
    clear_deadline: int
    starts_at: int
    ends_at: int
    meter_deadline: int
    caps: Caps
    prices: Prices
    """Held within the caps. They can still change while the slot is open."""
    order_count: int
    """Cancelled ones included."""
    peer_count: int
    book_hash: bytes
    attempt: int
    """How many results have been begun. Zero in a voided slot."""
    trade_count: int
    volume_wh: int
    digest: bytes
    """While posting, the hash of the chunk that is due."""
    readings_due: int
    next_peer_id: int
    """Where settling or voiding goes on."""
    pot_nano: int
    """Taken in less paid out, while settling."""
    result_times: range
    """The block times from the result's first chunk to its latest."""
    payout_times: range
    """The block times from the first step of settling or voiding to the latest."""
    _blocks: BlockFinder = field(compare=False, repr=False)

    @property
    def result_blocks(self) -> range:
        """The blocks of `result_times`. This asks the node."""
        return self._blocks(self.result_times)

    @property
    def payout_blocks(self) -> range:
        """The blocks of `payout_times`. This asks the node."""
        return self._blocks(self.payout_times)

    @property
    def inputs_hash(self) -> bytes | None:
        return self.digest if self.state.has_result else None


@dataclass(frozen=True, slots=True)
class Book:
    """A slot and every order placed in it, in their order of arrival, all as of one block."""

    slot: Slot
    block: int
    entries: tuple[PlacedOrder, ...]
    readings_due: tuple[str, ...]
    """The peers whose reading a cleared slot is waiting for."""

    @property
    def orders(self) -> tuple[Order, ...]:
        """What a mechanism clears: the orders that were not cancelled."""
        return tuple(entry.order for entry in self.entries if not entry.cancelled)

    def contracted_wh(self) -> dict[str, int]:
        """Sold less bought, for each peer that traded: its reading if it does as it promised."""
        net: dict[str, int] = {}
        for entry in self.entries:
            if entry.filled_wh:
                sign = 1 if entry.order.side is Side.SELL else -1
                net[entry.order.peer] = net.get(entry.order.peer, 0) + sign * entry.filled_wh
        return net
