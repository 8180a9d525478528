"""A summer day of 17 measured homes through the chain, checked with none of the oracle's code.

The homes are those of the CityLearn Challenge 2022. Each bids what it did the day before.
"""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from datetime import UTC, date
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from feederbook_agents.devices import HomeDay, Horizon
from feederbook_contracts.chain import Balance, Caps, Prices
from feederbook_deploy.embedded import embedded_node
from feederbook_oracle.grid import Limits
from feederbook_oracle.grid.pandapower.quiet import quietly
from feederbook_oracle.market import Rules
from feederbook_studies.demo.day import trade_day
from feederbook_studies.simulation.world import Resident, Scheme, World
from testkit import feeders
from testkit.chains import START

DAY = 14
"""15 August."""
SNAPSHOT = "off_peak_1"
V_MAX_PU = 1.06
"""The feeder's source is at 1.05 pu, and 17 homes alone would never reach 1.1."""
LOSS_MICRO, SHORTFALL_MICRO, SURPLUS_MICRO = 100_000, 300_000, 50_000


@pytest.fixture(scope="module")
def day(shared):
    folder, grid = shared / "data" / "homes", feeders.ieee_european(SNAPSHOT)
    horizon, homes = Horizon.of_day(date(2025, 8, 15), UTC), []
    for number, load in enumerate(grid.loads[-17:], 1):
        table = pd.read_csv(folder / f"Building_{number}.csv")
        load_kw = table.non_shiftable_load.round(3).to_numpy()
        pv_kw = (table.solar_generation * (5 if number == 4 or number >= 10 else 4)).round().to_numpy() / 1000
        before, on_the_day = (slice(1 + 24 * each, 25 + 24 * each) for each in (DAY - 1, DAY))
        forecast = HomeDay(
            f"building-{number}",
            horizon,
            load_kw[before],
            pv_kw[before],
            [0.30] * 24,
            [0.05] * 24,
            bus=load.bus,
            phase=load.phase,
        )
        actual = replace(forecast, load_kw=load_kw[on_the_day], pv_kw=pv_kw[on_the_day])
        homes.append(Resident(actual, forecast, "zero-intelligence"))
    rules, prices = (
        Rules(limits=Limits(v_max_pu=V_MAX_PU)),
        Prices(LOSS_MICRO, SHORTFALL_MICRO, SURPLUS_MICRO),
    )
    world = World(grid, rules, Caps(), prices, 0, [homes])
    run = trade_day(embedded_node(START), world, Scheme("block", unsold="curtailed")).run
    chain = run.chain
    posted = [chain.market.trades(chain.market.slot(number)) for _, number in sorted(chain.numbers.items())]
    assert len(posted) == 24
    return homes, chain, posted


def net_import_wh(home, hour):
    return round(1000 * (home.load_kw[hour] - home.pv_kw[hour]))


def pandapower_flow(homes, hour, sold_wh):
    """A home draws what its panels do not cover, less what it sold. Loads have a power factor of 0.95."""
    net = feeders.built_in_net("ieee_european_lv_asymmetric", SNAPSHOT)
    loads = net.asymmetric_load = net.asymmetric_load.astype(
        {f"{power}_{phase}_{unit}": float for power, unit in (("p", "mw"), ("q", "mvar")) for phase in "abc"}
    )
    for home in (each.forecast for each in homes):
        bus, phase = home.bus, home.phase
        # A need of under 10 Wh is too small to order, and so is not in the base case.
        drawn_wh = wh if (wh := net_import_wh(home, hour)) >= 10 else 0
        loads.loc[loads.bus == bus, f"p_{phase}_mw"] = (drawn_wh - sold_wh.get(home.name, 0)) / 1e6
        loads.loc[loads.bus == bus, f"q_{phase}_mvar"] = home.load_kw[hour] * math.tan(math.acos(0.95)) / 1e3
    net.sn_mva = 1.0
    with quietly():
        feeders.pp.runpp_3ph(net, numba=False)
    return net


