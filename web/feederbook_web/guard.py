"""Middleware that checks each request's method and host, and adds security headers to each response."""

import re
from collections.abc import Collection
from http import HTTPStatus
from ipaddress import IPv4Address, IPv6Address, ip_address

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HOST = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9._-]+))(?::[0-9]{1,5})?")
_HEADERS = {
    # plotly styles its own elements, so styles may be inline. Scripts may not.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def is_host_name(text: str) -> bool:
    found = _HOST.fullmatch(text.lower())
    return found is not None and found["name"] == text.lower()


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"


class Guard:
    """Lets through only GET and HEAD requests, and only for the dashboard's own host.

    This stops DNS rebinding: a web page elsewhere can point its own name at this machine, but the Host
    header still shows that name. A bare IP address cannot be rebound, so a `public` dashboard answers to
    any of those, and to `names`.
    """

    def __init__(self, app: ASGIApp, public: bool = False, names: Collection[str] = ()) -> None:
        self._app = app
        self._public = public
        self._names = {name.lower() for name in names}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                headers.setdefault("Cache-Control", "no-cache" if "etag" in headers else "no-store")
            await send(message)

        answer = self._refusal(scope) or self._app
        # The routes know only GET. The server, which keeps its own scope, leaves out a HEAD's body.
        await answer({**scope, "method": "GET"}, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> Response | None:
        hosts = Headers(scope=scope).getlist("host")
        if len(hosts) != 1 or not self._is_own(hosts[0]):
            own = (
                "an IP address, or a name given to --allow-host" if self._public else "127.0.0.1 or localhost"
            )
            return JSONResponse({"detail": f"The Host header must be {own}."}, HTTPStatus.FORBIDDEN)
        if scope["method"] not in ("GET", "HEAD"):
            error = {"detail": "The dashboard is read-only. To trade, use: feederbook buy, or sell"}
            return JSONResponse(error, HTTPStatus.METHOD_NOT_ALLOWED, {"Allow": "GET, HEAD"})
        return None

    def _is_own(self, header: str) -> bool:
        found = _HOST.fullmatch(header.lower())
        if not found:
            return False
        host = found["v6"] or found["name"]
        return is_loopback(host) or host in self._names or (self._public and _address(host) is not None)


def _address(host: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(host)
    except ValueError:
        return None
