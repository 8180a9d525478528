"""Reading the index. Nothing here asks the node, and no answer takes longer as the market ages."""

import re
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from datetime import date, datetime, tzinfo
from itertools import islice

from feederbook_client.statement import Amounts, Entry, entry_fields, statement_csv
from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import OrderId, Parameters, Peer, PlacedOrder
from feederbook_contracts.chain.abi import checksummed
from feederbook_contracts.widths import MAX_SLOT
from feederbook_formats.record import RecordedLimit, SlotRecord
from feederbook_formats.tables.header import quoted
from feederbook_formats.tables.writing import csv_bytes
from feederbook_runtime.arguments import iso_time
from feederbook_runtime.config.settings import Config
from feederbook_web.index.database import Database, read_sync_state
from feederbook_web.index.facts import MARKET, blank_summary, timed
from feederbook_web.index.orders import SlotOrders
from feederbook_web.index.store import GAS, PEER, last_checkpoint, read_facts, read_sums, read_verdict
from feederbook_web.index.views import (
    Day,
    ExplainedOrder,
    GasUse,
    Item,
    LimitedSlot,
    LimitsDay,
    Operations,
    Page,
    PeerView,
    SlotDetail,
    SlotSummary,
    StatementEntry,
    Status,
    Totals,
)

MAX_PER_PAGE = 500
STALE_SECONDS = 30

_NO_SLOT = MAX_SLOT + 1
_LAGS_LISTED = 96
_FAULTS_LISTED = 10


class NotFoundError(InputError):
    """There is no such peer or slot. The message says which there are."""


