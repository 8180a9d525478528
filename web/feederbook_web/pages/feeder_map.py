"""Whether the dashboard has a map of the feeder."""

from dataclasses import dataclass

from fastapi import APIRouter

from feederbook_web.index.views import Status


@dataclass(frozen=True, slots=True)
class Map:
    routes: APIRouter
    grid_hash: str


def why_not(feeder: Map | str, status: Status) -> str | None:
    """Asked for each page, since the node may first answer long after the grid was loaded."""
    if isinstance(feeder, str):
        return feeder
    if status.grid_hash not in (None, feeder.grid_hash):
        return (
            "The grid in market.toml is not the one that this market was deployed with. If you have that "
            "one, set grid.source to it. All else is here."
        )
    return None
