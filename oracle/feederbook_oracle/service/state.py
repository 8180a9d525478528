"""The oracle's state directory: records by slot and hash, the latest report, and the lock."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.locks import take_flock
from feederbook_formats.atomic import PRIVATE, write_whole
from feederbook_formats.record import PrivateRecord, SlotRecord
from feederbook_oracle.service.health.report import Report

JOURNAL = "transactions.sqlite"

_LOCK_WAIT_SECONDS = 0.5


class StateDirectory:
    """The directory may be deleted at any time."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._lock: BinaryIO | None = None

    def record_path(self, slot: int, digest: bytes) -> Path:
        return self.folder / "records" / str(slot) / f"{digest.hex()}.json"

    def private_path(self, slot: int, digest: bytes) -> Path:
        return self.folder / "private" / str(slot) / f"{digest.hex()}.json"

    def save(self, record: SlotRecord, private: PrivateRecord) -> None:
        """On the disk when this returns. The public part goes last, so it is never there alone."""
        digest = record.digest()
        self._write(self.private_path(record.slot, digest), private.to_bytes(), PRIVATE)
        self._write(self.record_path(record.slot, digest), record.to_bytes(), 0o644)

    def record_bytes(self, slot: int, digest: bytes) -> bytes | None:
        """The public record with this hash; None if it is missing or damaged."""
        try:
            content = self.record_path(slot, digest).read_bytes()
        except OSError:
            return None
        return content if hashlib.sha256(content).digest() == digest else None

    def has_records(self, slot: int) -> bool:
        return any((self.folder / "records" / str(slot)).glob("*.json"))

    def records(self, slot: int) -> Iterator[SlotRecord]:
        """Each whole record of the slot, whether its result came to count or not."""
        for path in sorted((self.folder / "records" / str(slot)).glob("*.json")):
            content = path.read_bytes()
            if hashlib.sha256(content).hexdigest() == path.stem:
                yield SlotRecord.from_bytes(content, str(path))

    def save_report(self, report: Report) -> None:
        self._write(self.folder / "status.json", report.model_dump_json().encode(), 0o644)

    def report(self) -> Report | None:
        """The oracle's latest health report, or None if it is missing or damaged."""
        try:
            return Report.model_validate_json((self.folder / "status.json").read_bytes())
        except (OSError, ValueError):
            return None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps other oracles out. The system frees the lock however the process ends."""
        self._lock = self._take_lock()
        try:
            yield
        finally:
            self._lock.close()
            self._lock = None

    def keep_locked(self) -> None:
        """Takes the lock again if its file was deleted along with the directory."""
        if self._lock and not os.fstat(self._lock.fileno()).st_nlink:
            lost, self._lock = self._lock, self._take_lock()
            lost.close()

    def _take_lock(self) -> BinaryIO:
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = (self.folder / "lock").open("ab")
        except OSError as error:
            raise InputError(
                f"The state directory {self.folder} cannot be used: {error.strerror}. "
                "Set oracle.state_dir to a folder that this user may write."
            ) from None
        # `in_use` holds the lock for an instant.
        if not take_flock(lock.fileno(), wait_seconds=_LOCK_WAIT_SECONDS):
            lock.close()
            raise FeederbookError(
                f"Another oracle is running on {self.folder}. Stop it first, or see how it is: "
                "feederbook oracle status"
            )
        return lock

    def in_use(self) -> bool:
        try:
            with (self.folder / "lock").open("rb") as lock:
                return not take_flock(lock.fileno(), shared=True)
        except FileNotFoundError:
            return False
        except OSError as error:
            raise InputError(
                f"The state directory {self.folder} cannot be read: {error.strerror}. "
                "Run this as the oracle's user."
            ) from None

    def _write(self, path: Path, content: bytes, mode: int) -> None:
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_whole(path, content, mode)
            # The file's name must survive a power cut too, and so must those of its new folders.
            for folder in path.relative_to(self.folder).parents:
                _sync(self.folder / folder)
        except OSError as error:
            raise FeederbookError(
                f"{path} cannot be written: {error.strerror}. Check the disk's space and the folder's owner."
            ) from None


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
