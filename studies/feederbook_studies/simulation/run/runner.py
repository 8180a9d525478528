"""A whole scenario: every variant under every scheme, going on from what its folder holds."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from itertools import chain, product
from pathlib import Path

from feederbook_studies.simulation.output.checkpoints import Checkpoints
from feederbook_studies.simulation.output.files import read_results, write_results
from feederbook_studies.simulation.output.folder import Folder, first_version_digest
from feederbook_studies.simulation.results.columns import DayTables
from feederbook_studies.simulation.results.totals import results_of
from feederbook_studies.simulation.run.finished import RunInfo, Simulation, simulation_of
from feederbook_studies.simulation.run.jobs import Job, Mapper, days_of
from feederbook_studies.simulation.scenario.reading import Scenario

Watch = Callable[[int, int], AbstractContextManager[Callable[[], None]]]
"""Takes the days done and the days in all, and yields a function to call after each further day."""


def unwatched(done: int, total: int) -> AbstractContextManager[Callable[[], None]]:
    return nullcontext(lambda: None)


def run_scenario(
    scenario: Scenario,
    out: Path | None = None,
    *,
    on_chain: bool = False,
    watch: Watch = unwatched,
    mapper: Mapper = map,
) -> Simulation:
    """Without `out` nothing is written. A folder that holds this run, finished, is only read."""
    if out and scenario.first_version and scenario.first_version.digest == first_version_digest(out):
        scenario = scenario.first_version
    about = RunInfo.of(scenario, on_chain)
    if out is None:
        return _run(scenario, about, None, watch, mapper)
    with Folder(out, scenario.name, scenario.digest, on_chain) as folder:
        if folder.finished:
            simulation = read_results(out)
        else:
            simulation = _run(scenario, about, folder.checkpoints, watch, mapper)
            write_results(out, simulation)
        folder.drop_checkpoints()
    return simulation


def _run(
    scenario: Scenario, about: RunInfo, saved: Checkpoints | None, watch: Watch, mapper: Mapper
) -> Simulation:
    days: list[list[DayTables]] = []
    waiting: list[Job] = []
    for number, (at, scheme) in enumerate(product(range(len(about.variants)), about.schemes)):
        job = Job(number, scenario.variants[at], scheme, about.on_chain)
        days.append([])
        for day in saved.read(number) if saved else ():
            days[number].append(day.tables)
            job = replace(job, first_day=day.index + 1, state=day.state)
        if job.first_day < about.variants[at].days:
            waiting.append(job)

    width = len(about.schemes)
    with watch(sum(map(len, days)), width * sum(each.days for each in about.variants)) as advance:
        for day in chain.from_iterable(mapper(days_of, waiting)):
            if saved:
                saved.write(day)
            days[day.job].append(day.tables)
            advance()
    variants = [results_of(chain(*days[first : first + width])) for first in range(0, len(days), width)]
    return simulation_of(about, variants)
