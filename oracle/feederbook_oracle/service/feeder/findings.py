"""Keeps the findings of compliance up to date as readings arrive or are replaced."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from feederbook_contracts import FeederbookError
from feederbook_oracle.decision.compliance import Excess, Findings, check_compliance
from feederbook_oracle.decision.history import DAY_SECONDS, History
from feederbook_oracle.decision.setup import FeederSetup
from feederbook_oracle.service.feeder.documents import Reinstatements, StoredFindings
from feederbook_oracle.service.feeder.store import LimitsStore

KEPT_DAYS = 92
"""Older findings are dropped, but for each home's latest excess, which stands until it is reinstated."""
_BATCH = 96


class MeteredSlot(NamedTuple):
    start: int
    checksum: int
    """Of its readings, limits and fills. A slot is judged again when this changes."""
    allowed_w: Callable[[], dict[str, int]]


class FindingsLog:
    """The stored findings, and those since. Only the daemon calls `save`."""

    def __init__(self, store: LimitsStore) -> None:
        self._store = store
        self._latest = store.findings.value or StoredFindings()
        self._done: History | None = None

    @property
    def findings(self) -> Findings:
        return self._latest.findings

    def refresh(self) -> None:
        self._store.reinstated.refresh()
        if self._store.findings.refresh():
            self._latest, self._done = self._store.findings.value or self._latest, None

    def check(
        self,
        setup: FeederSetup,
        history: History,
        metered: Callable[[], Sequence[MeteredSlot]],
        seconds: float,
    ) -> bool:
        """Judges the newest slots first, for about `seconds`. Returns whether none is left."""
        if history is self._done:
            return True
        deadline, slots = time.monotonic() + seconds, metered()
        checked = {str(x.start): self._latest.checked.get(str(x.start), -1) for x in slots}
        due = sorted((x for x in slots if checked[str(x.start)] != x.checksum), key=lambda x: x.start)
        while due and time.monotonic() < deadline:
            due, batch = due[:-_BATCH], due[-_BATCH:]
            limits_w = {each.start: each.allowed_w() for each in batch}
            findings = self.findings.updated(limits_w, check_compliance(setup, history, limits_w))
            checked |= {str(each.start): each.checksum for each in batch}
            since = batch[-1].start - KEPT_DAYS * DAY_SECONDS
            self._latest = StoredFindings(checked=dict(checked), findings=_pruned(findings, since))
        self._done = None if due else history
        return not due

    def save(self) -> None:
        stored = self._store.findings
        if self._latest is not stored.value and self._latest.checked:
            stored.save(self._latest)

    def standing(self) -> list[Excess]:
        """The excesses that the operator has not forgiven."""
        until = self._reinstated()
        return [each for each in self.findings.excesses if each.start >= until.get(each.peer, 0)]

    def reinstate(self, peers: Sequence[str], until: int) -> None:
        """Forgives the excesses under these names in slots that start before `until`."""
        if fault := self._store.reinstated.fault:
            raise FeederbookError(fault)
        self._store.reinstated.save(Reinstatements(until=self._reinstated() | dict.fromkeys(peers, until)))

    def _reinstated(self) -> dict[str, int]:
        stored = self._store.reinstated.value
        return stored.until if stored else {}


def _pruned(findings: Findings, since: int) -> Findings:
    recent, latest = findings.since(since), {each.peer: each for each in findings.excesses}
    kept = sorted((each for each in latest.values() if each.start < since), key=lambda each: each.start)
    return recent.model_copy(update={"excesses": (*kept, *recent.excesses)})
