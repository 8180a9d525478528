"""The simulator for Python programs."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from feederbook_oracle.workers import workers as open_workers
from feederbook_studies.simulation.output.files import read_results
from feederbook_studies.simulation.run.finished import Simulation
from feederbook_studies.simulation.run.jobs import mapper_on
from feederbook_studies.simulation.run.runner import run_scenario
from feederbook_studies.simulation.scenario.reading import read_scenario

__all__ = ["Simulation", "read_simulation", "simulate"]


def simulate(
    scenario: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    overrides: Mapping[str, object] | None = None,
    chain: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
) -> Simulation:
    """Run a scenario file. `overrides` set its keys by dotted name, and the rest are the command's flags."""
    folder = None if out is None else Path(out)
    read = read_scenario(Path(scenario), overrides)
    with open_workers(scheduler, workers) as pool:
        return run_scenario(read, folder, on_chain=chain, mapper=mapper_on(pool))


def read_simulation(folder: str | PathLike[str]) -> Simulation:
    """A finished run, from its folder alone."""
    return read_results(Path(folder))
