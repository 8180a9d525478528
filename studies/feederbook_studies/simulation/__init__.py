"""The simulator: a scenario, its days under each scheme, and their tables."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from feederbook_studies.simulation.api import Simulation, read_simulation, simulate

__all__ = ["Simulation", "read_simulation", "simulate"]


def __getattr__(name: str) -> object:
    """On first use, because the command's help imports this package and should not wait for pandapower."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.api"), name)
