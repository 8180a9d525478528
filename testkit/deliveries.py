"""Judged cases as our own inputs, and what flows when only some of the accepted orders deliver."""

import json

import numpy as np

from feederbook_contracts import Side
from feederbook_formats import read_orders
from feederbook_oracle.grid import Limits, Load, from_pandapower
from feederbook_oracle.market import Rules
from testkit.feeders import built_in_net

AGREEMENT = {"voltage": 3e-6, "unbalance": 3e-4, "loading": 3e-3}
"""How far our flow and pandapower's may differ, in pu and percent, as in `assert_pandapower_confirms`."""


def read_case(path):
    """The grid, orders and rules of NAME.json and the NAME.csv beside it."""
    case = json.loads(path.read_text())
    net = built_in_net(case["grid"], *case.get("grid_args", []))
    net.load["scaling"] *= case.get("load_scaling", 1.0)
    limits = Limits(*(case["limits"][name] for name in ("v_min", "v_max", "max_unbalance", "max_loading")))
    rules = Rules(slot_minutes=case["slot_minutes"], limits=limits)
    return from_pandapower(net, path.stem), read_orders(path.with_suffix(".csv")).orders, rules


def subsets(orders, count):
    """Sellers alone, buyers alone, and `count` subsets in which each order delivers on a coin's toss."""
    rng = np.random.default_rng(0)
    sides = [[order for order in orders if order.side is side] for side in (Side.SELL, Side.BUY)]
    return sides + [[order for order in orders if rng.random() < 0.5] for _ in range(count)]


def drawn_kw(order, clearing, rules):
    sign = 0 if order.firm else 1 if order.side is Side.BUY else -1
    return sign * clearing.accepted_wh[order.id] * rules.kw_per_wh


def pandapower_violations(grid, clearing, rules, deliveries):
    """How many of these subsets take some place past its limit and past its base value."""
    before, limits, count = grid.reference_flow(clearing.model, (), ()), rules.limits, 0
    for delivering in deliveries:
        added = [Load(each.bus, each.phase, drawn_kw(each, clearing, rules)) for each in delivering]
        after = grid.reference_flow(clearing.model, (), added)
        quantities = [
            ("voltage", after.voltage_pu, before.voltage_pu, limits.v_max_pu),
            ("voltage", -after.voltage_pu, -before.voltage_pu, -limits.v_min_pu),
            ("unbalance", after.unbalance_percent, before.unbalance_percent, limits.max_unbalance_percent),
            ("loading", after.loading_percent, before.loading_percent, limits.max_loading_percent),
        ]
        count += not all(
            (value <= np.maximum(limit, in_base) + AGREEMENT[name]).all()
            for name, value, in_base, limit in quantities
        )
    return count
