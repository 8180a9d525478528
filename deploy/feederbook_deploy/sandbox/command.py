"""`feederbook sandbox`. Only starting one imports the oracle and the embedded chain."""

import logging
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from feederbook_contracts import InputError, units
from feederbook_deploy.sandbox.folder import CONFIG
from feederbook_deploy.sandbox.running import run_sandbox
from feederbook_runtime import printing
from feederbook_runtime.options import ConfigOption, JsonOption
from feederbook_runtime.stopping import interruptible

if TYPE_CHECKING:
    from feederbook_deploy.sandbox.live import Sandbox
    from feederbook_deploy.sandbox.remote import Advance
    from feederbook_runtime.config.settings import Config

app = typer.Typer(add_completion=False)

DirOption = Annotated[Path | None, typer.Option("--dir", metavar="DIR", help="The sandbox's folder.")]

_WELCOME = """\
The sandbox is ready: a market on the IEEE European LV test feeder, in play money.
Its node is {url}, and its clock is in {zone}.
Wallets home-1 to home-55 each have {deposit} {currency} in the market and {spare} more to deposit.
Their load and sun are synthetic, and each follows an export limit.

Watch it in a browser: {dashboard}

In another terminal, try:

  export FEEDERBOOK_CONFIG={config}
  feederbook sell 1 --price 0.10 --wallet home-1
  feederbook buy 1 --price 0.20 --wallet home-2
  feederbook book
  feederbook sandbox advance 2
  feederbook statement --wallet home-1
  feederbook why --slot "tomorrow 12:00" --wallet home-20

Ctrl-C stops it. The next start begins a fresh market."""


@app.callback(invoke_without_command=True)
def sandbox(
    context: typer.Context,
    folder: DirOption = None,
    port: Annotated[
        int,
        typer.Option(metavar="PORT", min=0, max=65535, help="The node's port. 0 takes any free one."),
    ] = 0,
    dashboard_port: Annotated[
        int,
        typer.Option(
            metavar="PORT",
            min=0,
            max=65535,
            help="The dashboard's port. 0, or one in use, takes any free one.",
        ),
    ] = 0,
    as_json: JsonOption = False,
) -> None:
    """Run a whole market on this machine, in play money: chain, 55 homes, oracle, meter and dashboard."""
    if context.invoked_subcommand:
        context.obj = folder, as_json
        return
    if folder is None:
        raise InputError("The sandbox needs a folder for its files. Run: feederbook sandbox --dir sandbox")
    with suppress(KeyboardInterrupt), interruptible(), _printed_logs():
        printing.print_note("Starting the sandbox.")
        with run_sandbox(folder, port, dashboard_port=dashboard_port) as running:
            _welcome(running, as_json)
            running.wait()
    printing.print_note("The sandbox has stopped.")


