"""Power over time for a load or a PV system, and how it is read from a homes file's [load] and [pv]."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, tzinfo
from itertools import pairwise
from typing import Self

import numpy as np

from feederbook_agents.devices.home import Floats
from feederbook_agents.devices.horizon import Horizon
from feederbook_agents.devices.settings import LARGEST, Settings
from feederbook_contracts import InputError
from feederbook_formats.meters import MeterHints, MeterSeries, read_meter
from feederbook_formats.prices.time_of_use import clock_of
from feederbook_formats.tables.table import read_table
from feederbook_formats.times.local_time import parse_period
from feederbook_formats.toml_section import as_keys
from feederbook_runtime.arguments import format_time

DAY_MINUTES = 24 * 60
_COLUMN_KEYS = ("file", "column", "unit", "encoding", "timezone", "start", "step_minutes")
_METER_KEYS = ("file", "column", "unit", "encoding", "timezone", "date_order", "stamped", "meter", "values")
_UNITS = ("W", "kW", "Wh", "kWh")
_PARTS_OF_A_DAY = (24, 48, 96)
# Text like "0.4 kW" is a number written wrongly, and not the name of a file.
_AMOUNT = re.compile(r"[-+0-9., ]*(?:k?wh?)?", re.IGNORECASE)
# An inverter draws a little at night, which its meter shows as PV below zero.
_STANDBY_KW = 0.05


@dataclass(frozen=True, slots=True)
class Daily:
    """Equal parts of every day, by the clock: an hour that comes twice has its value twice."""

    kw: tuple[float, ...]
    zone: tzinfo

    def mean_kw(self, horizon: Horizon) -> Floats:
        if len(self.kw) == 1:
            return np.full(horizon.count, self.kw[0])
        tick = int(np.gcd.reduce([horizon.start, horizon.step_seconds, 900]))
        clocks = (datetime.fromtimestamp(at, self.zone) for at in range(horizon.start, horizon.end, tick))
        kw = [self.kw[(clock.hour * 60 + clock.minute) * len(self.kw) // DAY_MINUTES] for clock in clocks]
        return np.asarray(np.reshape(kw, (horizon.count, -1)).mean(axis=1))


@dataclass(frozen=True, slots=True, eq=False)
class Recorded:
    """`kw[i]` holds from `edges[i]` to `edges[i + 1]`, in Unix time, and is NaN where it is not known."""

    name: str
    edges: Floats
    kw: Floats

    @classmethod
    def of(cls, name: str, starts: Floats, ends: Floats, kw: Floats, gaps: list[tuple[int, int]]) -> Self:
        """From intervals in order. What lies between them, or in one of `gaps`, is not known."""
        edges = np.union1d(np.union1d(starts, ends), np.ravel(gaps).clip(starts[0], ends[-1]))
        within = np.searchsorted(starts, edges[:-1], "right") - 1
        known = np.where(edges[:-1] < ends[within], kw[within], np.nan)
        for gap in gaps:
            known[slice(*np.searchsorted(edges, gap))] = np.nan
        return cls(name, edges, known)

    def mean_kw(self, horizon: Horizon) -> Floats:
        bounds = np.append(horizon.starts, horizon.end)
        cuts = np.union1d(bounds, self.edges.clip(horizon.start, horizon.end))
        kw = np.concatenate([[np.nan], self.kw, [np.nan]])[np.searchsorted(self.edges, cuts[:-1], "right")]
        if (missing := np.isnan(kw)).any():
            first = int(missing.argmax())
            stop = first + int(np.append(missing[first:], False).argmin())
            times = (cuts[first], cuts[stop], self.edges[0], self.edges[-1])
            start, end, since, until = (format_time(int(time), horizon.zone) for time in times)
            raise InputError(
                f"{self.name} has no value from {start} to {end}. It runs from {since} to {until}. "
                "Fill in what is missing, or plan a day that it covers."
            )
        return np.add.reduceat(kw * np.diff(cuts), np.searchsorted(cuts, bounds[:-1])) / horizon.step_seconds


Profile = Daily | Recorded


def read_profile(home: Settings, key: str, zone: tzinfo, notes: list[str]) -> Profile | None:
    """The home's `load` or `pv`. What had to be assumed is added to `notes`."""
    if key not in home.values:
        return None
    value = home.values[key]
    if isinstance(value, str) and not _AMOUNT.fullmatch(value):
        value = {"file": value}
    table = home.under(key, value if isinstance(value, dict) else {"kw": value})
    shared = ("scale", "curtailable") if key == "pv" else ("scale",)
    table.allow(*dict.fromkeys(("kw", *shared, *_COLUMN_KEYS, *_METER_KEYS)))
    if not table.values.keys() & {"kw", "file"}:
        raise home.error(key, "needs kw, or a file.")
    kind, keys = next(
        pair
        for pair in (("kw", ("kw",)), ("start", _COLUMN_KEYS), ("file", _METER_KEYS))
        if pair[0] in table.values
    )
    for given in table.values:
        if given not in (*keys, *shared):
            cause = "needs start" if kind == "file" else f"cannot stand beside {kind}"
            raise table.error(given, f"{cause}. Remove it.")
    scale = table.amount("scale", 1)
    if kind == "kw":
        return Daily(tuple(scale * kw for kw in _daily_kw(table)), zone)

    found = _column(table, zone) if kind == "start" else _meter(home, table, key, zone, notes)
    kw = scale * found.kw
    if key == "pv":
        kw[(kw < 0) & (kw >= -_STANDBY_KW)] = 0
    if (np.abs(kw) > LARGEST).any():
        raise table.error("file", f"has powers above {LARGEST:,} kW. Check unit and scale.")
    return Recorded(found.name, found.edges, kw)


