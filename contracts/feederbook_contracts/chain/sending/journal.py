"""The transaction journal: a write-ahead log, in SQLite, of what an account has signed.

An entry is one call at one nonce. A version is one signed transaction for that entry: the first offer, a
replacement with a higher fee, or an empty transaction that cancels the call. A chain mines at most one
transaction for each nonce, so at most one version takes effect.

An entry is written at these moments:

- Before each new version is broadcast, with that version's hash. After a crash, the journal thus names every
  transaction that the node may have received. A version that the node refuses for good is removed again, and
  so is an entry that has no other.
- Once the chain shows how the nonce was spent, with the `Outcome` and the hash that was mined.
- When a caller is given that outcome, as `reported`. This may share a write with the step before.
- When a reorg has undone the mined transaction, which makes the entry pending again.

The file holds no private key and no signature. Signing is deterministic, so a version can be signed again
from its fields. Pending entries are never pruned. docs/reference/transactions.md has the columns.
"""

import json
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

from feederbook_contracts.chain.node import Call
from feederbook_contracts.chain.sending.fees import Fees
from feederbook_contracts.errors import FeederbookError, InputError
from feederbook_contracts.locks import take_sqlite_lock

VERSION = 1
APPLICATION_ID = int.from_bytes(b"FBtx")
KEPT_PLAIN = 64
KEPT_KEYED = 1000
KEPT_SECONDS = 90 * 86_400

_TABLE = """CREATE TABLE entries (
    id INTEGER PRIMARY KEY, chain TEXT NOT NULL, account TEXT NOT NULL, nonce INTEGER NOT NULL,
    key TEXT, label TEXT NOT NULL, recipient TEXT, gas INTEGER NOT NULL,
    first_block INTEGER NOT NULL, created_at REAL NOT NULL, outcome TEXT NOT NULL,
    abandoned INTEGER NOT NULL, reported INTEGER NOT NULL, mined BLOB, versions TEXT NOT NULL,
    data BLOB NOT NULL
)"""


class Outcome(StrEnum):
    """What became of a call. Only a reorg changes an outcome other than `PENDING`."""

    PENDING = "pending"
    """It may still be mined."""
    SUCCEEDED = "succeeded"
    REVERTED = "reverted"
    """It was mined, and changed nothing."""
    DROPPED = "dropped"
    """Its nonce went to a cancellation or to another transaction, so it cannot be mined."""


@dataclass(frozen=True, slots=True)
class Version:
    """One signed transaction at an entry's nonce: the call, or an empty one that cancels it."""

    hash: bytes
    fees: Fees
    gas: int
    cancels: bool
    signed_at: float


@dataclass(slots=True)
class Entry:
    """One call at one nonce, and every transaction that was signed for it.

    - `key` is the caller's name for the call, if it gave one.
    - `first_block` was the newest block when the entry was made. It bounds the search for the block that
      spent the nonce.
    - `abandoned` means that the call had failed before a reorg reopened it. It is then cancelled, since the
      caller may have repeated it.
    - `reported` says whether a caller has been given the outcome.
    - `mined` is the hash of the transaction that was mined for it, and `id` is its row once it is saved.
    """

    nonce: int
    call: Call
    key: str | None
    first_block: int
    created_at: float = field(default_factory=time.time)
    outcome: Outcome = Outcome.PENDING
    abandoned: bool = False
    reported: bool = False
    mined: bytes | None = None
    versions: list[Version] = field(default_factory=list)
    id: int | None = None


@contextmanager
def _opened(path: Path, wait_seconds: float) -> Iterator[sqlite3.Connection]:
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Never open a file that exists: closing it would release this process's SQLite locks on it.
        with suppress(FileExistsError):
            path.touch(mode=0o600, exist_ok=False)
        with closing(sqlite3.connect(path, timeout=wait_seconds, isolation_level=None)) as database:
            database.row_factory = sqlite3.Row
            yield database
    except (OSError, sqlite3.OperationalError) as error:
        raise FeederbookError(
            f"The journal {path} cannot be used ({getattr(error, 'strerror', None) or error}). "
            "Check its permissions and the free space on its disk."
        ) from None
    except sqlite3.DatabaseError:
        raise _foreign(path) from None


def _foreign(path: Path) -> InputError:
    return InputError(
        f"{path} is damaged, or is not a transaction journal. Move it away, and check on the chain "
        "whether your last transaction went through before you repeat it."
    )


@contextmanager
def account_lock(path: Path, account: str, wait_seconds: float) -> Iterator[None]:
    """Keeps other threads and processes that use the journal at `path` from sending for this account."""
    with _opened(path.with_name(f"{path.name}.{account[2:10].lower()}.lock"), wait_seconds) as lock:
        if error := take_sqlite_lock(lock, "PRAGMA journal_mode = OFF"):
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise error
            raise FeederbookError(
                f"Another program is still sending for {account}, so this one sent nothing. "
                "Try again when it has finished."
            )
        yield


