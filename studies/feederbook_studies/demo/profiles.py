"""Synthetic homes on a summer day. The shapes are plausible; none is measured."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feederbook_contracts import Phase
from feederbook_oracle.grid import Connection
from feederbook_oracle.grid.circuit import Reals

HOURS = 24

_MIDPOINTS = np.arange(HOURS) + 0.5
_SOLAR_SHARE = 0.5
_SOLAR_SCATTER = 0.25
_PHASE_A_BIAS = 0.7
_CAR_SHARE = 0.5
_CHARGER_W = 7_400
_CLOUDED_SHARE = 0.2
_SUNRISE, _SUNSET = 5.0, 21.0
_PEAK_YIELD = 0.85


@dataclass(frozen=True, slots=True)
class Profile:
    """Energy in each hour of a day."""

    load_wh: tuple[int, ...]
    """What the household uses whatever the price."""
    solar_wh: tuple[int, ...]
    car_wh: tuple[int, ...]
    """What its car would charge, but can do without."""


@dataclass(frozen=True, slots=True)
class Home:
    name: str
    connection: Connection
    forecast: Profile
    actual: Profile


def synthetic_homes(connections: Sequence[Connection], rng: np.random.Generator) -> list[Home]:
    """A home at each connection. Half have solar panels, and half an electric car.

    The panels are spread unevenly, which is what strains a feeder: they gather on phase a, and
    toward the last connections given.
    """
    count = len(connections)
    on_phase_a = np.array([connection.phase is Phase.A for connection in connections])
    keenness = np.linspace(0, 1, count) + _PHASE_A_BIAS * on_phase_a + rng.normal(0, _SOLAR_SCATTER, count)
    solar = keenness > np.quantile(keenness, 1 - _SOLAR_SHARE)
    car = rng.permutation(count) < round(_CAR_SHARE * count)
    homes = []
    for index, connection in enumerate(connections):
        load_wh = _load_wh(rng)
        solar_wh, car_wh = _solar_wh(rng) * solar[index], _car_wh(rng) * car[index]
        forecast = _profile(load_wh, solar_wh, car_wh)
        actual = _profile(load_wh * rng.lognormal(0, 0.1, HOURS), solar_wh * _sunshine(rng), car_wh)
        homes.append(Home(f"home-{index + 1}", connection, forecast, actual))
    return homes


def _profile(*series_wh: Reals) -> Profile:
    return Profile(*(tuple(round(wh) for wh in each.tolist()) for each in series_wh))


def _load_wh(rng: np.random.Generator) -> Reals:
    """7 to 16 kWh, with a morning and a larger evening peak."""
    shape = np.ones(HOURS)
    for hour, width, height in (7.5, 1.2, 1.5), (13.0, 2.5, 1.0), (19.0, 2.0, 2.8):
        shape += height * np.exp(-(((_MIDPOINTS - rng.normal(hour, 0.7)) / width) ** 2) / 2)
    shape *= rng.lognormal(0, 0.2, HOURS)
    return shape * (rng.uniform(7_000, 16_000) / float(shape.sum()))


def _solar_wh(rng: np.random.Generator) -> Reals:
    """4 to 8 kW of panels under a clear sky, on a roof that faces between south-east and south-west."""
    daylight = (_MIDPOINTS - rng.uniform(-0.7, 0.7) - _SUNRISE) / (_SUNSET - _SUNRISE)
    shape: Reals = np.sin(np.pi * np.clip(daylight, 0, 1)) ** 2
    return rng.uniform(4_000, 8_000) * _PEAK_YIELD * shape


def _car_wh(rng: np.random.Generator) -> Reals:
    """12 to 32 kWh at the charger's full power, from a start timed for the sun."""
    start = rng.integers(9, 16)
    return np.diff(np.clip((np.arange(HOURS + 1) - start) * _CHARGER_W, 0, rng.uniform(12_000, 32_000)))


def _sunshine(rng: np.random.Generator) -> Reals:
    """The share of its forecast that a roof yields. A few are under cloud for three hours."""
    share = rng.normal(1, 0.02, HOURS)
    if rng.random() < _CLOUDED_SHARE:
        start = rng.integers(10, 15)
        share[start : start + 3] *= rng.uniform(0.4, 0.8)
    return share