def _daily_kw(table: Settings) -> list[float]:
    values = table.values["kw"]
    if not isinstance(values, list):
        return [table.checked("kw", values)]
    if (count := len(values)) not in _PARTS_OF_A_DAY:
        short = f", so none for {clock_of(60 * count)}" if count < _PARTS_OF_A_DAY[0] else ""
        raise table.error(
            "kw",
            f"has {count} values{short}. Give 24, one for each hour on the clock (or 48, or 96). "
            "They serve days of 23 and 25 hours too.",
        )
    return [table.checked(f"kw at {clock_of(1440 * at // count)}", kw) for at, kw in enumerate(values)]


def _column(table: Settings, zone: tzinfo) -> Recorded:
    """A table with no times: its rows follow each other from `start`, whatever the clocks do."""
    path, column, encoding = table.place("file"), table.text("column"), table.text("encoding")
    unit, minutes = table.text("unit", *_UNITS), table.amount("step_minutes", 60)
    if not column:
        raise table.error("column", "is missing. Name the column that holds the values.")
    if unit is None:
        raise table.error("unit", "is missing. Give kW or W for mean power, or kWh or Wh for each row.")
    if minutes < 1 or minutes % 1:
        raise table.error("step_minutes", "should be a whole number above zero.")
    zone, stated = table.zone() or zone, str(table.values["start"])
    if not re.search("[0-9]{4}", stated):
        raise table.error("start", 'should be the first row\'s date and time, like "2027-01-15 00:00".')
    with _naming(table, "start"):
        start = parse_period(re.sub(" ?([-+][0-9:]{5})$", r"\1", stated), 0, zone).start
    with _naming(table, "file"):
        rows = list(read_table(path, [column], numeric=[column], encoding=encoding))
        if not rows:
            raise InputError(f"{path.name} has no rows under its header. Check the export.")
        spacing = min((after.line - row.line for row, after in pairwise(rows)), default=1)
        for row, after in pairwise(rows):
            if after.line - row.line != spacing:
                raise after.error("an empty row comes before it, which may be a step. Fill or remove it.")
        values = np.array(
            [float(row.number(column)) if row.optional_text(column) else np.nan for row in rows]
        )
    kw = values * (1 if unit[0] == "k" else 1e-3) * (60 / minutes if unit[-1] == "h" else 1)
    return Recorded(path.name, start + 60 * minutes * np.arange(len(kw) + 1, dtype=np.float64), kw)


def _meter(home: Settings, table: Settings, key: str, zone: tzinfo, notes: list[str]) -> Recorded:
    series = _series(table, zone)
    place = f"{table.file}, {table.key}: {series.name}"
    notes += [f"{place}: {as_keys(assumption)}" for assumption in series.assumptions]
    starts, ends, taken, given = (
        np.array(each, dtype=np.float64)
        for each in (series.starts, series.ends, series.import_mws, series.export_mws)
    )
    if key == "load" and "pv" in home.values and given.any():
        notes.append(f"{place} shows export, so the PV may be counted twice. Remove [pv], or name a column.")
    if key == "pv" and taken.any() and given.any():
        notes.append(f"{place} shows import too. Its export was taken as the PV's output.")
    energy_mws = taken - given if key == "load" else given if given.any() else taken
    gaps = [(gap.start, gap.end) for gap in series.gaps]
    return Recorded.of(series.name, starts, ends, energy_mws / (ends - starts) / 1e6, gaps)


def _series(table: Settings, zone: tzinfo) -> MeterSeries:
    column = table.values.get("column", [])
    path, own_zone = table.place("file"), table.zone()
    hints = {
        "date_order": table.text("date_order", "dmy", "mdy"),
        "unit": table.text("unit", *_UNITS),
        "stamped": table.text("stamped", "start", "end"),
        "meter": table.text("meter"),
        "columns": tuple(map(str, column if isinstance(column, list) else [column])),
        "encoding": table.text("encoding"),
        "values": table.text("values", "interval", "register"),
    }
    with _naming(table, "file"):
        try:
            return read_meter(path, MeterHints(timezone=own_zone, **hints))
        except InputError as error:
            if own_zone or "--timezone" not in str(error):
                raise
            # The home's zone comes last: some formats have one of their own.
            return read_meter(path, MeterHints(timezone=zone, **hints))


@contextmanager
def _naming(table: Settings, key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{table.file}, {table.path(key)}: {as_keys(str(error))}") from None
