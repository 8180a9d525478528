import json
from dataclasses import replace
from datetime import UTC, datetime
from random import Random
from zoneinfo import ZoneInfo

import pytest

from feederbook_agents.bidding import Band, CommunityBattery, strategy_named, trade_battery
from feederbook_agents.devices.home import Battery
from feederbook_client.household import Household
from feederbook_contracts import InputError, Side
from feederbook_contracts.chain import OrderRequest, Parameters
from feederbook_oracle.market.matching import match_by_price
from testkit.chains import embedded_market, trade

CELLS = Battery(9, 8, 4, charge_efficiency=0.9, discharge_efficiency=0.8)
BAND = Band(50_000, 400_000)
HOURLY = Parameters(slot_seconds=3600)


def battery_of(cells=CELLS, band=BAND, zone=UTC, **options):
    usual = {"parameters": HOURLY, "strategy": strategy_named("truthful"), "fee_micro": 0}
    return CommunityBattery(cells, lambda _: band, zone, **usual | options)


def test_a_day_worked_by_hand():
    battery, worth = battery_of(), 288_000  # 0.40 at the peak, times 0.9 and 0.8
    assert battery.order(9) is None
    assert battery.order(10) == battery.order(10) == OrderRequest(10, Side.BUY, 8000, worth)
    assert battery.order(11) == OrderRequest(11, Side.BUY, 2000, worth)
    assert battery.order(12) is None
    assert battery.order(17) is None
    battery.record(10, 8000, 8000 * 72_000)
    battery.record(11, 0, 0)
    assert battery.stored_wh == 7200
    assert battery.order(17) == OrderRequest(17, Side.SELL, 4000, 100_000)
    assert battery.order(18) == OrderRequest(18, Side.SELL, 1760, 100_000)
    assert battery.order(19) is None
    assert battery.order(13) is None


def test_it_stands_aside_where_trading_would_lose():
    assert battery_of(band=Band(300_000, 400_000)).order(12) is None
    full = replace(CELLS, start_kwh=9)
    assert battery_of(full, start_price_micro=320_000).order(18).price_micro == 400_000
    assert battery_of(full, start_price_micro=320_001).order(18) is None
    assert battery_of(full, Band(400_000, 300_000)).order(18) is None


def test_windows_follow_the_local_clock_through_a_25_hour_day():
    zone = ZoneInfo("Europe/Berlin")
    battery = battery_of(replace(CELLS, capacity_kwh=99), zone=zone, buy_hours="02:00-03:00, 23:00-01:00")
    first = int(datetime(2026, 10, 25, tzinfo=zone).timestamp()) // 3600
    assert [hour for hour in range(25) if battery.order(first + hour)] == [0, 2, 3, 24]


@pytest.mark.parametrize("seed", range(4))
def test_any_fills_results_late_and_restarts_keep_every_limit(seed):
    random, fee = Random(seed), 5000
    cells = replace(CELLS, reserve_kwh=1)
    bands = [Band(random.randint(-90_000, 150_000), random.randint(100_000, 500_000)) for _ in range(300)]

    def started():
        return CommunityBattery(cells, bands.__getitem__, UTC, parameters=HOURLY, fee_micro=fee)

    battery, results, stored_wh, cash_nano, sold_wh = started(), [], 1000, 0, 0
    for slot in range(240):
        if order := battery.order(slot):
            buys = order.side is Side.BUY
            assert slot % 24 in (range(10, 15) if buys else range(17, 21))
            assert 10 <= order.energy_wh <= (8000 if buys else 4000)
            assert bands[slot].feed_in_micro <= order.price_micro <= bands[slot].retail_micro
            change = 0.9 if buys else -1 / 0.8
            assert 1000 - 1e-6 <= stored_wh + change * order.energy_wh <= 9000 + 1e-6
            filled_wh = random.choice([0, order.energy_wh, random.randint(0, order.energy_wh)])
            stored_wh += change * filled_wh
            sold_wh += 0 if buys else filled_wh
            paid_nano = filled_wh * (fee + (order.price_micro if buys else -order.price_micro))
            results.append((slot, filled_wh, paid_nano, [order.price_micro]))
        while results and random.random() < 0.5:
            battery.record(*(result := results.pop(random.randrange(len(results)))))
            cash_nano -= result[2]
        state, battery = json.loads(json.dumps(battery.state())), started()
        battery.restore(state)
        # All that it is out of pocket is the cost of what it still holds.
        assert cash_nano + state["cost_nano"] >= 0
    assert sold_wh > 10_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"buy_hours": "noon"}, 'buy_hours is "noon"'),
        ({"sell_hours": "14:00-20:00"}, "overlap"),
        ({"cells": replace(CELLS, charge_efficiency=90)}, "charge_efficiency is 90"),
        ({"cells": replace(CELLS, charge_kw=float("nan"))}, "charge_kw is nan"),
        ({"cells": replace(CELLS, start_kwh=10)}, "start_kwh"),
        ({"fee_micro": -1}, "fee_micro is -1"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(InputError, match=message):
        battery_of(**options)


def test_a_wrong_result_or_state_changes_nothing():
    battery = battery_of()
    battery.order(10)
    state = battery.state()
    for wrong, message in [
        (lambda: battery.record(11, 1, 1), "no order waiting in slot 11"),
        (lambda: battery.record(10, 8001, 1), "cannot fill by 8001"),
        (lambda: battery.restore(state | {"waiting": [[1]]}), "damaged"),
        (lambda: battery.restore(state | {"stored_wh": "9001"}), r"holds 9\.001 kWh"),
    ]:
        with pytest.raises(InputError, match=message):
            wrong()
        assert battery.state() == state


def test_it_buys_at_noon_and_sells_at_the_peak_on_the_contract():
    stage, saved = embedded_market(2), []
    market, signer = stage.market, stage.peers[0]
    home, times = Household(market, signer.address), market.parameters
    noon = stage.next_slot() // 96 * 96 + 48
    peak = noon + 24

    def restart_and_trade(fee_micro=50_000):
        battery = battery_of(
            parameters=times, fee_micro=fee_micro, buy_hours="12:00-12:15", sell_hours="18-18:15"
        )
        if saved:
            battery.restore(saved[-1])
        trade_battery(battery, home, signer, saved.append)
        return battery

    def meet(slot, side, energy_wh, price_micro):
        stage.travel(times.closes_at(slot) - 600)
        assert restart_and_trade().waiting == restart_and_trade().waiting
        (own,) = market.book(slot).orders
        stage.place(1, slot, side, energy_wh, price_micro)
        (match,) = match_by_price(stage.market.book(slot).orders)
        stage.clear(
            slot, [trade(match.buy.id, match.sell.id, match.energy_wh, match.price_micro, 7200, 7200)]
        )
        assert restart_and_trade().waiting == ()
        export_wh = restart_and_trade().export_wh(slot)
        stage.read_meters(slot, {0: export_wh, 1: -export_wh})
        stage.settle(slot)
        return own.energy_wh, own.price_micro, export_wh

    with pytest.raises(InputError, match="Give it fee_micro=50000"):
        restart_and_trade(0)
    before_nano = stage.balance(0).free_nano
    # It bids (0.40 - 0.05) x 0.72 - 0.05, and buys 1 kWh at the midpoint, 0.144. So 0.72 kWh cost 0.20 each.
    assert meet(noon, "sell", 1000, 86_000) == (2000, 202_000, -1000)
    assert meet(peak, "buy", 1000, 349_990) == (720, 200_010 + 50_000, 720)
    assert stage.balance(0).free_nano - before_nano == 720 * 300_000 - 1000 * 144_000 - 2 * 7200
