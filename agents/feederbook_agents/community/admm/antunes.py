"""The case of Antunes, Soares and Morais, "P2P Markets to Support Trading in Smart Grids with Electric
Vehicles". What the paper leaves out is assumed, and docs/reference/admm.md lists it."""

from datetime import date
from zoneinfo import ZoneInfo

import numpy as np

from feederbook_agents.community.plan import Community
from feederbook_agents.devices.home import HomeDay, Trip, Vehicle
from feederbook_agents.devices.horizon import Horizon
from feederbook_oracle.grid import load_grid

# fmt: off
# The paper's Table 1.
_PV_KW = (
    0, 0, 0, 0, 0, 0, 17, 93, 228, 292, 695, 957, 1262, 2030, 1818, 1262, 1047, 963, 600, 217, 43, 0, 0, 0,
)
_LOAD_KW = (
    821, 525, 401, 294, 342, 300, 406, 466, 739, 1068, 1673, 1904,
    1725, 1995, 2064, 2195, 2223, 2565, 2633, 2787, 2641, 2136, 1957, 1543,
)
# Synthetic, shaped as an Iberian September day with no price near zero.
_PRICE_PER_MWH = (
    105, 98, 92, 88, 87, 92, 104, 118, 121, 103, 84, 72, 66, 62, 60, 62, 70, 84, 105, 127, 145, 138, 120, 108,
)
# fmt: on
_PV_NODES = (2, 6, 9, 14, 17, 18, 19, 20, 23, 26, 32)
"""The paper counts nodes from 1, and the grid counts buses from 0."""


def antunes_case() -> Community:
    """Return the paper's community: 32 members on the 33-bus feeder, for 24 hours.

    11 have PV, and each of the other 21 has a car. The prices are synthetic.
    """
    grid = load_grid("case33bw")
    horizon = Horizon.of_day(date(2024, 9, 19), ZoneInfo("Europe/Lisbon"))
    retail = np.array(_PRICE_PER_MWH) / 1000
    total_kw = sum(load.power_kw for load in grid.loads)
    total_kvar = sum(load.reactive_kvar for load in grid.loads)
    members = []
    for load in grid.loads:
        node = int(load.bus) + 1
        sunny = node in _PV_NODES
        trips = tuple(Trip(horizon.starts[hour], horizon.starts[hour + 1], 6 + node % 7) for hour in (8, 16))
        car = Vehicle(40, 11, 11, reserve_kwh=8, start_kwh=20, trips=trips)
        members.append(
            HomeDay(
                f"node-{node}",
                horizon,
                load_kw=np.array(_LOAD_KW) * load.power_kw / total_kw,
                pv_kw=np.array(_PV_KW) * sunny / len(_PV_NODES),
                retail=retail,
                feed_in=0.85 * retail,
                vehicles=() if sunny else (car,),
                bus=load.bus,
            )
        )
    return Community(tuple(members), grid, power_factor=total_kw / float(np.hypot(total_kw, total_kvar)))
