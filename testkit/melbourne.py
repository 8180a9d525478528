"""Measured homes on a real Melbourne network, under export limits, judged by OpenDSS.

Powers are net export in kW, with a row for each hour and a column for each customer.
"""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cached_property

import numpy as np
import pandas as pd

from feederbook_formats.base_case import Customer
from feederbook_oracle.decision.history import HISTORY_DAYS, History, MeterReading
from feederbook_oracle.decision.limits import plan_limits
from feederbook_oracle.decision.setup import FeederSetup
from feederbook_oracle.grid import Connection, Load, Model, Network, load_grid
from feederbook_oracle.market import Rules

FIRST_DAY = date(2025, 8, 1)
"""The data have no year. They start on 1 August, and their clock is taken for UTC."""
KVAR_PER_KW = 0.3287
"""Draws run at a power factor of 0.95, and exports at 1."""
# Each of these has an entry for voltage in pu, and for unbalance and loading in percent.
LIMITS = np.array([1.1, 2.0, 100.0])
NOISE = np.array([2e-4, 0.01, 0.3])
MAX_EXCESS = np.array([0.005, 0.2, 5.0])
MAX_SHARE_PAST = 0.01

_HOMES, _DAYS = 17, 364
_STEP_KW, _STEPS_PER_FLOW = 0.02, 10


@dataclass(frozen=True)
class Verdict:
    excess: np.ndarray
    """For each exporting hour, how far it went past each limit that curtailing could have spared."""
    highest_pu: float
    export_kwh: float

    @property
    def hours_past(self):
        return int((self.excess > NOISE).any(axis=1).sum())

    @property
    def is_safe(self):
        return self.hours_past <= MAX_SHARE_PAST * len(self.excess) and (self.excess <= MAX_EXCESS).all()


