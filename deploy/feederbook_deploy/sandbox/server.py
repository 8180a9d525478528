"""JSON-RPC 2.0 over HTTP, on loopback alone."""

import errno
import json
import logging
import re
import sys
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from feederbook_contracts import InputError
from feederbook_runtime.loopback import LoopbackServer

MAX_BODY_BYTES = 5 * 2**20
MAX_BATCH = 1000

Answer = Callable[[str, list[Any]], Mapping[str, Any]]
"""From a method and its parameters to a mapping that holds `result` or `error`."""

# Any port, so that a tunnel works. A page that rebinds its own name to loopback still sends that name.
_LOCAL_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]+)?", re.IGNORECASE)
_MAX_CONTAINERS = 8 * MAX_BATCH

_log = logging.getLogger(__name__)


def refusal(code: int, message: str) -> dict[str, Any]:
    return {"error": {"code": code, "message": message}}


class RpcServer(LoopbackServer):
    """Holds its port from the start, so that a busy one is reported at once, and answers from `start`."""

    request_queue_size = 128

    def __init__(self, port: int = 0) -> None:
        self.answer: Answer | None = None
        try:
            super().__init__(port, _Handler)
        except OSError as error:
            cause = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be used ({error.strerror})"
            raise InputError(f"Port {port} {cause}. Give another --port, or none for a free one.") from None

    def start(self, answer: Answer) -> None:
        self.answer = answer
        self.serve_in_thread()

    def server_close(self) -> None:
        self.answer = None
        super().server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):
            _log.exception("A request to the sandbox failed")


class _Handler(BaseHTTPRequestHandler):
    server: RpcServer
    protocol_version = "HTTP/1.1"
    # Otherwise each answer's body waits 40 ms for its headers to be acknowledged.
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        self._refuse(
            HTTPStatus.METHOD_NOT_ALLOWED, "This is a Feederbook sandbox's node. POST JSON-RPC to it."
        )

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not _LOCAL_HOST.fullmatch(self.headers.get("Host", "")):
            self._refuse(HTTPStatus.FORBIDDEN, f"The sandbox answers only as {self.server.url}.")
        elif "Origin" in self.headers or self.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site"):
            self._refuse(HTTPStatus.FORBIDDEN, "The sandbox takes no requests from web pages.")
        elif not re.fullmatch("[0-9]{1,18}", length):
            self._refuse(HTTPStatus.LENGTH_REQUIRED, "Give the request a Content-Length.")
        elif int(length) > MAX_BODY_BYTES:
            self._refuse(
                HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"A request has at most {MAX_BODY_BYTES} bytes."
            )
        else:
            body = self.rfile.read(int(length))
            if answer := self.server.answer:
                reply = _reply(body, answer)
                self._send(HTTPStatus.OK if reply else HTTPStatus.NO_CONTENT, reply)
            else:
                # A connection that was kept alive outlives the listening socket.
                self.close_connection = True

    def log_message(self, format: str, *args: Any) -> None:
        _log.debug(format, *args)

    def _refuse(self, status: HTTPStatus, message: str) -> None:
        # The body is unread, so the connection cannot be used again.
        self.close_connection = True
        self._send(status, _response(None, refusal(-32600, message)))

    def _send(self, status: HTTPStatus, reply: object) -> None:
        body = json.dumps(reply).encode() if reply else b""
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        if self.close_connection:
            self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(body)


def _reply(body: bytes, answer: Answer) -> object:
    # py-evm lifts Python's recursion limit, so nesting without a bound would overflow the stack.
    if body.count(b"[") + body.count(b"{") > _MAX_CONTAINERS:
        return _response(None, refusal(-32600, f"a request has at most {_MAX_CONTAINERS} lists and objects"))
    try:
        request = json.loads(body)
    except (ValueError, RecursionError):
        return _response(None, refusal(-32700, "the request is not JSON"))
    if not isinstance(request, list):
        return _reply_to_one(request, answer)
    if not 0 < len(request) <= MAX_BATCH:
        return _response(None, refusal(-32600, f"a batch has 1 to {MAX_BATCH} requests"))
    return [reply for each in request if (reply := _reply_to_one(each, answer))]


def _reply_to_one(request: object, answer: Answer) -> dict[str, Any] | None:
    """None for a notification, which is a request with no id."""
    if not isinstance(request, dict) or not isinstance(request.get("id"), str | int | float | None):
        return _response(None, refusal(-32600, "a request is an object with a method and an id"))
    method, params = request.get("method"), request.get("params") or []
    if not isinstance(method, str):
        return _response(request.get("id"), refusal(-32600, "the request names no method"))
    outcome: Mapping[str, Any]
    try:
        outcome = answer(method, params) if isinstance(params, list) else refusal(-32602, "params is a list")
    except Exception as error:
        _log.debug("%s failed", method, exc_info=True)
        outcome = refusal(-32603, f"{method} failed: {type(error).__name__}: {error}")
    return _response(request["id"], outcome) if "id" in request else None


def _response(request_id: object, outcome: Mapping[str, Any]) -> dict[str, Any]:
    return {**outcome, "jsonrpc": "2.0", "id": request_id}
