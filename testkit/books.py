"""Synthetic books, and pandapower's verdict on their clearing."""

import numpy as np

from feederbook_contracts import Order, Phase, Side


def bid(name, kwh, price, bus=2, phase="abc", peer=None, **more):
    return Order(
        name, peer or name, bus, Phase(phase), Side.BUY, round(kwh * 1e3), round(price * 1e6), **more
    )


def ask(name, kwh, price, bus=2, phase="abc", peer=None, **more):
    return Order(
        name, peer or name, bus, Phase(phase), Side.SELL, round(kwh * 1e3), round(price * 1e6), **more
    )


def random_book(grid, seed, most_kwh, firm_share=0.0):
    """One order at each of the grid's loads; most bids are above most asks."""
    rng, orders = np.random.default_rng(seed), []
    for number, (bus, phase) in enumerate(sorted({(load.bus, load.phase) for load in grid.loads})):
        make, prices = (bid, (0.12, 0.3)) if rng.random() < 0.5 else (ask, (0.04, 0.16))
        kwh, price, firm = rng.uniform(0.2, 1) * most_kwh, rng.uniform(*prices), rng.random() < firm_share
        orders.append(make(f"o{number}", kwh, round(price, 4), bus, phase, firm=bool(firm)))
    return orders


def volume_wh(clearing):
    return sum(trade.accepted_wh for trade in clearing.trades)


def assert_pandapower_confirms(grid, clearing, rules, base=()):
    before = grid.reference_flow(clearing.model, base, ())
    after = grid.reference_flow(clearing.model, base, clearing.added)
    limits = rules.limits
    assert (after.voltage_pu <= np.maximum(limits.v_max_pu, before.voltage_pu) + 3e-6).all()
    assert (after.voltage_pu >= np.minimum(limits.v_min_pu, before.voltage_pu) - 3e-6).all()
    assert (
        after.unbalance_percent <= np.maximum(limits.max_unbalance_percent, before.unbalance_percent) + 3e-4
    ).all()
    assert (
        after.loading_percent <= np.maximum(limits.max_loading_percent, before.loading_percent) + 3e-3
    ).all()
    added_wh = (after.loss_kw - before.loss_kw) / rules.kw_per_wh
    assert abs(sum(trade.loss_wh for trade in clearing.trades) - added_wh) <= 1e-3 * abs(added_wh) + 0.05
