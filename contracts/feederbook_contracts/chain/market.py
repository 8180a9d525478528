"""Reading a market. Each read is of the latest block, or of the `block` given."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

from eth_abi.exceptions import DecodingError

from feederbook_contracts.chain.abi import ZERO_ADDRESS, artifact, checksummed
from feederbook_contracts.chain.calls import MarketCalls
from feederbook_contracts.chain.events import Event, StatementLine, decode_event
from feederbook_contracts.chain.node import Node, NodeError, Receipt
from feederbook_contracts.chain.packing import fitting, unpack_book, unpack_order, unpack_site
from feederbook_contracts.chain.records import (
    Balance,
    BlockFinder,
    Book,
    Caps,
    Connection,
    Deployment,
    OrderId,
    Parameters,
    Peer,
    PlacedOrder,
    Prices,
    Roles,
    Slot,
    SlotState,
)
from feederbook_contracts.chain.reverts import SENTENCES, RevertError
from feederbook_contracts.chain.timeline import Timeline
from feederbook_contracts.chain.token import Token
from feederbook_contracts.errors import InputError
from feederbook_contracts.orders import Order, Trade
from feederbook_contracts.widths import SLOT_BITS

VERSION = 1

# Each page stays under 8 million gas, which nodes allow a call.
_ORDERS_PER_PAGE = 500
_PEERS_PER_PAGE = 400
_SLOTS_PER_PAGE = 1024


class Market:
    """The market contract at `address` on `node`. It only reads; `calls` builds the transactions.

    Wherever a method takes a `block`, it reads the state as of that block, and None means the latest. A
    `number` is a slot's number.
    """

    def __init__(self, node: Node, address: str) -> None:
        self.node = node
        self.address = checksummed(address)
        self.calls = MarketCalls(address)
        self._blocks = BlockFinder(Timeline(node).blocks)

    @cached_property
    def deployment(self) -> Deployment:
        """What never changes. Reading it checks that this is a market of a version known here."""
        (version,) = self._view("version")
        if version != VERSION:
            raise InputError(
                f"The contract at {self.address} is of version {version}, and this Feederbook knows "
                f"version {VERSION}. Check the address, or upgrade Feederbook."
            )
        token, grid_hash, first_slot, deployed_at, parameters = self._view("deployment")
        return Deployment(
            checksummed(token), grid_hash, first_slot, deployed_at, Parameters(*parameters), self._blocks
        )

    @property
    def parameters(self) -> Parameters:
        """The market's timetable and its limits on orders."""
        return self.deployment.parameters

    @cached_property
    def token(self) -> Token:
        """The token in which the market is paid."""
        return Token(self.node, self.deployment.token)

    def roles(self, block: int | None = None) -> Roles:
        """Who holds each role."""
        operator, successor, oracle, meter = map(checksummed, self._view("roles", block=block))
        return Roles(operator, None if successor == ZERO_ADDRESS else successor, oracle, meter)

    def operator_balance(self, block: int | None = None) -> Balance:
        """The operator's account. What cleared slots may still claim counts as locked."""
        return Balance(*self._view("operatorAccount", block=block)[0])

    def find_peer(self, address: str, block: int | None = None) -> Peer | None:
        """The peer with this address, or None if it was never admitted."""
        (row,) = self._view("peerOf", checksummed(address), block=block)
        return _peer(row) if row[0][0] else None

    def peer(self, address: str, block: int | None = None) -> Peer:
        """The peer with this address. Raises the contract's `NotAdmitted` if there is none."""
        if peer := self.find_peer(address, block):
            return peer
        values = {"wallet": checksummed(address)}
        raise RevertError(SENTENCES["NotAdmitted"].format(**values), "NotAdmitted", values)

    def peers(self, block: int | None = None) -> list[Peer]:
        """Every wallet ever admitted, by id."""
        block = self._pinned(block)
        (count,) = self._view("peerCount", block=block)
        return [
            _peer(row)
            for skip in range(0, count, _PEERS_PER_PAGE)
            for row in self._view("peerPage", skip, _PEERS_PER_PAGE, block=block)[0]
        ]

    def open_slots(self, block: int | None = None) -> range:
        """The slots that take orders at the block's time."""
        return self.parameters.open_slots(self.node.block(block).timestamp)

    def slot(self, number: int, block: int | None = None) -> Slot:
        """The slot's state, without its orders."""
        (row,) = self._view("slotOf", fitting("slot", number, SLOT_BITS), block=block)
        book, progress, caps, prices, digest, pot_nano = row
        state, orders, peers, book_hash = unpack_book(book)
        attempt, trades, volume_wh, readings_due, next_peer, *stamps = progress
        times = self.parameters
        paying = state.finished or state in (SlotState.SETTLING, SlotState.VOIDING)
        return Slot(
            number=number,
            state=state,
            closes_at=times.closes_at(number),
            clear_deadline=times.clear_deadline(number),
            starts_at=times.starts_at(number),
            ends_at=times.ends_at(number),
            meter_deadline=times.meter_deadline(number),
            caps=Caps(*caps),
            prices=Prices(*prices),
            order_count=orders,
            peer_count=peers,
            book_hash=book_hash,
            attempt=attempt,
            trade_count=trades,
            volume_wh=volume_wh,
            digest=digest,
            readings_due=readings_due,
            next_peer_id=next_peer,
            pot_nano=pot_nano,
            result_times=_span(times.closes_at(number), *stamps[:2]) if attempt else range(0),
            payout_times=_span(times.closes_at(number), *stamps[2:]) if paying else range(0),
            _blocks=self._blocks,
        )

    def slots(
        self,
        within: range | None = None,
        *,
        peer: str | None = None,
        unfinished: bool = False,
        block: int | None = None,
    ) -> list[int]:
        """The numbers of the slots in `within` that have had orders.

        `peer` keeps only those with an order from that address, and `unfinished` only those not yet settled
        or voided. With no `within`, it scans from the market's first slot to its horizon, 1,024 slots a
        request.
        """
        block = self._pinned(block)
        if within is None:
            within = range(self.deployment.first_slot, self.open_slots(block).stop)
        peer_id = self.peer(peer, block).id if peer else 0
        found = []
        for first in range(max(within.start, self.deployment.first_slot), within.stop, _SLOTS_PER_PAGE):
            count = min(_SLOTS_PER_PAGE, within.stop - first)
            (words,) = self._view("slotMap", first, count, peer_id, unfinished, block=block)
            found += [first + i for i in range(count) if words[i // 256] >> i % 256 & 1]
        return found

    def book(self, number: int, block: int | None = None) -> Book:
        """The slot with all its orders and their fills."""
        block = self._pinned(block)
        slot = self.slot(number, block)
        rows = self._rows(number, block) if slot.order_count else []
        entries = self._entries(slot, rows, block)
        due: dict[str, None] = {}
        if slot.state is SlotState.CLEARED:
            due = {
                e.order.peer: None for e, row in zip(entries, rows, strict=True) if e.filled_wh and not row[2]
            }
        return Book(slot, block, tuple(sorted(entries, key=lambda entry: entry.arrival)), tuple(due))

    def orders_of(self, address: str, number: int, block: int | None = None) -> list[PlacedOrder]:
        """One peer's orders in one slot. The cost does not depend on the size of the book."""
        block = self._pinned(block)
        rows, _ = self._view(
            "bookPage", fitting("slot", number, SLOT_BITS), self.peer(address, block).id, 1, block=block
        )
        return self._entries(self.slot(number, block), rows, block) if rows else []

    def trades(self, slot: Slot) -> list[Trade]:
        """The trades of the slot's result, as posted. The list is empty until the result is complete."""
        if not slot.state.has_result or not slot.trade_count:
            return []
        posted = self._slot_events("TradesPosted", slot.result_blocks, slot.number)
        trades = [t for e in posted if e.values["attempt"] == slot.attempt for t in e.values["trades"]]
        if len(trades) != slot.trade_count:
            raise NodeError(
                f"Slot {slot.number} has {slot.trade_count} trades, and the logs of {self.node.name} hold "
                f"{len(trades)}. Read the slot again, or use a node that keeps old logs."
            )
        return trades

    def statement(self, slot: Slot, peer_id: int | None = None) -> list[StatementLine]:
        """What the slot has paid out so far: a line for each peer who traded, or for that one."""
        if not slot.trade_count or not slot.payout_times:
            return []
        keys = (slot.number,) if peer_id is None else (slot.number, peer_id)
        lines = [e.values["line"] for e in self._slot_events("PeerSettled", slot.payout_blocks, *keys)]
        if peer_id is None:
            sold_wh, bought_wh = sum(x.sold_wh for x in lines), sum(x.bought_wh for x in lines)
            whole = sold_wh == bought_wh == slot.volume_wh
        else:
            whole = bool(lines)
        if not whole and (missing := self._paid(slot, peer_id) - {line.peer_id for line in lines}):
            raise NodeError(
                f"Slot {slot.number} has paid peer {min(missing)}, and the logs of {self.node.name} do not "
                "show it. Read the slot again, or use a node that keeps old logs."
            )
        return lines

    def events(self, blocks: range, names: Iterable[str] = ()) -> list[Event]:
        """The events in these blocks: all, or those named."""
        topics = [artifact("Market").events[name].hash for name in names]
        return [decode_event(log) for log in self.node.logs(self.address, blocks, [topics] if topics else [])]

    def events_in(self, receipt: Receipt) -> list[Event]:
        """This market's events in one transaction."""
        return [decode_event(log) for log in receipt.logs if log.address == self.address]

    def placed_in(self, receipt: Receipt) -> list[OrderId]:
        """The ids of the orders that a transaction placed, in the order of its requests."""
        return [event.values["key"] for event in self.events_in(receipt) if event.name == "OrderPlaced"]

    def _rows(self, number: int, block: int | None) -> list[tuple[int, int, bool]]:
        """The whole book, in the order in which its peers are paid."""
        rows: list[tuple[int, int, bool]] = []
        cursor = None
        while cursor != 0:
            page, cursor = self._view("bookPage", number, cursor or 0, _ORDERS_PER_PAGE, block=block)
            rows += page
        return rows

    def _paid(self, slot: Slot, peer_id: int | None) -> set[int]:
        """The peers who have a line by the contract's state: all, or that one. Fills never change."""
        if peer_id and slot.state.finished:
            rows, _ = self._view("bookPage", slot.number, peer_id, 1)
        else:
            rows = self._rows(slot.number, None)
        paid = set()
        for order, site, _ in rows:
            if (peer := unpack_site(site)[0]) == slot.next_peer_id:
                break
            if peer_id in (None, peer) and unpack_order(order, slot.attempt).fill[0]:
                paid.add(peer)
        return paid

    def _slot_events(self, name: str, blocks: range, *keys: int) -> list[Event]:
        topics = [[artifact("Market").events[name].hash], *([key.to_bytes(32)] for key in keys)]
        return [decode_event(log) for log in self.node.logs(self.address, blocks, topics)]

    def _entries(self, slot: Slot, rows: Sequence[tuple[int, int, bool]], block: int) -> list[PlacedOrder]:
        sites = [unpack_site(site) for _, site, _ in rows]
        addresses: dict[int, str | None] = {0: None} | {site[0]: site[1] for site in sites}
        entries: list[PlacedOrder] = []
        for (packed, _, _), (peer_id, address, bus, phase) in zip(rows, sites, strict=True):
            word = unpack_order(packed, slot.attempt if slot.state.has_result else 0)
            if word.counterparty_id not in addresses:
                ((row,),) = self._view("peerPage", word.counterparty_id - 1, 1, block=block)
                addresses[word.counterparty_id] = _peer(row).address
            follows = entries and entries[-1].id.peer_id == peer_id
            order_id = OrderId(slot.number, peer_id, entries[-1].id.index + 1 if follows else 0)
            order = Order(
                id=str(order_id),
                peer=address,
                bus=bus,
                phase=phase,
                side=word.side,
                energy_wh=word.energy_wh,
                price_micro=word.price_micro,
                firm=word.firm,
                counterparty=addresses[word.counterparty_id],
            )
            entries.append(
                PlacedOrder(order_id, order, word.arrival, word.cancelled, word.released, *word.fill)
            )
        return entries

    def _pinned(self, block: int | None) -> int:
        """A read of several requests must see one block."""
        return self.node.block_number() if block is None else block

    def _view(self, function: str, *arguments: object, block: int | None = None) -> tuple[Any, ...]:
        market = artifact("Market")
        try:
            return market.decode(
                function, self.node.read(self.address, market.encode(function, *arguments), block)
            )
        except (DecodingError, RevertError):
            raise InputError(
                f"There is no Feederbook market at {self.address} on chain {self.node.chain_id}"
                f"{'' if block is None else f' in block {block}'}. Check the address and the node."
            ) from None


def _peer(row: Any) -> Peer:
    (peer_id, active, _, capacity_w, firm_export_w), site, account = row
    _, address, bus, phase = unpack_site(site)
    return Peer(
        peer_id, address, Connection(bus, phase, capacity_w, firm_export_w), not active, Balance(*account)
    )


def _span(closes_at: int, first: int, last: int) -> range:
    """The contract keeps times modulo 2^32, and none of a slot's is before it closes."""
    return range(closes_at + (first - closes_at) % 2**32, closes_at + (last - closes_at) % 2**32 + 1)
