"""Members on workers. Their state travels with each question, so a dead worker loses nothing."""

import pickle
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

from feederbook_agents.community.admm.member import LocalMembers, Members, Offer, Signal
from feederbook_agents.devices.home import HomeDay
from feederbook_agents.devices.schedule import Schedule
from feederbook_oracle.workers import Workers


def host_on(workers: Workers) -> Callable[[Sequence[HomeDay]], Members]:
    return LocalMembers if workers.in_process else partial(_MembersOnWorkers, workers)


class _MembersOnWorkers:
    """One group for each worker, as one answer takes little longer than a job's journey.

    Between questions a group stays pickled: only a worker needs to look inside.
    """

    def __init__(self, workers: Workers, days: Sequence[HomeDay]) -> None:
        count = max(min(workers.count, len(days)), 1)
        edges = [len(days) * at // count for at in range(count + 1)]
        self._workers, self._parts = workers, [slice(*ends) for ends in pairwise(edges)]
        started = [workers.submit(_start, days[part]) for part in self._parts]
        self._groups = [each.result() for each in started]

    def ask(self, signals: Sequence[Signal | None]) -> list[Offer]:
        groups = zip(self._groups, self._parts, strict=True)
        asked = [self._workers.submit(_ask, group, signals[part]) for group, part in groups]
        answers = [each.result() for each in asked]
        self._groups = [group for group, _ in answers]
        return [offer for _, offers in answers for offer in offers]

    def schedules(self) -> list[Schedule]:
        return [schedule for group in self._groups for schedule in pickle.loads(group).schedules()]


def _start(days: Sequence[HomeDay]) -> bytes:
    return pickle.dumps(LocalMembers(days))


def _ask(group: bytes, signals: Sequence[Signal | None]) -> tuple[bytes, list[Offer]]:
    members: LocalMembers = pickle.loads(group)
    offers = members.ask(signals)
    return pickle.dumps(members), offers
