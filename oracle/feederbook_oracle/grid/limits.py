"""The operator's limits, and how a flow stands against them."""

import math
from dataclasses import dataclass
from enum import StrEnum

from feederbook_contracts import InputError
from feederbook_oracle.grid.circuit import Model


class Limit(StrEnum):
    """A kind of limit. `Limits` holds a value for each, and gives the units."""

    V_MAX = "v_max"
    V_MIN = "v_min"
    UNBALANCE = "max_unbalance"
    LOADING = "max_loading"
    CURRENT_RISE = "max_current_rise"
    ANGLE = "max_angle"
    SLACK = "max_slack"


MIN_CURRENT_A = 1.0
"""A rise is a share of the base case's current, or of this if that is less. Otherwise a line that carries
nothing in the base case could carry no trade."""


@dataclass(frozen=True, slots=True)
class Limits:
    """What the operator allows. A value that cannot be used raises an `InputError`.

    Where the base case already breaks a limit, trading may not make it worse there.
    """

    v_min_pu: float = 0.9
    """The lowest voltage on any phase of any bus, per unit of nominal. The DC model does not see voltage."""
    v_max_pu: float = 1.1
    """The highest such voltage."""
    max_unbalance_percent: float = 2.0
    """The most negative over positive sequence voltage at any bus, in the three-phase model."""
    max_loading_percent: float = 100.0
    """The most current in any line or transformer, as a percentage of its rating."""
    max_current_rise_percent: float | None = None
    """How far each current may rise above its own base case, as a percentage of that. None sets no limit."""
    max_angle_degrees: float = 30.0
    """In the DC model, the widest voltage angle across a branch."""
    max_slack_kw: float | None = None
    """In the DC model, the most that a source may supply or take. None sets no limit."""

    def __post_init__(self) -> None:
        if not 0 <= self.v_min_pu < self.v_max_pu < 2:
            raise InputError(
                f"The voltage band {self.v_min_pu:g} to {self.v_max_pu:g} cannot be used. "
                "Give it in per unit, lowest first, such as 0.9 to 1.1."
            )
        for name, value in ("unbalance", self.max_unbalance_percent), ("loading", self.max_loading_percent):
            if not 0 < value < math.inf:
                raise InputError(f"The {name} limit must be a percentage above 0, not {value:g}.")
        if (rise := self.max_current_rise_percent) is not None and not 0 <= rise < math.inf:
            raise InputError(f"The current rise limit must be a percentage of 0 or more, not {rise:g}.")
        if not 0 < self.max_angle_degrees <= 90:
            raise InputError(
                f"The angle limit must be above 0 and at most 90 degrees, not {self.max_angle_degrees:g}."
            )
        if (slack := self.max_slack_kw) is not None and not 0 < slack < math.inf:
            raise InputError(
                f"The slack limit must be a power above 0 kW, not {slack:g}. It holds in both directions."
            )

    def __getitem__(self, limit: Limit) -> float:
        """The value of a limit, in its own unit; infinite for one that is not set."""
        value = {
            Limit.V_MAX: self.v_max_pu,
            Limit.V_MIN: self.v_min_pu,
            Limit.UNBALANCE: self.max_unbalance_percent,
            Limit.LOADING: self.max_loading_percent,
            Limit.CURRENT_RISE: self.max_current_rise_percent,
            Limit.ANGLE: self.max_angle_degrees,
            Limit.SLACK: self.max_slack_kw,
        }[limit]
        return math.inf if value is None else value

    def in_force(self, model: Model) -> tuple[Limit, ...]:
        """The limits that are set, and that this model can see."""
        unseen = {
            Model.DC: (Limit.V_MAX, Limit.V_MIN, Limit.UNBALANCE),
            Model.AC: (Limit.UNBALANCE, Limit.ANGLE, Limit.SLACK),
            Model.THREE_PHASE: (Limit.ANGLE, Limit.SLACK),
        }[model]
        return tuple(limit for limit in Limit if limit not in unseen and self[limit] < math.inf)


@dataclass(frozen=True, slots=True)
class Reading:
    """A limited quantity at one place: a `bus` for voltage, unbalance and slack, else a `branch`.

    `value` and `allowed` are in the limit's unit: pu, percent, degrees or kW. `allowed` is the limit, or the
    base case's value there if that is worse, and `violated` says whether `value` is past it. `bus` is an
    index. A bus that its file knows by name alone has that name in `branch` too, as "bus north". `phase` is
    a, b, c or n (the neutral), or None where phases are not told apart.
    """

    limit: Limit
    value: float
    allowed: float
    violated: bool
    bus: int | None = None
    branch: str | None = None
    phase: str | None = None

    @property
    def binds(self) -> bool:
        """Whether the value is close to what is allowed: within 0.2% for a voltage, and 2% for the rest."""
        if self.limit is Limit.CURRENT_RISE:
            return abs(self.value - self.allowed) <= 0.02 * (100 + self.allowed)
        is_voltage = self.limit in (Limit.V_MAX, Limit.V_MIN)
        return abs(self.value - self.allowed) <= (0.002 if is_voltage else 0.02) * self.allowed

    @property
    def place(self) -> str:
        """The place in words, such as "bus 12, phase a"."""
        where = self.branch or f"bus {self.bus}"
        return f"{where}, phase {self.phase}" if self.phase else where

    @property
    def quantity(self) -> str:
        """The quantity in words, such as "high voltage"."""
        return _WORDS[self.limit]

    @property
    def breach(self) -> str:
        """A violation in words."""
        return (
            f"{self.quantity} of {self.format(self.value)} at {self.place} "
            f"({abs(self.value - self.allowed):.3g} past the {self.format(self.allowed)} allowed)"
        )

    def format(self, value: float) -> str:
        """A value of this quantity, with its unit."""
        return _FORMATS[self.limit].format(value)


_WORDS = {
    Limit.V_MAX: "high voltage",
    Limit.V_MIN: "low voltage",
    Limit.UNBALANCE: "unbalance",
    Limit.LOADING: "loading",
    Limit.CURRENT_RISE: "current rise",
    Limit.ANGLE: "angle",
    Limit.SLACK: "slack power",
}
_FORMATS = {
    Limit.V_MAX: "{:.4f} pu",
    Limit.V_MIN: "{:.4f} pu",
    Limit.UNBALANCE: "{:.2f}%",
    Limit.LOADING: "{:.1f}%",
    Limit.CURRENT_RISE: "{:z.1f}%",
    Limit.ANGLE: "{:.3f}°",
    Limit.SLACK: "{:.1f} kW",
}
