"""Synthetic load, sunshine and charging. The shapes are plausible; none is measured or fitted to data.

Every draw comes from the seed, its purpose and the date, so a day is the same in any period. Each
array has a row per home, and a home's row does not depend on how many follow it.
"""

import zlib
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from math import cos, gcd, pi, radians, sin
from typing import Self

import numpy as np
from scipy.special import ndtr

from feederbook_agents.devices import Horizon
from feederbook_agents.devices.home import Floats
from feederbook_studies.simulation.scenario.values import Span

HOURS = 24

# The hour, width and height of each peak, above a base of 1.
_PEAKS = np.array([(7.5, 1.2, 1.5), (13.0, 2.5, 1.0), (19.0, 2.0, 2.8)])
_WEEKEND_DELAY_HOURS = np.array([1.5, 0, 0])
_WINTER_RISE = 0.2
_TILT = radians(30)
_WIDEST_AZIMUTH = radians(45)
_SYSTEM_YIELD = 0.82
# Weather lasts: a day's sky is made of its own draw and those of the two days before.
_MEMORY = np.array([0.8, 0.5, 0.33])
_CLOUD_HOURS = 3


@dataclass(frozen=True, slots=True)
class Draws:
    seed: int
    count: int

    def of(self, purpose: str, day: date | None = None) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode()), day.toordinal() if day else 0])

    def between(self, purpose: str, span: Span, day: date | None = None) -> Floats:
        """A value for each home."""
        return self.of(purpose, day).uniform(*span, self.count)

    def factors(self, purpose: str, day: date, spread: float, columns: int = HOURS) -> Floats:
        """Log-normal, with a mean of 1 and `spread` as the standard deviation."""
        sigma = np.sqrt(np.log1p(spread**2))
        return self.of(purpose, day).lognormal(-(sigma**2) / 2, sigma, (self.count, columns))


@dataclass(frozen=True, slots=True, eq=False)
class Clock:
    """A day in ticks of a quarter of an hour or less, so that long slots are means and not samples."""

    day: date
    slots: int
    tick_hours: float
    hours: Floats
    """The middle of each tick, on the local clock."""
    utc_hours: Floats
    standard_offset_hours: float

    @classmethod
    def of(cls, horizon: Horizon) -> Self:
        tick = gcd(horizon.step_seconds, 900)
        middles = np.arange(horizon.start, horizon.end, tick) + tick / 2
        local = [datetime.fromtimestamp(at, horizon.zone) for at in middles.tolist()]
        hours = np.array([at.hour + at.minute / 60 + at.second / 3600 for at in local])
        # Not `dst()`: Ireland's is negative in winter.
        offset = min(local[0].replace(month=month, day=1).utcoffset() or timedelta() for month in (1, 7))
        utc_hours, offset_hours = middles / 3600 % HOURS, offset / timedelta(hours=1)
        return cls(local[0].date(), horizon.count, tick / 3600, hours, utc_hours, offset_hours)

    def hourly(self, values: Floats) -> Floats:
        """From a column per hour on the clock to one per tick."""
        return values[..., self.hours.astype(int)]

    def by_slot(self, values: Floats) -> Floats:
        return np.asarray(values.reshape(len(values), self.slots, -1).mean(axis=2))


@dataclass(frozen=True, slots=True)
class Climate:
    latitude: float = 45.0
    longitude: float | None = None
    """By default the meridian of the zone's standard time."""
    sky: str = "seasonal"
    passing_cloud_share: float = 0.0

    def winter(self, day: date) -> float:
        """1 in the depth of winter and -1 at the height of summer, less toward the equator."""
        return cos(2 * pi * (day.timetuple().tm_yday - 15) / 365.25) * max(-1, min(self.latitude / 40, 1))


