"""The `inspect` group."""

import typer

from feederbook_studies.inspecting.grid.command import grid
from feederbook_studies.inspecting.meter import meter
from feederbook_studies.inspecting.prices.command import prices

app = typer.Typer(no_args_is_help=True)
for _command in meter, prices, grid:
    app.command()(_command)
