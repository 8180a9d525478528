"""Writing the index. A slot is always replaced whole, and the running totals move by the difference."""

import json
import sqlite3
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass

from pydantic import TypeAdapter

from feederbook_contracts import InputError, Trade
from feederbook_contracts.chain import Block, Event, Parameters, Peer, StatementLine
from feederbook_formats.tariffs import Tariff, TariffPrices
from feederbook_web.index.database import SyncState, empty_tables
from feederbook_web.index.facts import SlotFacts, Sums, Verdict, entries_of, flags_of, summary_of, sums_of

PEER = TypeAdapter(Peer)
GAS = "gas:"
"""Starts the name of the totals of each kind of transaction."""

_RECENT_BLOCKS = 256
_BLOCKS_PER_OLD_CHECKPOINT = 10_000


@dataclass(frozen=True, slots=True)
class GasSpent:
    """One transaction's gas."""

    block: int
    kind: str
    gas: int
    cost_wei: int


def read_sums(db: sqlite3.Connection, owner: str) -> Counter[str]:
    row = db.execute("SELECT sums FROM totals WHERE owner = ?", (owner,)).fetchone()
    return Counter(json.loads(row[0]) if row else {})


def read_facts(db: sqlite3.Connection, slot: int) -> SlotFacts | None:
    row = db.execute("SELECT facts FROM slots WHERE slot = ?", (slot,)).fetchone()
    return SlotFacts.model_validate_json(row[0]) if row else None


def read_verdict(db: sqlite3.Connection, slot: int) -> Verdict | None:
    row = db.execute("SELECT verdict FROM records WHERE slot = ?", (slot,)).fetchone()
    return Verdict.model_validate_json(row[0]) if row else None


def last_checkpoint(db: sqlite3.Connection) -> tuple[int, bytes] | None:
    row: tuple[int, bytes] | None = db.execute("SELECT * FROM checkpoints ORDER BY block DESC").fetchone()
    return row


def read_logged(db: sqlite3.Connection, slot: int, attempt: int) -> tuple[list[Trade], list[StatementLine]]:
    """Return what only the events hold: the trades of that attempt at a result, and the payouts."""
    trades, lines = [], []
    for name, body in db.execute(
        "SELECT name, body FROM events WHERE slot = ? AND body IS NOT NULL ORDER BY block, position", (slot,)
    ):
        values = json.loads(body)
        if name == "PeerSettled":
            lines.append(StatementLine(**values))
        elif values["attempt"] == attempt:
            trades += [Trade(**trade) for trade in values["trades"]]
    return trades, lines


