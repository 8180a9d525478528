"""Which pass of the hour that the clocks repeat a row belongs to, as far as the order of the rows shows."""

from collections import Counter
from collections.abc import Container, Iterator, Sequence
from itertools import compress, count, pairwise
from operator import ne, sub

_HOUR_S = 3600
# Shuffled rows rise as often as they fall. Sorted ones turn back only between meters or days.
_SORTED_RATIO = 3


def settle_passes(walls: Sequence[int], repeated: Container[int]) -> dict[int, int]:
    """0 for the first pass and 1 for the second, by position, for the rows that the order settles.

    `walls` are one series' clock readings in seconds, in the file's order; `repeated` are those that
    the clocks show twice. Several rows in a row may share each reading.
    """
    direction = _direction(walls, repeated)
    if not direction:
        return {}
    positions = range(len(walls))[::direction]
    ordered = walls[::direction]
    edges = [0, *compress(count(1), map(ne, ordered, ordered[1:])), len(ordered)]
    distinct = [ordered[edge] for edge in edges[:-1]]
    step = min((gap for gap in set(map(sub, distinct[1:], distinct)) if gap > 0), default=0)

    def stamps(start: int, end: int) -> list[tuple[int, range]]:
        indices = range(len(distinct))[max(start, 0) : end]
        return [(distinct[index], positions[edges[index] : edges[index + 1]]) for index in indices]

    passes: dict[int, int] = {}
    for start, end in _runs(distinct, repeated):
        run = stamps(start, end)
        before = [rows for wall, rows in stamps(start - 1, start) if 0 < run[0][0] - wall <= step]
        after = [rows for wall, rows in stamps(end, end + 1) if 0 < wall - run[-1][0] <= step]
        turns = [index for index in range(1, len(run)) if run[index][0] < run[index - 1][0]]
        sharing = {len(rows) for rows in before + after}
        if len(turns) == 1:
            passes |= {row: int(index >= turns[0]) for index, (_, rows) in enumerate(run) for row in rows}
        elif turns:
            continue
        elif len(sharing) == 1 and {len(rows) for _, rows in run} == {2 * min(sharing)}:
            # Hourly data, or rows that were sorted by the clock: each reading's two passes are adjacent.
            passes |= {row: 2 * index // len(rows) for _, rows in run for index, row in enumerate(rows)}
        elif {len(rows) for _, rows in run} == sharing and step <= _HOUR_S:
            if before and end == len(distinct):
                passes |= {row: 0 for _, rows in run for row in rows}
            elif after and start == 0:
                passes |= {row: 1 for _, rows in run for row in rows}
    return passes


def _direction(walls: Sequence[int], repeated: Container[int]) -> int:
    """1 for oldest first, -1 for newest first, and 0 if the rows are in no clear order."""
    rises = Counter(b > a for a, b in pairwise(walls) if a != b and not (a in repeated and b in repeated))
    rises = rises or Counter(b > a for a, b in pairwise(walls) if a != b)
    if not rises or (rises.total() == 1 and all(wall in repeated for wall in walls)):
        return 0
    if rises[True] >= _SORTED_RATIO * rises[False]:
        return 1
    return -1 if rises[False] >= _SORTED_RATIO * rises[True] else 0


def _runs(walls: Sequence[int], repeated: Container[int]) -> Iterator[tuple[int, int]]:
    """The bounds of each unbroken run of readings within one repeated hour."""
    start = None
    for index, wall in enumerate(walls):
        if start is not None and (wall not in repeated or abs(wall - walls[start]) > 2 * _HOUR_S):
            yield start, index
            start = None
        if start is None and wall in repeated:
            start = index
    if start is not None:
        yield start, len(walls)
