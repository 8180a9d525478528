"""The homes and spot tariff of `grid-impact`, which `continuous-auction` shares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, timedelta, timezone
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd

from feederbook_agents.devices import Battery, HomeDay, Horizon
from feederbook_agents.devices.home import Floats
from feederbook_contracts import InputError
from feederbook_formats.prices import PriceHints, read_prices
from feederbook_oracle.grid import Grid
from feederbook_studies.papers.study import Options
from feederbook_studies.simulation.population import synthetic
from feederbook_studies.simulation.population.synthetic import Climate

FEEDER = "ieee-european-lv:off_peak_1"
FEED_IN_SHARE = 0.95

_FIRST_DAY = date(2027, 6, 21)
_PV_KWP = 5.0
# The paper's 52.6 øre, at ten kroner to the euro.
_NETWORK_CHARGE = 0.0526
_PRICE_CLOCK = timezone(timedelta(hours=1))
_HOUR_SECONDS, _DAY_SECONDS = 3600, 86_400
_COLUMNS = ["hour", "non_shiftable_load", "solar_generation"]


@dataclass(frozen=True, slots=True)
class Street:
    """How many homes there are, how many of them have PV, and how many of those have `battery`."""

    homes: int
    with_pv: int
    with_battery: int
    battery: Battery
    daily_kwh: tuple[float, float] = 7, 16
    """The range of synthetic homes' means over a year. Midsummer is a fifth lower."""


def inputs_note(options: Options) -> str:
    homes = f"profiles from {options.homes}" if options.homes else "synthetic profiles"
    return f"{homes}, {f'prices from {options.prices}' if options.prices else 'synthetic prices'}"


def first_days(grid: Grid, street: Street, options: Options, count: int) -> list[list[HomeDay]]:
    """Hourly, and with no prices yet."""
    horizons = [Horizon.of_day(_FIRST_DAY + timedelta(day), UTC) for day in range(count)]
    if options.homes:
        load_kw, yields = measured_homes(options.homes, street.homes, count)
        profiles = [(load_kw[:, day], yields[:, day]) for day in range(count)]
    else:
        profiles = [_synthetic(street, each, Climate(), options.seed) for each in horizons]
    return [_day(grid, street, options.seed, at, *own) for at, own in zip(horizons, profiles, strict=True)]