class Street:
    """Customer n has home n mod 17. Each further use of a home shifts its load by a week, but not its sun."""

    def __init__(self, data, first_day, days, pv_share=0.8, pv_kw=5.0, seed=0):
        self.grid = load_grid(data / "grids/melbourne-lv28/Master.txt")
        loads = self.grid.loads
        self.has_pv = np.random.default_rng(seed).permutation(len(loads)) < round(pv_share * len(loads))
        self.customers = tuple(
            Customer(
                peer=f"home-{at + 1}", bus=load.bus, phase=load.phase, export_kw=pv * pv_kw, controlled=pv
            )
            for at, (load, pv) in enumerate(zip(loads, self.has_pv.tolist(), strict=True))
        )
        homes = [pd.read_csv(data / f"homes/Building_{n + 1}.csv")[1 : 1 + _DAYS * 24] for n in range(_HOMES)]
        columns = [
            np.minimum(homes[at % _HOMES].solar_generation.to_numpy() / 1000, 1) * each.export_kw
            - np.roll(homes[at % _HOMES].non_shiftable_load.to_numpy(), -7 * 24 * (at // _HOMES))
            for at, each in enumerate(self.customers)
        ]
        self._year_kw = np.column_stack(columns).round(3)
        first = (first_day - FIRST_DAY).days
        if not HISTORY_DAYS < first <= _DAYS - days:
            raise ValueError(
                f"The data do not cover {days} days from {first_day}, and a history before them."
            )
        self._hours = range(24 * first, 24 * (first + days))
        self.free_kw = self._year_kw[self._hours]
        """What would flow with no limit."""
        self._solved = {}

    def under_limits(self):
        """Each day is planned without the day before. Its readings then show the curtailed export."""
        setup = FeederSetup(self.grid, Rules(slot_minutes=60), self.customers)
        epoch = int(datetime.combine(FIRST_DAY, datetime.min.time(), UTC).timestamp())
        real_kw, limits_w = self._year_kw.copy(), {}
        for midnight in self._hours[::24]:
            readings = (
                MeterReading(each.peer, epoch + 3600 * hour, wh, limits_w.get((hour, each.peer)))
                for hour in range(midnight - 24 * (HISTORY_DAYS + 1), midnight - 24)
                for each, wh in zip(self.customers, np.rint(1000 * real_kw[hour]).tolist(), strict=True)
            )
            hours = range(midnight, midnight + 24)
            plan = plan_limits(setup, History.of(3600, readings), [epoch + 3600 * hour for hour in hours])
            for hour, slot in zip(hours, plan.slots, strict=True):
                limits_w |= {(hour, each.peer): each.export_w for each in slot.limits}
                allowed_kw = [limits_w.get((hour, each.peer), np.inf) / 1000 for each in self.customers]
                real_kw[hour] = np.minimum(real_kw[hour], allowed_kw)
        return real_kw[self._hours]

    def under_cap(self, cap_kw):
        return np.minimum(self.free_kw, cap_kw)

    def best_cap_kw(self, is_good):
        """The highest cap, the same for all homes and hours, whose verdict `is_good`. To 0.01 kW."""
        low, high = 0, round(100 * self.free_kw.max()) + 1
        while high - low > 1:
            middle = (low + high) // 2
            verdict = self.judge(self.under_cap(middle / 100), self._own_flow)
            low, high = (middle, high) if is_good(verdict) else (low, middle)
        return low / 100

    def with_foresight(self):
        """Max-min fair limits, set knowing each hour and with no margin. No code of the planner is used."""
        return np.array([self._fairest(free_kw) for free_kw in self.free_kw])

    def _fairest(self, free_kw):
        """All homes rise together until a limit binds. Then each that still can takes 20 W in turn."""
        wanted_kw = free_kw.clip(0)
        if not wanted_kw.any():
            return free_kw
        network = Network.of(
            self.grid, Model.THREE_PHASE, self._loads(free_kw.clip(None, 0)), self._connections
        )
        idle = network.solve()
        allowed = np.concatenate(
            [
                np.full(each.size, max(limit, each.max()))
                for limit, each in zip(LIMITS, _gauges(idle), strict=True)
            ]
        )

        def room(flow):
            return allowed - np.concatenate(_gauges(flow))

        if room(network.solve(wanted_kw)).min() >= 0:
            return free_kw
        low, high = 0, wanted_kw.max()
        while high - low > 0.001:
            middle = (low + high) / 2
            fits = room(network.solve(wanted_kw.clip(0, middle))).min() >= 0
            low, high = (middle, high) if fits else (low, middle)
        export_kw, before_kw = wanted_kw.clip(0, low), None
        while not np.array_equal(export_kw, before_kw):
            before_kw, flow = export_kw.copy(), network.solve(export_kw)
            loading = 100 * flow.current_sensitivity() / network.circuit.rating_a[:, None]
            voltage = np.nan_to_num(flow.voltage_sensitivity()).reshape(-1, len(free_kw))
            slopes, left = np.vstack([voltage, flow.unbalance_sensitivity(), loading]), room(flow).clip(0)
            near = slopes.clip(0).sum(axis=1) * _STEP_KW * _STEPS_PER_FLOW >= left
            slopes, left = slopes[near].T, left[near]
            for _ in range(_STEPS_PER_FLOW):
                steps_kw = np.minimum(wanted_kw - export_kw, _STEP_KW)
                able = np.flatnonzero((steps_kw > 1e-9) & (slopes * steps_kw[:, None] <= left).all(axis=1))
                for home in able[np.argsort(export_kw[able], kind="stable")]:
                    if (after := left - slopes[home] * steps_kw[home]).min(initial=0) >= 0:
                        export_kw[home], left = export_kw[home] + steps_kw[home], after
        return np.minimum(free_kw, export_kw)

    def judge(self, real_kw, solve=None):
        """Every hour in which anyone exports. A limit that is passed with no export at all is not counted."""
        solve, exporting_kw = solve or self._opendss_flow, real_kw[real_kw.max(axis=1) > 0]
        found = self._worst(exporting_kw, solve)
        excess = found - LIMITS
        if (past := (excess > NOISE).any(axis=1)).any():
            excess[past] = found[past] - np.maximum(
                LIMITS, self._worst(exporting_kw[past].clip(None, 0), solve)
            )
        return Verdict(excess, found[:, 0].max(), real_kw.clip(0).sum())

    def _worst(self, hours_kw, solve):
        """Many hours are the same under every scheme, and are solved once."""
        solved = self._solved.setdefault(solve, {})
        for power_kw in hours_kw:
            if power_kw.tobytes() not in solved:
                solved[power_kw.tobytes()] = [each.max() for each in _gauges(solve(self._loads(power_kw)))]
        return np.array([solved[power_kw.tobytes()] for power_kw in hours_kw])

    def _opendss_flow(self, loads):
        return self.grid.reference_flow(Model.THREE_PHASE, loads, ())

    def _own_flow(self, loads):
        return Network.of(self.grid, Model.THREE_PHASE, loads).solve()

    @cached_property
    def _connections(self):
        return [Connection(each.bus, each.phase) for each in self.customers]

    def _loads(self, power_kw):
        return [
            Load(each.bus, each.phase, -kw, max(-kw, 0) * KVAR_PER_KW)
            for each, kw in zip(self.customers, power_kw.tolist(), strict=True)
        ]


def _gauges(flow):
    return [
        np.nan_to_num(each).ravel()
        for each in (flow.voltage_pu, flow.unbalance_percent, flow.loading_percent)
    ]
