"""The index's SQLite file. It holds only what is public, and all of it can be read again."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from pydantic import BaseModel

from feederbook_contracts import InputError
from feederbook_contracts.chain import Parameters

VERSION = 1

_MARK = b"FBix"
_MARK_AT = slice(68, 72)
_REBUILD = "Add --rebuild to read the market again, or name another file."
_TABLES = {
    # Blocks that have been read up to. A hash vouches for every block before it.
    "checkpoints": "(block INTEGER PRIMARY KEY, hash BLOB NOT NULL)",
    "events": "(block INTEGER, position INTEGER, name TEXT, slot INTEGER, body TEXT, "
    "PRIMARY KEY (block, position)) WITHOUT ROWID",
    "transactions": "(block INTEGER, kind TEXT, gas INTEGER, cost_wei TEXT)",
    # Slots whose state must be read again.
    "changed": "(slot INTEGER PRIMARY KEY)",
    "slots": "(slot INTEGER PRIMARY KEY, lag INTEGER, retail INTEGER, feed_in INTEGER, "
    "summary TEXT, facts TEXT)",
    "records": "(slot INTEGER PRIMARY KEY, retry_at REAL, verdict TEXT, content BLOB)",
    "flags": "(flag TEXT, slot INTEGER, PRIMARY KEY (flag, slot)) WITHOUT ROWID",
    "stakes": "(peer INTEGER, slot INTEGER, entry TEXT, PRIMARY KEY (peer, slot)) WITHOUT ROWID",
    "peers": "(id INTEGER PRIMARY KEY, address TEXT UNIQUE, peer TEXT)",
    # JSON, since sums of money can pass SQLite's 64 bits.
    "totals": "(owner TEXT PRIMARY KEY, sums TEXT) WITHOUT ROWID",
}
_INDEXES = (
    "events_by_slot ON events (slot)",
    "transactions_by_block ON transactions (block)",
    "slots_by_lag ON slots (lag)",
    "records_due ON records (retry_at) WHERE retry_at IS NOT NULL",
)


class Terms(BaseModel):
    """The market's settings that are fixed at deployment."""

    chain_id: int
    grid_hash: str
    first_slot: int
    first_block: int
    parameters: Parameters


class SyncState(BaseModel):
    """Which market the index holds, and how far it has followed it. The table `standing` stores this.

    `revision` rises with every change that a page should show. `now` is the market's time at the last good
    step, and `synced_at` this machine's. `problem` says why the last step failed, if it did.
    """

    address: str
    revision: int
    terms: Terms | None = None
    now: int | None = None
    synced_at: int | None = None
    problem: str | None = None
    behind: bool = True
    peers_changed: bool = True
    has_tariff: bool = False


def read_sync_state(db: sqlite3.Connection) -> SyncState:
    return SyncState.model_validate_json(db.execute("SELECT body FROM standing").fetchone()[0])


def empty_tables(db: sqlite3.Connection) -> None:
    for table in _TABLES:
        db.execute(f"DELETE FROM {table}")


class Database:
    """One writer at a time. Readers see a whole write or none of it, and never wait for one."""

    def __init__(self, path: Path, address: str, chain_id: int | None, *, rebuild: bool = False) -> None:
        self.path = path.absolute()
        self._lock = threading.Lock()
        try:
            _prepare_path(self.path, rebuild)
            self._db = sqlite3.connect(self.path, 30, isolation_level=None, check_same_thread=False)
        except (OSError, sqlite3.Error) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"The index {path} cannot be opened ({cause}). Name another file.") from None
        try:
            self._prepare(address, chain_id)
        except sqlite3.Error as error:
            self.close()
            raise InputError(f"The index {path} cannot be used ({error}). {_REBUILD}") from None
        except InputError:
            self.close()
            raise

    def _prepare(self, address: str, chain_id: int | None) -> None:
        db = self._db
        with db:
            db.execute("BEGIN IMMEDIATE")
            if not (version := db.execute("PRAGMA user_version").fetchone()[0]):
                _create(db, address)
            elif version != VERSION:
                raise InputError(
                    f"The index {self.path} is of version {version}, and this Feederbook reads version "
                    f"{VERSION}. {_REBUILD}"
                )
        held = read_sync_state(db)
        if held.address != address or (held.terms and chain_id not in (None, held.terms.chain_id)):
            chain = f" on chain {held.terms.chain_id}" if held.terms else ""
            raise InputError(f"{self.path} is the index of another market, {held.address}{chain}. {_REBUILD}")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(f"{self.path.as_uri()}?mode=ro", 30, uri=True)) as db:
            db.execute("BEGIN")
            yield db

    @contextmanager
    def writing(self) -> Iterator[tuple[sqlite3.Connection, SyncState]]:
        """Open a write transaction. Changes to the yielded `SyncState` are saved in the same transaction."""
        with self._lock, self._db as db:
            db.execute("BEGIN IMMEDIATE")
            sync = read_sync_state(db)
            yield db, sync
            db.execute("UPDATE standing SET body = ?", (sync.model_dump_json(),))

    def close(self) -> None:
        with self._lock:
            self._db.close()


def _prepare_path(path: Path, rebuild: bool) -> None:
    """Create the folder, refuse a file that is no index, and delete the old index if `rebuild` is set."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.exists() and path.stat().st_size:
        with path.open("rb") as file:
            if file.read(100)[_MARK_AT] != _MARK:
                raise InputError(f"{path} is not a Feederbook index, so it stays. Name another file.")
    if rebuild:
        for suffix in ("-wal", "-shm", ""):
            path.with_name(path.name + suffix).unlink(missing_ok=True)


def _create(db: sqlite3.Connection, address: str) -> None:
    db.execute(f"PRAGMA application_id = {int.from_bytes(_MARK)}")
    db.execute(f"PRAGMA user_version = {VERSION}")
    for table, columns in _TABLES.items():
        db.execute(f"CREATE TABLE {table} {columns}")
    for index in _INDEXES:
        db.execute(f"CREATE INDEX {index}")
    db.execute("CREATE TABLE standing (body TEXT)")
    # From the clock, so that a page left open never meets its old revision in a rebuilt index.
    sync = SyncState(address=address, revision=time.time_ns() // 10**6)
    db.execute("INSERT INTO standing VALUES (?)", (sync.model_dump_json(),))
