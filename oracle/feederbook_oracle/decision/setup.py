"""What a decision knows of the feeder, apart from its readings."""

import math
from dataclasses import dataclass

from feederbook_contracts import InputError
from feederbook_formats.base_case import Customer
from feederbook_oracle.grid import Grid
from feederbook_oracle.market import Rules


@dataclass(frozen=True, eq=False)
class FeederSetup:
    """A grid, its customers, and the `rules` that give its model, its limits and the slot's length.

    `customers` are every known meter, members or not. Their order does not matter.
    """

    grid: Grid
    rules: Rules
    customers: tuple[Customer, ...]
    power_factor: float = 0.95
    """Of every draw, lagging. A grid file's own is often a placeholder, so it is never used for a meter."""

    def __post_init__(self) -> None:
        if not (math.isfinite(self.power_factor) and 0.5 <= self.power_factor <= 1):
            raise InputError(
                f"The power factor is {self.power_factor:g}. Give one from 0.5 to 1, such as 0.95."
            )