def load_kw(draws: Draws, clock: Clock, climate: Climate, daily_kwh: Span) -> Floats:
    """A morning, a midday and a larger evening peak. `daily_kwh` is each home's mean over a year."""
    peaks = _PEAKS[:, 0] + draws.of("habits").normal(0, 0.7, (draws.count, len(_PEAKS)))
    peaks += _WEEKEND_DELAY_HOURS * (clock.day.weekday() >= 5)
    bells = np.exp(-(((clock.hours[:, None] - peaks[:, None]) / _PEAKS[:, 1]) ** 2) / 2)
    shape = (1 + bells @ _PEAKS[:, 2]) * clock.hourly(draws.factors("load by hour", clock.day, 0.3))
    day_kwh = draws.between("load", daily_kwh)[:, None] * draws.factors("load by day", clock.day, 0.12, 1)
    day_kwh *= 1 + _WINTER_RISE * climate.winter(clock.day)
    return clock.by_slot(shape / shape.mean(axis=1, keepdims=True) * day_kwh / HOURS)


def sun_per_kw(draws: Draws, clock: Clock, climate: Climate) -> tuple[Floats, Floats]:
    """What a kW of panels yields on each roof: really, and without the clouds that nobody foresaw."""
    foreseen = _clear_sky(draws, clock, climate)
    if climate.sky == "seasonal":
        foreseen = foreseen * _clearness(draws, clock, climate)
    start = draws.between("cloud start", (10, 14), clock.day)[:, None]
    clouded = draws.between("cloud", (0, 1), clock.day)[:, None] < climate.passing_cloud_share
    shaded = clouded & (start <= clock.hours) & (clock.hours < start + _CLOUD_HOURS)
    left = np.where(shaded, draws.between("cloud depth", (0.4, 0.8), clock.day)[:, None], 1)
    return clock.by_slot(foreseen * left), clock.by_slot(foreseen)


def charging_kw(draws: Draws, clock: Clock, charge_kw: float, daily_kwh: Span, start_hour: Span) -> Floats:
    """At full power from a start. What began the day before runs on past midnight."""
    half = clock.tick_hours / 2
    power_kw = np.zeros((draws.count, len(clock.hours)))
    for back in (0, 1):
        day = clock.day - timedelta(back)
        start = draws.between("charging start", start_hour, day)[:, None] - HOURS * back
        end = start + draws.between("charging", daily_kwh, day)[:, None] / charge_kw
        overlap = np.minimum(end, clock.hours + half) - np.maximum(start, clock.hours - half)
        power_kw += charge_kw * overlap.clip(0) / (2 * half)
    return clock.by_slot(power_kw)


def _clear_sky(draws: Draws, clock: Clock, climate: Climate) -> Floats:
    """Roofs tilt 30° and face within 45° of the equator. Cooper's declination, and Meinel's air."""
    declination = radians(23.45) * sin(2 * pi * (284 + clock.day.timetuple().tm_yday) / 365)
    ahead_hours = clock.standard_offset_hours if climate.longitude is None else climate.longitude / 15
    angle, latitude = (clock.utc_hours + ahead_hours - 12) * pi / 12, radians(climate.latitude)
    up = sin(latitude) * sin(declination) + cos(latitude) * cos(declination) * np.cos(angle)
    south = sin(latitude) * cos(declination) * np.cos(angle) - cos(latitude) * sin(declination)
    west, equatorward = cos(declination) * np.sin(angle), south if latitude >= 0 else -south
    azimuth = draws.between("roof", (-_WIDEST_AZIMUTH, _WIDEST_AZIMUTH))[:, None]
    facing = cos(_TILT) * up + sin(_TILT) * (equatorward * np.cos(azimuth) + west * np.sin(azimuth))
    beam = np.where(up > 0, 1.353 * 0.7 ** (up.clip(1e-3) ** -0.678), 0)
    return np.asarray(_SYSTEM_YIELD * beam * (facing.clip(0) + 0.1))


def _clearness(draws: Draws, clock: Clock, climate: Climate) -> Floats:
    """The share of a clear sky's yield, the same over the whole feeder. Broken cloud varies most."""
    days = [draws.of("weather", clock.day - timedelta(back)).normal() for back in range(len(_MEMORY))]
    fair = ndtr(1.3 * (_MEMORY @ days) + 0.4 - 0.5 * climate.winter(clock.day))
    hourly = fair + 0.8 * fair * (1 - fair) * draws.of("weather by hour", clock.day).normal(size=HOURS)
    return clock.hourly(0.12 + 0.88 * hourly.clip(0, 1))
