"""A scenario's settings by dotted key: overrides, and the points of a sweep."""

import json
import math
import os
from collections.abc import Mapping
from copy import deepcopy
from datetime import date, time
from decimal import Decimal
from enum import Enum
from itertools import product
from typing import Any

import numpy as np

from feederbook_agents.devices.settings import Settings
from feederbook_contracts import InputError

MAX_VARIANTS = 1000

_NOT_SWEPT = {
    "schemes": "One run compares them all: list each under schemes, with a label.",
    **dict.fromkeys(("version", "name", "sweep"), "Remove it."),
}


def overridden(document: Mapping[str, Any], overrides: Mapping[str, object], file: str) -> dict[str, Any]:
    """A key that is overridden is no longer swept."""
    given = {key: _as_toml(value) for key, value in overrides.items()}
    axes = {key.removeprefix("sweep."): given.pop(key) for key in list(given) if key.startswith("sweep.")}
    changed = with_values(document, given, file)
    if isinstance(sweep := changed.get("sweep", {}), Mapping):
        swept = {key: values for key, values in _flat(sweep, file).items() if key not in given} | axes
        changed["sweep"] = {key: values for key, values in swept.items() if values is not None}
    return changed


def combinations(top: Settings) -> list[dict[str, Any]]:
    """Every combination of the swept values, the last key changing fastest."""
    sweep = top.under("sweep", top.values["sweep"])
    for key, values in sweep.values.items():
        if way_out := _NOT_SWEPT.get(key.partition(".")[0]):
            raise sweep.error(key, f"cannot be swept. {way_out}")
        if not isinstance(values, list) or not values:
            raise sweep.error(key, "should be a list of the values to try, like [0.2, 0.5, 0.8].")
        if twice := [value for at, value in enumerate(values[:MAX_VARIANTS]) if value in values[:at]]:
            raise sweep.error(key, f"has {plain(twice[0])} more than once. Give each value once.")
    if (count := math.prod(map(len, sweep.values.values()))) > MAX_VARIANTS:
        raise top.error("sweep", f"has {count:,} combinations. Keep it to {MAX_VARIANTS:,}.")
    return [dict(zip(sweep.values, values, strict=True)) for values in product(*sweep.values.values())]


def with_values(document: Mapping[str, Any], values: Mapping[str, Any], file: str) -> dict[str, Any]:
    """A copy with these keys set. An item of a list goes by its name, or by its number from 1."""
    changed = deepcopy(dict(document))
    for key, value in values.items():
        if key.startswith("grid.") and isinstance(changed.get("grid"), str):
            changed["grid"] = {"source": changed["grid"]}
        *parents, last = parts = key.split(".")
        table: Any = changed
        for depth, part in enumerate(parents, 1):
            table = (
                table.setdefault(part, {})
                if isinstance(table, dict)
                else table[_item(table, part, key, file)]
            )
            if not isinstance(table, dict | list):
                raise InputError(
                    f"{file}: {key} cannot be set, as {'.'.join(parts[:depth])} is not a table. "
                    "Write that out as one in the scenario."
                )
        at = last if isinstance(table, dict) else _item(table, last, key, file)
        table[at] = deepcopy(value)
        if value is None:
            del table[at]
    return changed


def plain(value: Any) -> Any:
    """A TOML value as JSON can hold it."""
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [plain(each) for each in value]
    if isinstance(value, date | time):
        return value.isoformat()
    return float(value) if isinstance(value, Decimal) else value


def canonical(value: Any) -> bytes:
    """The same for the same settings, however they were laid out."""
    return json.dumps(plain(value), sort_keys=True, default=str).encode()


def _item(items: list[Any], part: str, key: str, file: str) -> int:
    for at, item in enumerate(items):
        if isinstance(item, Mapping) and item.get("name") == part:
            return at
    if part.isdecimal() and 1 <= int(part) <= len(items):
        return int(part) - 1
    raise InputError(
        f"{file}: {key} cannot be set, as the list has no {part}. Give a name, or a number from 1."
    )


def _flat(table: Mapping[str, Any], file: str) -> dict[str, Any]:
    """TOML reads `pv.share` as a table within a table, and `"pv.share"` as one key. Both mean the same."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        inner = _flat(value, file) if isinstance(value, Mapping) and value else {"": value}
        for rest, values in inner.items():
            if (dotted := f"{key}.{rest}" if rest else key) in flat:
                raise InputError(f"{file}: the sweep has {dotted} twice. Keep one.")
            flat[dotted] = values
    return flat


def _as_toml(value: object) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Enum):
        value = value.value
    if isinstance(value, Mapping):
        return {str(key): _as_toml(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_toml(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return Decimal(repr(value)) if isinstance(value, float) else value