@dataclass(frozen=True, slots=True)
class Journal:
    """One account's entries on one chain.

    The file is opened afresh for each use, so deleting it does not break a running sender. It does lose what
    that sender knew of earlier calls.
    """

    path: Path
    chain: str
    account: str

    def unreported(self) -> list[Entry]:
        """The entries whose outcome no caller has been given, pending ones included."""
        return self._select("NOT reported")

    def pending(self) -> list[Entry]:
        return self._select("outcome = 'pending'")

    def mined_from(self, nonce: int) -> list[Entry]:
        """The entries that were seen mined, at this nonce or a later one."""
        return self._select("mined IS NOT NULL AND nonce >= ?", nonce)

    def keyed(self, key: str) -> list[Entry]:
        """The entries under this key that have succeeded or still may."""
        return self._select("key = ? AND outcome IN ('pending', 'succeeded')", key)

    def save(self, entry: Entry) -> None:
        """Inserts or updates the entry. It is on the disk when this returns."""
        call = entry.call
        versions = [
            [each.hash.hex(), each.fees.cap_wei, each.fees.tip_wei, each.gas, each.cancels, each.signed_at]
            for each in entry.versions
        ]
        row = (
            *(entry.id, self.chain, self.account, entry.nonce, entry.key, call.label, call.to, call.gas),
            *(entry.first_block, entry.created_at, entry.outcome, entry.abandoned, entry.reported),
            *(entry.mined, json.dumps(versions), call.data),
        )
        with self._transaction() as database:
            # If the file was deleted meanwhile, the entry's id may be another's by now.
            mine = "SELECT 1 FROM entries WHERE id = ? AND created_at = ?"
            known = database.execute(mine, (entry.id, entry.created_at)).fetchone()
            insert = f"INSERT OR REPLACE INTO entries VALUES ({', '.join('?' * len(row))})"
            entry.id = database.execute(insert, row if known else (None, *row[1:])).lastrowid
            if entry.reported:
                self._prune(database)

    def forget(self, entry: Entry) -> None:
        """Deletes an entry that has no transaction of its own left to broadcast."""
        with self._transaction() as database:
            database.execute(
                "DELETE FROM entries WHERE id = ? AND created_at = ?", (entry.id, entry.created_at)
            )

    def _prune(self, database: sqlite3.Connection) -> None:
        """Keeps the newest finished entries, and none that was reported and is older than `KEPT_SECONDS`."""
        for kind, kept in (("key IS NULL AND reported", KEPT_PLAIN), ("1", KEPT_KEYED)):
            database.execute(
                "DELETE FROM entries WHERE id IN (SELECT id FROM entries WHERE chain = ? AND account = ? "
                f"AND outcome != 'pending' AND {kind} ORDER BY id DESC LIMIT -1 OFFSET ?)",
                (self.chain, self.account, kept),
            )
        database.execute(
            "DELETE FROM entries WHERE reported AND created_at < ?", (time.time() - KEPT_SECONDS,)
        )

    def _select(self, condition: str, *values: object) -> list[Entry]:
        query = f"SELECT * FROM entries WHERE chain = ? AND account = ? AND {condition} ORDER BY nonce, id"
        with self._transaction() as database:
            return [_entry(row) for row in database.execute(query, (self.chain, self.account, *values))]

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with _opened(self.path, wait_seconds=30) as database:
            database.execute("BEGIN IMMEDIATE")
            application, version, tables = database.execute(
                "SELECT *, (SELECT count(*) FROM sqlite_master) "
                "FROM pragma_application_id, pragma_user_version"
            ).fetchone()
            if (application, version, tables) == (0, 0, 0):
                self.path.chmod(0o600)
                database.execute(_TABLE)
                database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
                database.execute(f"PRAGMA user_version = {VERSION}")
            elif application != APPLICATION_ID:
                raise _foreign(self.path)
            elif version != VERSION:
                raise InputError(
                    f"The journal {self.path} has version {version}, and this Feederbook reads version "
                    f"{VERSION}. Upgrade Feederbook."
                )
            yield database
            database.execute("COMMIT")


def _entry(row: sqlite3.Row) -> Entry:
    return Entry(
        nonce=row["nonce"],
        call=Call(row["recipient"], row["data"], row["gas"], row["label"]),
        key=row["key"],
        first_block=row["first_block"],
        created_at=row["created_at"],
        outcome=Outcome(row["outcome"]),
        abandoned=bool(row["abandoned"]),
        reported=bool(row["reported"]),
        mined=row["mined"],
        versions=[
            Version(bytes.fromhex(transaction), Fees(cap_wei, tip_wei), *rest)
            for transaction, cap_wei, tip_wei, *rest in json.loads(row["versions"])
        ],
        id=row["id"],
    )
