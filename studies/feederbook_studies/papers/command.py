"""The `study` command."""

import importlib
import shutil
import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from feederbook_contracts import InputError
from feederbook_runtime.options import JsonOption, seed_option
from feederbook_runtime.printing import print_heading, print_json, print_line, print_note, print_table
from feederbook_studies.papers.study import Options, Study, findings_table
from feederbook_studies.reports.writing import ReportOption, check_report, save_report

_FLAGS = {
    "dc-clearing": ("--homes",),
    "block-auction": (),
    "continuous-auction": ("--seed", "--homes", "--prices"),
    "admm-community": ("--homes", "--prices"),
    "grid-impact": ("--seed", "--homes", "--prices"),
}
"""The studies, each a module of this package, and the inputs that each can use."""

_WIDEST = 100


def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"One of {', '.join(_FLAGS)}.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the plots.")] = Path("plots"),
    seed: Annotated[int | None, seed_option("By default 0.")] = None,
    short: Annotated[bool, typer.Option("--short", help="Run a small part, in seconds.")] = False,
    homes: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Real load and PV: CityLearn's Building_*.csv.")
    ] = None,
    prices: Annotated[Path | None, typer.Option(metavar="FILE", help="Real day-ahead prices.")] = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Rerun a paper's study: print its figures beside ours, and draw its main plots."""
    _check_flags(name, {"--seed": seed, "--homes": homes, "--prices": prices})
    options = _options(seed or 0, short, homes, prices)
    check_report(report, out)
    # Help and a mistyped name should not wait for matplotlib to import.
    from feederbook_studies.papers.drawing import check_folder, save_plots

    check_folder(out, name)
    print_note(f"Running {name}{', shortened' * short}.")
    found: Study = importlib.import_module(f"{__package__}.{name.replace('-', '_')}.experiment").run(options)
    if as_json:
        print_json(_document(found, save_plots(found.plots, out, name)))
    else:
        _print(found)
        print_heading("Plots")
        for path in save_plots(found.plots, out, name):
            print_line(str(path))
    if report:
        from feederbook_studies.papers.report import report_of

        save_report(report, report_of(name, options, found, seeded="--seed" in _FLAGS[name]), as_json)


def _check_flags(name: str, given: dict[str, object]) -> None:
    if name not in _FLAGS:
        raise InputError(f"There is no study {name!r}. Choose one of {', '.join(_FLAGS)}.")
    for flag, value in given.items():
        if value is not None and flag not in _FLAGS[name]:
            takers = ", ".join(other for other, flags in _FLAGS.items() if flag in flags)
            raise InputError(f"{name} has no use for {flag}. Leave it out: it is for {takers}.")


def _options(seed: int, short: bool, homes: Path | None, prices: Path | None) -> Options:
    if seed < 0:
        raise InputError(f"--seed must be 0 or more, not {seed}.")
    try:
        if homes and not homes.is_dir():
            raise InputError(f"--homes: {homes} is not a folder. Give one with CityLearn's Building_*.csv.")
        if prices and not prices.is_file():
            raise InputError(f"--prices: {prices} is not a file. Give a file of day-ahead prices.")
    except OSError as error:
        raise InputError(f"{error.filename} cannot be read ({error.strerror}). Check the path.") from None
    return Options(seed, short, homes, prices)


def _document(found: Study, paths: list[Path]) -> dict[str, object]:
    return {
        "title": found.title,
        "headline": found.headline,
        "findings": [asdict(each) for each in found.findings],
        "plots": [str(path) for path in paths],
        **found.fields,
    }


def _print(found: Study) -> None:
    width = min(shutil.get_terminal_size().columns, _WIDEST)
    table, marks = findings_table(found)
    for line in textwrap.wrap(found.title, width):
        print_heading(line)
    for line in ("", *textwrap.wrap(found.headline, width), ""):
        print_line(line)
    print_table(*table)
    print_line()
    for note, mark in marks.items():
        print_line(textwrap.fill(f"{mark} {note}".strip(), width, subsequent_indent=" " * len(mark)))
    if marks:
        print_line()
