"""The folder `limits/CONTRACT` among the readings. Unlike the state directory, it must not be deleted."""

import gzip
import zlib
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Generic, TypeVar

from feederbook_contracts import FeederbookError, InputError
from feederbook_formats.atomic import write_whole
from feederbook_formats.base_case import BaseCase, DayLimits
from feederbook_formats.documents import Document
from feederbook_oracle.service.feeder.documents import (
    MarketCopy,
    PublishedDay,
    Reinstatements,
    SlotResult,
    StoredBase,
    StoredFindings,
)
from feederbook_oracle.service.feeder.watching import Stamp, WatchedFolder, stamp

D = TypeVar("D", bound=Document)

_PLANS_CACHED = 4


class StoredFile(Generic[D]):
    """One document. `value` is None while it is missing or damaged, and `fault` says if it is damaged."""

    def __init__(self, path: Path, kind: type[D]) -> None:
        self.path, self._kind = path, kind
        self.value: D | None = None
        self.fault: str | None = None
        self._stamp: Stamp = None
        self.refresh()

    def refresh(self) -> bool:
        """Returns whether the file has changed."""
        if (found := stamp(self.path)) == self._stamp:
            return False
        self._stamp, self.value, self.fault = found, None, None
        try:
            self.value = _read(self.path, self._kind) if found else None
        except FeederbookError as error:
            self.fault = str(error)
        return True

    def save(self, value: D) -> None:
        write_whole(self.path, value.to_bytes())
        self._stamp, self.value, self.fault = stamp(self.path), value, None


class LimitsStore:
    """Each contract has its own, as markets may share a folder of readings."""

    def __init__(self, readings_dir: Path, contract: str) -> None:
        self.folder = folder = readings_dir / "limits" / contract
        self.market = StoredFile(folder / "market.json", MarketCopy)
        self.findings = StoredFile(folder / "findings.json", StoredFindings)
        self.reinstated = StoredFile(folder / "reinstated.json", Reinstatements)
        self.results: WatchedFolder[SlotResult] = WatchedFolder(
            folder / "results", lambda slot: _read(self.results.path(slot), SlotResult)
        )
        self._plans: dict[str, DayLimits] = {}

    def published_days(self) -> list[date]:
        days = []
        for path in (self.folder / "published").glob("*.json"):
            with suppress(ValueError):
                days.append(date.fromisoformat(path.stem))
        return sorted(days)

    def published(self, day: date) -> StoredFile[PublishedDay]:
        return StoredFile(self.folder / "published" / f"{day}.json", PublishedDay)

    def save_plan(self, day: date, plan: DayLimits) -> str:
        """Returns the hash by which `plan` finds it."""
        digest = plan.digest().hex()
        _write_packed(self._plan_path(day, digest), plan)
        self._cache(digest, plan)
        return digest

    def plan(self, day: date, digest: str) -> DayLimits | None:
        """None if it was pruned, or is damaged."""
        if digest not in self._plans and (plan := _read_packed(self._plan_path(day, digest), DayLimits)):
            self._cache(digest, plan)
        return self._plans.get(digest)

    def prune_plans(self, before: date) -> None:
        """Removes the scenarios of earlier days. Their limits stay under `published`."""
        for path in (self.folder / "plans").glob("*.json.gz"):
            if path.name < str(before):
                with suppress(OSError):
                    path.unlink()

    def save_base(self, slot: int, record: bytes, base: BaseCase) -> None:
        _write_packed(self._base_path(slot, record), StoredBase(base_case=base))

    def base(self, slot: int, record: bytes) -> BaseCase | None:
        """The base case of the record with that hash, if it is stored."""
        stored = _read_packed(self._base_path(slot, record), StoredBase)
        return stored.base_case if stored else None

    def _cache(self, digest: str, plan: DayLimits) -> None:
        self._plans = dict([*self._plans.items(), (digest, plan)][-_PLANS_CACHED:])

    def _plan_path(self, day: date, digest: str) -> Path:
        return self.folder / "plans" / f"{day}-{digest}.json.gz"

    def _base_path(self, slot: int, record: bytes) -> Path:
        return self.folder / "bases" / f"{slot}-{record.hex()}.json.gz"


def _read(path: Path, kind: type[D]) -> D:
    try:
        return kind.read(path)
    except InputError:
        raise FeederbookError(
            f"{path} is damaged, unreadable or of a later version. Restore it from a backup, or remove it."
        ) from None


def _write_packed(path: Path, document: Document) -> None:
    write_whole(path, gzip.compress(document.to_bytes(), 6))


def _read_packed(path: Path, kind: type[D]) -> D | None:
    try:
        return kind.from_bytes(gzip.decompress(path.read_bytes()))
    except (OSError, EOFError, zlib.error, InputError):
        return None
