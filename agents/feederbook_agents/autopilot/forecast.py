"""Forecasting a home's net import, without its battery and cars, from its meter history.

The forecast of a slot is an empirical distribution: the metered power at the same local time on the latest
14 days that have it, looking back at most 35 days.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from statistics import fmean

import numpy as np

from feederbook_contracts import InputError
from feederbook_formats.meters import MeterSeries
from feederbook_runtime.arguments import format_time

MIN_DAYS = 3
_DAYS_USED = 14
DAYS_SEARCHED = 35
SECONDS_SEARCHED = DAYS_SEARCHED * 86_400
_HOUR_SECONDS = 3600


@dataclass(frozen=True, slots=True)
class Forecast:
    """One slot's net import, as it was on earlier days. Export is negative."""

    samples_kw: tuple[float, ...]

    def quantile_kw(self, share: float) -> float:
        """The net import below which that share of the samples lies."""
        return float(np.quantile(self.samples_kw, share))

    @property
    def median_kw(self) -> float:
        return self.quantile_kw(0.5)


def forecast_slots(
    history: MeterSeries,
    slots: range,
    *,
    slot_seconds: int,
    now: int,
    zone: tzinfo,
    home: str,
    stores_kw: Mapping[int, float],
) -> list[Forecast]:
    """Return a forecast for each slot. Raises `InputError`, naming `home`, if the history is too short.

    `stores_kw` is what the set-points added to the net import, by past slot. The meter saw that too, so it
    is subtracted.
    """
    past_kw = _past_kw(history, slot_seconds, now, stores_kw)
    forecasts = []
    for slot in slots:
        middle = datetime.fromtimestamp(slot * slot_seconds + slot_seconds // 2, zone)
        # Days are taken off the wall clock, so 18:00 is compared with 18:00 across a clock change.
        earlier = (middle - timedelta(days=back) for back in range(1, DAYS_SEARCHED + 1))
        alike = (int(each.timestamp()) // slot_seconds for each in earlier)
        days = [past_kw[each] for each in alike if each in past_kw]
        if len(days) < MIN_DAYS:
            raise InputError(
                f"{home}: {history.name} is too little history to forecast "
                f"{format_time(slot * slot_seconds, zone)}. It has that time of day on {len(days)} of the "
                f"last {DAYS_SEARCHED} days, and {MIN_DAYS} are needed. Give a longer or newer file, with "
                f"a reading at least every hour; this one runs from {format_time(history.start, zone)} to "
                f"{format_time(history.end, zone)}."
            )
        forecasts.append(Forecast(tuple(days[:_DAYS_USED])))
    return forecasts


def _past_kw(
    history: MeterSeries, slot_seconds: int, now: int, stores_kw: Mapping[int, float]
) -> dict[int, float]:
    """Return the net import without `stores_kw`, by slot number, for recent slots that are fully metered."""
    first = bisect_left(history.starts, now - SECONDS_SEARCHED)
    recent = slice(first, bisect_right(history.ends, now))
    starts, ends = history.starts[recent], history.ends[recent]
    if not starts:
        return {}
    past = replace(
        history,
        starts=starts,
        ends=ends,
        import_mws=history.import_mws[recent],
        export_mws=history.export_mws[recent],
    )
    found = {}
    for slot in past.slots(slot_seconds):
        if not slot.complete:
            continue
        begin = starts[bisect_right(starts, slot.start) - 1]
        end = ends[bisect_left(ends, slot.start + slot_seconds)]
        if end - begin > slot_seconds + 2 * _HOUR_SECONDS:
            continue  # So long an interval says nothing of the time of day.
        # The meter's interval evens out the stores' power over every slot that it spans.
        spanned = range(begin // slot_seconds, -(-end // slot_seconds))
        metered_kw = (slot.import_wh - slot.export_wh) / 1000 * _HOUR_SECONDS / slot_seconds
        found[slot.start // slot_seconds] = metered_kw - fmean(stores_kw.get(each, 0.0) for each in spanned)
    return found
