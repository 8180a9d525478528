"""A pandapower network's coordinates and branch ends. A coordinate that cannot be read is left out."""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pandas as pd

from feederbook_oracle.grid.drawing import Drawing, Link, Point
from feederbook_oracle.grid.pandapower.schema import SWITCHED, TABLES, label
from feederbook_oracle.grid.pandapower.tables import Net


def bus_points(net: Net) -> dict[int, Point]:
    """From the GeoJSON in `bus.geo`, or from the table that releases before 3 kept."""
    given: dict[Any, Any] = {}
    old = net.get("bus_geodata")
    if isinstance(old, pd.DataFrame) and {"x", "y"} <= set(old.columns):
        given |= zip(old.index, zip(old["x"], old["y"], strict=True), strict=True)
    if "geo" in net["bus"]:
        given |= net["bus"]["geo"].dropna().items()
    points = {}
    for bus, place in given.items():
        with suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
            read = place
            # A workbook holds the GeoJSON text encoded once more.
            for _ in range(2):
                read = json.loads(read) if isinstance(read, str) else read
            x, y, *_height = map(float, read["coordinates"] if isinstance(read, dict) else read)
            if math.isfinite(x) and math.isfinite(y):
                points[int(bus)] = x, y
    return points


def drawing_of(net: Net, points: dict[int, Point]) -> Drawing:
    """`net` is an electrical copy, which holds only what is in service."""
    sources = [*net.ext_grid.bus, *net.gen.bus[net.gen.slack.astype(bool)]]
    return Drawing(tuple(_links(net)), tuple(dict.fromkeys(map(int, sources))), points)


def _links(net: Net) -> Iterator[Link]:
    opened = set()
    for switch in net.switch.itertuples():
        if switch.et == "b":
            ends = int(switch.bus), int(switch.element)
            yield Link(label("switch", switch.Index), ends, bool(switch.closed))
        elif not switch.closed:
            opened.add((SWITCHED.get(switch.et), int(switch.element)))
    for table in "line", "trafo", "trafo3w", "impedance":
        for index, *buses in net[table][TABLES[table].buses.split()].itertuples():
            yield Link(label(table, index), tuple(map(int, buses)), (table, index) not in opened)
