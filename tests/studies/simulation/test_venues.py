"""The Python ledger against the contract, to the last unit."""

import random
from dataclasses import replace
from datetime import UTC, date

import numpy as np
import pandas as pd
import pytest

from feederbook_agents.devices import HomeDay, Horizon
from feederbook_contracts import InputError, Order, Phase, Side
from feederbook_contracts.chain import Caps, Prices
from feederbook_oracle.grid import Limits, Load, load_grid
from feederbook_oracle.market import Rules, clear
from feederbook_studies.simulation.results.totals import run_world
from feederbook_studies.simulation.venue import on_chain as venue_chain
from feederbook_studies.simulation.venue.off_chain import AMPLE_NANO, OffChain
from feederbook_studies.simulation.venue.on_chain import OnChain
from feederbook_studies.simulation.world import Resident, World

BUY, SELL = Side.BUY, Side.SELL
RULES = Rules(slot_minutes=60)
SEED = 6


@pytest.fixture(scope="module")
def grid():
    return load_grid("cigre-lv")


def buses(grid):
    return [load.bus for load in grid.loads][1:6]


def random_book(grid, rng):
    """Odd sizes, so that shares round. Prices on both sides of zero, and few, so that stakes tie."""
    return [
        Order(
            f"{peer}/{number}",
            f"home-{peer}",
            bus,
            Phase.ABC,
            rng.choice([BUY, SELL] + [BUY if peer % 2 else SELL] * 4),
            rng.randrange(1, 3000),
            rng.choice([-170_001, -30_000, 0, 90_007, 410_000]) + (60_000 if peer % 2 else 0),
        )
        for peer, bus in enumerate(buses(grid))
        for number in range(4)
    ]


def random_readings(book, clearing, rng):
    promised = dict.fromkeys((order.peer for order in book), 0)
    for order in book:
        promised[order.peer] += clearing.accepted_wh[order.id] * (1 if order.side is SELL else -1)
    return {peer: round(wh * rng.choice([-0.5, 0.13, 0.51, 0.87, 1.2])) for peer, wh in promised.items()}


def run(venue, grid, ahead, seed=SEED):
    """Three slots with orders, one of them on the next day, and one without."""
    rng = random.Random(seed)
    books = {slot: random_book(grid, rng) for slot in (3, 4, 30)} | {31: []}
    trades, statements = [], {}
    for group in [list(books)] if ahead else [[slot] for slot in books]:
        venue.place((slot, order) for slot in group for order in books[slot])
        cleared = {slot: venue.clear(slot, ()) for slot in group}
        trades += [trade for slot in group for trade in cleared[slot].trades]
        statements |= venue.settle({s: random_readings(books[s], cleared[s], rng) for s in group})
    return trades, statements, venue.gains_nano(), venue.operator_nano()


@pytest.mark.parametrize(
    ("caps", "prices", "reserve_nano", "ahead"),
    [
        (Caps(), Prices(), AMPLE_NANO, True),
        # Both imbalance prices lie beyond their caps.
        (Caps(2_000, 200_000, 20_000), Prices(100_000, 300_000, -70_000), 1_000, False),
        # Shortfalls earn credits that an empty account cannot pay.
        (Caps(), Prices(100_000, -90_000, 400_000), 0, True),
    ],
)
def test_both_venues_give_the_same_balances(grid, caps, prices, reserve_nano, ahead):
    off_chain = run(OffChain(grid, RULES, caps, prices, reserve_nano=reserve_nano), grid, ahead)
    assert run(OnChain(grid, RULES, caps, prices, reserve_nano=reserve_nano), grid, ahead) == off_chain
    trades, statements, gains_nano, operator_nano = off_chain
    lines = [line for slot in statements.values() for line in slot.values()]
    assert sum(gains_nano.values()) + operator_nano == reserve_nano
    assert min(trade.price_micro for trade in trades) < 0 < max(trade.price_micro for trade in trades)
    assert any(trade.seller_fee_nano < 0 for trade in trades)
    assert {line.sold_wh > line.bought_wh for line in lines if line.gap_wh} == {True, False}
    if not reserve_nano:
        _, _, paid_in_full, _ = run(OffChain(grid, RULES, caps, prices), grid, ahead)
        assert sum(paid_in_full.values()) > sum(gains_nano.values())


