"""The part of the daemon that works without the chain: it keeps limits planned, and serves them signed."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from http import HTTPStatus
from time import time
from typing import Self

from feederbook_contracts import FeederbookError
from feederbook_oracle.grid import Grid
from feederbook_oracle.service.attempts import Attempts, InProgressError, describe_error
from feederbook_oracle.service.configured import configured_grid
from feederbook_oracle.service.feeder.live import LiveFeeder, stored_market
from feederbook_oracle.service.feeder.published import LimitInForce
from feederbook_oracle.service.health.monitor import Monitor
from feederbook_oracle.service.health.report import Task
from feederbook_oracle.service.health.warnings import Warnings
from feederbook_oracle.service.planner import Planner
from feederbook_oracle.workers import Workers
from feederbook_runtime.limits_source import LIFETIME_SECONDS, LimitsStatement, SlotLimit
from feederbook_runtime.loopback import Answer, refusal
from feederbook_runtime.session import Session

Signer = Callable[[bytes], bytes]

_CHECK_SECONDS = 2
"""Readings are judged before slots are cleared, so a month of them is spread over several passes."""


@dataclass(frozen=True, slots=True)
class _Served:
    """All that the server's threads read. The daemon's thread replaces it whole."""

    clock_offset: int = 0
    aliases: dict[str, str] = field(default_factory=dict)
    controlled: frozenset[str] = frozenset()
    default_w: dict[str, int] = field(default_factory=dict)
    slots: dict[int, dict[str, LimitInForce]] = field(default_factory=dict)


class Publisher:
    """A pass calls `read_files` before it clears, and `plan` after. Any thread may call `answer`."""

    def __init__(self, feeder: LiveFeeder, sign: Signer, monitor: Monitor, workers: Workers) -> None:
        self.feeder, self._sign, self.monitor = feeder, sign, monitor
        self.planner = Planner(feeder, monitor, workers)
        self.warnings = Warnings(feeder, monitor)
        self._served = _Served()
        self._keys: dict[int, object] = {}
        """What each served slot's limits were worked out from."""
        self._forecast_checked: int | None = None
        self.update()

    @classmethod
    def from_copy(
        cls, session: Session, sign: Signer, monitor: Monitor, workers: Workers, grid: Grid | None = None
    ) -> Self | None:
        """For an oracle whose node is down as it starts. None unless it has run before, with a table."""
        if not session.config.limits.connections or (market := stored_market(session)) is None:
            return None
        return cls(
            LiveFeeder(session, grid or configured_grid(session.config), market), sign, monitor, workers
        )

    def step(self, attempts: Attempts) -> None:
        """A whole pass, for when there is no chain to ask."""
        self.read_files(attempts)
        self.plan(attempts)

    def read_files(self, attempts: Attempts) -> None:
        """Takes in the files that have changed, and judges new readings."""
        # Not paused after a failure, so that a file that is mended counts at once.
        try:
            self.feeder.refresh()
            self._check_inputs()
        except Exception as error:
            message = f"No slot is cleared until this is mended. {describe_error(error)}"
            self.monitor.fail(Task.INPUTS, None, message, is_transient=False)
        else:
            self.monitor.resolve(Task.INPUTS)
        attempts.run(Task.COMPLIANCE, None, self._check_readings)

    def plan(self, attempts: Attempts, *, only_if_wanted: bool = False) -> None:
        if self._has_customers() and (self.planner.is_wanted or not only_if_wanted):
            attempts.run(Task.LIMITS, None, self.planner.step)
        self.planner.end_pass()
        attempts.run(Task.PUBLISH, None, self._publish)

    def _publish(self) -> None:
        self.update()
        self.warnings.update()

    def update(self) -> None:
        """Brings what is served up to date with the plans and the results."""
        feeder, before = self.feeder, self._served
        now, seconds, times = feeder.now(), feeder.slot_seconds, feeder.market.times
        today = feeder.day_of(now)
        days = today, today + timedelta(days=1)
        starts = sorted({now - now % seconds, *(start for day in days for start in feeder.starts_of(day))})
        keys: dict[int, object] = {}
        slots = {}
        for start in starts:
            if revision := feeder.published.revision_at(start):
                slot = start // seconds
                keys[start] = revision, feeder.results.get(slot), now >= times.clear_deadline(slot)
                is_same = keys[start] == self._keys.get(start)
                slots[start] = before.slots[start] if is_same else feeder.limits_at(start)
        default_w = {peer: min(each) for peer, each in feeder.published.last_defaults_w(starts[-1]).items()}
        # While the table cannot be read, customers keep the names that they had.
        aliases, controlled = (
            {peer.casefold(): peer for peer in default_w} | before.aliases,
            before.controlled,
        )
        with suppress(FeederbookError):
            aliases |= feeder.aliases()
            controlled = frozenset(each.peer for each in feeder.setup().customers if each.controlled)
        self._served = _Served(feeder.market.clock_offset, aliases, controlled, default_w, slots)
        self._keys = keys

    def answer(self, asked: str) -> Answer:
        """The signed limits of the customer with this address or name."""
        served, market = self._served, self.feeder.market
        peer = served.aliases.get(asked.casefold(), "")
        if peer not in served.default_w:
            if peer in served.controlled:
                return refusal(HTTPStatus.SERVICE_UNAVAILABLE, "Its limits are not planned yet. Try again.")
            return refusal(HTTPStatus.NOT_FOUND, "No controlled connection has that address or name.")
        now = int(time()) + served.clock_offset
        # A name can be guessed, so the answer to one must not give away the address that goes with it.
        subject = peer if asked.casefold() == peer.casefold() else asked
        statement = LimitsStatement(
            chain_id=market.chain_id,
            contract=market.contract,
            peer=subject,
            name=None if asked == subject else asked,
            issued_at=now,
            expires_at=now + LIFETIME_SECONDS,
            default_w=served.default_w[peer],
            slots=tuple(
                SlotLimit(
                    start=start,
                    seconds=market.slot_seconds,
                    export_w=limit.export_w,
                    planned_w=limit.planned_w,
                    final=limit.final,
                    limited_by=limit.limited_by,
                )
                for start, limits in served.slots.items()
                if (limit := limits.get(peer))
            ),
        )
        return Answer(HTTPStatus.OK, statement.signed(self._sign))

    def _has_customers(self) -> bool:
        """Not while the table cannot be read, which `_check_inputs` reports."""
        try:
            self.feeder.setup()
        except FeederbookError:
            return False
        return True

    def _check_inputs(self) -> None:
        """A forecast may be large, so it is read once a slot, or for as long as it is at fault."""
        feeder = self.feeder
        times = feeder.market.times
        checked, self._forecast_checked = self._forecast_checked, None
        feeder.setup()
        if (slot := times.open_slots(feeder.now()).start) != checked:
            feeder.forecast([times.starts_at(slot)])
        self._forecast_checked = slot

    def _check_readings(self) -> None:
        if self._has_customers():
            done = self.feeder.check_readings(_CHECK_SECONDS)
            self.feeder.compliance.save()
            if not done:
                raise InProgressError
