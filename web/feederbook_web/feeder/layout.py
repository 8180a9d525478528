"""Places for buses that the grid's file does not place. Buses are numbered from 0 here."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence

from feederbook_oracle.grid.drawing import Point

Neighbours = Sequence[Sequence[int]]


def as_tree(neighbours: Neighbours, roots: Iterable[int]) -> list[Point]:
    """Each step from a source goes east. The largest branch runs straight on; the others drop below it."""
    depth: dict[int, int] = {}
    row: dict[int, int] = {}
    rows = 0
    for root in (*roots, *range(len(neighbours))):
        if root in depth:
            continue
        depth[root] = 0
        order, children = [root], dict[int, list[int]]()
        for bus in order:
            children[bus] = [each for each in dict.fromkeys(neighbours[bus]) if each not in depth]
            depth |= dict.fromkeys(children[bus], depth[bus] + 1)
            order += children[bus]
        size: dict[int, int] = {}
        for bus in reversed(order):
            size[bus] = 1 + sum(size[child] for child in children[bus])
        waiting = [root]
        while waiting:
            bus = waiting.pop()
            row[bus] = rows
            rows += not children[bus]
            waiting += sorted(children[bus], key=size.__getitem__)
    return [(depth[bus], -row[bus]) for bus in range(len(neighbours))]


def filled_in(neighbours: Neighbours, known: Mapping[int, Point]) -> list[Point] | None:
    """A bus with no place takes its nearest neighbour's. None if some part of the grid has none."""
    points, waiting = dict(known), deque(known)
    while waiting:
        bus = waiting.popleft()
        for other in neighbours[bus]:
            if other not in points:
                points[other] = points[bus]
                waiting.append(other)
    return [points[bus] for bus in range(len(neighbours))] if len(points) == len(neighbours) else None
