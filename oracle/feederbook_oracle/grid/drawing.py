"""What a picture of a grid needs. No power flow reads it, and it is no part of the fingerprint."""

from collections.abc import Mapping
from dataclasses import dataclass, field

Point = tuple[float, float]


@dataclass(frozen=True, slots=True)
class Link:
    """Whatever joins buses. A line or transformer has its name in `Circuit.current_branches`."""

    name: str
    buses: tuple[int, ...]
    closed: bool = True


@dataclass(frozen=True, slots=True)
class Drawing:
    links: tuple[Link, ...] = ()
    sources: tuple[int, ...] = ()
    points: Mapping[int, Point] = field(default_factory=dict)
    """East and north in the file's own unit, for the buses that it places."""
