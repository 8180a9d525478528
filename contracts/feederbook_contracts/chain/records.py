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
    """What is fixed at deployment, and the timetable that follows from it.

    Slot n is delivered from n × `slot_seconds` in Unix time. `horizon_slots` slots take orders at any one
    time. `min_order_wh` is the smallest order, and `max_open_orders` is how many uncancelled orders a peer
    may have in one slot.
    """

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
        """The slots that take orders at that time."""
        first = self.slot_at(time + self.gate_seconds) + 1
        return range(first, first + self.horizon_slots)

    def starts_at(self, slot: int) -> int:
        """When the slot's delivery starts."""
        return slot * self.slot_seconds

    def ends_at(self, slot: int) -> int:
        """When the slot's delivery ends."""
        return self.starts_at(slot + 1)

    def closes_at(self, slot: int) -> int:
        """The first second at which the slot takes no more orders."""
        return self.starts_at(slot) - self.gate_seconds

    def clear_deadline(self, slot: int) -> int:
        """The first second at which a result is refused, and the slot can be voided."""
        return self.closes_at(slot) + self.clear_seconds

    def meter_deadline(self, slot: int) -> int:
        """The first second at which readings are refused, and the rest can be settled as contracted."""
        return self.ends_at(slot) + self.meter_seconds


@dataclass(frozen=True, slots=True)
class Caps:
    """Bounds on what an order can be charged, which size the money that it locks.

    All are in millionths of the currency per kWh. `fee_micro` bounds the network fee, and `shortfall_micro`
    the shortfall price. The surplus price counts as at least `-surplus_micro`.
    """

    fee_micro: int = 50_000
    shortfall_micro: int = 500_000
    surplus_micro: int = 0

    def lock_nano(self, side: Side, energy_wh: int, price_micro: int) -> int:
        """The most that an order of this side, energy and limit price can cost, and so what it locks."""
        worst = self.shortfall_micro - price_micro if side is Side.SELL else price_micro + self.surplus_micro
        return energy_wh * (self.fee_micro + max(worst, 0))


@dataclass(frozen=True, slots=True)
class Prices:
    """The operator's prices, in millionths of the currency per kWh.

    `loss_micro` prices the losses that make up network fees. A seller pays `shortfall_micro` for energy that
    it sold and did not deliver. A buyer is credited `surplus_micro` for energy that it bought and did not
    use.
    """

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
    """What never changes in a market.

    `token` is the address of its money, and `grid_hash` the fingerprint of the grid that its bus numbers
    refer to. No slot before `first_slot` has orders. `deployed_at` is the time of its first block.
    """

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
    """The addresses that run a market.

    The `operator` admits peers and sets prices, the `oracle` posts results, and the `meter` submits readings.
    `successor` has been offered the operator's role, and has not yet accepted it.
    """

    operator: str
    successor: str | None
    oracle: str
    meter: str


@dataclass(frozen=True, slots=True)
class Connection:
    """Where a peer is on the feeder, and how much it may trade.

    `bus` is the grid's index. `capacity_w` bounds its orders in each direction, and `firm_export_w` its firm
    asks.
    """

    bus: int
    phase: Phase
    capacity_w: int
    firm_export_w: int = 0


@dataclass(frozen=True, slots=True)
class Balance:
    """Money in the market, in billionths of the currency. Only the free part can be withdrawn."""

    free_nano: int
    locked_nano: int


@dataclass(frozen=True, slots=True)
class Peer:
    """An admitted wallet. Ids count from 1. A `suspended` peer cannot order, but can cancel and withdraw."""

    id: int
    address: str
    connection: Connection
    suspended: bool
    balance: Balance


@dataclass(frozen=True, slots=True)
class OrderRequest:
    """An order to place in `slot`. The fields are those of `Order`, and `counterparty` is an address.

    The contract adds the sender's bus and phase.
    """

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
        """The id that `str()` wrote as `text`. Any other text raises `InputError`."""
        if found := re.fullmatch(r"([0-9]{1,10})-([0-9]{1,5})-([0-9]{1,3})", text.strip()):
            slot, peer_id, index = map(int, found.groups())
            if slot < 2**SLOT_BITS and peer_id < 2**PEER_BITS and index < 2**ORDER_INDEX_BITS:
                return cls(slot, peer_id, index)
        raise InputError(f"{text!r} is not an order's id, which looks like 1997856-12-0.")

    @classmethod
    def from_key(cls, slot: int, key: int) -> "OrderId":
        """The id of the order that the contract calls `key` in that slot."""
        return cls(slot, key % (1 << PEER_BITS), key >> PEER_BITS)

    @property
    def key(self) -> int:
        """The contract's name for it within its slot."""
        return self.peer_id | self.index << PEER_BITS


@dataclass(frozen=True, slots=True)
class PlacedOrder:
    """An order on the chain. Its fill is zero until the slot's result is completely posted.

    `arrival` gives its place in the order in which the slot's orders came.
    """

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
    """Fees less rebates over its trades, as posted. Settlement may reduce a rebate."""


class SlotState(StrEnum):
    """Where a slot stands.

    An `OPEN` slot takes orders, and a `CLOSED` one waits for the oracle. It is `POSTING` while only part of a
    result is on the chain, and `CLEARED` once all is. It is `SETTLING` while peers are being paid, and then
    `SETTLED`. A slot with no result by its deadline can be voided: it is `VOIDING` while its locks are being
    freed, and then `VOIDED`.
    """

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
        """Whether a complete result is on the chain."""
        return self in (SlotState.CLEARED, SlotState.SETTLING, SlotState.SETTLED)

    @property
    def is_void(self) -> bool:
        """Whether voiding has begun or ended."""
        return self in (SlotState.VOIDING, SlotState.VOIDED)

    @property
    def finished(self) -> bool:
        """Whether nothing more can happen to the slot."""
        return self in (SlotState.SETTLED, SlotState.VOIDED)


@dataclass(frozen=True, slots=True)
class Slot:
    """One slot as the contract holds it: its timetable, its terms and its progress. `Book` adds its
    orders.
    """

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
        """The hash of the oracle's record of the slot, or None while there is no result."""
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
