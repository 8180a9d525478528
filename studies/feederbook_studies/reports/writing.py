"""The `--report` flag: where a report may go, and writing it. The web package is imported only to write."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from feederbook_contracts import InputError
from feederbook_formats.atomic import write_whole
from feederbook_runtime.printing import print_line, print_note

if TYPE_CHECKING:
    from feederbook_web.report.content import Report

ReportOption = Annotated[
    Path | None, typer.Option("--report", metavar="FILE", help="Also write a report, as one HTML file.")
]
Tabled = tuple[Sequence[str], Sequence[Sequence[object]], str]
"""Headers, rows and a title, for the terminal and the report alike."""

_VERSION = 1
_MAKER = "Feederbook report"
_MARK = f'<meta name="generator" content="{_MAKER} '.encode()
_HEAD_BYTES = 256
_WAY_OUT = "Give --report another file."


def is_report(path: Path) -> bool:
    if path.suffix.lower() not in (".html", ".htm") or not path.is_file():
        return False
    with path.open("rb") as stream:
        return _MARK in stream.read(_HEAD_BYTES)


def check_report(path: Path | None, out: Path | None = None) -> None:
    """Refuse a place where the report cannot go, or would replace anything but an earlier report.

    No input is a report, and no other output ends in .html. `out` is a folder that the command will make.
    """
    if path is None:
        return
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give --report a file, such as {path / 'report.html'}.")
        if path.exists() and not is_report(path):
            raise InputError(f"{path} is not a Feederbook report, so it is not replaced. {_WAY_OUT}")
        if path.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"A report is a web page. Give --report a name that ends in .html, not {path}.")
        target = path.resolve()
        if out is not None and out.resolve().is_relative_to(target):
            raise InputError(f"--out needs {path} as a folder. {_WAY_OUT}")
        nearest = next(each for each in target.parents if each.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file, so it cannot hold the report. {_WAY_OUT}")
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). {_WAY_OUT}") from None
    except RuntimeError:
        raise InputError(f"{path} cannot be written (its links form a loop). {_WAY_OUT}") from None


def save_report(path: Path, report: "Report", as_json: bool) -> None:
    """Call it after the results are printed, so that a full disk cannot lose them."""
    from feederbook_web.report.page import page_of

    page = page_of(report, f"{_MAKER} {_VERSION}")
    # Again, since the work may have taken hours.
    check_report(path)
    # A file's name can hold bytes that are not UTF-8.
    write_whole(path, page.encode(errors="replace"), 0o644)
    said = f"The report is in {path.absolute()}"
    if as_json:
        print_note(said)
    else:
        print_line(f"\n{said}")
