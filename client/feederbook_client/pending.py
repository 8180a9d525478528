"""A command's transactions, noted before the first is sent, so that running it again repeats none."""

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
    """`details` is any JSON that the command needs to report what the calls did."""

    calls: Sequence[Call]
    details: Any = None
    id: str = field(default_factory=lambda: secrets.token_hex(8))

    def key(self, index: int) -> str:
        """The journal's name for one of its calls."""
        return f"errand-{self.id}-{index}"


class PendingFile:
    """The file in which one command line keeps its pending until it has reported the outcome."""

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
    """Wait until no other process holds that file. SQLite's lock is portable, and dies with its process."""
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
