"""/healthz, /metrics and the public records, read-only and on loopback."""

import json
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST

from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import Market
from feederbook_oracle.service.monitor import Monitor
from feederbook_oracle.service.state import StateDirectory

_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)
_RECORD = re.compile(r"/v1/records/([0-9]{1,9})")


@dataclass(frozen=True, slots=True)
class _Answer:
    status: HTTPStatus
    body: bytes
    content_type: str = "application/json"


def _refusal(status: HTTPStatus, message: str) -> _Answer:
    return _Answer(status, json.dumps({"error": message}).encode())


def _health(monitor: Monitor) -> _Answer:
    report = monitor.report()
    body = json.dumps({"healthy": not report.problems} | report.model_dump(mode="json"))
    return _Answer(HTTPStatus.SERVICE_UNAVAILABLE if report.problems else HTTPStatus.OK, body.encode())


def _record(market: Market, state: StateDirectory, number: int) -> _Answer:
    """Only the chain knows which of a slot's records counts."""
    try:
        slot = market.slot(number)
    except FeederbookError:
        return _refusal(HTTPStatus.SERVICE_UNAVAILABLE, "The oracle cannot reach its node. Try again later.")
    if slot.inputs_hash is None:
        return _refusal(
            HTTPStatus.NOT_FOUND, f"Slot {number} is {slot.state} and has no result, so no record."
        )
    if (content := state.record_bytes(number, slot.inputs_hash)) is None:
        return _refusal(
            HTTPStatus.NOT_FOUND, f"This oracle lacks the record of slot {number}. Ask the operator for it."
        )
    return _Answer(HTTPStatus.OK, content)


def _answer(hosts: list[str], path: str, market: Market, state: StateDirectory, monitor: Monitor) -> _Answer:
    # A web page can point a name of its own at loopback, but cannot hide that name.
    if len(hosts) != 1 or not _OWN_HOST.fullmatch(hosts[0]):
        return _refusal(HTTPStatus.FORBIDDEN, "The Host header must be 127.0.0.1 or localhost.")
    if path == "/healthz":
        return _health(monitor)
    if path == "/metrics":
        return _Answer(HTTPStatus.OK, monitor.metrics(), CONTENT_TYPE_LATEST)
    if found := _RECORD.fullmatch(path):
        return _record(market, state, int(found[1]))
    return _refusal(HTTPStatus.NOT_FOUND, "Ask for /healthz, /metrics or /v1/records/SLOT.")


@contextmanager
def listening(port: int, market: Market, state: StateDirectory, monitor: Monitor) -> Iterator[str]:
    """Serves from threads of its own, and yields the URL."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def handle(self) -> None:
            with suppress(ConnectionError):
                super().handle()

        def do_GET(self) -> None:
            hosts, path = self.headers.get_all("Host", []), self.path.partition("?")[0]
            reply = _answer(hosts, path, market, state, monitor)
            self.send_response(reply.status)
            self.send_header("Content-Type", reply.content_type)
            self.send_header("Content-Length", str(len(reply.body)))
            # A reorganisation can change which record counts.
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(reply.body)

        def do_HEAD(self) -> None:
            self.do_GET()

        def log_message(self, format: str, *args: object) -> None:
            """Scrapes would drown the log."""

    try:
        server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
    except OSError as error:
        raise InputError(
            f"The oracle cannot listen on port {port}: {error.strerror}. Set oracle.port to a free one."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
