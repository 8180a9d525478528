"""Gathering a file's faults, so that one run names them all."""

from collections.abc import Iterator
from contextlib import contextmanager

from feederbook_contracts import InputError

_SHOWN = 20


class Faults:
    def __init__(self) -> None:
        self._sentences: list[str] = []
        self._count = 0

    def add(self, error: InputError) -> None:
        self._count += 1
        if self._count <= _SHOWN:
            self._sentences.append(str(error))

    @contextmanager
    def noted(self) -> Iterator[None]:
        """An `InputError` ends the block, and is kept for later."""
        try:
            yield
        except InputError as error:
            self.add(error)

    def raise_any(self) -> None:
        if self._count > _SHOWN:
            self._sentences.append(f"There are {self._count - _SHOWN} more faults.")
        if self._sentences:
            raise InputError("\n".join(self._sentences))
