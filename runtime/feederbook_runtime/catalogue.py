"""How a package tells the root command what it offers, without being imported in full."""

from dataclasses import dataclass

__all__ = ["ENTRY_POINT_GROUP", "Command"]

ENTRY_POINT_GROUP = "feederbook.commands"
PANELS = ("Try it", "Trade", "Plan and automate", "Run a market", "Study a feeder")
"""The headings of `feederbook --help`, in order. Any other follows them."""


@dataclass(frozen=True, slots=True)
class Command:
    """One line of `feederbook --help`. An entry point names a tuple of these.

    `target` is "module:attribute": a typer-style function, or a `typer.Typer` for a group.
    It is imported only when the command is called. `panel` is the heading it is listed under.
    """

    name: str
    target: str
    summary: str
    panel: str = "Commands"
