"""Places for buses that the grid's file does not place. Buses are numbered from 0 here."""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence

from feederbook_oracle.grid.drawing import Point

Neighbours = Sequence[Sequence[int]]


def as_tree(neighbours: Neighbours, roots: Iterable[int]) -> list[Point]:
    """Away from a source is east. The largest branch runs straight on, and the others drop below it.

    Each drops to the first row that is free along its whole length, so none crosses another.
    """
    children, tops = _spanning(neighbours, roots)
    points: dict[int, Point] = {}
    lowest: defaultdict[int, int] = defaultdict(int)
    for top in tops:
        lowest[0] = max(lowest.values(), default=0)
        waiting = [(top, 0)]
        while waiting:
            first, fork = waiting.pop()
            run = [first]
            while children[run[-1]]:
                run.append(children[run[-1]][0])
            # A bus is two columns from the last, and one from a fork: a lone spur ends before the next.
            columns = range(fork, fork + 2 * len(run))
            row = 1 + max(lowest[column] for column in columns)
            lowest.update(dict.fromkeys(columns, row))
            for bus, column in zip(run, columns[1::2], strict=True):
                points[bus] = column, -row
                waiting += [(child, column) for child in reversed(children[bus][1:])]
    return [points[bus] for bus in range(len(neighbours))]


def _spanning(neighbours: Neighbours, roots: Iterable[int]) -> tuple[dict[int, list[int]], list[int]]:
    """Each bus's children, largest first, and the top of each part of the grid."""
    children: dict[int, list[int]] = {}
    size: dict[int, int] = {}
    tops = []
    for root in (*roots, *range(len(neighbours))):
        if root in size:
            continue
        tops.append(root)
        size[root], order = 1, [root]
        for bus in order:
            children[bus] = [each for each in dict.fromkeys(neighbours[bus]) if each not in size]
            size |= dict.fromkeys(children[bus], 1)
            order += children[bus]
        for bus in reversed(order):
            children[bus].sort(key=size.__getitem__, reverse=True)
            size[bus] += sum(size[child] for child in children[bus])
    return children, tops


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
