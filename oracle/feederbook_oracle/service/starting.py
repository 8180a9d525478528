"""Starts one market's oracle, and publishes its limits for as long as a node that is down prevents that."""

import logging
import threading
from functools import partial

from eth_account.signers.local import LocalAccount

from feederbook_contracts.chain import NodeError
from feederbook_contracts.chain.sending.sender import sign_message
from feederbook_oracle.service import daemon
from feederbook_oracle.service.attempts import Attempts
from feederbook_oracle.service.health.monitor import Monitor, stall_seconds
from feederbook_oracle.service.health.report import Task
from feederbook_oracle.service.publisher import Publisher
from feederbook_oracle.service.server import listening
from feederbook_oracle.service.state import JOURNAL, StateDirectory
from feederbook_oracle.workers import Workers
from feederbook_runtime.session import Session


def start_oracle(
    session: Session, account: LocalAccount, workers: Workers, stop: threading.Event, *, may_wait: bool
) -> daemon.Oracle | Monitor:
    """The oracle, or the monitor of the wait if `stop` is set first.

    A node that is down raises, unless it `may_wait` and has the oracle's copy of the market to publish from.
    """
    settings, started = session.config.oracle, []

    def start() -> None:
        # Its own journal, so that a command run with the same wallet neither waits for it nor replays it.
        sender = session.sender_of(account, settings.state_dir / JOURNAL)
        started.append(daemon.Oracle(session, sender, workers=workers))

    try:
        start()
        return started[0]
    except NodeError:
        address, retry_seconds = str(session.config.market.address), daemon.Tuning().retry_seconds
        monitor = Monitor(address, retry_seconds, stall_seconds(settings.poll_seconds))
        sign = partial(sign_message, account)
        if not may_wait or (publisher := Publisher.from_copy(session, sign, monitor, workers)) is None:
            raise

    state, attempts = StateDirectory(settings.state_dir), Attempts(monitor, stop)
    with state.locked(), listening(settings.port, None, state, monitor, publisher) as monitor.url:
        message = f"The oracle of {session.config.name} is publishing limits at {monitor.url}, with no node."
        monitor.log("waiting", message, logging.WARNING, url=monitor.url)
        while not stop.is_set():
            attempts.run(Task.NODE, None, start)
            if started:
                return started[0]
            publisher.step(attempts)
            monitor.end_pass(caught_up=False)
            attempts.run(Task.STATE, None, lambda: state.save_report(monitor.report()))
            stop.wait(settings.poll_seconds)
    return monitor
