"""Placing and cancelling a household's orders. Everything is checked before anything is sent."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from feederbook_client.household import Household, OrderState, OwnOrder, Signer
from feederbook_contracts import FeederbookError, InputError, Side
from feederbook_contracts.chain import Call, OrderId, OrderRequest, Peer, Receipt, Slot
from feederbook_contracts.chain.calls import ORDERS_PER_CALL
from feederbook_contracts.units import kwh, money_text, price
from feederbook_contracts.widths import MAX_ORDER_WH, MAX_ORDERS_OF_PEER, MAX_PRICE_MICRO
from feederbook_runtime.arguments import format_time

_CENT_NANO = 10**7
_SECONDS_PER_HOUR = 3600


@dataclass(frozen=True, slots=True)
class Placement:
    """One order that is ready to be sent. `lock_nano` is the most that it can cost."""

    request: OrderRequest
    lock_nano: int


@dataclass(frozen=True, slots=True)
class Placed:
    id: OrderId
    request: OrderRequest
    lock_nano: int
    transaction: bytes


def request_of(order: OwnOrder) -> OrderRequest:
    """The request that would place it again."""
    terms = order.placed.order
    return OrderRequest(
        order.slot.number, terms.side, terms.energy_wh, terms.price_micro, terms.firm, terms.counterparty
    )


def not_yet_placed(home: Household, requests: Sequence[OrderRequest]) -> list[int]:
    """The indices of the requests that are not on the chain yet. Each uncancelled order matches only one."""
    standing = Counter(request_of(own) for own in _orders_beside(home, requests) if not own.placed.cancelled)
    missing = []
    for index, request in enumerate(requests):
        if standing[request]:
            standing[request] -= 1
        else:
            missing.append(index)
    return missing


def check_orders(
    home: Household, requests: Sequence[OrderRequest], places: Sequence[str] = ()
) -> list[Placement]:
    """What each request would lock, if the contract would take them all, the earliest slot first.

    `places` says where each came from, to start a message about it.
    """
    if not requests:
        return []
    peer = home.peer()
    if peer.suspended:
        raise FeederbookError(
            f"Wallet {home.name or home.address} is suspended: it can cancel and withdraw, but not place "
            "orders. Ask the operator to reinstate it."
        )
    review = _Review(home, peer, requests)
    placements = []
    for index, request in enumerate(requests):
        try:
            placements.append(review.add(request))
        except FeederbookError as error:
            if not places:
                raise
            raise type(error)(f"{places[index]}: {error}") from None
    _require_funds(home, peer, placements)
    return sorted(placements, key=lambda placement: placement.request.slot)


def batches(placements: Sequence[Placement]) -> Iterator[Sequence[Placement]]:
    """As many at a time as one transaction holds."""
    for first in range(0, len(placements), ORDERS_PER_CALL):
        yield placements[first : first + ORDERS_PER_CALL]


def placing_call(home: Household, batch: Sequence[Placement]) -> Call:
    """It fails if the operator's caps rise before it is mined, so it never locks more than was shown."""
    return home.market.calls.place([each.request for each in batch], sum(each.lock_nano for each in batch))


def placed_by(home: Household, batch: Sequence[Placement], receipt: Receipt) -> list[Placed]:
    return [
        Placed(order_id, each.request, each.lock_nano, receipt.transaction)
        for order_id, each in zip(home.market.placed_in(receipt), batch, strict=True)
    ]


def place_orders(home: Household, signer: Signer, placements: Sequence[Placement]) -> Iterator[Placed]:
    """Send what `check_orders` gave, in batches. Each order is yielded once it is on the chain."""
    for batch in batches(placements):
        yield from placed_by(home, batch, signer.send(placing_call(home, batch)))


def open_orders(home: Household, within: range | None = None) -> list[OwnOrder]:
    """The orders that can still be cancelled, in those slots or in all."""
    slots = home.market.open_slots()
    if within is not None:
        if within.stop <= slots.start:
            raise _too_late_to_cancel(home, within[-1])
        slots = range(max(slots.start, within.start), min(slots.stop, within.stop))
    return [order for order in home.orders(slots) if order.state is OrderState.OPEN]


def orders_named(home: Household, ids: Sequence[OrderId]) -> list[OwnOrder]:
    """Those orders, each of which is the household's own and either open or cancelled already."""
    peer_id = home.peer().id
    own = {
        order.placed.id: order
        for slot in {order_id.slot for order_id in ids}
        for order in home.orders(range(slot, slot + 1))
    }
    for order_id in ids:
        if order_id not in own:
            cause = "does not exist" if order_id.peer_id == peer_id else "is not this wallet's"
            raise InputError(f"Order {order_id} {cause}. For the ids of yours, run: {home.command('orders')}")
        if own[order_id].state not in (OrderState.OPEN, OrderState.CANCELLED):
            raise _too_late_to_cancel(home, order_id.slot)
    return [own[order_id] for order_id in dict.fromkeys(ids)]


def cancel_orders(home: Household, signer: Signer, orders: Sequence[OwnOrder]) -> list[Receipt]:
    ids = sorted(order.placed.id for order in orders)
    return [
        signer.send(home.market.calls.cancel(ids[0].peer_id, ids[first : first + ORDERS_PER_CALL]))
        for first in range(0, len(ids), ORDERS_PER_CALL)
    ]


def require_open(home: Household, slots: range, open_slots: range) -> None:
    """Raises, in local times, unless all those slots take orders."""
    times = home.market.parameters
    if slots.start < open_slots.start:
        raise FeederbookError(
            f"The slot {home.when(slots.start)} closed at "
            f"{format_time(times.closes_at(slots.start), home.zone)}. The first that is still open is "
            f'{home.when(open_slots.start)}: use next, or a later time such as "tomorrow 14:00".'
        )
    if slots.stop > open_slots.stop:
        raise FeederbookError(
            f"The slot {home.when(slots[-1])} is not open yet. The last that is open is "
            f"{home.when(open_slots[-1])}: choose an earlier one, or order later."
        )


