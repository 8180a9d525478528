"""What a meter's series and a series of prices have in common."""


class Intervals:
    """At least one, in Unix seconds, oldest first and never overlapping."""

    __slots__ = ()

    starts: tuple[int, ...]
    ends: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def start(self) -> int:
        return self.starts[0]

    @property
    def end(self) -> int:
        return self.ends[-1]
