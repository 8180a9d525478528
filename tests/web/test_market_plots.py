from datetime import datetime
from zoneinfo import ZoneInfo

from feederbook_contracts import Order, Phase, Side
from feederbook_web.pages.charts import over_slots
from feederbook_web.plots.market import SlotTotals, curves_plot, energy_plot, prices_plot

SLOTS = [
    SlotTotals(1.0, 3000, 2000, 150_000, 10_000_000),
    SlotTotals(2.0, 500, 0, None, 0),
    SlotTotals(3.0, None, 1000, -20_000, -2_000_000),
]


def order(side, energy_wh, price_micro):
    return Order("o", "p", 1, Phase.A, side, energy_wh, price_micro)


def points(series):
    return list(zip(series.x, series.y, strict=True))


def test_bids_fall_and_asks_rise_with_one_step_for_each_price():
    bids = [order(Side.BUY, 1000, 100_000), order(Side.BUY, 2000, 200_000), order(Side.BUY, 500, 200_000)]
    plot = curves_plot(
        [order(Side.SELL, 1000, 50_000), *bids, order(Side.SELL, 250, -10_000)], "EUR", 125_000
    )
    assert points(plot.series[0]) == [(0, 0.2), (2.5, 0.2), (2.5, 0.1), (3.5, 0.1)]
    assert points(plot.series[1]) == [(0, -0.01), (0.25, -0.01), (0.25, 0.05), (1.25, 0.05)]
    assert plot.limits == {"Mean price": 0.125}


def test_a_side_with_no_orders_has_no_curve():
    assert points(curves_plot([order(Side.BUY, 1, 1)], "EUR").series[1]) == []


def test_unknown_matched_energy_is_not_drawn_as_zero():
    accepted, matched = energy_plot(SLOTS, "Hour").series
    assert points(accepted) == [(1, 2), (2, 0), (3, 1)]
    assert points(matched) == [(1, 3), (2, 0.5)]


def test_fees_are_per_kwh_and_a_slot_with_no_trade_has_no_price():
    prices, fees = prices_plot(SLOTS, "EUR", "Hour").series
    assert points(prices) == [(1, 0.15), (3, -0.02)]
    assert points(fees) == [(1, 0.005), (3, -0.002)]


def test_an_hour_that_the_clocks_repeat_is_drawn_twice():
    zone = ZoneInfo("Europe/Berlin")
    first = int(datetime(2027, 10, 31, 2, tzinfo=zone).timestamp())

    def plot(places, label):
        return energy_plot([SlotTotals(place, 1, 1, None, 0) for place in places], label)

    figure = over_slots(plot, [first, first + 3600], 3600, zone)
    assert figure["data"][0]["x"] == ["2027-10-31 02:00 UTC+02:00", "2027-10-31 02:00 UTC+01:00"]
