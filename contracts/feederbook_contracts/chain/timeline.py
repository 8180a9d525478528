"""From block times to block numbers.

The contract notes when things happened, and not in which block: on some roll-ups the `block.number` that a
contract sees is the parent chain's, and not the one that the node files its logs under.
"""

import threading
from bisect import bisect_left
from itertools import count
from typing import NamedTuple

from feederbook_contracts.chain.node import Node, NodeError

_MAX_KEPT = 50_000
_FREE_GUESSES = 6


class _Mark(NamedTuple):
    number: int
    time: int
    """-1 for a block from before the node's history."""
    hash: str


class Timeline:
    """Searches a node's blocks by time. The blocks that it has seen narrow the next search."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._marks: list[_Mark] = []
        self._lock = threading.Lock()

    def blocks(self, times: range) -> range:
        """The blocks of these times. The first and the last must each be the time of some block."""
        if not times:
            return range(0)
        with self._lock:
            # A block's hash vouches for all before it, so this notices any reorganisation that matters.
            if not 0 < len(self._marks) < _MAX_KEPT or self._read(self._marks[-1].number) != self._marks[-1]:
                self._marks = [self._head()]
            if self._marks[-1].time < times.stop and (head := self._head()).number > self._marks[-1].number:
                self._marks.append(head)
            first, last = self._around(times.start)[1], self._around(times.stop)[0]
        if (first.time, last.time) != (times[0], times[-1]):
            missing = times[0] if first.time != times[0] else times[-1]
            raise NodeError(
                f"The market was used at Unix time {missing}, and {self._node.name} has no block of that "
                "time. Try again, or use a node that keeps old logs and blocks."
            )
        return range(first.number, last.number + 1)

    def _around(self, time: int) -> tuple[_Mark, _Mark]:
        """The last block before that time, and the one after it. Both are the newest if none is so late."""
        marks = self._marks
        if marks[-1].time < time:
            return marks[-1], marks[-1]
        while marks[0].time >= time:
            marks.insert(
                0, self._read(max(marks[0].number - 3 * (marks[-1].number - marks[0].number) - 1, -1))
            )
        guesses = count()
        while True:
            place = bisect_left(marks, time, key=lambda mark: mark.time)
            low, high = marks[place - 1], marks[place]
            width, guess = high.number - low.number, next(guesses)
            if width == 1:
                return low, high
            # Most chains keep a steady pace. Halving every other time bounds the search on the rest.
            steady = low.time >= 0 and (guess < _FREE_GUESSES or guess % 2)
            share = (time - 0.5 - low.time) / (high.time - low.time) if steady else 0.5
            marks.insert(place, self._read(low.number + min(max(round(share * width), 1), width - 1)))

    def _head(self) -> _Mark:
        block = self._node.block()
        return _Mark(block.number, block.timestamp, block.hash.hex())

    def _read(self, number: int) -> _Mark:
        raw = self._node.request("eth_getBlockByNumber", hex(number), False) if number >= 0 else None
        return _Mark(number, int(raw["timestamp"], 16), raw["hash"][2:]) if raw else _Mark(number, -1, "")
