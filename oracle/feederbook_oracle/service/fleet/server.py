"""A fleet's servers: one for each port that its markets name."""

import re
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from http import HTTPStatus

from prometheus_client import CONTENT_TYPE_LATEST

from feederbook_contracts import InputError
from feederbook_oracle.service.fleet.member import Member
from feederbook_oracle.service.health.monitor import metrics_of
from feederbook_oracle.service.server import answering, health_answer
from feederbook_runtime.loopback import Answer, refusal

_MARKET = re.compile(r"/markets/([^/]+)(/.*)")


def fleet_health(members: Sequence[Member]) -> dict[str, object]:
    markets = [member.health() for member in members]
    return {"version": 1, "healthy": all(each["healthy"] for each in markets), "markets": markets}


class Servers:
    """`place` every market first. A server opens when a market asks for its URL, and closes with `stack`."""

    def __init__(self, members: Sequence[Member], stack: ExitStack) -> None:
        self._members, self._stack = members, stack
        self._ports: dict[int, dict[str, Member]] = {}
        self._placed: set[Member] = set()
        self._urls: dict[int, str] = {}
        self._lock = threading.Lock()

    def place(self, member: Member, port: int) -> None:
        other = self._ports.setdefault(port, {}).setdefault(member.name.lower(), member)
        if other is not member:
            raise InputError(
                f"{other.file} has the same market.address and oracle.port. If the two are on different "
                "chains, give one of them another port."
            )
        self._placed.add(member)

    def url(self, member: Member, port: int) -> str:
        with self._lock:
            if port not in self._urls:
                self._urls[port] = self._stack.enter_context(answering(port, partial(self._answer, port)))
        return self._urls[port] + ("" if len(self._ports[port]) == 1 else f"/markets/{member.name}")

    def _answer(self, port: int, path: str) -> Answer:
        here = self._ports[port]
        if path == "/markets":
            return health_answer(fleet_health(self._members))
        if found := _MARKET.fullmatch(path):
            if member := here.get(found[1].lower()):
                return member.answer(found[2])
            return refusal(HTTPStatus.NOT_FOUND, "No such market is on this port. /markets lists them all.")
        # A market that has no port would otherwise be missing from every port's metrics.
        names = {member.name for member in self._placed}
        unplaced = {each.name: each for each in self._members if each.name not in names}
        members = [*here.values(), *unplaced.values()]
        if path == "/metrics":
            return Answer(HTTPStatus.OK, metrics_of(each.monitor for each in members), CONTENT_TYPE_LATEST)
        if len(here) == 1:
            return members[0].answer(path)
        if path == "/healthz":
            return health_answer(fleet_health(self._members))
        return refusal(
            HTTPStatus.NOT_FOUND,
            "Ask for /healthz, /metrics, /markets, /markets/ADDRESS/v1/records/SLOT or "
            "/markets/ADDRESS/v1/limits/PEER.",
        )