class Store:
    """Writes to the index within one database transaction."""

    def __init__(self, db: sqlite3.Connection, sync: SyncState, tariff: Tariff | None) -> None:
        self.db, self.sync, self._tariff = db, sync, tariff

    @property
    def _times(self) -> Parameters:
        assert self.sync.terms
        return self.sync.terms.parameters

    def add_blocks(self, last: Block, events: Sequence[Event], gas_spent: Iterable[GasSpent]) -> None:
        """Store the events and gas of the blocks after the last checkpoint, and make `last` a checkpoint."""
        for event in events:
            slot = event.values.get("slot", event.values.get("fromSlot"))
            row = (event.block, event.index, event.name, slot, _body(event))
            self.db.execute("INSERT INTO events VALUES (?, ?, ?, ?, ?)", row)
            self._mark_changed(event.name, slot)
        for each in gas_spent:
            spent = (each.block, each.kind, each.gas, str(each.cost_wei))
            self.db.execute("INSERT INTO transactions VALUES (?, ?, ?, ?)", spent)
            self._add(_gas_sums(each.kind, each.gas, each.cost_wei), 1)
        self.db.execute("INSERT INTO checkpoints VALUES (?, ?)", (last.number, last.hash))
        self.db.execute(
            "DELETE FROM checkpoints WHERE block < ? AND block NOT IN "
            "(SELECT min(block) FROM checkpoints GROUP BY block / ?)",
            (last.number - _RECENT_BLOCKS, _BLOCKS_PER_OLD_CHECKPOINT),
        )
        self.sync.revision += bool(events)

    def roll_back(self, block: int) -> None:
        """Delete all that came after `block`. The slots that it touched go too, until they are read again."""
        for name, slot in self.db.execute(
            "SELECT DISTINCT name, slot FROM events WHERE block > ?", (block,)
        ).fetchall():
            self._mark_changed(name, slot)
            if slot is not None and name != "PricesSet":
                self.remove_slot(slot)
        for kind, gas, cost_wei in self.db.execute(
            "SELECT kind, gas, cost_wei FROM transactions WHERE block > ?", (block,)
        ).fetchall():
            self._add(_gas_sums(kind, gas, int(cost_wei)), -1)
        for table in ("events", "transactions", "checkpoints"):
            self.db.execute(f"DELETE FROM {table} WHERE block > ?", (block,))
        self.sync.revision += 1

    def start_over(self) -> None:
        empty_tables(self.db)
        self.sync.peers_changed = self.sync.behind = True
        self.sync.revision += 1

    def put_peers(self, peers: Iterable[Peer]) -> None:
        self.db.execute("DELETE FROM peers")
        rows = ((peer.id, peer.address, PEER.dump_json(peer)) for peer in peers)
        self.db.executemany("INSERT INTO peers VALUES (?, ?, ?)", rows)
        self.sync.peers_changed = False
        self.sync.revision += 1

    def put_slot(self, facts: SlotFacts) -> None:
        """Replace a slot. If its result is new, queue its record for fetching."""
        old = self._delete_slot(facts.slot)
        if not old or old.digest != facts.digest:
            self.db.execute("DELETE FROM records WHERE slot = ?", (facts.slot,))
            if facts.digest:
                row = (facts.slot, Verdict().model_dump_json())
                self.db.execute("INSERT INTO records VALUES (?, 0, ?, NULL)", row)
        self._insert_slot(facts)

    def remove_slot(self, slot: int) -> None:
        self._delete_slot(slot)
        self.db.execute("DELETE FROM records WHERE slot = ?", (slot,))

    def put_record(
        self, facts: SlotFacts, verdict: Verdict, content: bytes | None, retry_at: float | None = None
    ) -> None:
        """Store a record and its verdict, unless the slot's result has changed since `facts` was read."""
        held = read_facts(self.db, facts.slot)
        if held is None or (held.digest, held.trades) != (facts.digest, facts.trades):
            return
        changed = verdict != read_verdict(self.db, facts.slot)
        if changed:
            self._delete_slot(facts.slot)
        row = (facts.slot, retry_at, verdict.model_dump_json(), content)
        self.db.execute("REPLACE INTO records VALUES (?, ?, ?, ?)", row)
        if changed:
            self._insert_slot(held)

    def resume(self) -> None:
        """On start-up, retry missing records and reprice slots: the settings may have changed."""
        self.db.execute("UPDATE records SET retry_at = 0 WHERE retry_at IS NOT NULL")
        if self._tariff or self.sync.has_tariff:
            self._reprice()
        self.sync.has_tariff = self._tariff is not None
        self.sync.revision += 1

    def _reprice(self) -> None:
        for slot, retail, feed_in in self.db.execute("SELECT slot, retail, feed_in FROM slots").fetchall():
            facts = None if self._tariff else read_facts(self.db, slot)
            prices = _market_prices(facts) if facts else self._tariff_prices(slot)
            if (prices or (None, None)) != (retail, feed_in) and (facts := self._delete_slot(slot)):
                self._insert_slot(facts)

    def _tariff_prices(self, slot: int) -> TariffPrices | None:
        assert self._tariff
        try:
            return self._tariff.prices([(self._times.starts_at(slot), self._times.ends_at(slot))])[0]
        except InputError:
            return None

    def _mark_changed(self, name: str, slot: int | None) -> None:
        if name == "PricesSet":
            self.db.execute("INSERT OR IGNORE INTO changed SELECT slot FROM slots WHERE slot >= ?", (slot,))
        elif slot is not None:
            self.db.execute("INSERT OR IGNORE INTO changed VALUES (?)", (slot,))
        self.sync.peers_changed = True

    def _insert_slot(self, facts: SlotFacts) -> None:
        """Insert a slot with its flags and statement entries, and add it to the running totals."""
        slot = facts.slot
        prices = self._tariff_prices(slot) if self._tariff else _market_prices(facts)
        summary = summary_of(facts, read_verdict(self.db, slot), self._times)
        entries = entries_of(facts, self._times, prices)
        texts = summary.model_dump_json(), facts.model_dump_json()
        row = (slot, summary.lag_seconds, *(prices or (None, None)), *texts)
        self.db.execute("INSERT INTO slots VALUES (?, ?, ?, ?, ?, ?)", row)
        self.db.executemany("INSERT INTO flags VALUES (?, ?)", ((flag, slot) for flag in flags_of(summary)))
        stakes = ((peer, slot, entry and entry.model_dump_json()) for peer, entry in entries.items())
        self.db.executemany("INSERT INTO stakes VALUES (?, ?, ?)", stakes)
        self._add(sums_of(summary, entries), 1)
        self.sync.revision += 1

    def _delete_slot(self, slot: int) -> SlotFacts | None:
        """Undoes `_insert_slot`."""
        if (facts := read_facts(self.db, slot)) is None:
            return None
        retail, feed_in = self.db.execute(
            "SELECT retail, feed_in FROM slots WHERE slot = ?", (slot,)
        ).fetchone()
        summary = summary_of(facts, read_verdict(self.db, slot), self._times)
        entries = entries_of(facts, self._times, None if retail is None else TariffPrices(retail, feed_in))
        self.db.execute("DELETE FROM slots WHERE slot = ?", (slot,))
        flags = ((flag, slot) for flag in flags_of(summary))
        self.db.executemany("DELETE FROM flags WHERE flag = ? AND slot = ?", flags)
        self.db.executemany("DELETE FROM stakes WHERE peer = ? AND slot = ?", ((p, slot) for p in entries))
        self._add(sums_of(summary, entries), -1)
        self.sync.revision += 1
        return facts

    def _add(self, sums: Sums, sign: int) -> None:
        for owner, amounts in sums.items():
            total = read_sums(self.db, owner)
            total.update({name: sign * amount for name, amount in amounts.items()})
            self.db.execute("REPLACE INTO totals VALUES (?, ?)", (owner, json.dumps(total)))


def _market_prices(facts: SlotFacts) -> TariffPrices:
    return TariffPrices(facts.prices.shortfall_micro, facts.prices.surplus_micro)


def _gas_sums(kind: str, gas: int, cost_wei: int) -> Sums:
    return {GAS + kind: {"transactions": 1, "gas": gas, "cost_wei": cost_wei}}


def _body(event: Event) -> str | None:
    if event.name == "PeerSettled":
        return json.dumps(asdict(event.values["line"]))
    if event.name == "TradesPosted":
        trades = [asdict(trade) for trade in event.values["trades"]]
        return json.dumps({"attempt": event.values["attempt"], "trades": trades})
    return None
