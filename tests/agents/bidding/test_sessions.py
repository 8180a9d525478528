from dataclasses import replace

import pytest

from feederbook_agents.bidding import Band, Trader, strategy_named, trade_by_call, trade_continuously
from feederbook_contracts import InputError, Side
from feederbook_oracle.market import ContinuousBook
from testkit.feeders import random_feeder
from testkit.supply_and_demand import CURVES, sessions, share, traders_of

# The area between the curves, in cents: 250 + 200 + 150 + 100 + 50, half of that, and 6 times 150.
AREAS = {"symmetric": 750, "flat supply": 375, "excess demand": 900}


def assert_nobody_loses(trading):
    traders = {each.name: each for each in trading.traders}
    traded_wh = dict.fromkeys(traders, 0)
    for trade in trading.trades:
        buyer, seller = (traders[trading.orders[each].peer] for each in (trade.buy, trade.sell))
        assert seller.band.feed_in_micro <= trade.price_micro <= buyer.band.retail_micro
        traded_wh[buyer.name] += trade.accepted_wh
        traded_wh[seller.name] += trade.accepted_wh
    assert all(traded_wh[name] <= each.energy_wh for name, each in traders.items())


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize(("market", "slots"), [("continuous", 5), ("call", 48)])
def test_zip_reaches_95_percent_of_the_surplus_and_never_loses(name, market, slots):
    tradings = [
        t for seed in range(4) for t in sessions(traders_of(CURVES[name], "zip", seed), market, seed, slots)
    ]
    assert tradings[0].possible_surplus_nano == AREAS[name] * 10**6
    assert 0.95 <= share(tradings) <= 1
    for trading in tradings:
        assert_nobody_loses(trading)


def test_zip_finds_the_equilibrium_price_even_at_zero():
    traders = traders_of(CURVES["flat supply"], "zip", 1, shift_micro=-200_000)
    first, *_, last = sessions(traders, "continuous", 1)
    assert max(trade.price_micro for trade in first.trades) > 10_000
    assert all(0 <= trade.price_micro < 10_000 for trade in last.trades)
    assert share([last]) == 1


def test_a_session_follows_its_seed():
    def trades(seed):
        return trade_continuously(traders_of(CURVES["symmetric"], "zero-intelligence", 0), seed, 5).trades

    assert trades(1) == trades(1) != trades(2)


def test_the_feeder_cuts_a_session_in_its_book():
    grid, band = random_feeder(), Band(80_000, 300_000)
    seats = zip(Side, (grid.loads[0], grid.loads[-1]), strict=True)
    traders = [
        Trader(side, side, 50_000, band, strategy_named("truthful"), at.bus, at.phase) for side, at in seats
    ]
    book = ContinuousBook(grid, grid.loads)
    trading = trade_continuously(traders, rounds=2, book=book)
    accepted_wh = sum(trade.accepted_wh for trade in book.clearing().trades)
    assert 0 < accepted_wh < 50_000
    assert trading.surplus_nano == accepted_wh * 220_000
    assert [order.energy_wh for order in book.resting] == [50_000 - accepted_wh] * 2


@pytest.mark.parametrize("trade", [trade_continuously, trade_by_call])
def test_faulty_traders_are_named(trade):
    trader = Trader("roof", Side.SELL, 10, Band(1, 2), strategy_named("zip"))
    with pytest.raises(InputError, match="Two traders are named roof"):
        trade([trader, trader])
    with pytest.raises(InputError, match="roof has -1 Wh"):
        trade([replace(trader, energy_wh=-1)])
