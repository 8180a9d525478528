"""Small communities whose plans can be worked by hand, and random ones."""

from datetime import UTC

import numpy as np

from feederbook_agents.community import Community
from feederbook_agents.devices import Battery, HomeDay, Horizon, Trip, Vehicle
from feederbook_oracle.grid import from_pandapower
from testkit.feeders import empty_net, pp, quietly

MIDNIGHT = 1_799_971_200
"""Of 15 January 2027, in UTC."""


def home(name, load, pv=0, retail=0.3, feed_in=0.1, **more):
    """Over as many hours as `load` has values."""
    horizon = Horizon(MIDNIGHT, 3600, len(load), UTC)
    arrays = (np.broadcast_to(values, len(load)) for values in (load, pv, retail, feed_in))
    return HomeDay(name, horizon, *arrays, **more)


def one_line():
    """400 V at bus 0, and one ohm to bus 1. With P in kW there, V is (1 + sqrt(1 - P / 40)) / 2 pu."""
    net = empty_net()
    with quietly():
        pp.create_buses(net, 2, 0.4)
        pp.create_ext_grid(net, 0)
        pp.create_line_from_parameters(net, 0, 1, 1, 1.0, 1e-6, 0, 0.1)
    return from_pandapower(net, "one-line")


def random_community(seed, homes=4, hours=8):
    """Prices go below zero, and feed-in above retail."""
    rng = np.random.default_rng(seed)
    retail = rng.uniform(-0.1, 0.4, hours)
    feed_in = retail - rng.uniform(-0.03, 0.2, hours)
    trip = Trip(MIDNIGHT + 2 * 3600, MIDNIGHT + 4 * 3600, 5)
    return Community(
        tuple(
            home(
                f"home-{n}",
                rng.uniform(0, 3, hours),
                rng.uniform(0, 6, hours) * rng.integers(2),
                retail,
                feed_in,
                battery=Battery(rng.uniform(1, 8), 3, 2, 0.9, 0.85, 0.5) if n % 2 else None,
                vehicles=(Vehicle(20, 4, 3, reserve_kwh=4, trips=(trip,)),) if n == 0 else (),
            )
            for n in range(homes)
        )
    )