def sunniest_day(grid: Grid, street: Street, options: Options, step_minutes: int) -> list[HomeDay]:
    """The sunniest that the files hold, each hour's mean in all its slots, or a clear one. No prices yet."""
    horizon = Horizon.of_day(_FIRST_DAY, UTC, step_minutes)
    if options.homes:
        hourly = measured_homes(options.homes, street.homes, 1)
        day = hourly[1].sum(axis=(0, 2)).argmax()
        load_kw, yields = (each[:, day].repeat(60 // step_minutes, axis=1) for each in hourly)
    else:
        load_kw, yields = _synthetic(street, horizon, Climate(sky="clear"), options.seed)
    return _day(grid, street, options.seed, horizon, load_kw, yields)


def spot_tariff(days: Sequence[Sequence[HomeDay]], prices: Path | None) -> list[list[HomeDay]]:
    """Dynge's tariff: spot plus a network charge to buy, 95% of spot to sell. Spot is at least zero."""
    spot = (filed_spot(prices, len(days)) if prices else _synthetic_spot(len(days))).clip(0)
    spot = spot.repeat(days[0][0].horizon.count // 24, axis=1)
    return [
        [replace(home, retail=own + _NETWORK_CHARGE, feed_in=FEED_IN_SHARE * own) for home in homes]
        for homes, own in zip(days, spot, strict=True)
    ]


def _day(
    grid: Grid, street: Street, seed: int, horizon: Horizon, load_kw: Floats, yields: Floats
) -> list[HomeDay]:
    """Homes take the connections in turn. PV and batteries fall at random, the same on every day."""
    ranks = np.random.default_rng(seed).permutation(street.homes)
    free = np.zeros(horizon.count)
    return [
        HomeDay(
            f"home-{at + 1}",
            horizon,
            load_kw[at],
            yields[at] * _PV_KWP * (rank < street.with_pv),
            retail=free,
            feed_in=free,
            battery=street.battery if rank < street.with_battery else None,
            bus=place.bus,
            phase=place.phase,
        )
        for at, (rank, place) in enumerate(zip(ranks, cycle(grid.loads)))
    ]


def _synthetic(street: Street, horizon: Horizon, climate: Climate, seed: int) -> tuple[Floats, Floats]:
    """Load, and PV per kWp, by home and slot."""
    draws, clock = synthetic.Draws(seed, street.homes), synthetic.Clock.of(horizon)
    return synthetic.load_kw(draws, clock, climate, street.daily_kwh), synthetic.sun_per_kw(
        draws, clock, climate
    )[0]


def measured_homes(folder: Path, homes: int, days: int) -> tuple[Floats, Floats]:
    """Load, and PV per kWp, by home, day and hour, for at least `days`.

    Files are used in turn. Each further use takes its load from a day later, so that peaks differ.
    """
    paths = sorted(folder.glob("Building_*.csv"))
    if not paths:
        raise InputError(f"{folder} holds no Building_*.csv. Give a folder of CityLearn's building files.")
    tables = [_building(path, days) for path in paths[:homes]]
    common = min(map(len, tables))
    uses = [(tables[at % len(tables)][:common], at // len(tables)) for at in range(homes)]
    load_kw = np.array([np.roll(table[..., 0], -later, axis=0) for table, later in uses])
    if not load_kw[:, :days].any():
        raise InputError(f"{folder}: {_COLUMNS[1]} is zero in every file. Give homes that use electricity.")
    return load_kw, np.array([table[..., 1] / 1000 for table, _ in uses])


def _building(path: Path, least_days: int) -> Floats:
    """Load and W per kWp, by day and hour, from the file's first midnight to its last."""
    try:
        table = pd.read_csv(path, usecols=lambda name: name in _COLUMNS, skip_blank_lines=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as CSV ({error}). Give CityLearn's own file.") from None
    if missing := [name for name in _COLUMNS if name not in table]:
        raise InputError(f"{path} has no column {missing[0]}. It needs {', '.join(_COLUMNS)}.")
    rows = table[_COLUMNS].apply(pd.to_numeric, errors="coerce").to_numpy(np.float64)
    first = int((np.cumsum(rows[:, 0] == 1) == 0).sum())
    days = (len(rows) - first) // 24
    if days < least_days:
        raise InputError(
            f"{path} holds {days} whole days of hours 1 to 24, and the study needs {least_days}. "
            "Give a longer file."
        )
    rows = rows[first : first + 24 * days]
    wrong = ~(np.isfinite(rows) & (rows >= 0))
    wrong[:, 0] = rows[:, 0] != np.tile(np.arange(1, 25), days)
    if wrong.any():
        row, column = np.argwhere(wrong)[0].tolist()
        wanted = "a number, zero or more" if column else row % 24 + 1
        raise InputError(f"{path}, row {first + row + 2}: {_COLUMNS[column]} must be {wanted}. Correct it.")
    return np.asarray(rows[:, 1:].reshape(days, 24, 2))


def _synthetic_spot(days: int) -> Floats:
    """Cheap at night and at noon, dear in the morning and the evening."""
    hour = np.arange(24) + 0.5
    bumps = (8, 2, 0.04), (19, 2.5, 0.09), (3, 3, -0.02), (13, 2.5, -0.02)
    day = 0.05 + sum(height * np.exp(-(((hour - at) / width) ** 2)) for at, width, height in bumps)
    return np.tile(day, (days, 1))


def filed_spot(path: Path, days: int) -> Floats:
    """The file's first days of 24 hours. Midnight is that of UTC+1, or the start if within an hour of it."""
    series = read_prices(path, PriceHints(timezone=_PRICE_CLOCK))
    wait = -(series.start + _HOUR_SECONDS) % _DAY_SECONDS
    first = series.start + (wait if _HOUR_SECONDS < wait < _DAY_SECONDS - _HOUR_SECONDS else 0)
    if (held := max(series.end - first, 0) // _HOUR_SECONDS) < 24 * days:
        raise InputError(
            f"{path} holds {held} hours of prices from its first midnight, and the study needs {24 * days}. "
            "Give a longer file."
        )
    starts = range(first, first + days * _DAY_SECONDS, _HOUR_SECONDS)
    return np.array([float(series.mean_between(at, at + _HOUR_SECONDS)) for at in starts]).reshape(days, 24)
