"""Copying the contract's state into the index.

Events say which slots changed, and those slots are then read from the contract's views. A checkpoint is the
number and hash of a block up to which events have been read. After a reorganisation, the index rolls back
to the newest checkpoint that is still on the chain, found by bisection.
"""

import time
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from feederbook_contracts import InputError
from feederbook_contracts.chain import Block, Event, Market, NodeError, Parameters
from feederbook_formats.tariffs import Tariff
from feederbook_runtime.session import Session
from feederbook_web.index.database import Database, Terms, read_sync_state
from feederbook_web.index.facts import SlotFacts
from feederbook_web.index.store import GasSpent, Store, last_checkpoint, read_logged

BLOCKS_PER_PAGE = 2_000
SLOTS_PER_STEP = 50
"""Few, since a node that is no archive soon forgets the block at which they are read."""

_KINDS = {
    "orders": ("OrderPlaced", "OrderCancelled"),
    "results": ("ResultBegun", "TradesPosted", "SlotCleared"),
    "readings": ("ReadingsSubmitted",),
    "payouts": ("PeerSettled", "SlotSettled", "UnfilledReleased"),
    "voiding": ("SlotVoided",),
    "funds": ("Deposited", "Withdrawn"),
}
_KIND_OF = {name: kind for kind, names in _KINDS.items() for name in names}

_Checkpoint = tuple[int, bytes]


class _ChainMovedError(Exception):
    """The chain was reorganised, or another process wrote the index, during a step. The write is dropped."""


