"""A grid's shape: from its own coordinates if it places most of its buses, else as a tree."""

from functools import lru_cache

import numpy as np

from feederbook_oracle.grid import Grid
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.grid.exact import exact_model
from feederbook_web.feeder.layout import as_tree, filled_in
from feederbook_web.feeder.views import FeederBranch, FeederGeometry

_DECIMALS = 5


@lru_cache(maxsize=4)
def geometry(grid: Grid) -> FeederGeometry:
    drawing, buses = grid.drawing(), grid.circuit(exact_model(grid, ())).buses.tolist()
    position = {bus: at for at, bus in enumerate(buses)}
    branches = [
        FeederBranch(name=link.name, ends=ends, closed=link.closed)
        for link in drawing.links
        if (ends := [position[bus] for bus in link.buses if bus in position])
    ]
    neighbours: list[list[int]] = [[] for _ in buses]
    for branch in branches:
        for end in branch.ends[1:] if branch.closed else ():
            neighbours[branch.ends[0]].append(end)
            neighbours[end].append(branch.ends[0])
    sources = [position[bus] for bus in drawing.sources if bus in position]
    known = {position[bus]: point for bus, point in drawing.points.items() if bus in position}
    is_placed = 2 * len(known) >= len(buses) and len(set(known.values())) > 1
    if placed := filled_in(neighbours, known) if is_placed else None:
        x, y = _to_scale(np.array(placed, float)).T
    else:
        tree = np.array(as_tree(neighbours, sources), float)
        x, y = ((tree - tree.min(axis=0)) / np.maximum(np.ptp(tree, axis=0), 1)).T
    return FeederGeometry(
        laid_out=not placed,
        buses=buses,
        names=[grid.bus_name(bus) for bus in buses],
        x=x.round(_DECIMALS).tolist(),
        y=y.round(_DECIMALS).tolist(),
        branches=branches,
        sources=sources,
    )


def _to_scale(points: Reals) -> Reals:
    """Into the unit square, keeping the shape. What spans under a degree is longitude and latitude."""
    points = points / 2  # So that no difference overflows.
    if (np.abs(points) <= (90, 42.5)).all() and np.ptp(points, axis=0).max() < 0.5:
        points = points * (np.cos(np.radians(2 * points[:, 1].mean())), 1)
    return np.asarray((points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1))
