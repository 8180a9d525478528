"""A run as jobs, one for each variant and scheme. A job writes no file, so it may run anywhere."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

from feederbook_oracle.workers import Shared, Workers
from feederbook_studies.simulation.day.loop import State, run_day
from feederbook_studies.simulation.results.columns import DayTables
from feederbook_studies.simulation.schemes import Scheme
from feederbook_studies.simulation.world import World


class HasWorld(Protocol):
    def world(self) -> World: ...


@dataclass(frozen=True, slots=True)
class Job:
    """The days from `first_day` on. `state` is what the day before left."""

    number: int
    variant: HasWorld
    scheme: Scheme
    on_chain: bool = False
    first_day: int = 0
    state: State | None = None


@dataclass(frozen=True, slots=True, eq=False)
class DayResult:
    """The tables of day `index` of the job numbered `job`, and the state that the next day starts from."""

    job: int
    index: int
    tables: DayTables
    state: State


Mapper = Callable[[Callable[[Job], Iterable[DayResult]], Sequence[Job]], Iterable[Iterable[DayResult]]]
"""Like `map`, but the days of different jobs may come in any order."""


def days_of(job: Job) -> Iterator[DayResult]:
    world, state = job.variant.world(), job.state
    for index in range(job.first_day, len(world.days)):
        tables, state = run_day(world, index, job.scheme, state, on_chain=job.on_chain)
        yield DayResult(job.number, index, tables, state)


def mapper_on(workers: Workers) -> Mapper:
    return map if workers.in_process else partial(_day_by_day, workers)


@dataclass(frozen=True, slots=True)
class _SharedWorld:
    worlds: Shared[Sequence[World]]
    at: int

    def world(self) -> World:
        return self.worlds.get()[self.at]


def _day_by_day(
    workers: Workers, work: Callable[[Job], Iterable[DayResult]], jobs: Sequence[Job]
) -> Iterator[list[DayResult]]:
    """Each day comes back as it ends, so a dead worker or an interruption loses one day of a job at most."""
    worlds = [job.variant.world() for job in jobs]
    # As one value, so that variants that have one grid here have one on each worker.
    shared = workers.share(worlds)
    running: dict[Future[DayResult], tuple[Job, int]] = {}
    for at, job in enumerate(jobs):
        job = replace(job, variant=_SharedWorld(shared, at))
        running[workers.submit(_first_day, work, job)] = job, len(worlds[at].days)
    while running:
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            (job, days), day = running.pop(future), future.result()
            if day.index + 1 < days:
                job = replace(job, first_day=day.index + 1, state=day.state)
                running[workers.submit(_first_day, work, job)] = job, days
            yield [day]


def _first_day(work: Callable[[Job], Iterable[DayResult]], job: Job) -> DayResult:
    return next(iter(work(job)))
