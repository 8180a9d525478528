"""Files that are held in memory, and read again only when they change."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Generic, TypeVar

from feederbook_contracts import FeederbookError

T = TypeVar("T")
Stamp = tuple[int, int, int] | None

_RESCAN_SECONDS = 60
_CLOCK_GRAIN_SECONDS = 2


def stamp(path: Path) -> Stamp:
    """It changes when the file is written or replaced. None if the file cannot be found."""
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_ctime_ns, found.st_size


def stamps(path: Path) -> tuple[Stamp, ...]:
    """Of a file and the flags beside it, or of a folder and all its files."""
    inside: list[Path] = []
    with suppress(OSError):
        inside = sorted(path.iterdir())
    return tuple(map(stamp, [path, path.parent / f"{path.name}.toml", *inside]))


class WatchedFolder(Generic[T]):
    """The files NUMBER.json of a folder, for a range of numbers, as `read` parses them.

    A month of slots is thousands of files. They are looked at only if the folder's own time has moved, as it
    does when one is replaced, and once a minute for an edit in place.
    """

    def __init__(self, folder: Path, read: Callable[[int], T]) -> None:
        self.folder, self._read = folder, read
        self.values: dict[int, T] = {}
        self.faults: dict[int, str] = {}
        """Why a file could not be read."""
        self._stamps: dict[int, Stamp] = {}
        self._scanned: object = None
        self._scanned_at = 0.0

    def refresh(self, numbers: range) -> set[int]:
        """Returns the numbers whose files have come, changed or gone."""
        own = stamp(self.folder)
        if (own, numbers) == self._scanned and time.monotonic() - self._scanned_at < _RESCAN_SECONDS:
            return set()
        # Two writes in one tick of the file system's clock leave the folder with one time.
        settled = own is None or abs(time.time() - own[1] / 1e9) > _CLOCK_GRAIN_SECONDS
        self._scanned, self._scanned_at = (own, numbers) if settled else None, time.monotonic()
        found = {number: stamp(self.path(number)) for number in self._listed() if number in numbers}
        changed = {each for each in found.keys() | self._stamps if found.get(each) != self._stamps.get(each)}
        self._stamps = found
        for number in changed:
            self.values.pop(number, None)
            self.faults.pop(number, None)
            try:
                if found.get(number):
                    self.values[number] = self._read(number)
            except FeederbookError as error:
                self.faults[number] = str(error)
        return changed

    def path(self, number: int) -> Path:
        return self.folder / f"{number}.json"

    def _listed(self) -> Iterable[int]:
        try:
            names = [path.name.removesuffix(".json") for path in self.folder.iterdir()]
        except OSError:
            return ()
        return (int(name) for name in names if name.isascii() and name.isdecimal())
