"""A finished run as files: a CSV for each table, and `summary.json`, which is written last."""

import codecs
import hashlib
import io
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feederbook_contracts import InputError
from feederbook_formats.atomic import write_whole
from feederbook_formats.tables.writing import csv_text
from feederbook_studies.simulation.results.columns import COLUMNS, bills_of, table_of
from feederbook_studies.simulation.run.finished import TABLES, Simulation, with_swept_keys
from feederbook_studies.simulation.summary.document import VERSION, document_of, run_info_in

SUMMARY = "summary.json"
FILES = (*(f"{name}.csv" for name in TABLES), SUMMARY)
_ROWS_AT_ONCE = 20_000

# The mark that `csv_text` puts before a name that a spreadsheet would take for a formula.
_GUARD = re.compile(r"""(^|[;\t\n])'(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")
# Text that it writes as it is, such as times and most names.
_PLAIN = re.compile(r"[A-Za-z0-9][-A-Za-z0-9_:+.]*")


def write_results(folder: Path, simulation: Simulation) -> None:
    hashes = {}
    for name in TABLES:
        content = _csv(getattr(simulation, name))
        hashes[f"{name}.csv"] = hashlib.sha256(content).hexdigest()
        write_whole(folder / f"{name}.csv", content, 0o644)
    document = json.dumps(document_of(simulation) | {"sha256": hashes}, indent=2, allow_nan=False)
    write_whole(folder / SUMMARY, document.encode() + b"\n", 0o644)


def _csv(table: pd.DataFrame) -> bytes:
    """What `csv_text` and `csv_bytes` give, but by columns: a year has 50 million cells, and few values."""
    parts = [csv_text(list(table.columns), []).encode()]
    for first in range(0, len(table), _ROWS_AT_ONCE):
        columns = [_cells(column) for _, column in table.iloc[first : first + _ROWS_AT_ONCE].items()]
        parts.append(("\n".join(map(",".join, zip(*columns, strict=True))) + "\n").encode())
    return b"".join(parts if all(map(bytes.isascii, parts)) else [codecs.BOM_UTF8, *parts])


def _cells(column: "pd.Series[Any]") -> list[str]:
    """Each value is put in words once. NaN, which alone differs from itself, is an empty cell."""
    values = column.to_numpy()
    if values.dtype == np.float64:
        # By their bits, since 0.0 equals -0.0.
        codes, bits = pd.factorize(values.view(np.int64))
        texts = [repr(value) if value == value else "" for value in bits.view(np.float64).tolist()]
    elif values.dtype.kind in "bi":
        codes, distinct = pd.factorize(values)
        texts = list(map(str, distinct.tolist()))
    elif pd.api.types.infer_dtype(values, skipna=False) == "string":
        codes, distinct = pd.factorize(values)
        texts = list(map(_text, distinct))
    else:
        return [_text(value if value == value else None) for value in values.tolist()]
    cells: list[str] = np.array(texts, object).take(codes).tolist()
    return cells


def _text(value: object) -> str:
    if isinstance(value, str) and _PLAIN.fullmatch(value):
        return value
    # Beside another cell, as an empty one that is alone in its row would be quoted.
    return csv_text([], [(value, None)]).removeprefix("\n").removesuffix(",\n")


def read_results(folder: Path) -> Simulation:
    path = folder / SUMMARY
    if not path.is_file():
        raise InputError(f"{folder} holds no finished simulation. Run, or go on with, feederbook simulate.")
    try:
        document = json.loads(path.read_bytes())
        if document["version"] != VERSION:
            raise InputError(
                f"{path} is of format {document['version']}, not {VERSION}. Simulate it into a new folder."
            )
        about = run_info_in(document)
        contents = {name: _unchanged(folder / f"{name}.csv", document["sha256"]) for name in TABLES}
        summary = pd.DataFrame(document["summary"]).astype({"self_sufficiency": float})
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is not a simulation's summary, or is damaged. Simulate it into a new folder."
        ) from None
    empty = {name: table_of(name) for name in COLUMNS}
    empty["bills"] = bills_of(empty["homes"])
    tables = {name: _table(contents[name], like) for name, like in empty.items()}
    return Simulation(about, with_swept_keys(about, summary), **tables)


def _unchanged(path: Path, hashes: dict[str, str]) -> bytes:
    """A spreadsheet that saves a table rounds its numbers, and they would no longer be the run's."""
    content = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(content).hexdigest() != hashes[path.name]:
        raise InputError(
            f"{path} was changed or removed after the run. Put it back, or simulate into a new folder."
        )
    return content


def _table(content: bytes, like: pd.DataFrame) -> pd.DataFrame:
    """Typed as `like`, so that a home named 007 or NA keeps its name."""
    types: dict[Any, Any] = {"variant": int} | like.dtypes.to_dict()
    blanks: dict[Any, Any] = {name: [""] for name in like.select_dtypes(float)}
    table = pd.read_csv(
        io.BytesIO(content),
        dtype=types,
        keep_default_na=False,
        na_values=blanks,
        float_precision="round_trip",
    )
    # The release's homes.csv has no columns for export limits.
    table = table.reindex(columns=list(types))
    for name in table.select_dtypes(exclude=["number", "bool"]):
        names = {text: _GUARD.sub(r"\1", text) for text in table[name].unique()}
        table[name] = table[name].map(names).astype(types[name])
    return table
