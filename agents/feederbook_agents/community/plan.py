"""A community's day as a problem, and a plan as its answer. Every method shares both."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from feederbook_agents.devices.files import HomesFile
from feederbook_agents.devices.home import HomeDay
from feederbook_agents.devices.horizon import Horizon
from feederbook_agents.devices.schedule import Schedule
from feederbook_contracts import InputError
from feederbook_oracle.grid import Grid, Limits, Model, load_grid

Reals = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Community:
    """Homes that plan a day together, under one horizon and one tariff that holds at the feeder's head.

    With a `grid`, each member needs a bus, and plans are checked against `limits`. Members take the place
    of what the grid's file has at their connections, and several may share one. The file's other loads stay
    as they are in every step.

    Raises `InputError` if there is no member, two share a name, their horizons or prices differ, a bus is
    missing or unknown, or the power factor is impossible.
    """

    members: tuple[HomeDay, ...]
    grid: Grid | None = None
    limits: Limits = field(default_factory=Limits)
    power_factor: float = 1.0
    """Of each member's net import."""
    model: Model | None = None
    """Of the exact flow. Unless it is `ac` or `three-phase`, the grid and the members' phases decide."""

    def __post_init__(self) -> None:
        if not self.members:
            raise InputError("A community needs at least one home.")
        if not 0 < self.power_factor <= 1:
            raise InputError(f"A power factor is above 0 and at most 1, not {self.power_factor:g}.")
        name, count = Counter(member.name.casefold() for member in self.members).most_common(1)[0]
        if count > 1:
            raise InputError(f"{count} homes are named {name}. Give each a name of its own.")
        for member in self.members:
            self._check(member)

    @property
    def horizon(self) -> Horizon:
        """The horizon that all members share."""
        return self.members[0].horizon

    @property
    def retail(self) -> Reals:
        """What a kWh from outside costs in each step."""
        return self.members[0].retail

    @property
    def feed_in(self) -> Reals:
        """What a kWh sent outside earns in each step."""
        return self.members[0].feed_in

    @property
    def kvar_per_kw(self) -> float:
        """A member's reactive power is this times its net import, sign included."""
        return math.tan(math.acos(self.power_factor))

    def bill(self, net_import_kw: Reals) -> float:
        """Return the tariff's bill, in the currency, for one net import per step. Export is negative."""
        return self.members[0].bill(net_import_kw)

    def _check(self, member: HomeDay) -> None:
        first = self.members[0]
        if member.horizon != first.horizon:
            raise InputError(f"{member.name} and {first.name} cover different times. Plan one day for all.")
        differ = (member.retail != first.retail) | (member.feed_in != first.feed_in)
        if differ.any():
            raise InputError(
                f"{member.name} and {first.name} have different prices at "
                f"{self.horizon.label(int(differ.argmax()))}. Give the community one tariff."
            )
        if self.grid is None:
            return
        if member.bus is None:
            raise InputError(f"{member.name} has no bus. Give it one of {self.grid.name}, or name no grid.")
        try:
            self.grid.bus(member.bus)
        except InputError as error:
            raise InputError(f"{member.name}: {error}") from None


@dataclass(frozen=True, eq=False)
class CommunityPlan:
    """A schedule for every member of a community, and the name of the `method` that found them."""

    method: str
    schedules: tuple[Schedule, ...]
    """One for each member, in their order."""
    cost: float
    """What the method minimised: the bill at the feeder's head, with such losses as it models."""
    figures: Mapping[str, float] = field(default_factory=dict)
    """What the method reports of itself, such as `iterations`. Keys are snake_case and end in their unit."""

    @property
    def net_import_kw(self) -> Reals:
        """A row for each member and a column for each step."""
        return np.array([schedule.net_import_kw for schedule in self.schedules])


def community_of(described: HomesFile, horizon: Horizon) -> Community:
    """Build the community of a homes file over `horizon`, loading the file's grid if it names one.

    For further days, `dataclasses.replace` the members and keep that grid. Raises `InputError` if the
    homes' currencies differ, the grid cannot be loaded, or `Community` refuses the homes.
    """
    first = described.homes[0]
    for home in described.homes:
        if home.tariff.currency != first.tariff.currency:
            raise InputError(
                f"{described.name}: {home.name} and {first.name} pay in different currencies. "
                "Give the community one tariff."
            )
    members = tuple(home.day(horizon) for home in described.homes)
    try:
        if (settings := described.grid) is None:
            return Community(members)
        return Community(
            members,
            load_grid(settings.source, typical_zero_sequence=settings.typical_zero_sequence),
            Limits(**settings.model_dump(exclude={"source", "typical_zero_sequence", "model"})),
            model=Model(settings.model) if settings.model else None,
        )
    except InputError as error:
        raise InputError(f"{described.name}: {error}") from None
