"""Which export limits were in force in a slot, going by what was published."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, tzinfo

from feederbook_formats.base_case import RecordedReading
from feederbook_oracle.service.feeder.documents import PublishedDay, Revision
from feederbook_oracle.service.feeder.store import LimitsStore, StoredFile
from feederbook_runtime.limits_source import LIFETIME_SECONDS


@dataclass(frozen=True, slots=True)
class LimitInForce:
    export_w: int
    """As planned, or as the slot's result raised it."""
    planned_w: int
    default_w: int
    final: bool
    limited_by: RecordedReading | None


class Published:
    """The published days from some day on, and the last two before it, whose defaults may still hold."""

    def __init__(self, store: LimitsStore, zone: tzinfo, slot_seconds: int) -> None:
        self._store, self._zone, self._slot_seconds = store, zone, slot_seconds
        self._days: dict[date, StoredFile[PublishedDay]] = {}

    def refresh(self, since: date) -> bool:
        """Returns whether anything has changed."""
        stored, known = self._store.published_days(), self._days
        wanted = stored[max(sum(day < since for day in stored) - 2, 0) :]
        changed = [known[day].refresh() for day in wanted if day in known]
        self._days = {day: known.get(day) or self._store.published(day) for day in wanted}
        return any(changed) or known.keys() != self._days.keys()

    def faults(self) -> list[str]:
        return [file.fault for file in self._days.values() if file.fault]

    def day_of(self, time: int) -> date:
        return datetime.fromtimestamp(time, self._zone).date()

    def revisions(self, day: date) -> tuple[Revision, ...]:
        file = self._days.get(day)
        return file.value.revisions if file and file.value else ()

    def add(self, day: date, revision: Revision) -> None:
        """It is in force from the next `refresh`."""
        self._store.published(day).save(PublishedDay(revisions=(*self.revisions(day), revision)))

    def revision_at(self, start: int) -> Revision | None:
        return next(self._covering(start), None)

    def planned_w(self, start: int) -> dict[str, int]:
        """Each controlled customer's limit before the auction. With no plan, it is at the last default."""
        if revision := self.revision_at(start):
            return self._row(revision, start)
        return {peer: min(defaults) for peer, defaults in self.last_defaults_w(start).items()}

    def allowed_w(self, start: int) -> dict[str, int]:
        """The most that each could have been told, before the auction, by a statement that still held.

        A customer is left out if it first had a limit after the slot began.
        """
        rows, told = [], set()
        for revision in self._covering(start):
            rows.append(self._row(revision, start))
            told |= set(revision.peers if revision.published_at <= start else ())
            if revision.published_at <= start - LIFETIME_SECONDS:
                break
        else:
            rows.append({peer: max(each) for peer, each in self.last_defaults_w(start, start).items()})
            told |= rows[-1].keys()
        return {peer: max(row.get(peer, 0) for row in rows) for peer in rows[0] if peer in told}

    def last_defaults_w(self, start: int, published_before: float = float("inf")) -> dict[str, list[int]]:
        """The defaults of the last two days with a plan that begins by `start`. A device holds the lower."""
        latest: list[dict[str, int]] = []
        for day in reversed(self._days):
            begun = [
                each
                for each in self.revisions(day)
                if each.first_start <= start and each.published_at < published_before
            ]
            latest += [dict(zip(each.peers, each.default_w, strict=True)) for each in begun[-1:]]
            if len(latest) == 2:
                break
        return {peer: [row[peer] for row in latest if peer in row] for peer in (latest[0] if latest else ())}

    def _covering(self, start: int) -> Iterator[Revision]:
        """Newest first."""
        for revision in reversed(self.revisions(self.day_of(start))):
            if 0 <= start - revision.first_start < len(revision.export_w) * self._slot_seconds:
                yield revision

    def _row(self, revision: Revision, start: int) -> dict[str, int]:
        row = revision.export_w[(start - revision.first_start) // self._slot_seconds]
        return dict(zip(revision.peers, row, strict=True))
