"""Checks a result of the DC model by the exact equations, which also see voltage and losses."""

from collections.abc import Sequence

from feederbook_contracts import InputError, Phase
from feederbook_oracle.grid.circuit import DivergedError, Model
from feederbook_oracle.grid.envelope import Envelope
from feederbook_oracle.grid.flow.network import Connection, Network
from feederbook_oracle.grid.grid import Grid, Load
from feederbook_oracle.grid.limits import Limits


def exact_model(grid: Grid, loads: Sequence[Load]) -> Model:
    """Three-phase if anything is unbalanced and the grid has the data for it, else balanced."""
    if not grid.unbalanced and all(load.phase == Phase.ABC for load in loads):
        return Model.AC
    try:
        return grid.circuit(Model.THREE_PHASE).model
    except InputError:
        return Model.AC


def dc_warning(grid: Grid, base: Sequence[Load], added: Sequence[Load], limits: Limits) -> str | None:
    """What is wrong with the exact flow of loads that the DC model let through, if anything is."""
    if not added:
        return None
    model = exact_model(grid, [*base, *added])
    network = Network.of(grid, model, base, [Connection(load.bus, load.phase) for load in added])
    try:
        envelope = Envelope(network, limits)
        readings = envelope.worst(network.solve([-load.power_kw for load in added]))
    except DivergedError:
        found = "has no solution: the voltage would collapse"
    else:
        if not (broken := [reading.breach for reading in readings if reading.violated]):
            return None
        found = f"shows {' and '.join(broken)}"
    return (
        f"The dc model accepts this result, but its {model} flow {found}. "
        f"The oracle would not post it. Use the {model} model."
    )
