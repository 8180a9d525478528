"""The physics: grids, their exact power flow, its sensitivities, and limits. It knows no orders."""

from feederbook_oracle.grid.circuit import Model
from feederbook_oracle.grid.errors import DivergedError
from feederbook_oracle.grid.flow.batch import Flows
from feederbook_oracle.grid.flow.network import Connection, Flow, Network
from feederbook_oracle.grid.grid import Grid, Load
from feederbook_oracle.grid.limits import Limit, Limits, Reading
from feederbook_oracle.grid.loading import from_pandapower, load_grid

__all__ = [
    "Connection",
    "DivergedError",
    "Flow",
    "Flows",
    "Grid",
    "Limit",
    "Limits",
    "Load",
    "Model",
    "Network",
    "Reading",
    "from_pandapower",
    "load_grid",
]
