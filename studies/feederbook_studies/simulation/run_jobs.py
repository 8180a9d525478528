"""A run as jobs, one for each variant and scheme. A job writes no file, so it may run anywhere."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from feederbook_studies.simulation.day import State, run_day
from feederbook_studies.simulation.results_tables import DayTables
from feederbook_studies.simulation.scenario import Variant
from feederbook_studies.simulation.schemes import Scheme


@dataclass(frozen=True, slots=True)
class Job:
    """The days from `first_day` on. `state` is what the day before left."""

    number: int
    variant: Variant
    scheme: Scheme
    on_chain: bool = False
    first_day: int = 0
    state: State | None = None


@dataclass(frozen=True, slots=True, eq=False)
class DoneDay:
    job: int
    index: int
    tables: DayTables
    state: State


Mapper = Callable[[Callable[[Job], Iterable[DoneDay]], Sequence[Job]], Iterable[Iterable[DoneDay]]]
"""Like `map`, but jobs may end in any order. One that crosses processes makes a list of each job's days."""


def days_of(job: Job) -> Iterator[DoneDay]:
    world, state = job.variant.world(), job.state
    for index in range(job.first_day, len(world.days)):
        tables, state = run_day(world, index, job.scheme, state, on_chain=job.on_chain)
        yield DoneDay(job.number, index, tables, state)
