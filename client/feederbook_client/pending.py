"""A wallet command's transactions, saved before the first is sent, so that a second run repeats none.

The journal protects one call. A command may need several, such as an approval and then a deposit, and a rerun
that planned afresh could choose different ones. So the plan is saved with a random id, and each call is sent
under a journal key made from that id. A rerun of the same command line finds the plan and sends the same
calls under the same keys. For those that went through, the sender returns the earlier receipts.
"""

import hashlib
import json
import os
import secrets
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from feederbook_contracts import FeederbookError
from feederbook_contracts.chain import Call
from feederbook_contracts.locks import take_sqlite_lock

VERSION = 1
_WAIT_SECONDS = 300


@dataclass(frozen=True, slots=True)
class PendingCommand:
    """The calls that one command has planned. `details` is any JSON that it needs for its report."""

    calls: Sequence[Call]
    details: Any = None
    id: str = field(default_factory=lambda: secrets.token_hex(8))

    def key(self, index: int) -> str:
        """The journal's key for one of its calls. Users' journals hold these, so the text must not change."""
        return f"errand-{self.id}-{index}"


class PendingFile:
    """The file that holds a `PendingCommand` until the command has reported its outcome.

    Its name is a hash of `repr(command)`. For a rerun to find the file of an older release, the values in
    `command`, and their types, must stay as they are.
    """

    def __init__(self, folder: Path, command: Sequence[object]) -> None:
        self.path = folder / f"unfinished-{hashlib.sha256(repr(command).encode()).hexdigest()[:24]}.json"

    def read(self) -> PendingCommand | None:
        try:
            note = json.loads(self.path.read_bytes())
            if note["version"] != VERSION:
                raise ValueError(note["version"])
            calls = [Call(to, bytes.fromhex(data), gas, label) for to, data, gas, label in note["calls"]]
            return PendingCommand(calls, note["details"], note["id"])
        except FileNotFoundError:
            return None
        except (OSError, ValueError, KeyError, TypeError):
            raise FeederbookError(
                f"An earlier run of this command did not finish, and its note {self.path} cannot be read. "
                "See from your orders and balance what it did, then delete the note."
            ) from None

    def write(self, pending: PendingCommand) -> None:
        calls = [(call.to, call.data.hex(), call.gas, call.label) for call in pending.calls]
        draft = self.path.with_suffix(".draft")
        with draft.open("w") as file:
            json.dump(
                {"version": VERSION, "id": pending.id, "calls": calls, "details": pending.details}, file
            )
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)

    def age_seconds(self) -> float:
        return time.time() - self.path.stat().st_mtime

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)


@contextmanager
def wallet_lock(lock_file: Path) -> Iterator[None]:
    """Holds the wallet's lock, after waiting up to five minutes for another process to free it."""
    try:
        lock_file.parent.mkdir(0o700, parents=True, exist_ok=True)
        lock = sqlite3.connect(lock_file, timeout=_WAIT_SECONDS, isolation_level=None)
    except (OSError, sqlite3.Error):
        raise FeederbookError(
            f"{lock_file.parent} cannot be written, so nothing was sent. Make it a folder that you own."
        ) from None
    with closing(lock):
        if error := take_sqlite_lock(lock):
            raise FeederbookError(
                f"{lock_file} cannot be locked ({error}). Let this wallet's other command finish first."
            )
        yield
