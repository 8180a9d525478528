"""A live market's customers, history and limits, as the daemon and the operator's tools all see them."""

import time
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import partial
from typing import Self

import numpy as np

from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import NodeError
from feederbook_formats.base_case import BaseCase, DayLimits, Notice
from feederbook_formats.meter_log import MeterLog
from feederbook_oracle.decision.base_case import base_case
from feederbook_oracle.decision.compliance import Findings
from feederbook_oracle.decision.deciding import require_grid
from feederbook_oracle.decision.history import HISTORY_DAYS, History, MeterReading
from feederbook_oracle.decision.limits import plan_limits
from feederbook_oracle.decision.setup import FeederSetup
from feederbook_oracle.grid import Grid
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.service.configured import configured_grid, configured_rules
from feederbook_oracle.service.feeder.customers import Customers, live_customers, operator_notice
from feederbook_oracle.service.feeder.documents import MarketCopy, SlotResult
from feederbook_oracle.service.feeder.earlier import EarlierReadings
from feederbook_oracle.service.feeder.findings import FindingsLog, MeteredSlot
from feederbook_oracle.service.feeder.published import LimitInForce, Published
from feederbook_oracle.service.feeder.store import LimitsStore
from feederbook_oracle.service.feeder.watching import WatchedFolder, stamp
from feederbook_oracle.service.forecast import Forecast
from feederbook_runtime.config.settings import load_config
from feederbook_runtime.session import Session

_DAY = timedelta(days=1)
_DAYS_AHEAD = 9
"""The longest gate is a week, so a slot that far ahead may have a result."""


