"""`feederbook inspect grid`."""

from typing import Annotated

import typer

from feederbook_runtime.options import JsonOption, TypicalZeroSequenceOption
from feederbook_runtime.printing import print_json, print_warning


def grid(
    source: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="A pandapower or OpenDSS file, or a name such as ieee-european-lv."
        ),
    ],
    typical_zero_sequence: TypicalZeroSequenceOption = False,
    list_all: Annotated[bool, typer.Option("--all", help="List every connection, however many.")] = False,
    _timezone: Annotated[str | None, typer.Option("--timezone", hidden=True)] = None,
    as_json: JsonOption = False,
) -> None:
    """Show how a grid is read: its size, its own engine's power flow, and its connections."""
    from feederbook_oracle.grid import load_grid
    from feederbook_studies.inspecting.grid.survey import print_survey, survey, survey_document

    found = survey(load_grid(source, typical_zero_sequence=typical_zero_sequence))
    for warning in found.warnings:
        print_warning(warning)
    if as_json:
        print_json(survey_document(found))
    else:
        print_survey(found, list_all)
