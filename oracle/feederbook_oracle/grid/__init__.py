"""The physics: grids, their exact power flow, its sensitivities, and limits. It knows no orders.

`load_grid` reads a `Grid`, through `pandapower/` or `opendss/`. Either gives a `Circuit`, which is plain
linear algebra. `Network.of` adds a base case and reduces the circuit to its ports (`flow/`), and
`Network.solve` gives a `Flow`. An `Envelope` checks flows against `Limits`.

The public API is `__all__`, with the members that the manual names. The rest of Feederbook also uses an
*inner interface*, which may change in any release:

- the modules `circuit`, `drawing`, `envelope`, `exact` and `flow.extremes`;
- `Network.circuit`, `reduction`, `gather`, `feeding` and `loss_slopes`;
- `Flow.port_currents`, `phasors`, `magnitudes` and `phasor_slopes`;
- `Flows.port_currents` and `magnitudes`;
- `Grid.circuit`, `drawing`, `reference_flow` and `solved_as_filed`.
"""

from feederbook_oracle.grid.circuit import DivergedError, Model
from feederbook_oracle.grid.flow.network import Connection, Flow, Flows, Network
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
