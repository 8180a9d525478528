"""The `simulate` command."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from feederbook_oracle.workers import SchedulerOption, WorkersOption, workers
from feederbook_runtime.options import JsonOption
from feederbook_runtime.printing import print_json, print_line, print_note, progress
from feederbook_studies.reports.writing import ReportOption, check_report, save_report


def simulate(
    path: Annotated[
        Path, typer.Argument(metavar="SCENARIO.toml", help="The grid, the homes and the schemes.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="A new or empty folder, or that of a run to resume.")
    ],
    chain: Annotated[
        bool, typer.Option("--chain", help="Trade through the contract, on an embedded chain. It is slower.")
    ] = False,
    scheduler: SchedulerOption = None,
    count: WorkersOption = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate a market before opening it, and compare it with today's practice.

    After an interruption, the same command goes on from the last day that it finished.
    """
    check_report(report, out)
    # Help should not wait for pandapower to import.
    from feederbook_studies.simulation.run.jobs import mapper_on
    from feederbook_studies.simulation.run.runner import run_scenario
    from feederbook_studies.simulation.scenario.reading import read_scenario
    from feederbook_studies.simulation.summary.document import document_of
    from feederbook_studies.simulation.summary.printing import print_comparison

    print_note(f"Reading {path}")
    scenario = read_scenario(path)
    for note in scenario.notes:
        print_note(note)
    has_run = False

    @contextmanager
    def watch(done: int, total: int) -> Iterator[Callable[[], None]]:
        nonlocal has_run
        has_run = True
        if done:
            print_note(f"Resuming: {done} of {total} days are done.")
        try:
            with progress("Simulating each day under each scheme", total - done) as advance:
                yield advance
        except KeyboardInterrupt:
            print_note("Interrupted. The same command goes on from here.")
            raise

    with workers(scheduler, count) as pool:
        simulation = run_scenario(scenario, out, on_chain=chain, watch=watch, mapper=mapper_on(pool))
    if not has_run:
        print_note(f"{out} holds this run, finished. Nothing was simulated again.")
    if as_json:
        print_json(document_of(simulation))
    else:
        print_comparison(simulation)
        print_line()
        print_line(f"The tables and summary.json are in {out}")
    if report:
        from feederbook_studies.simulation.report.content import report_of

        save_report(report, report_of(scenario, simulation), as_json)
