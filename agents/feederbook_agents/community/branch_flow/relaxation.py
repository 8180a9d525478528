"""What the cone program relaxes, and how a solution that exploits this is made physical again.

The program may count phantom losses, which no current causes, and may charge and discharge a store at once.
Both waste energy, so they pay only at negative prices or against an upper limit.
"""

import numpy as np

from feederbook_agents.community.branch_flow.feeder import Feeder
from feederbook_agents.community.plan import Community, Reals
from feederbook_agents.devices.program import CHARGE, DISCHARGE, HomeProgram
from feederbook_agents.devices.schedule import Schedule
from feederbook_contracts import InputError

TIE_BREAK = 1e-5
"""Per kWh cycled or curtailed, as a share of `price_scale`: of equal plans, take the calmest."""

_TIGHT = 1e-6
"""Phantom losses, as a share of the feeder's base power, that are a solver's tolerance."""
_MAX_RATE = 1e3
_OVERLAP_KW = 1e-4


class LossPenalty:
    """A price on phantom losses, in the steps that have shown some (the penalty convex-concave method).

    It is charged on a linear bound that equals those losses at the last state, so a plan that has converged
    pays none. `tight` says that the last state had no phantom losses.
    """

    def __init__(self, feeder: Feeder, steps: int) -> None:
        self._feeder = feeder
        self.rates = np.zeros(steps)
        """As a share of `price_scale`."""
        self.slopes = np.zeros((4 * feeder.size, steps))
        """What to add to the cost of each entry of the state."""
        self.tight = True

    @property
    def exhausted(self) -> bool:
        return not self.tight and bool(self.rates.max() >= _MAX_RATE)

    def update(self, state: Reals) -> None:
        """Double the rate in each step where `state` has phantom losses, and linearise at that state."""
        loose = self._feeder.phantom_kva(state) > _TIGHT * self._feeder.base_kva
        self.tight = not loose.any()
        self.rates[loose] = (2 * self.rates[loose]).clip(0.05, _MAX_RATE)
        self.slopes = self.rates * self._feeder.phantom_slopes(state)

    def raise_to(self, rates: Reals, state: Reals) -> bool:
        """Raise the rates to at least these, linearised at an exact `state`. Return whether any rose."""
        if not (rising := (rates > self.rates) & np.isfinite(state).all(axis=0)).any():
            return False
        self.rates[rising] = rates[rising]
        self.slopes[:, rising] = rates[rising] * self._feeder.phantom_slopes(state[:, rising])
        return True


def one_way(program: HomeProgram, x: Reals, upper: Reals) -> bool:
    """Where a store runs both ways, closes in `upper` the way that moves less. True if none does."""
    closed = False
    for (charge, discharge), gain_kw, bounds in zip(
        _runs(program, x)[1:, [CHARGE, DISCHARGE]], _gains(program, x), _runs(program, upper)[1:], strict=True
    ):
        both = np.minimum(charge, discharge) > _OVERLAP_KW
        bounds[CHARGE, both & (gain_kw < 0)] = bounds[DISCHARGE, both & (gain_kw >= 0)] = 0
        closed |= bool(both.any())
    return not closed


def netted(program: HomeProgram, x: Reals) -> Schedule:
    """The schedule in which each store gains or loses as much as in `x`, running one way only."""
    x = x.copy()
    for store, runs, gain_kw in zip(
        program.day.stores, _runs(program, x)[1:], _gains(program, x), strict=True
    ):
        runs[CHARGE] = gain_kw.clip(0) / store.charge_efficiency
        runs[DISCHARGE] = (-gain_kw).clip(0) * store.discharge_efficiency
    return program.schedule(x)


def price_scale(retail: Reals, feed_in: Reals) -> float:
    """A typical price, so that no tolerance depends on the currency."""
    return float(np.maximum(np.abs(retail), np.abs(feed_in)).mean()) or 1.0


def member_buses(community: Community) -> list[int | str]:
    """Refuses a community that the cone program cannot state."""
    if (inverted := community.feed_in > community.retail).any():
        step = int(inverted.argmax())
        raise InputError(
            f"At {community.horizon.label(step)} feed-in ({community.feed_in[step]:g}) is above retail "
            f"({community.retail[step]:g}), which a cone program cannot price. Use --method lp."
        )
    return [member.bus for member in community.members if member.bus is not None]


def _runs(program: HomeProgram, x: Reals) -> Reals:
    return x.reshape(-1, 3, program.day.horizon.count)


def _gains(program: HomeProgram, x: Reals) -> list[Reals]:
    return [
        runs[CHARGE] * store.charge_efficiency - runs[DISCHARGE] / store.discharge_efficiency
        for store, runs in zip(program.day.stores, _runs(program, x)[1:], strict=True)
    ]
