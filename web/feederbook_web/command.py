"""`feederbook dashboard`."""

import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from feederbook_runtime.options import ConfigOption, JsonOption
from feederbook_runtime.printing import print_json, print_line, print_note, print_warning
from feederbook_runtime.stopping import interruptible

_PORT = 8750


def dashboard(
    port: Annotated[
        int,
        typer.Option(min=0, max=65535, metavar="PORT", help="The dashboard's port. 0 takes any free one."),
    ] = _PORT,
    no_grid: Annotated[
        bool, typer.Option("--no-grid", help="Leave out the feeder, and never load the grid model.")
    ] = False,
    tariff_file: Annotated[
        Path | None,
        typer.Option("--tariff", metavar="FILE", help="The retail tariff to count savings against."),
    ] = None,
    index: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The index. By default in dashboard/, beside the market's file."),
    ] = None,
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Discard the index, and read the chain again.")
    ] = False,
    public: Annotated[
        bool,
        typer.Option("--public", help="Allow other machines. Leaves out the feeder, readings and names."),
    ] = False,
    host: Annotated[
        str,
        typer.Option(metavar="ADDRESS", help="The address to listen on. Beyond loopback it takes --public."),
    ] = "127.0.0.1",
    host_names: Annotated[
        list[str] | None,
        typer.Option(
            "--allow-host",
            metavar="NAME",
            help="With --public, a host name to answer to. Repeat it for several.",
        ),
    ] = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the market in a web page that keeps itself current. It only reads, and opens no wallet."""
    from feederbook_formats.tariffs import read_tariff
    from feederbook_runtime.session import Session
    from feederbook_web.serving import serving

    # No retries: the index asks again by itself, and meanwhile the pages say that the node is silent.
    session = Session.open(config, retries=0)
    settings = session.config
    tariff = read_tariff(tariff_file, settings.zone) if tariff_file else None
    if tariff and tariff.currency not in (None, settings.currency):
        print_warning(
            f"{tariff_file} is in {tariff.currency} and the market in {settings.currency}. "
            "Savings count one as the other."
        )
    with (
        suppress(KeyboardInterrupt),
        interruptible(),
        serving(
            session,
            port,
            host,
            public=public,
            host_names=host_names or (),
            grid=not no_grid,
            tariff=tariff,
            index=index,
            rebuild=rebuild,
        ) as url,
    ):
        if as_json:
            print_json({"url": url, "market": settings.market.address, "public": public})
        else:
            print_line(f"The dashboard of {settings.name} is at {url}")
        sys.stdout.flush()
        if public:
            print_note(f"It listens on {host} with no login, and leaves out the feeder and the homes' names.")
        print_note("Ctrl-C stops it.")
        threading.Event().wait()
    print_note("The dashboard has stopped.")
