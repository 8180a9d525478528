"""The grid and the rules that a market's file names."""

from feederbook_contracts import InputError, units
from feederbook_oracle.grid import Grid, Limits, Model, load_grid
from feederbook_oracle.market import FeeRule, Rules, Solver
from feederbook_oracle.market.mechanism import MECHANISMS
from feederbook_runtime.config.settings import Config


def configured_grid(config: Config) -> Grid:
    return load_grid(config.grid.source, typical_zero_sequence=config.grid.typical_zero_sequence)


def configured_rules(config: Config) -> Rules:
    """The rules that a market's file sets. The slot's length and the loss price come from the chain."""
    grid, oracle = config.grid, config.oracle
    if oracle.mechanism not in MECHANISMS:
        raise InputError(
            f"{config.path}: there is no mechanism {oracle.mechanism!r}. "
            f"Set oracle.mechanism to one of: {', '.join(MECHANISMS)}."
        )
    try:
        return Rules(
            mechanism=oracle.mechanism,
            model=Model(grid.model) if grid.model else None,
            limits=Limits(**grid.model_dump(exclude={"source", "typical_zero_sequence", "model"})),
            solver=Solver(oracle.solver),
            robust=oracle.robust,
            fee_rule=FeeRule(oracle.fee_rule) if oracle.fee_rule else None,
            line_price_micro=int(oracle.line_price * units.MICRO_PER_UNIT),
        )
    except InputError as error:
        raise InputError(f"{config.path}: {error}") from None
