"""What meter data and prices have in common: intervals, and the settings for reading them."""

from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal

Span = tuple[int, int]
"""An interval's start and end, in Unix seconds."""
Edge = Literal["start", "end"]


@dataclass(frozen=True, slots=True)
class TimeSettings:
    """What the header, the flags and the kind of file say about a table's times."""

    header_place: str
    """The start of a message about the whole table: "meter.csv, row 1"."""
    zone: tzinfo | None
    for_prices: bool
    """Prices have their own wording in errors, and stricter rules, since a market's periods are exact."""
    date_order: str | None = None
    stamped: Edge | None = None
    """The `--stamped` flag."""
    heading_edge: Edge | None = None
    """The edge that the heading of the time column names."""
    assumptions: list[str] = field(default_factory=list)
    """Collects a sentence for each thing that the file leaves open and the reader takes to be so."""


class Intervals:
    """At least one interval, in Unix seconds, oldest first and never overlapping."""

    __slots__ = ()

    starts: tuple[int, ...]
    ends: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def start(self) -> int:
        """When the first interval starts."""
        return self.starts[0]

    @property
    def end(self) -> int:
        """When the last interval ends."""
        return self.ends[-1]
