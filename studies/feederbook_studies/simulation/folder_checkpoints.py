"""The days of an unfinished run, each a file of gzipped JSON that is written whole or not at all."""

import gzip
import json
import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from feederbook_formats.atomic import write_whole
from feederbook_studies.simulation.results_tables import COLUMNS, DayTables, table_of
from feederbook_studies.simulation.run_jobs import DoneDay

NAME = r"job-\d+-day-\d+\.json\.gz"
_VERSION = 2


@dataclass(frozen=True, slots=True)
class Checkpoints:
    """Each file names its `run`, so that one copied from another folder is never taken."""

    folder: Path
    run: str

    def write(self, day: DoneDay) -> None:
        tables = {name: getattr(day.tables, name) for name in COLUMNS}
        columns = {name: {key: table[key].tolist() for key in table} for name, table in tables.items()}
        document = {"of": self._mark(day.job, day.index), "state": day.state, "columns": columns}
        # Python's JSON gives back every float to the bit, and NaN too.
        content = gzip.compress(
            json.dumps(document, separators=(",", ":")).encode(), compresslevel=1, mtime=0
        )
        write_whole(self._path(day.job, day.index), content, 0o644)

    def read(self, job: int) -> Iterator[DoneDay]:
        """A job's days, up to the first that is missing or damaged. That one and the rest are run again."""
        for index in count():
            try:
                document = json.loads(gzip.decompress(self._path(job, index).read_bytes()))
                if document["of"] != self._mark(job, index):
                    return
                tables = {name: table_of(name, _shared(document["columns"][name])) for name in COLUMNS}
                day = DoneDay(job, index, DayTables(**tables), document["state"])
            except (OSError, EOFError, zlib.error, ValueError, KeyError, TypeError, AttributeError):
                return
            yield day

    def _mark(self, job: int, index: int) -> dict[str, object]:
        return {"version": _VERSION, "run": self.run, "job": job, "day": index}

    def _path(self, job: int, index: int) -> Path:
        return self.folder / f"job-{job}-day-{index}.json.gz"


def _shared(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """JSON makes a new string of every cell, which would double the memory that a resumed run needs."""
    return {
        name: list(map(sys.intern, cells)) if cells and isinstance(cells[0], str) else cells
        for name, cells in columns.items()
    }
