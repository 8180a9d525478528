"""The configured grid, checked before anything on the chain comes to depend on it."""

from feederbook_contracts import InputError
from feederbook_oracle.grid import Grid, Model, load_grid
from feederbook_runtime.config.settings import Config
from feederbook_runtime.printing import print_warning
from feederbook_runtime.session import Session


def checked_grid(config: Config, loaded: Grid | None = None) -> Grid:
    """The grid, once it is known to suit the model that the oracle will use."""
    grid = loaded or _configured(config)
    grid.circuit(Model(config.grid.model or (Model.THREE_PHASE if grid.unbalanced else Model.AC)))
    for warning in grid.warnings:
        print_warning(warning)
    return grid


def market_grid(session: Session) -> Grid:
    """The configured grid, which must be the one that the market was deployed on."""
    grid_hash = session.market.deployment.grid_hash
    grid = _configured(session.config)
    if grid.fingerprint != grid_hash.hex():
        raise InputError(
            f"{grid.name} is not the grid that the market was deployed on, so its bus numbers may mean "
            f"other places. Set grid.source in {session.config.path} to that grid, "
            "and grid.typical_zero_sequence as it was then."
        )
    return grid


def _configured(config: Config) -> Grid:
    return load_grid(config.grid.source, typical_zero_sequence=config.grid.typical_zero_sequence)
