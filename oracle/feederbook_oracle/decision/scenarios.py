"""A slot's scenarios, from every meter's readings at that time of day.

A reading is evidence, and a contract is not: nothing is added to a reading or taken off it unless the reading
bears it out. Each scenario is one recent day, so that sun and load vary together as they really do. It gives
each customer a range:

- A non-firm fill is taken off as far as the reading bears it out, as it would not have flowed otherwise.
  A controlled home's sales stay in its high end, since its sun shines whether or not it sells.
- The high end is lifted part of the way to the customer's highest reading on any day. A few days cannot
  show every mix of low loads, and this puts the margin on the customers whose export varies most.
- A reading that a limit held down says only that the home would use all that it is given. The same goes for a
  controlled home with storage, at any hour. Its high end is all that it can export.
- A customer with no reading on that day ranges over its other days.
- A customer with too few readings, or only old ones, ranges from the grid file's load to all it can export.

"That time of day" is a multiple of 24 hours earlier, which follows the sun when the clocks change.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from feederbook_formats.base_case import Notice, Scenario
from feederbook_oracle.decision.history import DAY_SECONDS, HISTORY_DAYS, History
from feederbook_oracle.decision.setup import FeederSetup, kvar_per_kw
from feederbook_oracle.grid.cases import Flags
from feederbook_oracle.grid.circuit import Indices, Reals

_RECENT_DAYS = 7
"""So many of the latest days are scenarios. Of the older ones, only the extremes are."""
_ENOUGH_DAYS = 5
_FRESH_DAYS = 5
"""Limits are set a day ahead, and the contract gives the meter three days by default."""
_DEVIATIONS = 2.55
_LIFT_RANGE = 0.15, 1.0
"""Homes' loads vary independently, so the spread of their sum grows only with the root of their number. The
lift is `_DEVIATIONS` over that root: a third for 55 homes. Its floor is for a grid of many streets."""
_HELD = 0.95
"""An export above this share of its limit counts as held down. Inverters settle a little below a limit."""
_OVERSIZE = 1.25
_BELIEVED_DAYS = 3
"""A reading beyond a customer's stated size is believed once it recurs, for then the size is wrong."""
_FUSE_KW = 23
"""What a phase of a house's connection carries at 100 A, for a customer whose capacity is not known."""
_COLLAPSE_PU = 0.25
_NAMED = 5


@dataclass(eq=False)
class Doubts:
    """What was wrong with the evidence, gathered over any number of slots. Sets hold customers' labels."""

    missing: set[str] = field(default_factory=set)
    stale: set[str] = field(default_factory=set)
    unforecast: set[str] = field(default_factory=set)
    impossible: dict[tuple[str, int], float] = field(default_factory=dict)
    """Net export in kW, by label and the start of its slot."""

    def notices(self) -> list[Notice]:
        safe_side = "taken to export all of their listed size, if any, and to draw up to the grid file's load"
        kinds = (
            (
                "no_history",
                self.missing,
                f"have readings on under {_ENOUGH_DAYS} recent days, so are {safe_side}",
                "This ends as their readings come in, or give earlier ones as a history.",
            ),
            (
                "stale_history",
                self.stale,
                f"have no reading from the last {_FRESH_DAYS} days, so are {safe_side}",
                "Submit their newer readings.",
            ),
            (
                "short_forecast",
                self.unforecast,
                "have no forecast for this time, so their recent readings stand alone",
                "Bring the forecast up to date.",
            ),
        )
        notices = [
            Notice(
                kind=kind, public=f"Some connections {fact}.", detail=f"These {fact}: {named(who)}. {way_out}"
            )
            for kind, who, fact, way_out in kinds
            if who
        ]
        if self.impossible:
            readings = (
                f"{label} ({abs(kw):,.1f} kW of {'export' if kw > 0 else 'import'} "
                f"at {_utc(start):%Y-%m-%d %H:%M} UTC)"
                for (label, start), kw in self.impossible.items()
            )
            public = "Impossible readings are left out of the scenarios"
            detail = (
                f"{public}: {named(readings)}. Check the meter, its unit, and the connection's stated size."
            )
            notices.append(Notice(kind="impossible_reading", public=f"{public}.", detail=detail))
        return notices