def loss_wh(net):
    return 1e6 * sum(
        t[f"pl_{phase}_mw"].sum() for t in (net.res_line_3ph, net.res_trafo_3ph) for phase in "abc"
    )


@pytest.mark.slow
def test_pandapower_confirms_every_slot_and_the_losses_that_were_charged(day):
    homes, chain, posted = day
    highest_pu = []
    for hour, trades in enumerate(posted):
        sold_wh = Counter()
        for each in trades:
            sold_wh[chain.orders[each.sell].peer] += each.accepted_wh
        net = pandapower_flow(homes, hour, sold_wh)
        base = pandapower_flow(homes, hour, {}) if trades else net
        after, before = (
            flow.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy() for flow in (net, base)
        )
        assert (after <= np.maximum(V_MAX_PU, before) + 1e-5).all()
        assert after.min() >= 0.9
        assert net.res_bus_3ph.unbalance_percent.max() <= 2
        assert max(net.res_line_3ph.loading_percent.max(), net.res_trafo_3ph.loading_percent.max()) <= 100
        charged_wh = sum(each.buyer_fee_nano + each.seller_fee_nano for each in trades) / LOSS_MICRO
        assert charged_wh == pytest.approx(loss_wh(net) - loss_wh(base), rel=1e-3, abs=0.05)
        highest_pu.append(after.max())
    assert any(any(decision.clearing.cut_by) for decision in chain.decisions.values())
    assert max(highest_pu) > V_MAX_PU - 1e-4


def test_balances_equal_the_rules_to_the_last_unit(day):
    homes, chain, posted = day
    market, by_name = chain.market, {home.day.name: home.day for home in homes}
    gained, gaps = Counter(), Counter()
    for hour, trades in enumerate(posted):
        # Each order's energy, what it earned (negative for a bid), and its fee.
        fills = defaultdict(lambda: defaultdict(lambda: np.zeros(3, object)))
        for each in trades:
            bid, ask = chain.orders[each.buy], chain.orders[each.sell]
            value = each.accepted_wh * ((bid.price_micro + ask.price_micro) // 2)
            fills[ask.peer, 1][each.sell] += each.accepted_wh, value, each.seller_fee_nano
            fills[bid.peer, -1][each.buy] += each.accepted_wh, -value, each.buyer_fee_nano
        assert len({name for name, _ in fills}) == len(fills), "no home both buys and sells in an hour"
        for (name, sign), orders in fills.items():
            energy_wh, earned, fee = sum(orders.values())
            gap_wh = max(energy_wh - max(-sign * net_import_wh(by_name[name], hour), 0), 0)
            gained[name] += earned - fee
            gaps["short" if sign > 0 else "unused"] += gap_wh
            least = SHORTFALL_MICRO if sign > 0 else -SURPLUS_MICRO
            rates = [
                (max(least, Fraction(value, wh)), Fraction(max(-fee, 0), wh), wh)
                for wh, value, fee in orders.values()
            ]
            for price, rebate, wh in sorted(rates, key=lambda rate: -rate[0] - rate[1]):
                failed_wh = min(gap_wh, wh)
                gained[name] -= math.ceil(failed_wh * price) + math.ceil(failed_wh * rebate)
                gap_wh -= failed_wh
    assert sum(map(len, posted)) > 50
    assert min(gaps["short"], gaps["unused"]) > 0

    events = market.events(range(market.node.block_number() + 1), ["Deposited"])
    deposited = dict(tuple(event.values.values()) for event in events)
    for name, address in chain.wallets.items():
        peer = market.peer(address)
        assert peer.balance == Balance(deposited[peer.id] + gained[name], 0)
    assert market.operator_balance() == Balance(deposited[0] - gained.total(), 0)
    assert market.token.balance_nano(market.address) == sum(deposited.values())
