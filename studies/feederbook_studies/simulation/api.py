"""The simulator for Python programs."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from feederbook_studies.simulation.folder_results import read_results
from feederbook_studies.simulation.run import run_scenario
from feederbook_studies.simulation.run_outcome import Simulation
from feederbook_studies.simulation.scenario import read_scenario

__all__ = ["Simulation", "read_simulation", "simulate"]


def simulate(
    scenario: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    overrides: Mapping[str, object] | None = None,
    chain: bool = False,
) -> Simulation:
    """Run a scenario file. `out` is as the command's, and `overrides` set the file's keys by dotted name."""
    folder = None if out is None else Path(out)
    return run_scenario(read_scenario(Path(scenario), overrides), folder, on_chain=chain)


def read_simulation(folder: str | PathLike[str]) -> Simulation:
    """A finished run, from its folder alone."""
    return read_results(Path(folder))
