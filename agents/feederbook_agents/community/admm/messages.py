"""All that passes between a member and the network agent. Each run of numbers has one for each step."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Signal:
    """To a member: pay `prices` for each kWh, and `penalty / 2` an hour for each kW² away from `power_kw`."""

    prices: tuple[float, ...]
    power_kw: tuple[float, ...]
    penalty: float
    firm: bool = False
    """Agreement is near: from now on, choose between charging and discharging for good."""


@dataclass(frozen=True, slots=True)
class Offer:
    """From a member: the power that it would draw at its connection."""

    power_kw: tuple[float, ...]
