"""The exact power flow of a community's plan, step by step, whichever method made it."""

from dataclasses import dataclass, replace

import numpy as np

from feederbook_agents.community.plan import Community, CommunityPlan, Reals
from feederbook_contracts import FeederbookError, InputError
from feederbook_oracle.grid import DivergedError, Grid, Limit, Load, Model, Network, Reading
from feederbook_oracle.grid.envelope import Envelope
from feederbook_oracle.grid.exact import exact_model


@dataclass(frozen=True, slots=True)
class Finding:
    """A limited quantity at its worst place in one step."""

    step: int
    reading: Reading


@dataclass(frozen=True, eq=False)
class FlowCheck:
    """What the exact power flow, of the kind in `model`, found in each step of a plan."""

    model: Model
    loss_kw: Reals
    """The whole grid's, in each step; NaN where the flow has no solution."""
    idle_loss_kw: float
    """What the grid loses with every member idle."""
    worst: tuple[Finding, ...]
    """One for each limit: the day's worst value, or its worst breach if it has any."""
    breaches: tuple[Finding, ...]
    """Each limit that each step breaks."""

    @property
    def collapsed(self) -> list[int]:
        """The steps whose flow has no solution."""
        return [int(step) for step in np.flatnonzero(np.isnan(self.loss_kw))]

    @property
    def holds(self) -> bool:
        """Whether every step has a power flow, and keeps every limit."""
        return not self.breaches and not self.collapsed


def check_flow(community: Community, plan: CommunityPlan) -> FlowCheck:
    """Solve the exact power flow of each step of `plan`, and return its losses and breaches.

    Limits are applied with no tolerance. One that the grid breaks with every member idle may get no worse.
    Raises `InputError` if the community has no grid, and `FeederbookError` if the grid has no power flow
    even with every member idle.
    """
    if (grid := community.grid) is None:
        raise InputError("A power flow needs a grid. Name one, and give each home its bus.")
    idle = _loads(community, np.zeros(len(community.members)))
    model = community.model or Model.DC
    if model is Model.DC:
        model = exact_model(grid, idle)
    envelope = _envelope(community, grid, model, idle)
    loss_kw = np.full(community.horizon.count, np.nan)
    findings: list[Finding] = []
    for step, net_import_kw in enumerate(plan.net_import_kw.T):
        try:
            flow = Network.of(grid, model, _loads(community, net_import_kw)).solve()
        except DivergedError:
            continue
        loss_kw[step] = flow.loss_kw
        findings += [Finding(step, reading) for reading in envelope.worst(flow)]
    by_limit = [[found for found in findings if found.reading.limit is limit] for limit in Limit]
    worst = tuple(max(found, key=_severity) for found in by_limit if found)
    breaches = tuple(found for found in findings if found.reading.violated)
    return FlowCheck(model, loss_kw, envelope.base.loss_kw, worst, breaches)


def faults(community: Community, check: FlowCheck) -> list[str]:
    """What is wrong, as phrases that name the time: one for each broken limit, and one for a collapse."""
    label = community.horizon.label
    phrases = [
        f"{found.reading.breach} at {label(found.step)}"
        + _others(sum(other.reading.limit is found.reading.limit for other in check.breaches) - 1)
        for found in check.worst
        if found.reading.violated
    ]
    if steps := check.collapsed:
        phrases.append(f"a voltage collapse at {label(steps[0])}{_others(len(steps) - 1)}")
    return phrases


def _envelope(community: Community, grid: Grid, model: Model, idle: list[Load]) -> Envelope:
    # A rise is measured from a slot's forecast, which a whole day's plan does not have.
    limits = replace(community.limits, max_current_rise_percent=None)
    try:
        return Envelope(Network.of(grid, model, idle), limits)
    except DivergedError:
        raise FeederbookError(
            f"{grid.name} has no power flow even with every member idle. Check its other loads."
        ) from None


def _loads(community: Community, net_import_kw: Reals) -> list[Load]:
    return [
        Load(member.bus, member.phase, power_kw, power_kw * community.kvar_per_kw)
        for member, power_kw in zip(community.members, net_import_kw.tolist(), strict=True)
        if member.bus is not None
    ]


def _severity(found: Finding) -> tuple[bool, float]:
    reading = found.reading
    return reading.violated, -reading.value if reading.limit is Limit.V_MIN else reading.value


def _others(count: int) -> str:
    return f", and in {count} other step{'s' * (count > 1)}" if count else ""
