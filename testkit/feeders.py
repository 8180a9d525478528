"""Grids for tests. A `Grid` is cached and shared; a function named `*_net` gives a network to alter."""

import copy
from functools import cache

import numpy as np

from feederbook_oracle.grid.loading import from_pandapower
from feederbook_oracle.grid.pandapower.quiet import quietly

with quietly():
    import pandapower as pp
    import pandapower.networks

IEEE_SNAPSHOTS = ("on_peak_566", "off_peak_1", "off_peak_1440")
SOURCE = {"s_sc_max_mva": 1000.0, "rx_max": 0.1, "x0x_max": 1.0, "r0x0_max": 0.1}


@cache
def _built(name, *arguments):
    with quietly():
        return getattr(pandapower.networks, name)(*arguments)


def built_in_net(name, *arguments):
    return copy.deepcopy(_built(name, *arguments))


def empty_net():
    return copy.deepcopy(_empty())


@cache
def _empty():
    return pp.create_empty_network()


@cache
def ieee_european(snapshot="on_peak_566"):
    return from_pandapower(_built("ieee_european_lv_asymmetric", snapshot), f"ieee-european-lv:{snapshot}")


@cache
def cigre_lv(load_scaling=1.0):
    """Has no zero-sequence data. At full load its base case is already at 0.91 pu."""
    net = built_in_net("create_cigre_network_lv")
    net.load["scaling"] *= load_scaling
    return from_pandapower(net, "cigre-lv")


@cache
def village():
    return from_pandapower(_built("create_synthetic_voltage_control_lv_network", "village_1"), "village")


@cache
def case33bw():
    return from_pandapower(_built("case33bw"), "case33bw")


def case33bw_unbalanced_net():
    """Loads times 1, 1.2 and 0.8 on phases a, b and c. The zero-sequence data are assumed: each
    line has three times its positive-sequence impedance, behind a source of 1000 MVA."""
    net = built_in_net("case33bw")
    net.line["r0_ohm_per_km"] = 3 * net.line.r_ohm_per_km
    net.line["x0_ohm_per_km"] = 3 * net.line.x_ohm_per_km
    net.line["c0_nf_per_km"] = 0.0
    net.ext_grid = net.ext_grid.assign(**SOURCE)
    shares = {"a": 1 / 3, "b": 1.2 / 3, "c": 0.8 / 3}
    with quietly():
        for load in net.load.itertuples():
            active = {f"p_{phase}_mw": load.p_mw * share for phase, share in shares.items()}
            reactive = {f"q_{phase}_mvar": load.q_mvar * share for phase, share in shares.items()}
            pp.create_asymmetric_load(net, load.bus, **active, **reactive)
    net.load = net.load.iloc[:0]
    return net


@cache
def case33bw_unbalanced():
    return from_pandapower(case33bw_unbalanced_net(), "case33bw-unbalanced")


def random_feeder_net(seed=0, homes=12):
    """A synthetic radial feeder: bus 0 is the 11 kV source, bus 1 the busbar of a 160 kVA Dyn
    transformer, and each bus from 2 on has one single-phase home that draws 0.2 to 2 kW."""
    return copy.deepcopy(_random_feeder_net(seed, homes))


@cache
def _random_feeder_net(seed, homes):
    rng, net = np.random.default_rng(seed), empty_net()
    buses = np.arange(2, homes + 2)
    with quietly():
        pp.create_buses(net, homes + 2, [11.0] + [0.4] * (homes + 1))
        pp.create_ext_grid(net, 0, vm_pu=1.02, **SOURCE)
        pp.create_transformer_from_parameters(
            net, 0, 1, sn_mva=0.16, vn_hv_kv=11, vn_lv_kv=0.4, vkr_percent=1.2, vk_percent=4, pfe_kw=0.3,
            i0_percent=0.25, shift_degree=30, vector_group="Dyn", vk0_percent=4, vkr0_percent=1.2,
            mag0_percent=100, mag0_rx=0, si0_hv_partial=0.9,
        )  # fmt: skip
        pp.create_lines_from_parameters(
            net, rng.integers(np.maximum(1, buses - 3), buses), buses, rng.uniform(0.02, 0.06, homes),
            r_ohm_per_km=0.32, x_ohm_per_km=0.075, c_nf_per_km=0.0, max_i_ka=0.2,
            r0_ohm_per_km=1.28, x0_ohm_per_km=0.3, c0_nf_per_km=0.0,
        )  # fmt: skip
        for bus, phase, mw in zip(
            buses, rng.choice(list("abc"), homes), rng.uniform(2e-4, 2e-3, homes), strict=True
        ):
            pp.create_asymmetric_load(net, bus, **{f"p_{phase}_mw": mw, f"q_{phase}_mvar": 0.3 * mw})
    return net


@cache
def random_feeder(seed=0, homes=12):
    """`random_feeder_net` as a grid; `.loads` gives each home's bus and phase."""
    return from_pandapower(random_feeder_net(seed, homes), f"random-feeder-{seed}")