def test_a_simulated_day_has_the_same_tables_on_chain(grid, monkeypatch):
    horizon, rng = Horizon.of_day(date(2025, 6, 21), UTC, 120), np.random.default_rng(0)
    sun_kw = 5 * np.sin(np.linspace(-1, np.pi + 1, 12)).clip(0)
    residents = []
    for number, bus in enumerate(buses(grid)):
        tariffs = np.full(12, 0.3), np.full(12, 0.05)
        load_kw, pv_kw = rng.uniform(0.3, 2, 12), sun_kw * (number % 2)
        forecast = HomeDay(f"home-{number}", horizon, load_kw, pv_kw, *tariffs, bus=bus)
        day = replace(forecast, load_kw=load_kw * rng.uniform(0.6, 1.2, 12), pv_kw=pv_kw * 0.7)
        residents.append(Resident(day, forecast, "zip"))
    world, opened = World(grid, RULES, Caps(), Prices(), 0, [residents]), []
    monkeypatch.setattr(venue_chain, "OnChain", lambda *terms: opened.append(OnChain(*terms)) or opened[-1])

    off_chain, on_chain = (run_world(world, ["block"], on_chain) for on_chain in (False, True))
    for table in "homes", "slots", "trades":
        pd.testing.assert_frame_equal(getattr(on_chain, table), getattr(off_chain, table), check_exact=True)
    assert opened[0].gains_nano() == (-off_chain.homes.groupby("home").market_nano.sum()).to_dict()
    assert off_chain.homes.gap_wh.any()


def pair(grid, energy_wh):
    first, *_, last = buses(grid)
    return [
        (0, Order("ask", "seller", last, Phase.ABC, SELL, energy_wh, 100_000)),
        (0, Order("bid", "buyer", first, Phase.ABC, BUY, energy_wh, 250_000)),
    ]


def test_a_seller_pays_for_its_shortfall(grid):
    venue = OffChain(grid, RULES, Caps(), Prices(loss_micro=0))
    venue.place(pair(grid, 2_000))
    venue.clear(0, ())
    venue.settle({0: {"seller": 1_500, "buyer": -2_000}})
    assert venue.gains_nano() == {"seller": 350_000_000 - 150_000_000, "buyer": -350_000_000}


def test_an_unchecked_market_accepts_what_the_network_cannot_carry(grid):
    rules = Rules(slot_minutes=60, limits=Limits(v_min_pu=0.8, v_max_pu=1.02))
    base, cleared = [Load(load.bus, load.phase, 0) for load in grid.loads], {}
    for checked in True, False:
        venue = OffChain(grid, rules, Caps(), Prices(), checked=checked)
        venue.place(pair(grid, 100_000))
        cleared[checked] = venue.clear(0, base)
    assert cleared[True].accepted_wh["ask"] < cleared[False].accepted_wh["ask"] == 100_000
    report = clear(grid, base, [order for _, order in pair(grid, 100_000)], rules)
    assert report.accepted_wh == cleared[True].accepted_wh
    assert report.unchecked.violated
    assert not report.cleared.violated


def test_a_missing_reading_is_named_and_nothing_is_lost(grid):
    venue = OffChain(grid, RULES, Caps(), Prices())
    venue.place(pair(grid, 2_000))
    with pytest.raises(InputError, match="Slot 0 is not waiting"):
        venue.settle({0: {}})
    venue.clear(0, ())
    with pytest.raises(InputError, match="buyer traded in slot 0 and has no reading"):
        venue.settle({0: {"seller": 2_000}})
    assert venue.settle({0: {"seller": 2_000, "buyer": -2_000}})[0]["seller"].sold_wh == 2_000
