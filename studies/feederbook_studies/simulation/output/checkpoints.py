"""The days of an unfinished run, each a file of NumPy arrays that is written whole or not at all."""

import io
import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feederbook_formats.atomic import write_whole
from feederbook_studies.simulation.results.columns import COLUMNS, KEYS, DayTables, table_of
from feederbook_studies.simulation.run.jobs import DayResult

NAME = r"job-\d+-day-\d+\.npz"
_VERSION = 2
_ADDED = ("planned_limit_kw", "limit_kw")
"""The columns of `homes` that version 1 lacks."""


@dataclass(frozen=True, slots=True)
class Checkpoints:
    """Each file names its `run`, so that one copied from another folder is never taken.

    It holds a record array for each table, in which text is a place in a list of the JSON `header`. Of the
    state's readings, every file but a job's first holds only its own day's.
    """

    folder: Path
    run: str

    def write(self, day: DayResult) -> None:
        arrays: dict[str, Any] = {}
        texts: dict[str, list[str]] = {}
        for name in COLUMNS:
            columns = {key: column.to_numpy() for key, column in getattr(day.tables, name).items()}
            for key, kind in (KEYS | COLUMNS[name]).items():
                if kind is str:
                    columns[key], distinct = pd.factorize(columns[key])
                    texts[f"{name}.{key}"] = distinct.tolist()
                if kind in (str, int):
                    widest = int(np.abs(columns[key]).max(initial=0))
                    columns[key] = columns[key].astype(np.min_scalar_type(-widest - 1))
            types = [(key, column.dtype) for key, column in columns.items()]
            arrays[name] = np.rec.fromarrays(list(columns.values()), types)
        state = day.state
        if day.index and "readings" in state:
            state = state | {"readings": state["readings"][-1:]}
        header = {"of": self._mark(day.job, day.index), "state": state, "texts": texts}
        content = io.BytesIO()
        np.savez(content, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
        write_whole(self._path(day.job, day.index), content.getvalue(), 0o644)

    def read(self, job: int) -> Iterator[DayResult]:
        """A job's days, up to the first that is missing or damaged. That one and the rest are run again."""
        readings: list[object] = []
        for index in count():
            try:
                day = self._read(job, index)
            # Damage to an archive shows as a dozen kinds of error, according to the byte that it hits.
            except Exception:
                return
            if "readings" in day.state:
                day.state["readings"] = readings = readings + day.state["readings"]
            yield day

    def _read(self, job: int, index: int) -> DayResult:
        with np.load(io.BytesIO(self._path(job, index).read_bytes()), allow_pickle=False) as arrays:
            header, tables = json.loads(arrays["header"].tobytes()), {}
            marks = [self._mark(job, index, version) for version in (1, _VERSION)]
            if header["of"] not in marks or arrays.zip.testzip():
                raise ValueError("not this day's checkpoint, or not whole")
            for name in COLUMNS:
                rows = arrays[name]
                columns = {key: rows[key] for key in rows.dtype.names}
                if name == "homes" and header["of"]["version"] == 1:
                    columns |= dict.fromkeys(_ADDED, np.full(len(rows), np.nan))
                for key, kind in (KEYS | COLUMNS[name]).items():
                    if kind is str:
                        columns[key] = np.array(header["texts"][f"{name}.{key}"], object)[rows[key]]
                tables[name] = table_of(name, columns)
        return DayResult(job, index, DayTables(**tables), header["state"])

    def _mark(self, job: int, index: int, version: int = _VERSION) -> dict[str, object]:
        return {"version": version, "run": self.run, "job": job, "day": index}

    def _path(self, job: int, index: int) -> Path:
        return self.folder / f"job-{job}-day-{index}.npz"