def named(labels: Iterable[str]) -> str:
    """The first few of them, and a count of the rest."""
    every = sorted(labels)
    return ", ".join(every[:_NAMED]) + (f" and {len(every) - _NAMED} more" if len(every) > _NAMED else "")


@dataclass(frozen=True, eq=False)
class SlotEvidence:
    """Arrays have an entry for each of the setup's `everyone`."""

    scenarios: tuple[Scenario, ...]
    central: str
    central_kw: Reals
    usual_import_kw: Reals
    unknown: Flags
    """Who has too little history, or too old."""


class Evidence:
    """A feeder's history and forecast, from which any slot's scenarios can be drawn."""

    def __init__(self, setup: FeederSetup, history: History, forecast: History | None) -> None:
        self._setup, customers = setup, setup.everyone
        self.history = history.of_peers(each.peer for each in customers)
        self._forecast = forecast and forecast.of_peers(each.peer for each in customers)
        self._labels = np.array([each.label for each in customers], object)
        self._listed = np.arange(len(customers)) < len(setup.customers)
        self._size_kw = np.array([each.export_kw or 0.0 for each in customers])
        self._controlled = np.array([each.controlled for each in customers], bool)
        self._stores = self._controlled & np.array([each.storage_kw > 0 for each in customers], bool)
        phases = np.array([len(each.phase) for each in customers])
        capacity_kw = np.array([each.capacity_kw for each in customers], float)
        usual_kw = np.maximum(_FUSE_KW * phases, 3 * setup.filed_import_kw)
        self._max_import_kw = _OVERSIZE * np.where(capacity_kw > 0, capacity_kw, usual_kw)
        is_sized = np.array([each.export_kw is not None for each in customers], bool)
        self._max_export_kw = np.where(is_sized, _OVERSIZE * self._size_kw + 0.5, self._max_import_kw)
        self._checks = setup.checks()
        self._lift = np.clip(_DEVIATIONS / np.sqrt(max(len(setup.customers), 1)), *_LIFT_RANGE)
        self.doubts = Doubts()

    def of(self, start: int) -> SlotEvidence:
        """The scenarios of the slot that begins at this Unix time. What is doubtful joins `doubts`."""
        times = start - DAY_SECONDS * np.arange(1, HISTORY_DAYS + 1)
        history, rows = self.history, self.history.rows_at(times)
        tables = history.net_export_kw, history.limit_kw, history.flexible_kw, history.firm_kw
        metered_kw, limit_kw, flexible_kw, firm_kw = (_rows(table, rows) for table in tables)
        # A forecast is one more day, with no limit and no trade.
        times, metered_kw = np.r_[times, start], np.vstack([metered_kw, self._forecast_kw(start)])
        limit_kw, flexible_kw, firm_kw = (
            _rows(x, np.r_[: len(rows), -1]) for x in (limit_kw, flexible_kw, firm_kw)
        )
        sold_kw, bought_kw = (
            borne_out(sign * metered_kw, np.nan_to_num(sign * flexible_kw), np.nan_to_num(sign * firm_kw))
            for sign in (1, -1)
        )
        low_kw = metered_kw - sold_kw + bought_kw
        is_false = self._impossible(low_kw)
        for day, customer in np.argwhere(is_false).tolist():
            self.doubts.impossible[self._labels[customer], int(times[day])] = float(metered_kw[day, customer])
        low_kw[is_false] = np.nan

        is_held = (metered_kw >= _HELD * limit_kw - 0.02) & (limit_kw < self._size_kw)
        high_kw = low_kw + self._controlled * sold_kw
        high_kw += self._lift * (np.fmax.reduce(high_kw) - high_kw)
        high_kw = np.maximum(high_kw, np.where(is_held | self._stores, self._size_kw, -np.inf))
        return self._assembled(times, low_kw, high_kw, np.where(is_held, high_kw, low_kw))

    def _assembled(self, times: Indices, low_kw: Reals, high_kw: Reals, likely_kw: Reals) -> SlotEvidence:
        """From tables with a row for each earlier day, newest first, and a last one for the forecast."""
        read, filed_kw = ~np.isnan(low_kw), -self._setup.filed_import_kw
        too_few = read[:-1].sum(axis=0) < _ENOUGH_DAYS
        stale = read[:-1].any(axis=0) & ~read[:_FRESH_DAYS].any(axis=0)
        self.doubts.missing.update(self._labels[self._listed & too_few & ~stale])
        self.doubts.stale.update(self._labels[stale])

        unknown, never = too_few | stale, ~read.any(axis=0)
        low_kw = np.where(read, low_kw, np.fmin.reduce(low_kw))
        high_kw = np.where(read, high_kw, np.fmax.reduce(high_kw))
        low_kw = np.where(unknown, np.fmin(low_kw, filed_kw), low_kw)
        high_kw = np.where(unknown, np.fmax(high_kw, self._size_kw), high_kw)
        median_kw = np.nanmedian(np.where(never, filed_kw, likely_kw), axis=0)
        likely_kw = np.where(read, likely_kw, median_kw)

        days = self._chosen(np.flatnonzero(read[:-1].any(axis=1)), likely_kw)
        names = {day: f"{_utc(int(times[day])):%Y-%m-%d}" for day in days}
        if read[-1].any() or not days:
            names[central := len(times) - 1] = "forecast" if read[-1].any() else "no history"
        else:
            recent = sorted(days[:_RECENT_DAYS], key=lambda day: round(likely_kw[day].sum(), 6))
            central = recent[len(recent) // 2]
        scenarios = tuple(
            Scenario(name=name, low_w=watts(low_kw[day]), high_w=watts(high_kw[day]))
            for day, name in names.items()
        )
        return SlotEvidence(scenarios, names[central], likely_kw[central], np.maximum(-median_kw, 0), unknown)

    def _chosen(self, days: Indices, likely_kw: Reals) -> list[int]:
        """The recent days, the day of most import, and those of most export in all and on each phase."""
        if not days.size:
            return []
        phases = np.array([each.phase for each in self._setup.everyone], str)
        totals_kw = likely_kw[days] @ np.column_stack([phases != "", *(phases == each for each in "abc")])
        extremes = days[[*totals_kw.round(6).argmax(axis=0), totals_kw[:, 0].round(6).argmin()]]
        return sorted({*days[:_RECENT_DAYS].tolist(), *extremes.tolist()})

    def _forecast_kw(self, start: int) -> Reals:
        if self._forecast is None:
            return np.full(len(self._labels), np.nan)
        table = self._forecast.net_export_kw
        forecast_kw: Reals = _rows(table, self._forecast.rows_at(np.array([start])))[0]
        is_forecast = ~np.isnan(table).all(axis=0)
        expected = is_forecast if is_forecast.any() else self._listed
        self.doubts.unforecast.update(self._labels[expected & np.isnan(forecast_kw)])
        return forecast_kw

    def _impossible(self, power_kw: Reals) -> Flags:
        """The readings that are beyond their connection, or with which the grid has no power flow."""
        checks, strain_pu = self._checks, np.abs(power_kw) * self._checks.voltage_per_kw
        beyond = (power_kw > self._max_export_kw) | (-power_kw > self._max_import_kw)
        is_false: Flags = (beyond & (beyond.sum(axis=0) < _BELIEVED_DAYS)) | (strain_pu > _COLLAPSE_PU)
        kvar = kvar_per_kw(self._setup.everyone, self._setup.power_factor)
        while (days := np.flatnonzero(np.nansum(strain_pu * ~is_false, axis=1) > _COLLAPSE_PU)).size:
            believed_kw = np.nan_to_num(power_kw[days] * ~is_false[days])
            if not (diverged := checks.solve(believed_kw, kvar).diverged).size:
                break
            worst = (np.abs(believed_kw) * checks.voltage_per_kw)[diverged].argmax(axis=1)
            is_false[days[diverged], worst] = True
        return is_false


def borne_out(metered_kw: Reals, flexible_kw: Reals, firm_kw: Reals) -> Reals:
    """The part of a non-firm position that a reading in its direction shows, after any firm one."""
    return np.minimum(np.maximum(metered_kw - np.maximum(firm_kw, 0), 0), np.maximum(flexible_kw, 0))


def watts(power_kw: Reals) -> tuple[int, ...]:
    return tuple(np.rint(1000 * power_kw).astype(np.int64).tolist())


def _rows(table: Reals, rows: Indices) -> Reals:
    """Row -1 reads NaN."""
    picked = np.full((len(rows), table.shape[1]), np.nan)
    picked[rows >= 0] = table[rows[rows >= 0]]
    return picked


def _utc(time: int) -> datetime:
    return datetime.fromtimestamp(time, UTC)
