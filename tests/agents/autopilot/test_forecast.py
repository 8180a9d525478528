from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from feederbook_agents.autopilot.forecast import Forecast, forecast_slots
from feederbook_agents.autopilot.set_points import day_start
from feederbook_agents.autopilot.sizing import confidence, order_size
from feederbook_agents.autopilot.state import SetPoint, SlotPlan
from feederbook_agents.bidding import Band
from feederbook_contracts import InputError, Side
from feederbook_contracts.chain import Prices
from feederbook_formats.meters import MeterSeries
from feederbook_formats.meters.series import MWS_PER_KWH

HOUR, DAY = 3600, 86_400
NOW = 20_000 * DAY
BERLIN = ZoneInfo("Europe/Berlin")


def hourly(kwh_by_start):
    starts, values = tuple(kwh_by_start), kwh_by_start.values()
    flows = (tuple(max(0, round(sign * kwh * MWS_PER_KWH)) for kwh in values) for sign in (1, -1))
    return MeterSeries("meter.csv", "table", None, starts, tuple(s + HOUR for s in starts), *flows)


def samples(history, start=NOW, *, now=NOW, seconds=HOUR, zone=UTC, stores_kw=None):
    slots = range(start // seconds, start // seconds + 1)
    (forecast,) = forecast_slots(
        history, slots, slot_seconds=seconds, now=now, zone=zone, home="elm", stores_kw=stores_kw or {}
    )
    return forecast.samples_kw


def test_a_missing_day_is_left_out_and_not_taken_as_zero():
    assert samples(hourly({NOW - 5 * DAY: 1, NOW - 3 * DAY: -2, NOW - DAY: 3})) == (3, -2, 1)


def test_only_the_latest_fourteen_days_count():
    assert samples(hourly({NOW - n * DAY: n for n in range(30, 0, -1)})) == tuple(range(1, 15))


def test_an_interval_that_has_not_ended_is_not_used_even_in_part():
    history = hourly({NOW + n * DAY: 1 if n < 0 else 9 for n in range(-3, 3)})
    assert samples(history, NOW + 2 * DAY, now=NOW + 1800, seconds=900) == (1, 1, 1)


@pytest.mark.parametrize(("month", "day", "hours"), [(3, 28, 23), (10, 31, 25)])
def test_days_are_local_across_a_clock_change(month, day, hours):
    midnight = int(datetime(2027, month, day, tzinfo=BERLIN).timestamp())
    evening = int(datetime(2027, month, day, 18, tzinfo=BERLIN).timestamp())
    starts = range(midnight - 3 * DAY, midnight, HOUR)
    history = hourly({start: datetime.fromtimestamp(start, BERLIN).hour for start in starts})
    assert samples(history, evening, now=midnight, zone=BERLIN) == (18, 18, 18)
    assert day_start(evening // HOUR, HOUR, BERLIN) == midnight // HOUR
    assert day_start(evening // HOUR, HOUR, BERLIN, 1) == midnight // HOUR + hours


def test_the_stores_own_power_is_taken_out_as_the_meter_averaged_it():
    history = hourly({NOW - 3 * DAY: 1, NOW - 2 * DAY: 1, NOW - DAY: 2})
    assert samples(history, seconds=900, stores_kw={(NOW - DAY) // 900 + 3: 4.0}) == (1, 1, 1)


@pytest.mark.parametrize("days", [(2, 1), (50, 49, 48)])
def test_short_or_stale_history_is_refused(days):
    with pytest.raises(
        InputError, match=r"elm: meter.csv is too little history to forecast 2024-10-04 00:00"
    ):
        samples(hourly({NOW - n * DAY: 1 for n in days}))


def test_a_dearer_shortfall_asks_for_more_confidence():
    # Mid-band is 0.15: a kept Wh gains 0.10, and a broken one loses 0.45 - 0.15.
    band = Band(50_000, 250_000)
    assert confidence(Side.SELL, band, Prices(shortfall_micro=450_000)) == 0.75
    assert confidence(Side.SELL, band, Prices(shortfall_micro=100_000)) == 0.5
    assert confidence(Side.BUY, band, Prices(surplus_micro=0)) == 0.6


@pytest.mark.parametrize(
    ("samples_kw", "battery_kw", "retail_micro", "expected"),
    [
        ((-5, -4, -3, -2, -1), 0, 250_000, (Side.SELL, 500)),
        ((-5, -4, -3, -2, -1), 1, 250_000, (Side.SELL, 250)),
        ((-5, -4, -3, 1, 1), 0, 250_000, (Side.SELL, 0)),
        ((1, 2, 3, 4, 5), 1, 250_000, (Side.BUY, 1000)),
        ((1, 2, 3, 4, 5), 0, 40_000, (Side.BUY, 0)),
    ],
)
def test_it_promises_what_is_likely(samples_kw, battery_kw, retail_micro, expected):
    stores = {"battery": SetPoint(power_kw=battery_kw, stored_kwh=1)}
    plan = SlotPlan(band=Band(50_000, retail_micro), stores=stores, curtailed_kw=0)
    assert order_size(Forecast(samples_kw), plan, Prices(shortfall_micro=450_000), 900) == expected
