"""Decides when a day's export limits are planned, has a worker plan them, and publishes the plan.

Today and tomorrow each need a plan. One that is published stays, unless the customers or settings change, or
it was made on evidence that fell short and more has come. A new plan then holds for the slots that are still
open, and for a closed slot that is waiting to be cleared on it.
"""

import hashlib
import time
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from feederbook_contracts import FeederbookError
from feederbook_formats.base_case import Customer, DayLimits
from feederbook_oracle.decision.history import DAY_SECONDS, HISTORY_DAYS, History
from feederbook_oracle.decision.limits import plan_limits
from feederbook_oracle.decision.setup import FeederSetup
from feederbook_oracle.market import Rules
from feederbook_oracle.service.attempts import InProgressError, describe_error
from feederbook_oracle.service.feeder.documents import Revision
from feederbook_oracle.service.feeder.live import LiveFeeder
from feederbook_oracle.service.fleet.threads import BackgroundWorker
from feederbook_oracle.service.health.monitor import Monitor
from feederbook_oracle.workers import SharedGrid, Workers

_SHORT_EVIDENCE = {"no_history", "stale_history", "short_forecast", "impossible_reading"}
_REDO_SECONDS = 3600
"""Readings may come every slot, and a plan is made again for them no more often than this."""
_PLAN_SECONDS = 600
_PLANS_KEPT = timedelta(days=7)


def plan(
    grid: SharedGrid,
    rules: Rules,
    customers: tuple[Customer, ...],
    power_factor: float,
    auction_room_pu: float,
    history: History,
    starts: Sequence[int],
    forecast: History | None,
) -> DayLimits:
    """Runs on a worker, which is sent only these arguments."""
    setup = FeederSetup(grid.get(), rules, customers, power_factor, auction_room_pu)
    return plan_limits(setup, history, starts, forecast)


@dataclass(frozen=True, slots=True)
class PlanJob:
    day: date
    settings: str
    evidence: str
    for_evidence: bool
    future: Future[DayLimits]
    began: float


