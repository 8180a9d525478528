"""A home's devices, described once for every planner."""

from feederbook_agents.devices.description import Home
from feederbook_agents.devices.files import HomesFile, read_homes
from feederbook_agents.devices.home import Battery, HomeDay, Trip, Vehicle
from feederbook_agents.devices.horizon import Horizon
from feederbook_agents.devices.schedule import Schedule, StoreSchedule

__all__ = [
    "Battery",
    "Home",
    "HomeDay",
    "HomesFile",
    "Horizon",
    "Schedule",
    "StoreSchedule",
    "Trip",
    "Vehicle",
    "read_homes",
]
