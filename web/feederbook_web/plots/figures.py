"""A `Plot` as plotly.js takes it."""

import html
import math
from collections.abc import Iterator
from itertools import cycle
from typing import Any

from feederbook_runtime.plots import COLOURS, Plot, Series

_DASHES = ("solid", "dash", "dashdot", "dot", "longdash", "longdashdot")
_MARKERS = ("circle", "square-open", "diamond-open", "triangle-up-open", "triangle-down-open", "cross-open")
_INK, _RULE = "#333333", "#E5E5E5"


def figure_of(plot: Plot, *, dates: bool = False) -> dict[str, Any]:
    """`data` and `layout` are plotly's. `name`, `title` and `summary` are plain text for the page.

    Text along x is a category, or with `dates` a time on the wall clock, as "2027-01-15 14:30".
    """
    dashes, markers = cycle(_DASHES), cycle(_MARKERS)
    is_text = any(isinstance(x, str) for each in plot.series for x in each.x)
    across = "date" if dates else "category" if is_text else "linear"
    return {
        "name": plot.name,
        "title": plot.title,
        "summary": _summary(plot),
        "data": [_trace(each, colour, dashes, markers) for each, colour in zip(plot.series, cycle(COLOURS))],
        "layout": {
            "xaxis": _axis(plot.x_label) | {"type": across, "showgrid": False, "showline": True},
            "yaxis": _axis(plot.y_label) | _room_for_limits(plot) | {"hoverformat": ".5~r"},
            "shapes": [_limit(name, level) for name, level in plot.limits.items()],
            "showlegend": len(plot.series) > 1,
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
            "margin": {"l": 8, "r": 8, "t": 12, "b": 8},
            "hovermode": "closest",
            "hoverlabel": {"namelength": -1},
            "paper_bgcolor": "rgba(0,0,0,0)",
            "plot_bgcolor": "rgba(0,0,0,0)",
        },
    }


def label(text: str) -> str:
    """plotly reads tags in its labels, links among them, and names come from other people's files."""
    return html.escape(text, quote=False)


def _trace(series: Series, colour: str, dashes: Iterator[str], markers: Iterator[str]) -> dict[str, Any]:
    """Series differ in dash or marker as well as in colour, so one that hides another still shows it."""
    trace = {
        "name": label(series.name),
        "x": [label(x) if isinstance(x, str) else _number(x) for x in series.x],
        "y": [_number(y) for y in series.y],
    }
    if series.kind == "bars":
        return trace | {"type": "bar", "marker": {"color": colour}}
    # A line through one point would draw nothing.
    if series.kind == "points" or len(series.y) == 1:
        marker = {
            "color": colour,
            "symbol": next(markers),
            "size": 7,
            "line": {"width": 1.5, "color": colour},
        }
        return trace | {"type": "scatter", "mode": "markers", "marker": marker}
    shape = "hv" if series.kind == "steps" else "linear"
    line = {"color": colour, "dash": next(dashes), "shape": shape, "width": 2}
    return trace | {"type": "scatter", "mode": "lines", "line": line}


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _axis(title: str) -> dict[str, Any]:
    return {
        "title": {"text": label(title), "standoff": 8},
        "automargin": True,
        "gridcolor": _RULE,
        "linecolor": _RULE,
        "zeroline": False,
        "exponentformat": "none",
    }


def _room_for_limits(plot: Plot) -> dict[str, Any]:
    """A limit at the very edge would lose its name."""
    if not plot.limits:
        return {}
    levels = [*plot.limits.values(), *(y for each in plot.series for y in each.y)]
    levels += [0] * any(each.kind == "bars" for each in plot.series)
    finite = [float(level) for level in levels if math.isfinite(level)] or [0]
    low, high = min(finite), max(finite)
    room = 0.1 * (high - low or abs(high) or 1)
    return {"range": [low - room / 2 if low else 0, high + room]}


def _limit(name: str, level: float) -> dict[str, Any]:
    return {
        "type": "line",
        "xref": "paper",
        "x0": 0,
        "x1": 1,
        "y0": _number(level),
        "y1": _number(level),
        "line": {"color": _INK, "width": 1, "dash": "dash"},
        "label": {"text": label(name), "textposition": "end", "yanchor": "bottom", "font": {"size": 12}},
    }


def _summary(plot: Plot) -> str:
    """What a screen reader says in place of the picture."""
    parts = [f"{plot.y_label} against {plot.x_label}."]
    for series in plot.series:
        if values := [y for y in series.y if math.isfinite(y)]:
            parts.append(f"{series.name}: from {min(values):.4g} to {max(values):.4g}.")
    return " ".join([*parts, *(f"{name}: {level:.4g}." for name, level in plot.limits.items())])