class _Review:
    """The contract's rules, applied to one request after another on top of the orders that stand."""

    def __init__(self, home: Household, peer: Peer, requests: Sequence[OrderRequest]) -> None:
        self._home = home
        self._peer = peer
        self._open_slots = home.market.open_slots()
        self._slots: dict[int, Slot] = {}
        self._live: dict[int, list[OrderRequest]] = {}
        self._ever: Counter[int] = Counter()
        self._counterparties: set[str | None] = {None}
        for own in _orders_beside(home, [each for each in requests if each.slot in self._open_slots]):
            self._slots[own.slot.number] = own.slot
            self._ever[own.slot.number] += 1
            if not own.placed.cancelled:
                self._live.setdefault(own.slot.number, []).append(request_of(own))

    def add(self, request: OrderRequest) -> Placement:
        self._check_terms(request)
        require_open(self._home, range(request.slot, request.slot + 1), self._open_slots)
        self._live.setdefault(request.slot, []).append(request)
        self._ever[request.slot] += 1
        self._check_count(request.slot)
        self._check_connection(request)
        if request.slot not in self._slots:
            self._slots[request.slot] = self._home.market.slot(request.slot)
        caps = self._slots[request.slot].caps
        return Placement(request, caps.lock_nano(request.side, request.energy_wh, request.price_micro))

    def _check_terms(self, request: OrderRequest) -> None:
        market = self._home.market
        if request.energy_wh < (least_wh := market.parameters.min_order_wh):
            raise InputError(f"The smallest order is {kwh(least_wh)} kWh. Order at least that.")
        if request.energy_wh > MAX_ORDER_WH:
            raise InputError(f"The largest order is {kwh(MAX_ORDER_WH)} kWh. Check that you gave kWh.")
        if abs(request.price_micro) > MAX_PRICE_MICRO:
            raise InputError(f"A price is at most {price(MAX_PRICE_MICRO)}. Check that yours is per kWh.")
        if request.counterparty is not None and request.counterparty not in self._counterparties:
            if request.counterparty == self._peer.address:
                raise InputError("You cannot be your own counterparty. Name another peer, or none.")
            if market.find_peer(request.counterparty) is None:
                raise InputError(
                    f"The counterparty {request.counterparty} is not admitted to this market. "
                    "Check the address, or name none."
                )
            self._counterparties.add(request.counterparty)

    def _check_count(self, slot: int) -> None:
        home = self._home
        if len(self._live[slot]) > (limit := home.market.parameters.max_open_orders):
            raise FeederbookError(
                f"You may have {limit} open orders in the slot {home.when(slot)}. "
                f"Join some, or make room: {home.command(f'cancel --slot {slot}')}"
            )
        if self._ever[slot] > MAX_ORDERS_OF_PEER:
            raise FeederbookError(
                f"The slot {home.when(slot)} takes {MAX_ORDERS_OF_PEER} of your orders, cancelled ones "
                "included. Choose another slot."
            )

    def _check_connection(self, request: OrderRequest) -> None:
        seconds, connection = self._home.market.parameters.slot_seconds, self._peer.connection
        alike = [each for each in self._live[request.slot] if each.side is request.side]
        offered_wh = sum(each.energy_wh for each in alike)
        if offered_wh > (limit_wh := connection.capacity_w * seconds // _SECONDS_PER_HOUR):
            raise FeederbookError(
                f"Your orders to {request.side} in the slot {self._home.when(request.slot)} would come to "
                f"{kwh(offered_wh)} kWh, and your connection carries {kwh(limit_wh)} kWh in a slot. "
                "Order less, spread it over several slots, or cancel an order."
            )
        firm_wh = sum(each.energy_wh for each in alike if each.firm)
        limit_wh = connection.firm_export_w * seconds // _SECONDS_PER_HOUR
        if request.side is Side.SELL and firm_wh > limit_wh:
            raise FeederbookError(
                f"Your firm asks in the slot {self._home.when(request.slot)} would come to {kwh(firm_wh)} "
                f"kWh, and your firm export is {kwh(limit_wh)} kWh in a slot. Offer less as firm, or ask the "
                "operator for more."
            )


def _orders_beside(home: Household, requests: Sequence[OrderRequest]) -> list[OwnOrder]:
    slots = [request.slot for request in requests]
    return home.orders(range(min(slots), max(slots) + 1)) if slots else []


def _require_funds(home: Household, peer: Peer, placements: Sequence[Placement]) -> None:
    needed_nano, free_nano = sum(each.lock_nano for each in placements), peer.balance.free_nano
    if needed_nano <= free_nano:
        return
    kind = "bid" if placements[0].request.side is Side.BUY else "ask"
    subject = f"This {kind} locks" if len(placements) == 1 else f"These {len(placements)} orders lock"
    # Up to a whole cent, which any token can move.
    missing_nano = -((free_nano - needed_nano) // _CENT_NANO) * _CENT_NANO
    raise FeederbookError(
        f"{subject} {home.money(needed_nano)} and you have {money_text(free_nano)} free. "
        f"Run: {home.command(f'deposit {money_text(missing_nano)}')}"
    )


def _too_late_to_cancel(home: Household, slot: int) -> FeederbookError:
    closed = format_time(home.market.parameters.closes_at(slot), home.zone)
    return FeederbookError(
        f"The slot {home.when(slot)} closed at {closed}, so its orders stand. "
        f"To see how they fare, run: {home.command(f'orders --slot {slot}')}"
    )
