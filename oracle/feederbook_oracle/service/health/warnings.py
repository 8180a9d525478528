"""An oracle's warnings: doubts about the evidence, and what the readings showed. None makes it unhealthy."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from feederbook_contracts import FeederbookError
from feederbook_formats.base_case import Notice
from feederbook_oracle.decision.compliance import Breach
from feederbook_oracle.decision.history import DAY_SECONDS, HISTORY_DAYS
from feederbook_oracle.decision.limits import setup_notices
from feederbook_oracle.decision.scenarios import Evidence, named
from feederbook_oracle.grid import Limit, Reading
from feederbook_oracle.service.feeder.customers import operator_notice
from feederbook_oracle.service.feeder.live import LiveFeeder
from feederbook_oracle.service.health.monitor import Monitor
from feederbook_runtime.arguments import format_time
from feederbook_runtime.printing import counted

_BREACH_DAYS = 7
_FILES_NAMED = 10
_OF_THE_CUSTOMERS = {"unchecked_export", "unlisted_loads", "ignored_limit"}
"""These follow the table and the findings as they are, and not as they were for an earlier slot."""


class Warnings:
    """Gathers the notices that bear on the slots now being cleared, and hands them to the monitor."""

    def __init__(self, feeder: LiveFeeder, monitor: Monitor) -> None:
        self._feeder, self._monitor = feeder, monitor
        self._decided: dict[int, tuple[Notice, ...]] = {}
        self._key: object = None
        self._ahead: list[Notice] = []

    def decided(self, start: int, notices: tuple[Notice, ...]) -> None:
        """The notices of a slot that was cleared stand until it ends."""
        self._decided[start] = tuple(each for each in notices if each.kind not in _OF_THE_CUSTOMERS)

    def update(self) -> None:
        feeder = self._feeder
        now, found = feeder.now(), []
        self._decided = {at: each for at, each in self._decided.items() if now < at + feeder.slot_seconds}
        # A table that cannot be read is a problem, and is reported as one.
        with suppress(FeederbookError):
            found = [*self._of_findings(now), *self._of_next_slot(now)]
        for notices in self._decided.values():
            found += notices
        by_kind: dict[str, Notice] = {}
        for notice in found:
            by_kind.setdefault(notice.kind, notice)
        self._monitor.warn([*by_kind.values(), *feeder.notices()[:_FILES_NAMED]])

    def _of_next_slot(self, now: int) -> list[Notice]:
        """So that a market with no orders is warned too."""
        feeder, times = self._feeder, self._feeder.market.times
        start = times.starts_at(times.open_slots(now).start)
        key = setup, history, _ = feeder.setup(), feeder.history(), start
        if key != self._key:
            forecast = None
            with suppress(FeederbookError):
                forecast = feeder.forecast([start])
            evidence = Evidence(setup, history, forecast)
            evidence.of(start)
            self._key, self._ahead = key, [*evidence.doubts.notices(), *setup_notices(setup)]
        plans = (feeder.plan(feeder.day_of(time)) for time in (start, start + DAY_SECONDS))
        return [*self._ahead, *(notice for plan in plans if plan for notice in plan.notices)]

    def _of_findings(self, now: int) -> Iterator[Notice]:
        feeder, findings, zone = self._feeder, self._feeder.compliance.findings, self._feeder.config.zone
        if ignoring := feeder.ignoring():
            standing = [
                each for each in feeder.compliance.standing() if feeder.peer_of(each.peer) in ignoring
            ]
            counts, latest = Counter(each.peer for each in standing), standing[-1]
            homes = (f"{feeder.label_of(peer)} ({counted(count, 'slot')})" for peer, count in counts.items())
            yield operator_notice(
                "ignored_limit",
                f"These exported past a limit, so count as uncontrolled, and have their asks left out: "
                f"{named(homes)}. The latest "
                f"is {feeder.label_of(latest.peer)} at {format_time(latest.start, zone)}, with "
                f"{latest.export_w / 1000:.2f} kW against {latest.limit_w / 1000:.2f}. "
                "Once a home is put right, run: feederbook operator reinstate PEER",
            )
        if breaches := [each for each in findings.breaches if each.start >= now - _BREACH_DAYS * DAY_SECONDS]:
            slots = counted(len({each.start for each in breaches}), "slot")
            yield operator_notice(
                "network_breach",
                f"The metered flow broke a limit of the network in {slots} of the last {_BREACH_DAYS} days. "
                f"The latest is at {format_time(breaches[-1].start, zone)}: {breach_text(breaches[-1])}. "
                "Run: feederbook operator compliance",
            )
        if false := [each for each in findings.impossible if each.start >= now - HISTORY_DAYS * DAY_SECONDS]:
            readings = (
                f"{feeder.label_of(each.peer)} ({each.net_export_w / 1000:,.1f} kW of net export at "
                f"{format_time(each.start, zone)})"
                for each in false
            )
            yield operator_notice(
                "impossible_reading",
                f"Impossible readings are left out: {named(readings)}. Check the meter and the connection's "
                "stated size, and submit a true reading in place of a false one.",
            )


def breach_text(breach: Breach) -> str:
    if (found := breach.reading) is None:
        text = "the readings have no power flow"
    else:
        text = Reading(Limit(found.limit), **found.model_dump(exclude={"limit"})).breach
    return text + f", with no reading for {counted(breach.unmetered, 'connection')}" * bool(breach.unmetered)