class ChainFollower:
    def __init__(self, session: Session, database: Database, tariff: Tariff | None) -> None:
        self._session, self._node, self._database, self._tariff = session, session.node, database, tariff
        self._market: Market | None = None

    def step(self) -> bool:
        """Read a page of blocks and some changed slots. Return whether the index has caught up."""
        try:
            return self._step()
        except _ChainMovedError:
            return False
        except Exception:
            # What answers next at this address may be another chain.
            self._market = None
            raise

    def _step(self) -> bool:
        head = self._node.block()
        with self._database.reading() as db:
            last = last_checkpoint(db)
        if self._market is None or last is None or not self._is_on_chain(last, head):
            self._market, last = self._reconnect(head, last)
        market = self._market
        if last is None or last[0] < head.number:
            last = self._read_blocks(market, last, head)
        at_head = last == (head.number, head.hash)
        caught_up = at_head and self._read_changed(market, last)
        now = self._session.now()
        with self._writing(last) as store:
            sync, times = store.sync, market.parameters
            was = (sync.problem, sync.behind, _timetable_position(sync.now, times))
            sync.revision += was != (None, not caught_up, _timetable_position(now, times))
            sync.problem, sync.behind = None, not caught_up
            sync.now, sync.synced_at = now, int(time.time())
        return caught_up

    def _is_on_chain(self, checkpoint: _Checkpoint, head: Block) -> bool:
        number, block_hash = checkpoint
        if number >= head.number:
            return checkpoint == (head.number, head.hash)
        return self._node.block(number).hash == block_hash

    def _reconnect(self, head: Block, last: _Checkpoint | None) -> tuple[Market, _Checkpoint | None]:
        """Check that the node has this market, and roll back to the newest checkpoint still on its chain."""
        with self._database.reading() as db:
            sync = read_sync_state(db)
            checkpoints = db.execute("SELECT * FROM checkpoints ORDER BY block").fetchall()
        chain_id = int(self._node.request("eth_chainId"), 16)
        wanted = sync.terms.chain_id if sync.terms else self._session.config.chain.chain_id
        if wanted not in (None, chain_id):
            raise InputError(
                f"This market is on chain {wanted}, and {self._node.name} is on chain {chain_id}. "
                "Set chain.rpc_url to a node of the right chain."
            )
        # Before anything is forgotten: a node that is still syncing has no market, and proves nothing.
        market = Market(self._node, sync.address)
        fixed = market.deployment
        if kept := bisect_left(checkpoints, True, key=lambda each: not self._is_on_chain(each, head)):
            if kept < len(checkpoints):
                with self._writing(last) as store:
                    store.roll_back(checkpoints[kept - 1][0])
                    store.sync.behind = True
            return market, checkpoints[kept - 1]
        terms = Terms(
            chain_id=chain_id,
            grid_hash=fixed.grid_hash.hex(),
            first_slot=fixed.first_slot,
            first_block=fixed.first_block,
            parameters=fixed.parameters,
        )
        now = self._session.now()
        with self._writing(last) as store:
            store.start_over()
            store.sync.terms, store.sync.now = terms, now
        return market, None

    def _read_blocks(self, market: Market, last: _Checkpoint | None, head: Block) -> _Checkpoint:
        first = last[0] + 1 if last else market.deployment.first_block
        if first > head.number:
            raise _ChainMovedError
        stop = first + BLOCKS_PER_PAGE
        end = head if head.number < stop else self._node.block(stop - 1)
        if last and end is not head:
            self._confirm(last)
        events = market.events(range(first, end.number + 1))
        gas_spent = list(self._gas_spent(events))
        self._confirm((end.number, end.hash))
        with self._writing(last) as store:
            store.add_blocks(end, events, gas_spent)
        return end.number, end.hash

    def _gas_spent(self, events: Sequence[Event]) -> Iterator[GasSpent]:
        # A transaction's last event names its purpose: a deposit may come before its orders.
        for transaction, event in {event.transaction: event for event in events}.items():
            receipt = self._node.request("eth_getTransactionReceipt", f"0x{transaction.hex()}")
            # Nodes drop old receipts sooner than logs. Gas is then undercounted, and nothing else is lost.
            if receipt:
                gas, price_wei = int(receipt["gasUsed"], 16), int(receipt.get("effectiveGasPrice") or "0", 16)
                yield GasSpent(event.block, _KIND_OF.get(event.name, "administration"), gas, gas * price_wei)

    def _read_changed(self, market: Market, last: _Checkpoint) -> bool:
        """Read some changed slots at the checkpoint's block, so that state and events agree.

        Return True if no changed slot is left.
        """
        with self._database.reading() as db:
            rows = db.execute("SELECT slot FROM changed ORDER BY slot DESC LIMIT ?", (SLOTS_PER_STEP + 1,))
            changed = [slot for (slot,) in rows]
            peers_changed = read_sync_state(db).peers_changed
        if not changed and not peers_changed:
            return True
        peers = market.peers(last[0]) if peers_changed else None
        books = [market.book(slot, last[0]) for slot in changed[:SLOTS_PER_STEP]]
        self._confirm(last)
        with self._writing(last) as store:
            if peers is not None:
                store.put_peers(peers)
            for book in books:
                slot = book.slot
                trades, lines = read_logged(store.db, slot.number, slot.attempt * slot.state.has_result)
                if slot.state.has_result and len(trades) != slot.trade_count:
                    raise NodeError(
                        f"Slot {slot.number} has {slot.trade_count} trades, and the logs of "
                        f"{self._node.name} gave {len(trades)}. Rebuild from a node that keeps old logs."
                    )
                if book.entries:
                    store.put_slot(SlotFacts.of(book, trades, lines))
                else:
                    store.remove_slot(slot.number)
                store.db.execute("DELETE FROM changed WHERE slot = ?", (slot.number,))
        return len(changed) <= SLOTS_PER_STEP

    def _confirm(self, checkpoint: _Checkpoint) -> None:
        if self._node.block(checkpoint[0]).hash != checkpoint[1]:
            raise _ChainMovedError

    @contextmanager
    def _writing(self, last: _Checkpoint | None) -> Iterator[Store]:
        with self._database.writing() as (db, sync):
            if last_checkpoint(db) != last:
                raise _ChainMovedError
            yield Store(db, sync, self._tariff)


def _timetable_position(now: int | None, times: Parameters) -> list[int]:
    """Return a value that changes whenever any slot closes, starts or passes a deadline."""
    marks = (times.closes_at(0), times.clear_deadline(0), times.starts_at(0), times.meter_deadline(0))
    return [] if now is None else [times.slot_at(now - mark) for mark in marks]
