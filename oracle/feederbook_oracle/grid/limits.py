"""The operator's limits, and how a flow stands against them."""

import math
from dataclasses import dataclass
from enum import StrEnum

from feederbook_contracts import InputError


class Limit(StrEnum):
    V_MAX = "v_max"
    V_MIN = "v_min"
    UNBALANCE = "max_unbalance"
    LOADING = "max_loading"


@dataclass(frozen=True, slots=True)
class Limits:
    v_min_pu: float = 0.9
    v_max_pu: float = 1.1
    max_unbalance_percent: float = 2.0
    max_loading_percent: float = 100.0
    max_current_rise_percent: float | None = None
    """How far each current may rise above its own base case."""
    max_angle_degrees: float = 30.0
    max_slack_kw: float | None = None
    """With the angle, for the DC model: the most that a source may supply or take."""

    def __post_init__(self) -> None:
        if not 0 <= self.v_min_pu < self.v_max_pu < 2:
            raise InputError(
                f"The voltage band {self.v_min_pu:g} to {self.v_max_pu:g} cannot be used. "
                "Give it in per unit, lowest first, such as 0.9 to 1.1."
            )
        for name, value in ("unbalance", self.max_unbalance_percent), ("loading", self.max_loading_percent):
            if not 0 < value < math.inf:
                raise InputError(f"The {name} limit must be a percentage above 0, not {value:g}.")

    def __getitem__(self, limit: Limit) -> float:
        return {
            Limit.V_MAX: self.v_max_pu,
            Limit.V_MIN: self.v_min_pu,
            Limit.UNBALANCE: self.max_unbalance_percent,
            Limit.LOADING: self.max_loading_percent,
        }[limit]


@dataclass(frozen=True, slots=True)
class Reading:
    """A limited quantity at one place: a `bus` for voltage and unbalance, a `branch` for loading.

    `allowed` is the limit, or the base case's value there if that is worse.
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
        """Whether the value is as good as at what is allowed."""
        is_voltage = self.limit in (Limit.V_MAX, Limit.V_MIN)
        return abs(self.value - self.allowed) <= (0.002 if is_voltage else 0.02) * self.allowed

    @property
    def place(self) -> str:
        where = self.branch or f"bus {self.bus}"
        return f"{where}, phase {self.phase}" if self.phase else where

    @property
    def quantity(self) -> str:
        return _WORDS[self.limit]

    def format(self, value: float) -> str:
        """A value of this quantity, with its unit."""
        if self.limit in (Limit.V_MAX, Limit.V_MIN):
            return f"{value:.4f} pu"
        return f"{value:.2f}%" if self.limit is Limit.UNBALANCE else f"{value:.1f}%"


_WORDS = {
    Limit.V_MAX: "high voltage",
    Limit.V_MIN: "low voltage",
    Limit.UNBALANCE: "unbalance",
    Limit.LOADING: "loading",
}