class Planner:
    """Runs one plan at a time, `job`, off the daemon's thread. It asks nothing of the chain."""

    def __init__(self, feeder: LiveFeeder, monitor: Monitor, workers: Workers) -> None:
        self.job: PlanJob | None = None
        self._feeder, self._monitor = feeder, monitor
        self._workers = BackgroundWorker() if type(workers) is Workers else workers
        self._shared_grid = self._workers.share(feeder.grid)
        self._wanted: list[int] = []
        self._failure: str | None = None
        self._settings: tuple[FeederSetup, str] | None = None
        self._compared: dict[date, tuple[History, int]] = {}

    def limits_for(self, start: int) -> DayLimits | None:
        """The plan to clear a slot on, or None if nobody is controlled.

        If there is none for today's customers, the next `step` starts one, and this raises `InProgressError`.
        """
        if not self._controls():
            return None
        revision = self._feeder.published.revision_at(start)
        if revision and revision.settings == self._settings_hash() and (found := self._feeder.plan_at(start)):
            return found
        self._wanted.append(start)
        if self._failure:
            raise FeederbookError(self._failure)
        raise InProgressError

    @property
    def is_wanted(self) -> bool:
        """Whether a closed slot is waiting for a plan."""
        return bool(self._wanted)

    def end_pass(self) -> None:
        """Each pass says afresh which slots are waiting for a plan."""
        self._wanted.clear()

    def step(self) -> None:
        """Publishes a plan that has ended, and starts the next. Raises `InProgressError` while one runs."""
        published = bool(self.job)
        if self.job:
            self._collect(self.job)
        feeder = self._feeder
        today = feeder.day_of(feeder.now())
        for day in dict.fromkeys([*map(feeder.day_of, self._wanted), today, today + timedelta(days=1)]):
            if (first := self._first_start(day)) is not None:
                self._start_if_due(day, first)
            if self.job:
                raise InProgressError
        self._failure = None
        if published:
            feeder.store.prune_plans(today - _PLANS_KEPT)

    def _controls(self) -> bool:
        return any(each.controlled for each in self._feeder.setup().customers)

    def _first_start(self, day: date) -> int | None:
        """The first slot that a new plan of this day would hold for, if any."""
        feeder = self._feeder
        times, now = feeder.market.times, feeder.now()
        slot = times.open_slots(now).start if feeder.published.revisions(day) else times.slot_at(now)
        first = min([times.starts_at(slot), *self._wanted])
        return next((start for start in feeder.starts_of(day) if start >= first), None)

    def _start_if_due(self, day: date, first: int) -> None:
        feeder, settings = self._feeder, self._settings_hash()
        if not self._controls():
            if feeder.published.planned_w(first):
                self._publish(day, first, None, settings)
            return
        latest = feeder.published.revision_at(first)
        is_current = bool(latest and latest.settings == settings and feeder.plan_at(first))
        if latest and is_current and not self._may_improve(day, latest):
            return
        setup, history, starts = feeder.setup(), feeder.history(), feeder.starts_of(day)
        forecast = None
        # The daemon reports a forecast that cannot be read. Limits hold without one, and must go on.
        with suppress(FeederbookError):
            forecast = feeder.forecast(starts)
        evidence = _evidence_hash(history, forecast, starts)
        if latest and is_current and latest.evidence == evidence:
            return
        arguments = setup.rules, setup.customers, setup.power_factor, setup.auction_room_pu
        future = self._workers.submit(plan, self._shared_grid, *arguments, history, starts, forecast)
        self.job = PlanJob(day, settings, evidence, is_current, future, time.monotonic())

    def _may_improve(self, day: date, latest: Revision) -> bool:
        """Whether to compare the evidence again: once the history has changed, and else once a slot."""
        feeder = self._feeder
        now = feeder.now()
        if not latest.evidence or (latest.for_evidence and now < latest.published_at + _REDO_SECONDS):
            return False
        seen = feeder.history(), now // feeder.slot_seconds
        before, self._compared = self._compared, {d: x for d, x in self._compared.items() if x[1] == seen[1]}
        self._compared[day] = seen
        return before.get(day) != seen

    def _collect(self, job: PlanJob) -> None:
        if not job.future.done() and time.monotonic() - job.began < _PLAN_SECONDS:
            raise InProgressError
        self.job = None
        self._compared.pop(job.day, None)
        try:
            if not job.future.done():
                self._workers.stop(job.future)
                raise FeederbookError(
                    "The work hangs, or waits for a worker. If it recurs, restart the oracle."
                )
            found = job.future.result()
            if job.settings == self._settings_hash() and (first := self._first_start(job.day)) is not None:
                self._publish(job.day, first, found, job.settings, job)
        except Exception as error:
            self._failure = f"The export limits of {job.day} cannot be published. {describe_error(error)}"
            raise FeederbookError(self._failure) from None
        self._failure = None

    def _publish(
        self, day: date, first: int, found: DayLimits | None, settings: str, job: PlanJob | None = None
    ) -> None:
        """With no plan, it publishes that nobody is limited any more."""
        feeder = self._feeder
        limits = {slot.start: slot.limits for slot in found.slots} if found else {}
        defaults, starts = found.defaults if found else (), [x for x in feeder.starts_of(day) if x >= first]
        is_short = found is not None and any(each.kind in _SHORT_EVIDENCE for each in found.notices)
        revision = Revision(
            published_at=feeder.now(),
            first_start=first,
            peers=tuple(each.peer for each in defaults),
            default_w=tuple(each.export_w for each in defaults),
            export_w=tuple(tuple(each.export_w for each in limits.get(start, ())) for start in starts),
            plan=feeder.store.save_plan(day, found) if found else None,
            settings=settings,
            evidence=job.evidence if job and is_short else None,
            for_evidence=bool(job and job.for_evidence),
        )
        feeder.published.add(day, revision)
        feeder.refresh()
        self._monitor.log(
            "planned",
            f"The export limits of {day} are published.",
            day=str(day),
            slot=first // feeder.slot_seconds,
            controlled=len(defaults),
            seconds=round(time.monotonic() - job.began, 3) if job else None,
        )

    def _settings_hash(self) -> str:
        setup = self._feeder.setup()
        if self._settings is None or self._settings[0] is not setup:
            parts = [each.model_dump_json() for each in setup.customers]
            parts += [repr((setup.rules.limits, setup.model, setup.power_factor, setup.auction_room_pu))]
            self._settings = setup, hashlib.sha256("\n".join(parts).encode()).hexdigest()
        return self._settings[1]


def _evidence_hash(history: History, forecast: History | None, starts: Sequence[int]) -> str:
    """Of the readings that a plan of these slots can use, and of their forecast."""
    since, until = starts[0] - HISTORY_DAYS * DAY_SECONDS, starts[-1] - DAY_SECONDS
    rows = slice(*np.searchsorted(history.starts, [since, until + 1]))
    tables = [history.starts[rows], history.net_export_kw[rows], history.flexible_kw[rows]]
    tables += [forecast.starts, forecast.net_export_kw] if forecast else []
    return hashlib.sha256(b"".join(table.tobytes() for table in tables)).hexdigest()
