"""The `feederbook oracle` commands: `run` and `status`, for one market or a fleet."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

import typer

from feederbook_contracts import FeederbookError, InputError
from feederbook_oracle.service.fleet.files import ConfigsOption, fleet_files
from feederbook_oracle.service.fleet.status import print_fleet_status, read_fleet_status
from feederbook_oracle.service.health.logs import json_logs, log
from feederbook_oracle.service.health.status import print_status, read_status
from feederbook_oracle.workers import SchedulerOption, WorkersOption, workers
from feederbook_runtime.options import OnceOption
from feederbook_runtime.printing import print_json
from feederbook_runtime.session import JsonOption, PasswordFileOption, Session, WalletOption

app = typer.Typer(no_args_is_help=True, add_completion=False)

_GRACE_SECONDS = 10
_RETRIES = 3


class _Interrupted(BaseException):
    """Not an `Exception`, so that it passes through the oracle's own handling of failures."""


@dataclass(frozen=True, slots=True)
class _RunOptions:
    wallet: str | None
    password_file: Path | None
    scheduler: str | None
    count: int | None
    once: bool


@app.command()
def run(
    once: OnceOption = False,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    config: ConfigsOption = None,
    scheduler: SchedulerOption = None,
    count: WorkersOption = None,
    as_json: JsonOption = False,
) -> None:
    """Clear each slot that closes, and settle or void it when that is due. Logs JSON lines to stderr.

    It serves one market or many. With --json it prints its last report on stdout as it stops.
    """
    with json_logs():
        try:
            options = _RunOptions(wallet, password_file, scheduler, count, once)
            if files := fleet_files(config or []):
                healthy, report = _run_fleet(files, options)
            else:
                healthy, report = _run_market(config[0] if config else None, options)
            if as_json:
                print_json(report)
        except _Interrupted:
            healthy = not once
        except FeederbookError as error:
            log(logging.CRITICAL, "fatal", str(error))
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
        log(logging.INFO, "stopped", "The oracle has stopped.")
    raise typer.Exit(0 if healthy else 1)


def _run_market(config: Path | None, options: _RunOptions) -> tuple[bool, dict[str, object]]:
    from feederbook_contracts.chain import NodeError
    from feederbook_oracle.service.daemon import Oracle, catch_up, serve
    from feederbook_oracle.service.feeder.live import stored_market
    from feederbook_oracle.service.fleet.threads import safe_for_threads
    from feederbook_oracle.service.server import health_of
    from feederbook_oracle.service.starting import start_oracle

    session = Session.open(config, retries=_RETRIES)
    settings = session.config.oracle
    try:
        # A wrong chain or contract is reported before a password is asked for.
        _ = session.market
    except NodeError:
        if options.once or not (session.config.limits.connections and stored_market(session)):
            raise
    # Limits are planned on a thread of their own.
    threads = safe_for_threads() if session.config.limits.connections else nullcontext()
    with workers(options.scheduler, options.count) as pool, threads:
        account = session.unlock(options.wallet or settings.wallet, options.password_file)
        with _stop_on_signals() as stop:
            oracle = start_oracle(session, account, pool, stop, may_wait=not options.once)
            if not isinstance(oracle, Oracle):
                return True, health_of(oracle)
            healthy = not options.once
            with suppress(_Interrupted):
                if options.once:
                    with oracle.state.locked():
                        healthy = catch_up(oracle, stop)
                else:
                    serve(oracle, stop)
    return healthy, health_of(oracle.monitor)


def _run_fleet(files: list[Path], options: _RunOptions) -> tuple[bool, dict[str, object]]:
    from feederbook_oracle.service.fleet.supervisor import Fleet

    with workers(options.scheduler, options.count) as pool:
        fleet = Fleet(files, pool, options.wallet, options.password_file, retries=_RETRIES)
        healthy = not options.once
        with _stop_on_signals() as stop, suppress(_Interrupted):
            healthy = fleet.run(stop, once=options.once)
    return healthy, fleet.health()


@contextmanager
def _stop_on_signals() -> Iterator[threading.Event]:
    """Yields an event that SIGTERM or SIGINT sets.

    The work in hand then has some seconds to end. After those, or on a second signal, `_Interrupted` is
    raised, which is safe because the next run takes the work up again.
    """
    stop = threading.Event()
    signalled = False

    def on_signal(number: int, _: object) -> None:
        nonlocal signalled
        if signalled:
            raise _Interrupted
        signalled = True
        # From another thread, as this one may have been interrupted while it held the event's lock.
        threading.Thread(target=stop.set).start()
        signal.alarm(_GRACE_SECONDS)

    before = {
        each: signal.signal(each, on_signal) for each in (signal.SIGTERM, signal.SIGINT, signal.SIGALRM)
    }
    try:
        yield stop
    finally:
        if signalled:
            signal.alarm(0)
        for each, handler in before.items():
            signal.signal(each, handler)


@app.command()
def status(as_json: JsonOption = False, config: ConfigsOption = None) -> None:
    """Show whether the oracle runs, its problems and the slots that wait. Exits 1 unless all is well."""
    if files := fleet_files(config or []):
        fleet = read_fleet_status(files)
        if as_json:
            print_json(fleet.model_dump(mode="json"))
        else:
            print_fleet_status(fleet)
        raise typer.Exit(0 if fleet.healthy else 1)
    session = Session.open(config[0] if config else None)
    found = read_status(session)
    if as_json:
        print_json(found.model_dump(mode="json"))
    else:
        print_status(found, session)
    raise typer.Exit(0 if found.healthy else 1)
