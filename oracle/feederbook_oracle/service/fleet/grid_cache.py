"""The grids of a fleet, each loaded once."""

import os
import threading
from contextlib import suppress

from feederbook_oracle.grid import Grid, load_grid
from feederbook_oracle.workers import Workers
from feederbook_runtime.config.settings import GridSettings


class GridCache:
    """Loads each grid file once, and again if it has changed. Any thread may call it.

    Each file has its own lock, so a slow one delays only the markets that use it.
    """

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._locks: dict[tuple[str, bool], threading.Lock] = {}
        self._grids: dict[tuple[str, bool], tuple[object, Grid]] = {}

    def load(self, settings: GridSettings) -> Grid:
        source, file_version = settings.source, None
        with suppress(OSError):
            source = os.path.realpath(source, strict=True)
            # A market that could not start tries again, and its file may have been put right meanwhile.
            found = os.stat(source)  # noqa: PTH116
            file_version = found.st_mtime_ns, found.st_size
        key = source, settings.typical_zero_sequence
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._grids or self._grids[key][0] != file_version:
                grid = load_grid(source, typical_zero_sequence=settings.typical_zero_sequence)
                # Now, while no other thread can add to its caches as it is pickled.
                self._workers.share(grid)
                self._grids[key] = file_version, grid
            return self._grids[key][1]
