"""A study's plots as PNG files."""

import io
import textwrap
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from feederbook_contracts import InputError
from feederbook_formats.atomic import write_whole
from feederbook_runtime.plots import COLOURS, Plot

_MAKER = "Feederbook study"
_MARK = b"tEXtSoftware\0" + _MAKER.encode()
"""A chunk near the head of each file, by which a rerun knows what it may replace."""

_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^vPX*"
_BARS_WIDTH = 0.8
_CHARACTERS_ACROSS = 80
_KEY_CHARACTERS = 8


def check_folder(folder: Path, study: str) -> None:
    """Refuse a folder where the study's plots cannot go, or could replace someone else's file."""
    try:
        nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file. Give --out a folder.")
        for path in sorted(folder.glob(f"{study}-*.png")):
            if not (path.is_file() and _MARK in path.read_bytes()):
                raise InputError(f"{path} was not drawn by a study. Move it, or give --out another folder.")
    except OSError as error:
        raise InputError(f"{error.filename} cannot be read ({error.strerror}). Give another --out.") from None


def save_plots(plots: Sequence[Plot], folder: Path, study: str) -> list[Path]:
    """Write each plot as `STUDY-PLOT.png`, in place of an earlier run's."""
    check_folder(folder, study)
    paths = [folder / f"{study}-{plot.name}.png" for plot in plots]
    for plot, path in zip(plots, paths, strict=True):
        picture = io.BytesIO()
        draw(plot).savefig(picture, format="png", dpi=130, metadata={"Software": _MAKER})
        write_whole(path, picture.getvalue(), 0o644)
    return paths


def draw(plot: Plot) -> Figure:
    """Series differ in dash or marker as well as in colour, so one that hides another still shows it."""
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    categories = list(dict.fromkeys(x for each in plot.series for x in each.x if isinstance(x, str)))
    places = [
        np.array([categories.index(x) if isinstance(x, str) else x for x in each.x], dtype=float)
        for each in plot.series
    ]
    _draw_series(axes, plot, places)
    for name, level in plot.limits.items():
        axes.axhline(level, color="black", linewidth=1, linestyle=(0, (6, 3)))
        where = (1, level), (-4, 3), axes.get_yaxis_transform(), "offset points"
        axes.annotate(name, *where, horizontalalignment="right", fontsize="small")
    if categories:
        _name_categories(axes, categories)
    axes.set_title(textwrap.fill(plot.title, _CHARACTERS_ACROSS), loc="left")
    axes.set(xlabel=plot.x_label, ylabel=plot.y_label, axisbelow=True)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.margins(y=0.08)
    axes.grid(axis="y", color="#E5E5E5")
    axes.spines[["top", "right"]].set_visible(False)
    if len(plot.series) > 1:
        _add_legend(figure, axes, [each.name for each in plot.series])
    return figure


def _add_legend(figure: Figure, axes: Axes, names: Sequence[str]) -> None:
    """In the order of the series, where matplotlib would put bars last, and on one row if that fits."""
    entries = sorted(zip(*axes.get_legend_handles_labels(), strict=True), key=lambda e: names.index(e[1]))
    widths = [len(name) + _KEY_CHARACTERS for name in names]
    columns = len(names) if sum(widths) <= _CHARACTERS_ACROSS else max(1, _CHARACTERS_ACROSS // max(widths))
    handles, labels = zip(*entries, strict=True)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


def _draw_series(axes: Axes, plot: Plot, places: Sequence[np.ndarray]) -> None:
    bars = [x for each, x in zip(plot.series, places, strict=True) if each.kind == "bars"]
    gaps = np.diff(np.unique(np.concatenate([[], *bars])))
    width = _BARS_WIDTH * min(gaps, default=1) / max(len(bars), 1)
    shifts = iter((np.arange(len(bars)) - (len(bars) - 1) / 2) * width)
    dashes, markers = cycle(_DASHES), cycle(_MARKERS)
    for series, x, colour in zip(plot.series, places, cycle(COLOURS)):
        if series.kind == "bars":
            axes.bar(x + next(shifts), series.y, width, color=colour, label=series.name)
        elif series.kind == "points":
            marker = next(markers)
            fill = colour if marker == _MARKERS[0] else "none"
            axes.plot(x, series.y, marker, markersize=5, color=colour, mfc=fill, label=series.name)
        else:
            style = "steps-post" if series.kind == "steps" else "default"
            axes.plot(x, series.y, linestyle=next(dashes), drawstyle=style, color=colour, label=series.name)


def _name_categories(axes: Axes, categories: Sequence[str]) -> None:
    room = _CHARACTERS_ACROSS // len(categories)
    if all(len(word) <= room for each in categories for word in each.split()):
        axes.set_xticks(range(len(categories)), [textwrap.fill(each, max(room, 1)) for each in categories])
    else:
        axes.set_xticks(range(len(categories)), categories, rotation=90, fontsize="small")
