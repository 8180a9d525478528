"""The sandbox runs on the wall clock, so its synthetic homes must suit the guide at every hour of any day."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from feederbook_deploy.sandbox import homes, setup
from feederbook_deploy.sandbox.meter import HISTORY_DAYS
from feederbook_formats.base_case import Customer
from feederbook_oracle.decision.base_case import base_case
from feederbook_oracle.decision.clearing import clear_slot
from feederbook_oracle.decision.history import History, MeterReading
from feederbook_oracle.decision.limits import plan_limits
from feederbook_oracle.decision.setup import FeederSetup
from feederbook_oracle.grid import load_grid
from feederbook_oracle.market import Rules
from testkit.books import ask, bid

ZONE = ZoneInfo("Europe/Berlin")


def test_a_time_always_gives_the_same_load_and_sun():
    noon, night = (int(datetime(2027, 1, 15, hour, tzinfo=ZONE).timestamp()) for hour in (12, 1))
    assert np.array_equal(homes.net_export_kw(55, noon, ZONE), homes.net_export_kw(55, noon, ZONE))
    assert (homes.net_export_kw(55, night, ZONE) < 0).all()
    assert (homes.net_export_kw(55, noon, ZONE) > 0).sum() > 15


@pytest.mark.slow
@pytest.mark.parametrize("day", [(2027, 1, 15), (2027, 3, 29), (2027, 7, 1), (2027, 11, 1)])
def test_first_orders_trade_and_a_large_one_is_cut_at_any_hour(day):
    """The second and the fourth day follow a change of the clocks."""
    grid, midnight = load_grid(setup.GRID), int(datetime(*day, tzinfo=ZONE).timestamp())
    customers = tuple(
        Customer(
            peer=name,
            bus=each.bus,
            phase=each.phase,
            export_kw=homes.export_kw(number),
            controlled=True,
            firm_export_kw=each.firm_export_w / 1000,
        )
        for number, (name, each) in enumerate(setup.homes_of(grid).items(), 1)
    )
    # Tomorrow's limits have the shortest history.
    readings = [
        MeterReading(customer.peer, start, int(250 * kw))
        for start in range(midnight - (HISTORY_DAYS + 1) * 86400, midnight - 86400, 3600)
        for customer, kw in zip(customers, homes.net_export_kw(55, start + 450, ZONE), strict=True)
    ]
    history = History.of(900, readings)
    room_pu = setup.settings("", {}, 15)["limits.auction_room_pu"]
    feeder = FeederSetup(grid, Rules(), customers, auction_room_pu=room_pu)
    plan = plan_limits(feeder, history, range(midnight, midnight + 86400, 3600))
    assert plan.notices == ()
    assert [any(each.limited_by for each in plan.slots[hour].limits) for hour in (0, 12)] == [False, True]
    # Well below its roof's 18 kW, so that the guide's example holds on the dullest day too.
    assert {each.peer: each.export_w for each in plan.slots[12].limits}["home-20"] < 14_000

    def cleared(base, seller, buyer, energy_kwh):
        sides = (ask, customers[seller - 1], 0.1), (bid, customers[buyer - 1], 0.2)
        book = [side(home.peer, energy_kwh, price, home.bus, home.phase) for side, home, price in sides]
        return clear_slot(grid, base, book, Rules()).clearing

    for slot in plan.slots:
        base = base_case(feeder, history, slot.start, plan)
        assert cleared(base, 1, 2, 2).accepted_wh["home-1"] == 2000
        large = cleared(base, 55, 3, 10)
        assert 500 < large.accepted_wh["home-55"] < 6000
        assert large.cut_by[0].limit == "v_max"
        sold_wh = large.accepted_wh["home-55"]
        readings.append(MeterReading("home-55", slot.start - 2 * 86400, sold_wh, flexible_wh=sold_wh))
    # Those sales are in later days' scenarios, where every firm export must still hold.
    assert plan_limits(feeder, History.of(900, readings), [each.start for each in plan.slots]).notices == ()