class LiveFeeder:
    """Holds a month of readings in memory, and `refresh` takes in the files that have changed.

    It writes nothing, and once it is made it asks nothing of the chain. Use it from one thread at a time.
    With `day`, its history is the month before that day, and not before today.
    """

    def __init__(self, session: Session, grid: Grid, market: MarketCopy, day: date | None = None) -> None:
        config = session.config
        require_grid(grid, bytes.fromhex(market.grid_hash), market.contract)
        self.config, self.grid, self.market = config, grid, market
        self.slot_seconds = market.slot_seconds
        self.rules = replace(configured_rules(config), slot_minutes=market.slot_seconds / 60)
        self.store = LimitsStore(config.oracle.readings_dir, market.contract)
        self.published = Published(self.store, config.zone, market.slot_seconds)
        self.compliance = FindingsLog(self.store)
        self.results: dict[int, SlotResult] = {}
        """By slot. Change it with `set_result`."""
        self.slots = range(0)
        """Those that it holds."""
        self._session, self._day = session, day
        self._readings = WatchedFolder(
            config.oracle.readings_dir, MeterLog(config.oracle.readings_dir).readings
        )
        self._earlier = EarlierReadings(config, market.slot_seconds)
        self._customers: Customers | FeederbookError = Customers((), {}, ())
        self._customers_key: object = None
        self._forecast: Forecast | None = None
        self._setup: FeederSetup | None = None
        self._unknown: set[int] = set()
        self._from_chain: set[int] = set()
        self._rows: dict[int, Reals] = {}
        self._stale: set[int] = set()
        self._history: History | None = None
        self.refresh()

    @classmethod
    def open(cls, session: Session, grid: Grid | None = None, *, day: date | None = None) -> Self:
        """With the members and the time that the chain gives, or the oracle's copy while that is down."""
        stored = stored_market(session)
        try:
            offset = session.now() - int(time.time())
            # A chain that has halted shows an old time. The clock that it kept before runs on.
            market = MarketCopy.of(
                session.market, max(offset, min(stored.clock_offset, 0)) if stored else offset
            )
        except NodeError:
            if stored is None:
                raise
            market = stored
        return cls(session, grid or configured_grid(session.config), market, day)

    def now(self) -> int:
        """The chain's time. It runs on while the chain is idle or down."""
        return int(time.time()) + self.market.clock_offset

    def day_of(self, time: int) -> date:
        return self.published.day_of(time)

    def starts_of(self, day: date) -> list[int]:
        """The Unix starts of the slots that begin on this local day."""
        first, stop = self._first_slot(day), self._first_slot(day + _DAY)
        return [slot * self.slot_seconds for slot in range(first, stop)]

    def refresh(self) -> None:
        """It raises nothing for a bad file: see `notices` and `setup`."""
        if self.store.market.refresh() and self.store.market.value:
            self.market = self.store.market.value
        today = self._day or self.day_of(self.now())
        since = today - (HISTORY_DAYS + 2) * _DAY
        slots = range(self._first_slot(since), self._first_slot(today + _DAYS_AHEAD * _DAY))
        everything = [slots != self.slots, self._refresh_customers(), self.published.refresh(since)]
        if slots != self.slots:
            self.slots, self._from_chain = slots, {slot for slot in self._from_chain if slot in slots}
            self.results = {slot: result for slot, result in self.results.items() if slot in slots}
        if isinstance(self._customers, Customers):
            everything.append(self._earlier.refresh(self._customers.customers, slots))
        for slot in self.store.results.refresh(slots) - self._from_chain:
            self._keep(slot, self.store.results.values.get(slot))
        self._invalidate(self._readings.refresh(slots))
        if any(everything):
            self._invalidate({*self._rows, *self._readings.values, *self._earlier.by_slot})
        self.compliance.refresh()

    def set_result(self, slot: int, result: SlotResult | None) -> None:
        """What the chain shows. From then on the slot's file, which may be older, is not read."""
        self._from_chain.add(slot)
        self._keep(slot, result)

    def _keep(self, slot: int, result: SlotResult | None) -> None:
        if result != self.results.pop(slot, None):
            self._invalidate({slot})
        if result:
            self.results[slot] = result

    def set_unknown(self, slots: set[int]) -> None:
        """Leaves out the readings of slots whose fills have yet to be read from the chain."""
        self._invalidate(slots ^ self._unknown)
        self._unknown = slots

    def setup(self) -> FeederSetup:
        """Raises if the connections table cannot be used."""
        ignoring = self.ignoring()
        customers = tuple(
            each.model_copy(update={"ignores_limit": True}) if each.peer in ignoring else each
            for each in self._listed().customers
        )
        if self._setup is None or self._setup.customers != customers:
            settings = self.config.limits.power_factor, self.config.limits.auction_room_pu
            self._setup = FeederSetup(self.grid, self.rules, customers, *settings)
        return self._setup

    def aliases(self) -> dict[str, str]:
        """Each customer's `peer` by its address and by its name, in lower case."""
        return self._listed().aliases

    def peer_of(self, text: str) -> str | None:
        """The customer that has this address or name, in any letter case."""
        return self.aliases().get(text.casefold())

    def label_of(self, text: str) -> str:
        peer = self.peer_of(text)
        return next((each.label for each in self._listed().customers if each.peer == peer), text)

    def history(self) -> History:
        """It is the same object for as long as nothing has changed."""
        peers = tuple(each.peer for each in self._listed().customers)
        if self._history is None:
            columns = {peer: column for column, peer in enumerate(peers)}
            for slot in self._stale:
                self._rows.pop(slot, None)
                if slot in self.slots and (row := self._row(slot, columns)) is not None:
                    self._rows[slot] = row
            self._stale.clear()
            slots = sorted(self._rows)
            tables = np.array([self._rows[slot] for slot in slots]).reshape(len(slots), 4, len(peers))
            starts = np.array(slots, np.int64) * self.slot_seconds
            self._history = History(self.slot_seconds, peers, starts, *tables.swapaxes(0, 1))
        return self._history

    def forecast(self, starts: Sequence[int]) -> History | None:
        """For these consecutive slots, or None if the market has no forecast. Raises if it cannot be read."""
        listed, seconds = self._listed(), self.slot_seconds
        if self._forecast is None:
            return None
        by_slot = self._forecast.over(range(starts[0] // seconds, starts[-1] // seconds + 1))
        rows = (
            MeterReading(listed.aliases.get(peer.casefold(), peer), slot * seconds, energy_wh)
            for slot, by_peer in by_slot.items()
            for peer, energy_wh in by_peer.items()
        )
        return History.of(seconds, rows)

    def plan(self, day: date) -> DayLimits | None:
        """The day's latest published plan, if it is still kept."""
        revisions = self.published.revisions(day)
        return self.store.plan(day, digest) if revisions and (digest := revisions[-1].plan) else None

    def plan_at(self, start: int) -> DayLimits | None:
        """The plan that is in force in this slot, if it is still kept."""
        revision = self.published.revision_at(start)
        return self.store.plan(self.day_of(start), revision.plan) if revision and revision.plan else None

    def limits_at(self, start: int) -> dict[str, LimitInForce]:
        """Each controlled customer's limit in the slot that begins at `start`."""
        slot, planned = start // self.slot_seconds, self.published.planned_w(start)
        revision, plan, result = (
            self.published.revision_at(start),
            self.plan_at(start),
            self.results.get(slot),
        )
        defaults = dict(zip(revision.peers, revision.default_w, strict=True)) if revision else planned
        listed = next((each.limits for each in plan.slots if each.start == start), ()) if plan else ()
        reasons = {each.peer: each.limited_by for each in listed}
        raised = result.final_w if result else None
        final = raised is not None if result else self.now() >= self.market.times.clear_deadline(slot)
        return {
            peer: LimitInForce(
                (raised or {}).get(peer, watts), watts, defaults[peer], final, reasons.get(peer)
            )
            for peer, watts in planned.items()
        }

    def base_case(self, start: int) -> BaseCase:
        """What the slot would be cleared on now. Limits that are not published yet are worked out."""
        setup, history, plan = self.setup(), self.history(), self.plan_at(start)
        if not any(each.controlled for each in setup.customers):
            plan = None
        elif plan is None or plan.customers != setup.everyone:
            starts = self.starts_of(self.day_of(start))
            plan = plan_limits(setup, history, starts, self.forecast(starts))
        return base_case(setup, history, start, plan, self.forecast([start]))

    def check_readings(self, seconds: float = float("inf")) -> bool:
        """Judges the readings that are new, for about so long. Returns whether it has judged them all."""
        return self.compliance.check(self.setup(), self.history(), self._metered, seconds)

    def findings(self) -> Findings:
        """What the oracle has found, and what it will find in readings that it has not yet seen."""
        self.check_readings()
        return self.compliance.findings

    def ignoring(self) -> set[str]:
        """The controlled customers who have exported past a limit, and have not been reinstated since."""
        listed = self._listed()
        peers = {listed.aliases.get(each.peer.casefold()) for each in self.compliance.standing()}
        return {each.peer for each in listed.customers if each.controlled and each.peer in peers}

    def notices(self) -> list[Notice]:
        """What is wrong with the files."""
        store = self.store
        faults = [*self._readings.faults.values(), *store.results.faults.values(), *self.published.faults()]
        faults += [file.fault for file in (store.findings, store.reinstated) if file.fault]
        notices = [operator_notice("damaged_file", f"A file is skipped. {fault}") for fault in sorted(faults)]
        listed = self._customers.notices if isinstance(self._customers, Customers) else ()
        return [*listed, *notices, *self._earlier.notices]

    def _listed(self) -> Customers:
        if isinstance(self._customers, FeederbookError):
            raise InputError(str(self._customers))
        return self._customers

    def _refresh_customers(self) -> bool:
        """`operator admit` adds names to the market's file while the oracle runs, so they are read again."""
        config, table = self.config, self.config.limits.connections
        key = table and stamp(table), stamp(config.path), stamp(config.wallets.folder), self.market.members
        if key == self._customers_key:
            return False
        self._customers_key, before = key, self._customers
        with suppress(InputError):
            names = load_config(config.path).names
            self._session = Session(config.model_copy(update={"names": names}), self._session.node)
        try:
            self._customers = live_customers(self._session, self.market.members, self.grid, self.rules.model)
        except FeederbookError as error:
            self._customers = error
            return False
        if path := config.oracle.forecast_file:
            others = self._customers.others({member.address for member in self.market.members})
            self._forecast = Forecast(path, self._session, others, self.slot_seconds)
        return self._customers != before

    def _invalidate(self, slots: set[int]) -> None:
        if slots:
            self._stale |= slots
            self._history = None

    def _row(self, slot: int, columns: dict[str, int]) -> Reals | None:
        """The slot's row of each of a history's four tables, or None if it has no readings."""
        logged, earlier = self._readings.values.get(slot, {}), self._earlier.by_slot.get(slot, ())
        if slot in self._unknown or not (logged or earlier):
            return None
        aliases, result = self._listed().aliases, self.results.get(slot)
        limit_w = {each.peer: each.limit_w for each in earlier if each.limit_w is not None}
        limit_w |= self.published.planned_w(slot * self.slot_seconds) | ((result and result.final_w) or {})
        energy_wh = {each.peer: each.net_export_wh for each in earlier} | logged
        traded = (result.flexible_wh, result.firm_wh) if result else ({}, {})
        row = np.zeros((4, len(columns)))
        row[:2] = np.nan
        for table, by_peer in zip(row, (energy_wh, limit_w, *traded), strict=True):
            for text, value in by_peer.items():
                if (column := columns.get(aliases.get(text.casefold(), text))) is not None:
                    table[column] = value
        kw_per_wh = 3.6 / self.slot_seconds
        row *= np.array([[kw_per_wh], [1e-3], [kw_per_wh], [kw_per_wh]])
        return row

    def _metered(self) -> list[MeteredSlot]:
        """The market's slots that `meter submit` has given readings for."""
        return [
            MeteredSlot(
                slot * self.slot_seconds,
                zlib.crc32(self._rows[slot].tobytes()),
                partial(self._allowed_w, slot),
            )
            for slot in self._rows.keys() & self._readings.values
            if slot >= self.market.first_slot
        ]

    def _allowed_w(self, slot: int) -> dict[str, int]:
        allowed, result = self.published.allowed_w(slot * self.slot_seconds), self.results.get(slot)
        for peer in allowed:
            if result and result.final_w is not None:
                allowed[peer] = max(allowed[peer], result.final_w.get(peer, 0))
            elif result:
                # Without the record, a home has the benefit of the most that its sales can have added.
                allowed[peer] += max(result.flexible_wh.get(peer, 0), 0) * 3600 // self.slot_seconds
        aliases = self._listed().aliases
        return {aliases.get(peer.casefold(), peer): watts for peer, watts in allowed.items()}

    def _first_slot(self, day: date) -> int:
        midnight = datetime.combine(day, datetime.min.time(), self.config.zone)
        return -(-int(midnight.timestamp()) // self.slot_seconds)


def stored_market(session: Session) -> MarketCopy | None:
    """The oracle's copy of the configured market, if it has made one."""
    config = session.config
    if config.market.address is None:
        return None
    market = LimitsStore(config.oracle.readings_dir, config.market.address).market.value
    return market if market and config.chain.chain_id in (None, market.chain_id) else None
