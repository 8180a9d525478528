"""pandapower's JSON, of any release since 1.6, with its checks on what a file may load left on."""

import importlib.util
import json
import re
from contextlib import suppress
from typing import Any

import pandapower
import pandas as pd
from pandapower.io_utils import PPJSONDecoder

from feederbook_contracts import InputError
from feederbook_oracle.grid.pandapower.drawing import bus_points
from feederbook_oracle.grid.pandapower.tables import Net, empty_network

SAVE = "Save the grid with pandapower.to_json."

# `__main__` holds the controllers of a user's own script, and is imported already.
_SAVED_MODULES = re.compile(
    r"__main__|builtins|numpy|networkx|shapely|geopandas\.geodataframe"
    r"|pandas(\.core(\.[a-z]\w*)+)?|pandapower(\.(?!test)[A-Za-z]\w*)*"
)


def parse_json(text: str, name: str) -> Net:
    try:
        document = json.loads(text)
        if not isinstance(document, dict) or not (
            document.get("_class") == "pandapowerNet" or "bus" in document
        ):
            raise InputError(f"{name} is JSON, but not a pandapower grid. {SAVE}")
        _screen(document, name)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). {SAVE}"
        ) from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{name} is nested too deeply, or has too long a number, to be a grid.") from error
    # Up to 2.0 the network is a string inside the file, which pandapower reads without our options.
    if isinstance(document.get("_object"), str):
        text = document["_object"]
    try:
        # A controller of a class that is not installed here is no obstacle, as none is run.
        return converted(pandapower.from_json_string(text, ignore_unknown_objects=True))
    except Exception as error:
        raise unreadable(name, error) from error


def parse_object(text: str, place: str) -> object:
    """One saved object, as in a workbook's cell, under the same checks as a whole file."""
    _screen(json.loads(text), place)
    return json.loads(text, cls=PPJSONDecoder, ignore_unknown_objects=True)


def converted(net: Net) -> Net:
    """In today's names, units and signs. What no power flow reads goes first, so it cannot fail."""
    empty = empty_network()
    points = bus_points(net) if isinstance(net["bus"], pd.DataFrame) else {}
    for table in ("bus_geodata", "line_geodata", "polynomial_cost", "piecewise_linear_cost"):
        net.pop(table, None)
    for table in ("controller", "measurement", "std_types"):
        net[table] = empty[table]
    for table in ("sgen", "gen"):
        # Release 1 counts in kW, and leaves empty tables out of a workbook.
        if str(net.version).startswith(("0", "1")) and not len(net[table]):
            net[table] = empty[table].rename(columns={"p_mw": "p_kw", "q_mvar": "q_kvar"})
    for table in ("bus", "line"):
        if isinstance(net[table], pd.DataFrame):
            net[table] = net[table].assign(geo=None)
    net = pandapower.convert_format(net)
    if points:
        geo = {bus: json.dumps({"type": "Point", "coordinates": point}) for bus, point in points.items()}
        net["bus"] = net["bus"].assign(geo=[geo.get(bus) for bus in net["bus"].index])
    return net


def unreadable(name: str, error: Exception) -> InputError:
    return InputError(f"{name}: pandapower cannot read it as a grid ({cause_of(error)}). {SAVE}")


def cause_of(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".")[:200] or type(error).__name__


def _screen(value: Any, place: str) -> None:
    """pandapower imports any module that a file names before it checks the class, and reads a table
    from any path. Neither is needed for a grid."""
    if isinstance(value, list):
        for each in value:
            _screen(each, place)
    elif isinstance(value, dict):
        if "_module" in value and "_class" in value:
            _screen_object(value, place)
        for each in value.values():
            _screen(each, place)


def _screen_object(saved: dict[str, Any], place: str) -> None:
    module, kind, content = saved["_module"], saved["_class"], saved.get("_object")
    is_table = kind in ("DataFrame", "Series")
    # A nested object in place of one of these strings would escape the checks below.
    if not all(isinstance(each, str) for each in (module, kind, content if is_table else "")):
        raise InputError(f"{place}: a saved object is damaged. {SAVE}")
    foreign = not _SAVED_MODULES.fullmatch(module) and _is_installed(module)
    if foreign or (kind == "function" and not module.startswith(("pandapower", "numpy"))):
        raise InputError(
            f"{place}: loading {module[:80]}.{kind[:80]} is not allowed, as it could run code. "
            "Remove that object from the grid, and save it again."
        )
    if not isinstance(content, str):
        return
    try:
        inner = json.loads(content)
    except json.JSONDecodeError:
        # pandas also reads paths and loose JSON, whose content these checks would never see.
        if is_table or kind == "pandapowerNet":
            raise InputError(
                f"{place}: a saved {kind} is damaged, or points to another file. {SAVE}"
            ) from None
    else:
        _screen(inner, place)


def _is_installed(module: str) -> bool:
    with suppress(ImportError, ValueError):
        return importlib.util.find_spec(module.partition(".")[0]) is not None
    return True
