"""A small synthetic street whose solar strains it at noon, with pandapower as the judge of any flow."""

from functools import cache

import numpy as np

from feederbook_contracts import Phase
from feederbook_formats.base_case import Customer
from feederbook_oracle.decision.base_case import base_case
from feederbook_oracle.decision.history import DAY_SECONDS, History, MeterReading
from feederbook_oracle.decision.limits import plan_limits
from feederbook_oracle.decision.setup import FeederSetup
from feederbook_oracle.grid import Load, Model, from_pandapower
from feederbook_oracle.market import Rules
from testkit.feeders import SOURCE, empty_net, pp, quietly

PLACES = {
    "near": (2, "a"), "far": (3, "a"), "car": (4, "a"), "other": (4, "b"), "third": (3, "c"), "shop": (1, "b")
}  # fmt: skip
ROOFS = ("near", "far")
NOON = 20_000 * DAY_SECONDS + 12 * 3600
NIGHT = NOON - 10 * 3600
RULES = Rules(slot_minutes=60)
"""A slot is an hour, so a kW is a kWh."""


@cache
def grid():
    net = empty_net()
    with quietly():
        pp.create_buses(net, 5, [11.0] + [0.4] * 4)
        pp.create_ext_grid(net, 0, vm_pu=1.05, **SOURCE)
        pp.create_transformer_from_parameters(
            net, 0, 1, sn_mva=0.16, vn_hv_kv=11, vn_lv_kv=0.4, vkr_percent=1.2, vk_percent=4, pfe_kw=0.3,
            i0_percent=0.25, shift_degree=30, vector_group="Dyn", vk0_percent=4, vkr0_percent=1.2,
            mag0_percent=100, mag0_rx=0, si0_hv_partial=0.9,
        )  # fmt: skip
        pp.create_lines_from_parameters(
            net, [1, 2, 3], [2, 3, 4], [0.45, 0.05, 0.02], r_ohm_per_km=0.32, x_ohm_per_km=0.075,
            c_nf_per_km=0.0, max_i_ka=0.2, r0_ohm_per_km=1.28, x0_ohm_per_km=0.3, c0_nf_per_km=0.0,
        )  # fmt: skip
        for bus, phase in PLACES.values():
            # The reactive power is a placeholder, three times the active.
            pp.create_asymmetric_load(net, bus, **{f"p_{phase}_mw": 1e-3, f"q_{phase}_mvar": 3e-3})
    return from_pandapower(net, "street")


def setup_of(rules=RULES, without=(), **changes):
    """The roofs are controlled, with 8 kW each. `changes` has a customer's other fields, by its name."""
    customers = (
        Customer(
            peer=peer,
            bus=bus,
            phase=Phase(phase),
            **{"export_kw": 8 * (peer in ROOFS), "controlled": peer in ROOFS, **changes.get(peer, {})},
        )
        for peer, (bus, phase) in PLACES.items()
        if peer not in without
    )
    return FeederSetup(grid(), rules, tuple(customers))


def history_of(days=range(2, 12), more=(), **noon_kw):
    """The same on each of so many days ago: 7 kW from each roof at noon, and else a draw of 0.5 kW."""
    noon_kw = dict.fromkeys(ROOFS, 7) | noon_kw
    readings = [
        MeterReading(peer, start - day * DAY_SECONDS, round(1000 * kw.get(peer, -0.5)))
        for day in days
        for start, kw in ((NOON, noon_kw), (NIGHT, {}))
        for peer in PLACES
    ]
    return History.of(3600, [*readings, *more])


def ago(days, peer, kw, start=NOON, **fields):
    return MeterReading(peer, start - days * DAY_SECONDS, round(1000 * kw), **fields)


def planned(setup, history):
    return plan_limits(setup, history, [NIGHT, NOON])


def base_of(setup, history, start=NOON):
    is_limited = any(each.controlled for each in setup.customers)
    return base_case(setup, history, start, planned(setup, history) if is_limited else None)


def kw_of(limits):
    return {each.peer: each.export_w / 1000 for each in limits}


def judged(export_kw):
    """pandapower's highest voltage and unbalance. Whoever is not named draws 0.5 kW, at power factor 0.95."""
    drawn_kw = {peer: -export_kw.get(peer, -0.5) for peer in PLACES}
    loads = [Load(PLACES[x][0], Phase(PLACES[x][1]), kw, 0.32868 * max(kw, 0)) for x, kw in drawn_kw.items()]
    flow = grid().reference_flow(Model.THREE_PHASE, loads, ())
    return np.nanmax(flow.voltage_pu), np.nanmax(flow.unbalance_percent)


def peak_pu(export_kw):
    return judged(export_kw)[0]
