"""The sandbox's homes: their roofs, and their synthetic load and sun.

Every day of the year is a fair summer's day on the local clock, so that export limits bind at any noon.
"""

import math
from datetime import datetime, tzinfo

import numpy as np
from numpy.typing import NDArray

_LARGE_ROOFS = (15, 17, 20)
"""One on each phase, halfway down the feeder."""
_FAR_END = 55
_FIRM_KW, _LOW_FIRM_KW = 10, 3
_LARGE_KW, _SMALL_KW = 18, 5
_FIRST_ROOF = 6
_SEED = 13
_SUNRISE_HOUR, _DAYLIGHT_HOURS = 6, 12
_STANDBY_KW = 0.25
_PEAKS = ((7.5, 1.0, 0.5), (19.0, 2.0, 0.9))
"""Of a home's load: the hour, the width in hours, and the height in kW."""


def solar_kw(number: int) -> int:
    """The peak power of the roof of home-NUMBER, or 0."""
    if number in _LARGE_ROOFS:
        return _LARGE_KW
    return _SMALL_KW if number >= _FIRST_ROOF and number % 3 == 0 else 0


def export_kw(number: int) -> int:
    """The most that it is listed to export."""
    return max(solar_kw(number), _FIRM_KW)


def firm_export_kw(number: int) -> int:
    """The floor of its limit.

    What a home once sold is in later days' scenarios. The guide has the last home sell all that the network
    carries, and these lower floors let the limits make room for that.
    """
    return _LOW_FIRM_KW if number in (*_LARGE_ROOFS, _FAR_END) else _FIRM_KW


def net_export_kw(count: int, time: int, zone: tzinfo) -> NDArray[np.float64]:
    """Sun less load at that Unix time, for home-1 to home-COUNT, with no limit and no trade.

    The same time always gives the same figures.
    """
    local = datetime.fromtimestamp(time, zone)
    hour = local.hour + local.minute / 60
    height = max(math.sin(math.pi * (hour - _SUNRISE_HOUR) / _DAYLIGHT_HOURS), 0)
    clearness = np.random.default_rng([_SEED, local.toordinal()]).uniform(0.9, 1)
    sun_kw = height * clearness * np.array([solar_kw(number) for number in range(1, count + 1)])
    usual_kw = _STANDBY_KW + sum(kw * math.exp(-(((hour - at) / width) ** 2)) for at, width, kw in _PEAKS)
    load_kw = usual_kw * np.random.default_rng([_SEED, time]).uniform(0.5, 1.5, count)
    return np.asarray(sun_kw - load_kw, np.float64)
