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
    """Run the scenario file at `scenario`, as `feederbook simulate` does, and return its tables.

    - `out` is a folder for results and checkpoints. An interrupted run continues from it, and a finished
      one is only read. Without it, nothing is written.
    - `overrides` set the file's keys by dotted name, such as `{"pv.share": 0.5}`.
    - `chain` runs the schemes that check the network through the contract, on an embedded chain.
    - `scheduler` is the address of a Dask scheduler, and `workers` a number of local processes to use in
      its place.

    Raises `InputError` for a bad scenario or a folder that holds something else, and `FeederbookError` if
    the feeder's voltage collapses.
    """
    folder = None if out is None else Path(out)
    read = read_scenario(Path(scenario), overrides)
    with open_workers(scheduler, workers) as pool:
        return run_scenario(read, folder, on_chain=chain, mapper=mapper_on(pool))


def read_simulation(folder: str | PathLike[str]) -> Simulation:
    """Read the finished run in `folder`, without its scenario or data files.

    Raises `InputError` if the folder holds no finished run, or its files are damaged, changed or of another
    format version.
    """
    return read_results(Path(folder))