@app.command()
def advance(
    context: typer.Context,
    slots: Annotated[int, typer.Argument(metavar="N", help="How many slots.")] = 1,
    folder: DirOption = None,
    config_path: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Move the clock N slots, and wait for the oracle and the meter to catch up."""
    from feederbook_deploy.sandbox import remote

    remote.require_slots(slots)
    config = _config(folder or context.obj[0], config_path)
    outcome = remote.Advance.model_validate(remote.ask(config, remote.ADVANCE, slots))
    (_print_advance_json if as_json or context.obj[1] else _print_advance)(outcome, config)


@app.command()
def fund(
    context: typer.Context,
    wallet: Annotated[str, typer.Argument(metavar="WALLET", help="An address, or a wallet's name.")],
    folder: DirOption = None,
    config_path: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Give a wallet of your own gas money and tokens."""
    from feederbook_contracts.chain import connect
    from feederbook_deploy.sandbox import remote
    from feederbook_runtime.session import Session

    config = _config(folder or context.obj[0], config_path)
    address = Session(config, connect(config.chain.rpc_url)).address_of(wallet)
    given_nano = int(remote.ask(config, remote.FUND, address))
    if as_json or context.obj[1]:
        printing.print_json({"address": address, "tokens": units.money(given_nano)})
    else:
        printing.print_line(
            f"Gave {wallet} gas money, and {units.money_text(given_nano)} {config.currency} to deposit."
        )


def _config(folder: Path | None, flag: Path | None) -> "Config":
    from feederbook_runtime.config.settings import config_path, load_config

    if folder and flag:
        raise InputError("Name the sandbox with --dir or with --config, not both.")
    path = config_path(folder / CONFIG if folder else flag)
    if not path.exists():
        raise InputError(
            f"There is no {path}. Name a running sandbox's folder with --dir, "
            f"or start one with: feederbook sandbox --dir {shlex.quote(str(folder or 'sandbox'))}"
        )
    return load_config(path)


def _welcome(running: "Sandbox", as_json: bool) -> None:
    from feederbook_deploy.sandbox.setup import DEPOSIT_NANO, SPARE_NANO

    if as_json:
        printing.print_json(
            {
                "config": str(running.config_path),
                "rpc_url": running.url,
                "market": running.market.address,
                "dashboard_url": running.dashboard_url,
            }
        )
    else:
        welcome = _WELCOME.format(
            url=running.url,
            dashboard=running.dashboard_url,
            zone=running.config.timezone,
            deposit=units.money_text(DEPOSIT_NANO),
            spare=units.money_text(SPARE_NANO),
            currency=running.config.currency,
            config=shlex.quote(str(running.config_path)),
        )
        printing.print_line(welcome)
    sys.stdout.flush()


def _print_advance(outcome: "Advance", config: "Config") -> None:
    from feederbook_contracts.chain import Parameters
    from feederbook_runtime.arguments import format_slot, format_time

    times, zone = Parameters(outcome.slot_seconds), config.zone
    rows = [
        (
            format_slot(each.slot, times, zone),
            each.state,
            each.trades,
            printing.format_kwh(each.traded_wh),
            printing.format_kwh(each.cut_wh),
            ", ".join(each.cut_by),
        )
        for each in outcome.slots
    ]
    if rows:
        columns = 6 if any(each.cut_wh for each in outcome.slots) else 4
        headers = ("Slot", "State", "Trades", "Traded kWh", "Cut kWh", "Cut by")
        printing.print_table(headers[:columns], [row[:columns] for row in rows])
    else:
        printing.print_line("No slot with orders was cleared or settled.")
    printing.print_line(
        f"It is now {format_time(outcome.time, zone)}. "
        f"The next slot is {format_slot(outcome.next_slot, times, zone)}."
    )
    ends = [times.ends_at(each.slot) for each in outcome.slots if not each.state.finished]
    if ends and min(ends) <= outcome.time:
        printing.print_line("A delivered slot waits for its readings. Run: feederbook meter submit FILE")
    elif ends:
        printing.print_line("A cleared slot settles once it is delivered, so advance once more.")


def _print_advance_json(outcome: "Advance", config: "Config") -> None:
    from feederbook_runtime.arguments import iso_time

    slots = [
        {
            "slot": each.slot,
            "start": iso_time(each.slot * outcome.slot_seconds, config.zone),
            "state": each.state,
            "trades": each.trades,
            "traded_kwh": units.kwh(each.traded_wh),
            "cut_kwh": units.kwh(each.cut_wh),
            "cut_by": each.cut_by,
        }
        for each in outcome.slots
    ]
    printing.print_json(
        {"time": iso_time(outcome.time, config.zone), "next_slot": outcome.next_slot, "slots": slots}
    )


class _LogPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        (printing.print_warning if record.levelno >= logging.WARNING else printing.print_note)(
            record.getMessage()
        )


@contextmanager
def _printed_logs() -> Iterator[None]:
    """A terminal sees the oracle at work. A pipe gets only warnings, since nobody may be draining it."""
    handler = _LogPrinter()
    loggers = [
        logging.getLogger(name) for name in ("feederbook_oracle", "feederbook_deploy", "feederbook_web")
    ]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.addHandler(handler)
        logger.setLevel(logging.INFO if sys.stderr.isatty() else logging.WARNING)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.removeHandler(handler)
            logger.setLevel(level)
