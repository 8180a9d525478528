"""Plots over slots, on the market's own clock."""

from collections.abc import Callable, Sequence
from datetime import datetime, tzinfo
from typing import Any

from feederbook_runtime.arguments import format_time
from feederbook_runtime.plots import Plot
from feederbook_web.plots.figures import figure_of

_MIN_SLOTS, _MAX_SLOTS = 8, 200
_LONGEST_DAY_SECONDS = 25 * 3600
_BAR_SHARE = 0.75
_TICKS = [
    {"dtickrange": [None, 86_399_999], "value": "%H:%M\n%-d %b"},
    {"dtickrange": [86_400_000, None], "value": "%-d %b"},
]


def over_slots(
    plot: Callable[[Sequence[str], str], Plot], starts: Sequence[int], slot_seconds: int, zone: tzinfo
) -> dict[str, Any]:
    """`plot` gets each start's place on the time axis, and the axis's label. Starts come oldest first."""
    label = f"Slot start ({zone} time)"
    walls = [_wall(start, zone) for start in starts]
    seconds = starts[-1] - starts[0]
    # A date axis would draw the hour that the clocks repeat over itself, or slots too thin to see.
    if walls != sorted(set(walls)) or seconds > max(_MAX_SLOTS * slot_seconds, _LONGEST_DAY_SECONDS):
        figure = figure_of(plot([format_time(start, zone) for start in starts], label))
        figure["layout"]["xaxis"]["nticks"] = 3
        return figure
    figure = figure_of(plot(walls, label), dates=True)
    # Left to itself, plotly would spread a lone slot over some milliseconds.
    room = max(slot_seconds, seconds // 40, (_MIN_SLOTS * slot_seconds - seconds) // 2)
    span = [_wall(starts[0] - room, zone), _wall(starts[-1] + room, zone)]
    figure["layout"]["xaxis"] |= {"range": span, "tickformatstops": _TICKS, "hoverformat": "%-d %b %H:%M"}
    figure["layout"]["yaxis"] |= {"rangemode": "tozero"}
    for trace in figure["data"]:
        if trace["type"] == "bar":
            trace["width"] = 1000 * slot_seconds * _BAR_SHARE
    return figure


def _wall(time: int, zone: tzinfo) -> str:
    return f"{datetime.fromtimestamp(time, zone):%Y-%m-%d %H:%M:%S}"
