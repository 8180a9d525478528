from datetime import UTC

import numpy as np
import pytest

from feederbook_agents.autopilot.forecast import Forecast
from feederbook_agents.autopilot.set_points import days_ahead, plan_set_points
from feederbook_agents.devices.home import HomeDay, Trip, Vehicle
from feederbook_contracts import InputError

HOUR = 3600
TRIPS = tuple(Trip((24 * day + 8) * HOUR + 600, (24 * day + 17) * HOUR, 17.3) for day in range(4))
CAR = Vehicle(40, 3.7, 3.7, reserve_kwh=4, start_kwh=6, trips=TRIPS)


def describe(horizon):
    none = np.zeros(horizon.count)
    retail = [0.5 if 17 <= start // HOUR % 24 < 21 else 0.2 for start in horizon.starts]
    return HomeDay("elm", horizon, none, none, retail, none + 0.05, vehicles=(CAR,))


def test_a_car_that_is_planned_anew_each_hour_makes_every_trip():
    held_kwh, drawn_kwh = {}, 0.0
    for slot in range(48):
        day = days_ahead(describe, range(slot, slot + 1), HOUR, UTC)
        point = plan_set_points(day, [Forecast((1.0,))] * day.horizon.count, held_kwh)[0].stores["car"]
        held_kwh = {"car": point.stored_kwh}
        drawn_kwh += point.power_kw * 0.95 if point.power_kw > 0 else point.power_kw / 0.95
        assert point.stored_kwh >= 4 - 1e-6
        assert point.power_kw == 0 or not 8 <= slot % 24 < 17
    assert held_kwh["car"] == pytest.approx(6 + drawn_kwh - 2 * 17.3)


def test_the_plan_ends_today_while_tomorrow_has_no_prices():
    def today_only(horizon):
        if horizon.end > 24 * HOUR:
            raise InputError("No prices.")
        return describe(horizon)

    assert days_ahead(describe, range(5, 7), HOUR, UTC).horizon.end == 48 * HOUR
    assert days_ahead(today_only, range(5, 7), HOUR, UTC).horizon.end == 24 * HOUR
