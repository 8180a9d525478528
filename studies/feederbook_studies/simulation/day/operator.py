"""The grid operator through one day of the live method. Every decision is the oracle's own code."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from feederbook_formats.base_case import BaseCase, Customer
from feederbook_formats.record import RecordedLimit
from feederbook_oracle.decision.base_case import base_case
from feederbook_oracle.decision.history import DAY_SECONDS, HISTORY_DAYS
from feederbook_oracle.decision.limits import plan_limits
from feederbook_oracle.decision.setup import FeederSetup
from feederbook_oracle.grid import Grid
from feederbook_oracle.market import Rules
from feederbook_studies.simulation.day.book import Positions
from feederbook_studies.simulation.day.readings import DayReadings, history_of, readings_before
from feederbook_studies.simulation.physics import Reals, WattHours
from feederbook_studies.simulation.world import Resident, World


class Operator:
    """Plans the day's limits, gives each slot's base case, and keeps the readings.

    Readings come a day late and limits are set a day ahead, so a day is decided without the day before it.
    `saved` is what `state` returned the day before. Limits are in watts, with a row for each slot and a
    column for each peer, and are NaN for a peer that has none.
    """

    def __init__(
        self,
        world: World,
        residents: Sequence[Resident],
        rules: Rules,
        saved: Sequence[Mapping[str, Any]] | None,
    ) -> None:
        self._horizon = horizon = residents[0].day.horizon
        customers = customers_of(world, residents)
        self._setup = FeederSetup(world.grid, rules, customers, world.power_factor, world.auction_room_pu)
        self._columns = {each.peer: column for column, each in enumerate(self._setup.customers)}
        if saved is None:
            saved = [day.to_json() for day in readings_before(world)]
        self._saved = [
            day for day in saved if day["start"] > horizon.start - (HISTORY_DAYS + 2) * DAY_SECONDS
        ]
        # A day and a half, because a day on which the clocks change is an hour longer or shorter.
        seen = [day for day in self._saved if day["start"] < horizon.start - 1.5 * DAY_SECONDS]
        days, peers = [DayReadings.from_json(day) for day in seen], list(self._columns)
        self._history = history_of(days, peers, horizon.step_seconds)
        self._limits = plan_limits(self._setup, self._history, horizon.starts)
        self._today = DayReadings.empty(horizon, peers)
        self.final_w: Reals = self._today.tables[1]
        for row_w, slot in zip(self.final_w, self._limits.slots, strict=True):
            row_w[[self._columns[each.peer] for each in slot.limits]] = [x.export_w for x in slot.limits]
        self.planned_w = self.final_w.copy()

    def base_case(self, step: int) -> BaseCase:
        return base_case(self._setup, self._history, self._horizon.starts[step], self._limits)

    def publish(self, step: int, limits: Sequence[RecordedLimit]) -> None:
        """Put the limits in force that a clearing has raised."""
        for each in limits:
            self.final_w[step, self._columns[each.peer]] = each.final_w

    def allowed_wh(self, steps: int | slice = slice(None)) -> Reals:
        """What the limits in force let each peer export. It is infinite for a peer that has none."""
        limit_w = self.final_w[steps]
        return np.where(np.isnan(limit_w), np.inf, limit_w * self._horizon.step_hours)

    def read_meters(self, step: int, export_wh: WattHours, positions: Positions) -> None:
        flexible_wh = positions.flexible_fill_wh
        firm_wh = positions.sold_wh - positions.bought_wh - flexible_wh
        self._today.tables[[0, 2, 3], step] = export_wh, flexible_wh, firm_wh

    def state(self) -> list[Mapping[str, Any]]:
        """Each recent day's readings, as JSON. Today's come last."""
        return [*self._saved, self._today.to_json()]


def customers_of(world: World, residents: Sequence[Resident]) -> tuple[Customer, ...]:
    """The homes, and then the community battery. That exports only what it sells, so it needs no limit."""
    customers = [_customer(world.grid, each) for each in residents]
    if shared := world.community_battery:
        power_kw, bus = shared.battery.discharge_kw, world.grid.bus(shared.bus)
        customers.append(
            Customer(peer=shared.name, bus=bus, phase=shared.phase, export_kw=power_kw, storage_kw=power_kw)
        )
    return tuple(customers)


def _customer(grid: Grid, resident: Resident) -> Customer:
    day, solar_kw = resident.day, resident.solar_kw
    if solar_kw is None:
        solar_kw = max(
            float((each.pv_kw - each.load_kw.clip(max=0)).max()) for each in (day, resident.forecast)
        )
    storage_kw = sum(store.discharge_kw for store in day.stores)
    # Up to a tenth of a kW, as a register would have it.
    export_kw = min(math.ceil(round(10 * (solar_kw + storage_kw), 6)) / 10, day.export_limit_kw)
    return Customer(
        peer=day.name,
        bus=grid.bus(day.bus or 0),
        phase=day.phase,
        export_kw=export_kw,
        controlled=export_kw > 0 and resident.controlled and day.curtailable,
        storage_kw=storage_kw,
        firm_export_kw=day.firm_export_kw,
    )