class _Snapshot:
    """The index at one moment."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self.db = db
        self.sync = read_sync_state(db)
        self.terms = self.sync.terms
        # Without terms every table is empty, so these times are never shown.
        self.times = self.terms.parameters if self.terms else Parameters()
        self.now = self.sync.now or int(time.time())
        self.open_slots = self.times.open_slots(self.now)

    def number(self, query: str, *values: object) -> int | None:
        found: int | None = self.db.execute(query, values).fetchone()[0]
        return found

    def before(self, slot: int) -> int | None:
        return self.number("SELECT max(slot) FROM slots WHERE slot < ?", slot)

    def after(self, slot: int) -> int | None:
        return self.number("SELECT min(slot) FROM slots WHERE slot > ?", slot)

    def latest_cleared(self) -> int | None:
        return self.number("SELECT max(slot) FROM flags WHERE flag = 'cleared'")

    def featured(self) -> int | None:
        """The slot to show first: the latest with a result, else the nearest with orders."""
        first_open = self.open_slots.start
        return self.latest_cleared() or self.after(first_open - 1) or self.before(first_open)

    def summaries(self, clauses: str, *values: object) -> list[SlotSummary]:
        rows = self.db.execute(f"SELECT summary FROM {clauses}", values)
        return [timed(SlotSummary.model_validate_json(text), self.now) for (text,) in rows]

    def flagged(self, flag: str, before: int = _NO_SLOT, limit: int = _FAULTS_LISTED) -> list[SlotSummary]:
        clauses = "flags CROSS JOIN slots USING (slot) WHERE flag = ? AND flags.slot < ?"
        return self.summaries(f"{clauses} ORDER BY flags.slot DESC LIMIT ?", flag, before, limit)

    def record(self, slot: int) -> SlotRecord | None:
        row = self.db.execute("SELECT content FROM records WHERE slot = ?", (slot,)).fetchone()
        return SlotRecord.model_validate_json(row[0]) if row and row[0] else None

    def entries(self, peer: int, slots: range, limit: int = -1) -> list[StatementEntry]:
        rows = self.db.execute(
            "SELECT entry FROM stakes WHERE peer = ? AND slot >= ? AND slot < ? AND entry IS NOT NULL "
            "ORDER BY slot DESC LIMIT ?",
            (peer, slots.start, min(slots.stop, self.open_slots.start), limit),
        )
        return [StatementEntry.model_validate_json(text) for (text,) in rows]

    def require_slot(self, number: int) -> None:
        if self.terms is None:
            raise NotFoundError(f"Slot {number} is not known: the node has not answered yet.")
        if not self.terms.first_slot <= number < self.open_slots.stop:
            raise NotFoundError(
                f"This market has no slot {number}: so far its slots are {self.terms.first_slot} to "
                f"{self.open_slots[-1]}."
            )


class Queries:
    """Safe in any thread. Each answer is of one moment. A bad cursor or limit raises an `InputError`."""

    def __init__(self, database: Database, config: Config, *, has_tariff: bool = False) -> None:
        self._database, self._config, self._has_tariff = database, config, has_tariff
        self._names = {address: name for name, address in config.names.items()}
        self.outside_revision: Callable[[], int] = lambda: 0
        """It rises with changes to what the pages show from outside the index."""

    def status(self) -> Status:
        with self._snapshot() as at:
            sync, terms, sums = at.sync, at.terms, read_sums(at.db, MARKET)
            checkpoint, problem = last_checkpoint(at.db), sync.problem
            if not problem and sync.synced_at and time.time() - sync.synced_at > STALE_SECONDS:
                problem = f"The node has not answered for over {STALE_SECONDS} seconds."
            return Status(
                # Data can go stale without a write.
                revision=2 * (sync.revision + self.outside_revision()) + bool(problem),
                name=self._config.name,
                currency=self._config.currency,
                timezone=self._config.timezone,
                address=sync.address,
                chain_id=terms.chain_id if terms else None,
                ready=terms is not None,
                stale=problem is not None,
                problem=problem,
                catching_up=sync.behind,
                synced_at=sync.synced_at,
                block=checkpoint[0] if checkpoint else None,
                now=sync.now,
                today=self._day_at(at.now) if terms else None,
                slot_seconds=at.times.slot_seconds if terms else None,
                first_slot=terms.first_slot if terms else None,
                current_slot=at.times.slot_at(at.now) if terms else None,
                next_slot=at.open_slots.start if terms else None,
                latest_cleared_slot=at.latest_cleared(),
                grid_hash=terms.grid_hash if terms else None,
                peer_count=at.number("SELECT max(id) FROM peers") or 0,
                slot_count=sums["slots"],
                order_count=sums["orders"],
                accepted_wh=sums["accepted_wh"],
                value_nano=sums["value_nano"],
            )

    def slots(self, cursor: str | None = None, limit: int = 50) -> Page[SlotSummary]:
        """The slots that have had orders."""
        bounds = _position(cursor, _NO_SLOT), _one_more(limit)
        with self._snapshot() as at:
            found = at.summaries("slots WHERE slot < ? ORDER BY slot DESC LIMIT ?", *bounds)
        return _page(found, limit, lambda summary: summary.slot)

    def day(self, day: date | None = None) -> Day:
        """By default the day of the featured slot, or today."""
        with self._snapshot() as at:

            def day_of(slot: int | None) -> date | None:
                return None if slot is None else self._day_at(at.times.starts_at(slot))

            day = day or day_of(at.featured()) or self._day_at(at.now)
            slots = self._slots_between(day, day, at.times)
            return Day(
                day=day,
                slots=at.summaries(
                    "slots WHERE slot >= ? AND slot < ? ORDER BY slot", slots.start, slots.stop
                ),
                previous=day_of(at.before(slots.start)),
                next=day_of(at.after(slots.stop - 1)),
            )

    def slot(self, number: int) -> SlotDetail:
        """Any slot from the market's first to its horizon, with orders or without."""
        with self._snapshot() as at:
            at.require_slot(number)
            shown, verdict = self._shown(at, number), read_verdict(at.db, number)
            record = shown.record if shown else None
            return SlotDetail(
                summary=shown.summary if shown else timed(blank_summary(number, at.times), at.now),
                orders=[shown.order(placed) for placed in shown.facts.orders] if shown else [],
                trades=shown.trades() if shown else [],
                rules=record.rules if record else None,
                network=record.network if record else None,
                scenarios=record.scenarios if record else None,
                warnings=list(record.warnings) if record else [],
                checks=verdict.checks if verdict else [],
                previous=at.before(number),
                next=at.after(number),
            )

    def record(self, number: int) -> SlotRecord | None:
        """The slot's record, if the one whose hash is on chain has come."""
        with self._snapshot() as at:
            at.require_slot(number)
            return at.record(number)

    def peers(self, cursor: str | None = None, limit: int = 50) -> Page[PeerView]:
        bounds = _position(cursor, 0), _one_more(limit)
        with self._snapshot() as at:
            rows = at.db.execute("SELECT peer FROM peers WHERE id > ? ORDER BY id LIMIT ?", bounds)
            found = [self._peer_view(at, PEER.validate_json(text)) for (text,) in rows]
        return _page(found, limit, lambda peer: peer.id)

    def peer(self, who: str | int) -> PeerView:
        """By id, address or name."""
        with self._snapshot() as at:
            return self._peer_view(at, self._find(at, who))

    def orders(self, who: str | int, cursor: str | None = None, limit: int = 20) -> Page[ExplainedOrder]:
        with self._snapshot() as at:
            peer = self._find(at, who).id
            before = OrderId(_NO_SLOT, peer, 0) if cursor is None else OrderId.parse(cursor)
            currency, zone = self._config.currency, self._config.zone
            own = islice(self._orders_before(at, peer, before), _one_more(limit))
            found = [shown.explained(placed, currency, zone) for shown, placed in own]
        return _page(found, limit, lambda order: order.id)

    def statement(self, who: str | int, cursor: str | None = None, limit: int = 50) -> Page[StatementEntry]:
        """Each closed slot in which it had an order that was not cancelled."""
        with self._snapshot() as at:
            found = at.entries(self._find(at, who).id, range(_position(cursor, _NO_SLOT)), _one_more(limit))
        return _page(found, limit, lambda entry: entry.slot)

    def statement_csv(self, who: str | int, first: date | None = None, last: date | None = None) -> bytes:
        """The file of `feederbook statement --csv`, from the first local day to the last."""
        if first and last and last < first:
            raise InputError(f"The period from {first} to {last} is empty. End it after it starts.")
        with self._snapshot() as at:
            entries = at.entries(self._find(at, who).id, self._slots_between(first, last, at.times))
        return _statement_file(entries[::-1], at.times.slot_seconds, self._config.zone, self._config.currency)

    def recorded_limits(self, address: str, day: date | None = None) -> LimitsDay:
        """A home's export limits in the records of one day, by default that of the featured slot."""
        day = day or self.day().day
        with self._snapshot() as at:
            slots, found = self._slots_between(day, day, at.times), []
            for slot, text in at.db.execute(
                "SELECT slot, value FROM records, json_each(CAST(content AS TEXT), '$.limits') "
                "WHERE slot >= ? AND slot < ? AND json_extract(value, '$.peer') = ? ORDER BY slot",
                (slots.start, slots.stop, address),
            ):
                limit = RecordedLimit.model_validate_json(text)
                found.append(
                    LimitedSlot(
                        starts_at=at.times.starts_at(slot),
                        limit_w=limit.final_w,
                        planned_w=limit.planned_w,
                        limited_by=limit.limited_by,
                    )
                )
        return LimitsDay(day=day, source="records", slots=found)

    def operations(self) -> Operations:
        with self._snapshot() as at:
            sums = read_sums(at.db, MARKET)
            owners = at.db.execute("SELECT owner FROM totals WHERE owner GLOB 'gas:*'").fetchall()
            spent = {owner.removeprefix(GAS): read_sums(at.db, owner) for (owner,) in owners}
            gas = [
                GasUse(kind=kind, transactions=count, gas=each["gas"], cost_gwei=each["cost_wei"] // 10**9)
                for kind, each in spent.items()
                if (count := each["transactions"])
            ]
            return Operations(
                cleared_count=sums["cleared"],
                clear_seconds=at.times.clear_seconds if at.terms else None,
                mean_lag_seconds=sums["lag_seconds"] / sums["cleared"] if sums["cleared"] else None,
                worst_lag_seconds=at.number("SELECT max(lag) FROM slots"),
                cleared=at.flagged("cleared", limit=_LAGS_LISTED),
                waiting=at.flagged("uncleared", at.open_slots.start),
                voided_count=sums["voided"],
                voided=at.flagged("voided"),
                readings_due=at.flagged("readings due", at.times.slot_at(at.now)),
                unmetered_count=sums["readings missed"],
                unmetered=at.flagged("unmetered"),
                gas=sorted(gas, key=lambda use: -use.gas),
                audits_passed=sums["passed"],
                audits_failed=sums["failed"],
                failed=at.flagged("failed"),
                records_missing=sums["unrecorded"],
                unrecorded=at.flagged("unrecorded"),
            )

    @contextmanager
    def _snapshot(self) -> Iterator[_Snapshot]:
        try:
            with self._database.reading() as db:
                yield _Snapshot(db)
        except sqlite3.Error as error:
            raise FeederbookError(
                f"The index cannot be read ({error}). Start the dashboard again with --rebuild."
            ) from None

    def _label(self, address: str) -> str:
        return self._names.get(address, address)

    def _day_at(self, moment: int) -> date:
        return datetime.fromtimestamp(moment, self._config.zone).date()

    def _slots_between(self, first: date | None, last: date | None, times: Parameters) -> range:
        def first_slot(ordinal: int) -> int:
            day = date.fromordinal(min(ordinal, date.max.toordinal()))
            midnight = datetime(day.year, day.month, day.day, tzinfo=self._config.zone)
            return times.slot_at(int(midnight.timestamp()) - 1) + 1

        start = first_slot(first.toordinal()) if first else 0
        return range(start, first_slot(last.toordinal() + 1) if last else _NO_SLOT)

    def _shown(self, at: _Snapshot, slot: int) -> SlotOrders | None:
        if (facts := read_facts(at.db, slot)) is None:
            return None
        return SlotOrders(at.summaries("slots WHERE slot = ?", slot)[0], facts, at.record(slot), self._label)

    def _orders_before(
        self, at: _Snapshot, peer: int, before: OrderId
    ) -> Iterator[tuple[SlotOrders, PlacedOrder]]:
        query = "SELECT slot FROM stakes WHERE peer = ? AND slot <= ? ORDER BY slot DESC"
        for (slot,) in at.db.execute(query, (peer, before.slot)):
            if shown := self._shown(at, slot):
                own = (each for each in reversed(shown.facts.orders) if each.id.peer_id == peer)
                yield from ((shown, placed) for placed in own if placed.id < before)

    def _find(self, at: _Snapshot, who: str | int) -> Peer:
        """A number is an id first, so that links by id hold even where a home is named "12"."""
        text = str(who).strip()
        keys: list[tuple[str, object]] = []
        if re.fullmatch("[0-9]{1,5}", text):
            keys.append(("id", int(text)))
        if re.fullmatch("0x[0-9a-f]{40}", text.lower()):
            keys.append(("address", checksummed(text.lower())))
        for column, key in (*keys, ("address", self._config.names.get(text))):
            if row := at.db.execute(f"SELECT peer FROM peers WHERE {column} = ?", (key,)).fetchone():
                return PEER.validate_json(row[0])
        count = at.number("SELECT max(id) FROM peers")
        advice = f"Give an id from 1 to {count}, an address, or a name." if count else "None is known yet."
        # Not the text itself: a key pasted here by mistake must not be shown.
        named = quoted(text) if len(text) <= 44 else "of that name"
        raise NotFoundError(f"This market has no peer {named}. {advice}")

    def _peer_view(self, at: _Snapshot, peer: Peer) -> PeerView:
        return PeerView(
            id=peer.id,
            address=peer.address,
            name=self._names.get(peer.address),
            label=self._label(peer.address),
            suspended=peer.suspended,
            totals=Totals(**read_sums(at.db, str(peer.id))),
            retail_basis="tariff" if self._has_tariff else "market",
            **asdict(peer.connection),
            **asdict(peer.balance),
        )


def _position(cursor: str | None, start: int) -> int:
    if cursor is not None and not re.fullmatch("[0-9]{1,10}", cursor):
        raise InputError(f"{quoted(cursor)} is not a cursor. Give the `next` of the page before.")
    return start if cursor is None else int(cursor)


def _one_more(limit: int) -> int:
    """The item past a page tells whether another follows."""
    if not 1 <= limit <= MAX_PER_PAGE:
        raise InputError(f"A page holds from 1 to {MAX_PER_PAGE} items, not {limit}.")
    return limit + 1


def _page(found: list[Item], limit: int, cursor_of: Callable[[Item], object]) -> Page[Item]:
    return Page(items=found[:limit], next=str(cursor_of(found[limit - 1])) if found[limit:] else None)


def _statement_file(
    entries: Iterable[StatementEntry], slot_seconds: int, zone: tzinfo, currency: str
) -> bytes:
    """A peer's statement as CSV, in the wallet's own columns and figures."""
    rows = []
    for entry in entries:
        amounts = Amounts(*(getattr(entry, field.name) or 0 for field in fields(Amounts)))
        when = {
            "slot": entry.slot,
            "start": iso_time(entry.starts_at, zone),
            "end": iso_time(entry.starts_at + slot_seconds, zone),
        }
        rows.append(when | entry_fields(Entry(entry.slot, entry.status, amounts)))
    return csv_bytes(statement_csv(rows, currency))
