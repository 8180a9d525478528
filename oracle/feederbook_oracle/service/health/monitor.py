"""One market's problems and figures, for the log, /healthz, /metrics and `oracle status` alike."""

import logging
import threading
import time
from collections import deque
from collections.abc import Container, Iterable

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Metric,
    ProcessCollector,
    generate_latest,
)

from feederbook_formats.base_case import Notice
from feederbook_oracle.service.health.logs import log
from feederbook_oracle.service.health.report import Problem, Report, StandingWarning, Task

_COUNTED = ("cleared", "settled", "voided", "released", "overtaken", "reorg", "nudged", "rebuilt", "lost")
_LONGEST_PAUSE_SECONDS = 60
_REPEAT_SECONDS = 300
_VOIDS_KEPT = 20
_FORGET_WARNING_SECONDS = 2 * 86_400
"""A warning that comes back at the same time each day is not logged again."""
_VARY_BY_SLOT = {"no_history", "stale_history", "short_forecast"}
"""The names in these warnings may differ from slot to slot, so each is logged only as it begins."""

_Key = tuple[Task, int | None]


class Monitor:
    """Holds a market's standing problems, with the pause before each one's next try, and its metrics.

    A problem is keyed by its task and slot. The oracle's thread writes, and the server's threads read.
    """

    def __init__(
        self, market: str, retry_seconds: float, stall_seconds: float, *, in_fleet: bool = False
    ) -> None:
        self.market = market
        self._tasks = [task for task in Task if in_fleet or task is not Task.START]
        self.url: str | None = None
        self._retry_seconds = retry_seconds
        self._stall_seconds = stall_seconds
        self._lock = threading.Lock()
        self._problems: dict[_Key, Problem] = {}
        self._failed_at: dict[_Key, float] = {}
        self._logged_at: dict[_Key, float] = {}
        self._transient: set[_Key] = set()
        self._voided: deque[int] = deque(maxlen=_VOIDS_KEPT)
        self._warnings: tuple[StandingWarning, ...] = ()
        self._warned: dict[str, int] = {}
        """When each message last stood."""
        self._block: int | None = None
        self._caught_up = False
        self._stepped_at = time.time()

        self._registry = CollectorRegistry()
        self._events = self._counter("events", "Log events, by name.", "event")
        self._failures = self._counter("failures", "Failed tries, by task.", "task")
        self._standing = self._gauge("problems", "Problems that stand now, by task.", "task")
        self._warning_count = self._gauge("warnings", "Warnings that stand now.").labels(market)
        self._healthy = self._gauge("healthy", "1 if /healthz answers 200.").labels(market)
        self._head = self._gauge("block", "The latest block seen.").labels(market)
        self._head_time = self._gauge("block_time_seconds", "That block's Unix time.").labels(market)
        self._stepped = self._gauge("step_time_seconds", "When the last pass ended.").labels(market)
        self.unfinished = self._gauge("unfinished_slots", "Closed slots not paid out.").labels(market)
        self.gas_money = self._gauge("gas_money_wei", "What the oracle's wallet holds.").labels(market)
        self.gas_used = self._counter("gas_used", "Gas of the oracle's transactions.").labels(market)
        self.decide_seconds = Histogram(
            "feederbook_oracle_decide_seconds",
            "Time to clear and confirm a slot.",
            ["market"],
            buckets=(0.1, 0.3, 1, 3, 10, 30, 100),
            registry=self._registry,
        ).labels(market)
        # A series that first appears at 1 shows no increase, and would raise no alert.
        for event in _COUNTED:
            self._events.labels(market, event)
        for task in self._tasks:
            self._failures.labels(market, task)

    def log(self, event: str, message: str, level: int = logging.INFO, **fields: object) -> None:
        """Logs an event of this market, and counts it if it has a metric."""
        log(level, event, message, market=self.market, **fields)
        if event in _COUNTED:
            self._events.labels(self.market, event).inc()

    def voided(self, slot: int) -> None:
        with self._lock:
            self._voided.append(slot)
        message = (
            f"Slot {slot} had no result by its deadline and is void. Nothing trades; its locks are free."
        )
        self.log("voided", message, logging.ERROR, slot=slot)

    def warn(self, notices: Iterable[Notice]) -> None:
        """Replaces the warnings that stand, and logs each that has not been logged lately."""
        since, now = {each.kind: each.since for each in self._warnings}, int(time.time())
        self._warnings = tuple(
            StandingWarning(kind=each.kind, message=each.detail, since=since.get(each.kind, now))
            for each in notices
        )
        self._warning_count.set(len(self._warnings))
        self._warned = {text: at for text, at in self._warned.items() if now - at < _FORGET_WARNING_SECONDS}
        for each in self._warnings:
            if each.message not in self._warned and not (each.kind in _VARY_BY_SLOT and each.kind in since):
                self.log("warning", each.message, logging.WARNING, kind=each.kind)
            self._warned[each.message] = now

    def fail(self, task: Task, slot: int | None, message: str, *, is_transient: bool) -> None:
        """Records a failed try. A problem is logged again every few minutes, or when its message changes.

        `is_transient` means that due work is left undone, which a later try may well do.
        """
        key, now = (task, slot), time.monotonic()
        known = self._problems.get(key)
        since, failures = (known.since, known.failures + 1) if known else (int(time.time()), 1)
        with self._lock:
            self._problems[key] = Problem(
                task=task, slot=slot, message=message, since=since, failures=failures
            )
        self._failed_at[key] = now
        self._transient = self._transient | {key} if is_transient else self._transient - {key}
        self._failures.labels(self.market, task).inc()
        if not known or known.message != message or now - self._logged_at[key] > _REPEAT_SECONDS:
            self._logged_at[key] = now
            self.log("problem", message, logging.ERROR, task=task, slot=slot, failures=failures)

    def resolve(self, task: Task, slot: int | None = None) -> None:
        """Ends the task's problem, if it has one."""
        key = task, slot
        if key in self._problems:
            with self._lock:
                del self._problems[key], self._failed_at[key], self._logged_at[key]
            self._transient.discard(key)
            self.log("over", f"The {task} problem no longer stands.", task=task, slot=slot)

    def resolve_all_but(self, task: Task, slots: Container[int]) -> None:
        """Ends the task's problems with every slot but these, for which it is still due."""
        for each, slot in list(self._problems):
            if each is task and slot not in slots:
                self.resolve(task, slot)

    def is_transient(self, task: Task, slot: int | None) -> bool:
        return (task, slot) in self._transient

    def has_transient_problem(self) -> bool:
        return bool(self._transient)

    def backing_off(self, task: Task, slot: int | None) -> bool:
        """Whether it is too early to try again. Each failure doubles the pause, up to a minute."""
        if (problem := self._problems.get((task, slot))) is None:
            return False
        pause = min(self._retry_seconds * 2 ** min(problem.failures - 1, 16), _LONGEST_PAUSE_SECONDS)
        return bool(time.monotonic() - self._failed_at[task, slot] < pause)

    def set_head(self, block: int, timestamp: int) -> None:
        self._block = block
        self._head.set(block)
        self._head_time.set(timestamp)

    def end_pass(self, caught_up: bool) -> None:
        self._caught_up, self._stepped_at = caught_up, time.time()
        self._stepped.set(self._stepped_at)

    def report(self) -> Report:
        with self._lock:
            problems, voided = tuple(self._problems.values()), tuple(self._voided)
        report = Report(
            market=self.market,
            url=self.url,
            updated_at=int(self._stepped_at),
            block=self._block,
            caught_up=self._caught_up,
            problems=problems,
            voided_slots=voided,
            warnings=self._warnings,
        )
        return with_stall(report, self._stall_seconds)

    def metrics(self) -> bytes:
        return metrics_of([self])

    def collect(self) -> Iterable[Metric]:
        tasks = [problem.task for problem in self.report().problems]
        self._healthy.set(not tasks)
        for task in self._tasks:
            self._standing.labels(self.market, task).set(tasks.count(task))
        return self._registry.collect()

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"feederbook_oracle_{name}", meaning, ["market", *labels], registry=self._registry)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"feederbook_oracle_{name}", meaning, ["market", *labels], registry=self._registry)


class _MergedCollector:
    """Prometheus wants each metric's name once, with every market's samples under it."""

    def __init__(self, monitors: Iterable[Monitor]) -> None:
        self._monitors = monitors

    def collect(self) -> Iterable[Metric]:
        families: dict[str, Metric] = {}
        for monitor in self._monitors:
            for family in monitor.collect():
                if (known := families.setdefault(family.name, family)) is not family:
                    known.samples += family.samples
        return families.values()


def metrics_of(monitors: Iterable[Monitor]) -> bytes:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_MergedCollector(monitors))
    return generate_latest(registry)


def stall_seconds(poll_seconds: float) -> float:
    """How long a pass or a solve may take before it is reported as stalled."""
    return 120 + poll_seconds


def with_stall(report: Report, allowed_seconds: float) -> Report:
    """Adds a problem if the report is too old, since an oracle that hangs cannot report that itself."""
    if (silent := time.time() - report.updated_at) <= allowed_seconds:
        return report
    message = f"The oracle has ended no pass for {silent:.0f} s. Check the node, and for a stuck transaction."
    stall = Problem(task=Task.STALLED, message=message, since=report.updated_at)
    return report.model_copy(update={"problems": (*report.problems, stall)})
