"""A JSON-RPC proxy on loopback whose faults a test switches on and off."""

import json
import threading
from contextlib import closing, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

SEND = "eth_sendRawTransaction"


def refusal(message, code=-32000):
    return {"error": {"code": code, "message": message}}


class FaultyProxy:
    """A context manager that serves `url`. A fault is True while it lasts, or a number of requests.

    - `down`: the connection is closed with no answer.
    - `stall`: no answer comes until the fault is switched off, so the client times out.
    - `throttle`: HTTP 429.
    - `swallow`: a transaction reaches the node, and its answer is lost.
    - `resend`: a transaction reaches the node twice, and the second answer is returned.
    - `log_limit`: the most blocks that eth_getLogs may span; more is refused with HTTP `log_status`.
    - `before(method, params)` and `after(method, params, answer)` run around each request that is passed
      on. Either may return an answer to give instead, such as `{"result": None}` or `refusal("...")`.

    `sent` has the raw transactions that reached the node. `heal()` switches everything off.
    """

    def __init__(self, upstream_url):
        self._upstream = urlsplit(upstream_url).netloc
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self.sent = []
        self.heal()

    def heal(self):
        self.down = self.stall = self.throttle = self.swallow = self.resend = False
        self.log_limit, self.log_status = None, 200
        self.before = self.after = None

    def __enter__(self):
        proxy = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                with suppress(ConnectionError):
                    body = self.rfile.read(int(self.headers["Content-Length"]))
                    # A client that is killed may leave half a request.
                    if body.endswith(b"}") and (reply := proxy._reply(request := json.loads(body))):
                        status, answer = reply
                        body = json.dumps({**answer, "jsonrpc": "2.0", "id": request["id"]}).encode()
                        self.send_response(status)
                        self.send_header("Content-Type", "application/json")
                        self.send_header("Content-Length", str(len(body)))
                        self.end_headers()
                        self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        self._thread = threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()
        self._thread.join()

    def _strikes(self, fault):
        with self._lock:
            left = getattr(self, fault)
            if left and left is not True:
                setattr(self, fault, left - 1)
            return bool(left)

    def _reply(self, request):
        """The HTTP status and the answer, or None for no answer."""
        method, params = request["method"], request.get("params", [])
        if self._strikes("down"):
            return None
        if self._strikes("stall"):
            # A counted stall must outlast the client's patience, or the two race.
            patience_seconds = 1 if self.stall is True else 30
            while not self._closing.wait(patience_seconds) and self.stall is True:
                pass
            return None
        if self._strikes("throttle"):
            return 429, refusal("Too Many Requests", 429)
        if method == "eth_getLogs" and (limit := self.log_limit):
            first, last = (int(params[0][end], 16) for end in ("fromBlock", "toBlock"))
            if last - first >= limit:
                return self.log_status, refusal(f"eth_getLogs is limited to {limit} blocks", -32600)
        return self._pass_on(request, method, params)

    def _pass_on(self, request, method, params):
        if (before := self.before) and isinstance(answer := before(method, params), dict):
            return 200, answer
        answer = self._forward(request)
        if method == SEND:
            self.sent.append(params[0])
            if self._strikes("resend"):
                answer = self._forward(request)
        if (after := self.after) and isinstance(instead := after(method, params, answer), dict):
            answer = instead
        return None if method == SEND and self._strikes("swallow") else (200, answer)

    def _forward(self, request):
        with closing(HTTPConnection(self._upstream, timeout=60)) as upstream:
            upstream.request("POST", "/", json.dumps(request), {"Content-Type": "application/json"})
            return json.load(upstream.getresponse())
