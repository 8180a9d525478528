"""/healthz, /metrics and the public records, read-only and on loopback."""

import json
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST

from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import Market
from feederbook_oracle.service.health.monitor import Monitor
from feederbook_oracle.service.state import StateDirectory

_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)
_RECORD = re.compile(r"/v1/records/([0-9]{1,9})")


@dataclass(frozen=True, slots=True)
class Answer:
    status: HTTPStatus
    body: bytes
    content_type: str = "application/json"


def refusal(status: HTTPStatus, message: str) -> Answer:
    return Answer(status, json.dumps({"error": message}).encode())


def health_of(monitor: Monitor) -> dict[str, object]:
    report = monitor.report()
    return {"healthy": not report.problems} | report.model_dump(mode="json")


def health_answer(health: dict[str, object]) -> Answer:
    status = HTTPStatus.OK if health["healthy"] else HTTPStatus.SERVICE_UNAVAILABLE
    return Answer(status, json.dumps(health).encode())


def _record(market: Market | None, state: StateDirectory, number: int) -> Answer:
    """Only the chain knows which of a slot's records counts."""
    if market is None:
        return refusal(HTTPStatus.SERVICE_UNAVAILABLE, "This market has not started. Try again later.")
    try:
        slot = market.slot(number)
    except FeederbookError:
        return refusal(HTTPStatus.SERVICE_UNAVAILABLE, "The oracle cannot reach its node. Try again later.")
    if slot.inputs_hash is None:
        return refusal(
            HTTPStatus.NOT_FOUND, f"Slot {number} is {slot.state} and has no result, so no record."
        )
    if (content := state.record_bytes(number, slot.inputs_hash)) is None:
        return refusal(
            HTTPStatus.NOT_FOUND, f"This oracle lacks the record of slot {number}. Ask the operator for it."
        )
    return Answer(HTTPStatus.OK, content)


def market_answer(market: Market | None, state: StateDirectory, monitor: Monitor, path: str) -> Answer:
    if path == "/healthz":
        return health_answer(health_of(monitor))
    if path == "/metrics":
        return Answer(HTTPStatus.OK, monitor.metrics(), CONTENT_TYPE_LATEST)
    if found := _RECORD.fullmatch(path):
        return _record(market, state, int(found[1]))
    return refusal(HTTPStatus.NOT_FOUND, "Ask for /healthz, /metrics or /v1/records/SLOT.")


def listening(
    port: int, market: Market, state: StateDirectory, monitor: Monitor
) -> AbstractContextManager[str]:
    """One market's server."""
    return answering(port, partial(market_answer, market, state, monitor))


@contextmanager
def answering(port: int, answer: Callable[[str], Answer]) -> Iterator[str]:
    """Serves from threads of its own, and yields the URL."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def handle(self) -> None:
            with suppress(ConnectionError):
                super().handle()

        def do_GET(self) -> None:
            hosts, path = self.headers.get_all("Host", []), self.path.partition("?")[0]
            # A web page can point a name of its own at loopback, but cannot hide that name.
            if len(hosts) == 1 and _OWN_HOST.fullmatch(hosts[0]):
                reply = answer(path)
            else:
                reply = refusal(HTTPStatus.FORBIDDEN, "The Host header must be 127.0.0.1 or localhost.")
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
