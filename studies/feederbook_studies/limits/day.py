"""A day's limits with what is needed to show them, and working them out from files."""

from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from pathlib import Path

from feederbook_contracts import InputError
from feederbook_formats.base_case import DayLimits
from feederbook_formats.connections import read_connections
from feederbook_formats.tables.header import quoted
from feederbook_formats.times.local_time import parse_period
from feederbook_oracle.decision.history import DAY_SECONDS, HISTORY_DAYS, History
from feederbook_oracle.decision.limits import plan_limits
from feederbook_oracle.decision.setup import FeederSetup
from feederbook_oracle.grid import Grid, Model
from feederbook_oracle.market import Rules
from feederbook_oracle.service.history_files import customers_of, read_history

_MAX_DAY_SECONDS = 26 * 3600


@dataclass(frozen=True, slots=True)
class PlannedDay:
    setup: FeederSetup
    limits: DayLimits
    zone: tzinfo
    notes: tuple[str, ...] = ()
    """Doubts about the files, beside the plan's own notices."""
    published: bool = False
    """A live market's oracle has published these very limits."""

    @property
    def date(self) -> date:
        return datetime.fromtimestamp(self.limits.slots[0].start, self.zone).date()

    @property
    def doubts(self) -> list[str]:
        return list(dict.fromkeys([*self.notes, *(each.detail for each in self.limits.notices)]))

    @property
    def warnings(self) -> list[str]:
        return [*self.setup.grid.warnings, *self.doubts]


def parse_day(text: str, now: int, zone: tzinfo) -> range:
    """The Unix times of one local day, which lasts 23 or 25 hours when the clocks change."""
    try:
        period = parse_period(text, now, zone)
    except InputError as error:
        if "is not a time" not in str(error):
            raise InputError(f"--day: {error}") from None
    else:
        if period.end and not period.clock_times and period.end - period.start <= _MAX_DAY_SECONDS:
            return range(period.start, period.end)
    raise InputError(f"--day is {quoted(text)}. Give one day, such as 2027-06-01 or tomorrow.")


def plan_from_files(
    grid: Grid,
    rules: Rules,
    power_factor: float,
    connections: Path,
    history: Path | None,
    day: range,
    zone: tzinfo,
    encoding: str | None,
) -> PlannedDay:
    slot_seconds = round(rules.slot_minutes * 60)
    if rules.slot_minutes % 1 or DAY_SECONDS % slot_seconds:
        raise InputError(
            f"--slot-minutes is {rules.slot_minutes:g}. Give whole minutes that divide a day, such as 15."
        )
    customers = customers_of(read_connections(connections, encoding), grid, rules.model)
    setup = FeederSetup(grid, rules, customers, power_factor)
    notes = []
    if rules.model == Model.DC:
        notes.append(f"The DC model sees no voltage, so export limits use the {setup.model} model.")
    if rules.limits.max_current_rise_percent is not None:
        notes.append("--max-current-rise limits trades alone, and has no effect on export limits.")
    readings = []
    if history:
        since = day.start - HISTORY_DAYS * DAY_SECONDS
        readings = read_history(
            history, customers, slot_seconds, zone, since, day.start, origin=day.start, warn=notes.append
        )
    limits = plan_limits(setup, History.of(slot_seconds, readings), day[::slot_seconds])
    return PlannedDay(setup, limits, zone, tuple(notes))
