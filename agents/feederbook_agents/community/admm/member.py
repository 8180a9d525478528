"""A member's agent, and the two messages that it exchanges with the network agent.

Only the member sees the home's load, PV, stores and trips. Each tuple in a message has one value per step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from feederbook_agents.community.admm.conic import ConicProgram
from feederbook_agents.community.branch_flow.relaxation import TIE_BREAK, netted, one_way, price_scale
from feederbook_agents.community.plan import Reals
from feederbook_agents.devices.home import HomeDay
from feederbook_agents.devices.program import HomeProgram
from feederbook_agents.devices.schedule import Schedule
from feederbook_agents.planning.hems import plan_home
from feederbook_contracts import FeederbookError


@dataclass(frozen=True, slots=True)
class Signal:
    """The network agent's message to a member, which sets the cost that the member minimises.

    The member pays `prices` for each kWh, and `penalty / 2` an hour for each kW² by which its net import
    differs from `power_kw`.
    """

    prices: tuple[float, ...]
    power_kw: tuple[float, ...]
    penalty: float
    firm: bool = False
    """Agreement is near: from now on, choose between charging and discharging for good."""


@dataclass(frozen=True, slots=True)
class Offer:
    """A member's answer: the net import that it would have at its connection in each step."""

    power_kw: tuple[float, ...]


class Members(Protocol):
    """The interface to a community's members, wherever they run. Every sequence is in their order."""

    def ask(self, signals: Sequence[Signal | None]) -> Sequence[Offer]:
        """Give each member its signal, and return each one's `Member.answer`."""

    def schedules(self) -> Sequence[Schedule]:
        """Each one's `Member.schedule`, for the caller of `plan_admm`. The network agent never sees it."""


class Member:
    """The agent of the home `day`, which turns each `Signal` into an `Offer`.

    It can be pickled between any two answers. Raises `InputError` if the home has no schedule even alone.
    """

    def __init__(self, day: HomeDay) -> None:
        self.schedule = plan_home(day)
        """What lies behind the latest offer."""
        self._home = home = HomeProgram.of(day)
        self._upper = home.upper.copy()
        self._effort = TIE_BREAK * price_scale(day.retail, day.feed_in) * home.effort / day.horizon.step_hours
        self._flexible = bool(day.stores) or (day.curtailable and bool(day.pv_kw.any()))
        self._build()

    def answer(self, signal: Signal | None) -> Offer:
        """Return the offer that costs least under `signal`, and update `schedule` to match.

        With no signal, return the current schedule's offer, which at first is what the home would do alone.
        Raises `FeederbookError` if the solver finds no schedule.
        """
        if signal and self._flexible:
            x = self._solve(signal)
            while signal.firm and not one_way(self._home, x, self._upper):
                self._build()
                x = self._solve(signal)
            self.schedule = netted(self._home, x)
            if not signal.firm:
                return Offer(tuple((self._home.net_import @ x).tolist()))
        return Offer(tuple(self.schedule.net_import_kw.tolist()))

    def _build(self) -> None:
        """The variables are those of the devices that can move, then the power above the opening offer."""
        home, self._centre_kw = self._home, self.schedule.net_import_kw
        self._free = free = np.flatnonzero(home.lower < self._upper)
        steps, box = sparse.eye_array(len(self._centre_kw)), sparse.eye_array(len(free))
        blocks: list[list[Any]] = [
            [home.equalities[:, free], None],
            [home.net_import[:, free], -steps],
            [box, None],
            [-box, None],
        ]
        targets = [
            home.targets - home.equalities @ home.lower,
            self._centre_kw - home.net_import @ home.lower,
            (self._upper - home.lower)[free],
            np.zeros(len(free)),
        ]
        self._program = ConicProgram(
            blocks, np.concatenate(targets), len(home.targets) + len(self._centre_kw)
        )

    def _solve(self, signal: Signal) -> Reals:
        free = self._free
        pull = np.array(signal.prices) / signal.penalty + self._centre_kw - signal.power_kw
        curvature = np.append(np.zeros(len(free)), np.ones(len(pull)))
        found = self._program.solve(curvature, np.append(self._effort[free] / signal.penalty, pull))
        if found is None:
            raise FeederbookError(
                f"{self._home.day.name} found no schedule at the network's prices. Use --method branch-flow."
            )
        x = self._home.lower.copy()
        x[free] += found[: len(free)]
        return x


class LocalMembers:
    """Members in this process."""

    def __init__(self, days: Sequence[HomeDay]) -> None:
        self._members = [Member(day) for day in days]

    def ask(self, signals: Sequence[Signal | None]) -> list[Offer]:
        return [member.answer(signal) for member, signal in zip(self._members, signals, strict=True)]

    def schedules(self) -> list[Schedule]:
        return [member.schedule for member in self._members]
