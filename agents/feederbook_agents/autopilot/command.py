"""`feederbook autopilot`."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from feederbook_agents.options import HomeArgument
from feederbook_contracts import FeederbookError
from feederbook_formats.meters import MeterHints
from feederbook_runtime import options
from feederbook_runtime.meter_options import with_meter_hints
from feederbook_runtime.printing import print_note, print_warning
from feederbook_runtime.stopping import interruptible

if TYPE_CHECKING:
    from feederbook_agents.autopilot.runner import Runner

_POLL_SECONDS = 5.0


@with_meter_hints
def autopilot(
    home: HomeArgument,
    *,
    hints: MeterHints,
    history: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="Earlier meter readings. The home's file is read again as it grows."
        ),
    ],
    strategy: Annotated[
        str, typer.Option(metavar="NAME", help="truthful, zero-intelligence, zip, or your own module:Class.")
    ] = "zip",
    budget: Annotated[
        str, typer.Option(metavar="AMOUNT", help="The most that a local day's orders can cost.")
    ] = "10",
    ahead: Annotated[int, typer.Option(metavar="N", min=1, help="How many open slots to order for.")] = 4,
    dry_run: options.DryRunOption = False,
    once: options.OnceOption = False,
    config: options.ConfigOption = None,
    wallet: options.WalletOption = None,
    password_file: options.PasswordFileOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Forecast from the home's meter, plan, and place orders, slot after slot until stopped.

    With --once or --dry-run it does one round.
    """
    with _until_stopped(), interruptible():
        # Only now: the solvers take seconds to load, and --help needs none.
        from feederbook_agents.autopilot.runner import Runner, Settings
        from feederbook_client.cli.wallet_session import WalletSession
        from feederbook_runtime.arguments import parse_money

        settings = Settings(home, history, hints, strategy, parse_money(budget), ahead, dry_run, as_json)
        runner = Runner(WalletSession(config, wallet, password_file), settings)
        if once or dry_run:
            runner.round()
        else:
            _run_forever(runner)


def _run_forever(runner: "Runner") -> None:
    """Run a round whenever one is due, and retry after failures.

    Before the first good round, only a node's failure is retried. After it every failure is, since the
    cause may be temporary: a meter file may be half written, for one.
    """
    from feederbook_contracts.chain import NodeError

    last_error = None
    while True:
        try:
            if runner.due():
                runner.round()
                sys.stdout.flush()
            if last_error:
                print_note("The autopilot is working again.")
            last_error = None
        except FeederbookError as error:
            if not (runner.under_way or isinstance(error, NodeError)):
                raise
            if str(error) != last_error:
                print_warning(f"{error} The autopilot keeps trying.")
            last_error = str(error)
        time.sleep(_POLL_SECONDS)


@contextmanager
def _until_stopped() -> Iterator[None]:
    """End quietly on an interrupt. That is always safe: the next round reads the journal and chain."""
    try:
        yield
    except KeyboardInterrupt:
        print_note("Stopped. Orders that were placed stand: see them with feederbook orders")
