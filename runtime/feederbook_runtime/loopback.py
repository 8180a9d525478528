"""HTTP servers that listen on 127.0.0.1 alone, and answer from background threads."""

import json
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer

_LOCAL_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)
_STOP_POLL_SECONDS = 0.05


class LoopbackServer(ThreadingHTTPServer):
    """Takes its port as it is made, or raises `OSError`. Port 0 is any free one.

    It answers from `serve_in_thread` until `server_close`, which leaving a `with` block calls.
    """

    _serving = False

    def __init__(self, port: int, handler: type[BaseHTTPRequestHandler]) -> None:
        super().__init__(("127.0.0.1", port), handler)
        self.url = f"http://127.0.0.1:{self.server_address[1]}"

    def server_bind(self) -> None:
        # Not HTTPServer's own, which waits for a reverse look-up of the address.
        TCPServer.server_bind(self)

    def serve_in_thread(self) -> None:
        threading.Thread(target=self.serve_forever, args=(_STOP_POLL_SECONDS,), daemon=True).start()
        self._serving = True

    def server_close(self) -> None:
        if self._serving:
            self.shutdown()
        super().server_close()


@dataclass(frozen=True, slots=True)
class Answer:
    status: HTTPStatus
    body: bytes
    content_type: str = "application/json"


def refusal(status: HTTPStatus, message: str) -> Answer:
    return Answer(status, json.dumps({"error": message}).encode())


def read_only_handler(answer: Callable[[str], Answer]) -> type[BaseHTTPRequestHandler]:
    """A handler of GET and HEAD. `answer` is given the path without its query, from any thread."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def handle(self) -> None:
            with suppress(ConnectionError):
                super().handle()

        def do_GET(self) -> None:
            hosts, path = self.headers.get_all("Host", []), self.path.partition("?")[0]
            # A web page can point a name of its own at loopback, but cannot hide that name.
            if len(hosts) == 1 and _LOCAL_HOST.fullmatch(hosts[0]):
                reply = answer(path)
            else:
                reply = refusal(HTTPStatus.FORBIDDEN, "The Host header must be 127.0.0.1 or localhost.")
            self.send_response(reply.status)
            self.send_header("Content-Type", reply.content_type)
            self.send_header("Content-Length", str(len(reply.body)))
            # Any answer may change: even a slot's record does, after a reorganisation of the chain.
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(reply.body)

        def do_HEAD(self) -> None:
            self.do_GET()

        def log_message(self, format: str, *args: object) -> None:
            """Requests are not logged, as a metrics scraper's would fill the log."""

    return Handler
