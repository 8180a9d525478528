"""`feederbook oracle`."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from feederbook_contracts import FeederbookError, InputError
from feederbook_formats.printing import print_json
from feederbook_formats.session import ConfigOption, JsonOption, PasswordFileOption, Session, WalletOption
from feederbook_oracle.service.logs import json_logs, log
from feederbook_oracle.service.status import print_status, read_status

app = typer.Typer(no_args_is_help=True, add_completion=False)

_GRACE_SECONDS = 10
_RETRIES = 3


class _CutShort(BaseException):
    """Not an `Exception`, so that it passes through the oracle's own handling of failures."""


@app.command()
def run(
    once: Annotated[
        bool, typer.Option("--once", help="Do what is due, then exit: 0 if all is well.")
    ] = False,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Clear each slot that closes, and settle or void it when that is due. Logs JSON lines to stderr.

    With --json it prints its last report on stdout as it stops.
    """
    with json_logs():
        try:
            well = _run(config, wallet, password_file, once, as_json)
        except _CutShort:
            well = not once
        except FeederbookError as error:
            log(logging.CRITICAL, "fatal", str(error))
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
        log(logging.INFO, "stopped", "The oracle has stopped.")
    raise typer.Exit(0 if well else 1)


def _run(
    config: Path | None, wallet: str | None, password_file: Path | None, once: bool, as_json: bool
) -> bool:
    from feederbook_oracle.service.daemon import Oracle, catch_up, serve

    session = Session.open(config, retries=_RETRIES)
    settings = session.config.oracle
    # A wrong chain or contract is said before a password is asked for.
    _ = session.market
    # Its own journal, so that a command run with the same wallet neither waits for it nor replays it.
    journal = settings.state_dir / "transactions.sqlite"
    sender = session.sender(wallet or settings.wallet, password_file, journal=journal)
    with _stopping_on_signals() as stop:
        oracle = Oracle(session, sender)
        well = not once
        with suppress(_CutShort):
            if once:
                well = catch_up(oracle, stop)
            else:
                serve(oracle, stop)
    if as_json:
        report = oracle.monitor.report()
        print_json({"healthy": not report.problems} | report.model_dump(mode="json"))
    return well


@contextmanager
def _stopping_on_signals() -> Iterator[threading.Event]:
    """The work in hand gets some seconds to end. Cutting it short is safe: the next run takes it up."""
    stop = threading.Event()
    asked = False

    def on_signal(number: int, _: object) -> None:
        nonlocal asked
        if asked:
            raise _CutShort
        asked = True
        # From another thread, as this one may have been interrupted while it held the event's lock.
        threading.Thread(target=stop.set).start()
        signal.alarm(_GRACE_SECONDS)

    before = {
        each: signal.signal(each, on_signal) for each in (signal.SIGTERM, signal.SIGINT, signal.SIGALRM)
    }
    try:
        yield stop
    finally:
        if asked:
            signal.alarm(0)
        for each, handler in before.items():
            signal.signal(each, handler)


@app.command()
def status(as_json: JsonOption = False, config: ConfigOption = None) -> None:
    """Show whether the oracle runs, its problems and the slots that wait. Exits 1 unless all is well."""
    session = Session.open(config)
    found = read_status(session)
    if as_json:
        print_json(found.model_dump(mode="json"))
    else:
        print_status(found, session)
    raise typer.Exit(0 if found.healthy else 1)
