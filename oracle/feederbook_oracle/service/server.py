"""/healthz, /metrics, the public records and export limits, read-only and on loopback."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from http import HTTPStatus
from urllib.parse import unquote

from prometheus_client import CONTENT_TYPE_LATEST

from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import Market
from feederbook_oracle.service.health.monitor import Monitor
from feederbook_oracle.service.publisher import Publisher
from feederbook_oracle.service.state import StateDirectory
from feederbook_runtime.loopback import Answer, LoopbackServer, read_only_handler, refusal

_RECORD = re.compile(r"/v1/records/([0-9]{1,9})")
_LIMITS = re.compile(r"/v1/limits/([^/]+)")
_NOT_STARTED = refusal(HTTPStatus.SERVICE_UNAVAILABLE, "This market has not started. Try again later.")


def health_of(monitor: Monitor) -> dict[str, object]:
    report = monitor.report()
    return {"healthy": not report.problems} | report.model_dump(mode="json")


def health_answer(health: dict[str, object]) -> Answer:
    status = HTTPStatus.OK if health["healthy"] else HTTPStatus.SERVICE_UNAVAILABLE
    return Answer(status, json.dumps(health).encode())


def _record(market: Market | None, state: StateDirectory, number: int) -> Answer:
    """A slot may have several stored records. The one whose hash is on chain is served."""
    if market is None:
        return _NOT_STARTED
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


def market_answer(
    market: Market | None, state: StateDirectory, monitor: Monitor, publisher: Publisher | None, path: str
) -> Answer:
    if path == "/healthz":
        return health_answer(health_of(monitor))
    if path == "/metrics":
        return Answer(HTTPStatus.OK, monitor.metrics(), CONTENT_TYPE_LATEST)
    if found := _RECORD.fullmatch(path):
        return _record(market, state, int(found[1]))
    if found := _LIMITS.fullmatch(path):
        return publisher.answer(unquote(found[1])) if publisher else _NOT_STARTED
    return refusal(HTTPStatus.NOT_FOUND, "Ask for /healthz, /metrics, /v1/records/SLOT or /v1/limits/PEER.")


def listening(
    port: int,
    market: Market | None,
    state: StateDirectory,
    monitor: Monitor,
    publisher: Publisher | None = None,
) -> AbstractContextManager[str]:
    """Serves one market, and yields the URL."""
    return answering(port, partial(market_answer, market, state, monitor, publisher))


@contextmanager
def answering(port: int, answer: Callable[[str], Answer]) -> Iterator[str]:
    """Serves `answer` from background threads, and yields the URL."""
    try:
        server = LoopbackServer(port, read_only_handler(answer))
    except OSError as error:
        raise InputError(
            f"The oracle cannot listen on port {port}: {error.strerror}. Set oracle.port to a free one."
        ) from None
    with server:
        server.serve_in_thread()
        yield server.url
