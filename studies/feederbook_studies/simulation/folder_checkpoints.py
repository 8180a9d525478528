"""The days of an unfinished run, each a file of gzipped JSON that is written whole or not at all."""

import gzip
import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from feederbook_formats.atomic import write_whole
from feederbook_studies.simulation.results_tables import ROWS, DayTables, table_of
from feederbook_studies.simulation.run_jobs import DoneDay

NAME = r"job-\d+-day-\d+\.json\.gz"
_VERSION = 1


@dataclass(frozen=True, slots=True)
class Checkpoints:
    """Each file names its `run`, so that one copied from another folder is never taken."""

    folder: Path
    run: str

    def write(self, day: DoneDay) -> None:
        rows = {name: list(getattr(day.tables, name).itertuples(index=False, name=None)) for name in ROWS}
        document = {"of": self._mark(day.job, day.index), "state": day.state, "rows": rows}
        # Python's JSON gives back every float to the bit, and NaN too.
        content = gzip.compress(json.dumps(document).encode(), compresslevel=3, mtime=0)
        write_whole(self._path(day.job, day.index), content, 0o644)

    def read(self, job: int) -> Iterator[DoneDay]:
        """A job's days, up to the first that is missing or damaged. That one and the rest are run again."""
        for index in count():
            try:
                document = json.loads(gzip.decompress(self._path(job, index).read_bytes()))
                if document["of"] != self._mark(job, index):
                    return
                tables = {name: table_of(kind, document["rows"][name]) for name, kind in ROWS.items()}
                day = DoneDay(job, index, DayTables(**tables), document["state"])
            except (OSError, EOFError, zlib.error, ValueError, KeyError, TypeError):
                return
            yield day

    def _mark(self, job: int, index: int) -> dict[str, object]:
        return {"version": _VERSION, "run": self.run, "job": job, "day": index}

    def _path(self, job: int, index: int) -> Path:
        return self.folder / f"job-{job}-day-{index}.json.gz"
