"""`feederbook oracle run` in real processes, forked from a server that has done the slow imports once."""

import json
import multiprocessing
import os
import sys
from contextlib import contextmanager
from functools import partial
from http.client import HTTPConnection
from urllib.parse import urlsplit

from feederbook_client.root import run
from feederbook_oracle.service import command, daemon
from feederbook_runtime import session

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        "feederbook_oracle.service.command",
        "feederbook_oracle.service.daemon",
        "feederbook_oracle.grid.pandapower.sources",
        "feederbook_oracle.grid.pandapower.grid",
    ]
)


def _main(config, log, trades_per_chunk):
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), 2)
    daemon.Tuning = partial(daemon.Tuning, trades_per_chunk=trades_per_chunk, retry_seconds=0.1)
    session.DurableSender = partial(session.DurableSender, replace_after_seconds=0.5, timeout_seconds=3)
    command._GRACE_SECONDS = 1
    sys.exit(run(["oracle", "run", "--config", str(config)]))


class Daemon:
    """It has small chunks and short pauses, and is otherwise the command as it is."""

    def __init__(self, config, log, trades_per_chunk=1):
        self.log = log
        log.write_text("")
        self.process = _FORKS.Process(target=_main, args=(config, log, trades_per_chunk), daemon=True)
        self.process.start()

    def lines(self, event=None):
        """Fails on a line that is not JSON."""
        lines = map(json.loads, self.log.read_text().split("\n")[:-1])
        return [line for line in lines if event in (None, line["event"])]

    def url(self):
        started = self.lines("started")
        return started[0]["url"] if started else None

    def exit_code(self):
        self.process.join(60)
        return self.process.exitcode

    def kill(self):
        self.process.kill()
        return self.exit_code()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()


@contextmanager
def _connection(url):
    connection = HTTPConnection(urlsplit(url).netloc, timeout=30)
    try:
        yield connection
    finally:
        connection.close()


def fetch(url, path, method="GET", **headers):
    """The status and the body."""
    with _connection(url) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()
