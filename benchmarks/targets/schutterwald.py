"""A congested slot on Schutterwald's 14 grids, with an order from every home and from a tenth of them.

It runs in a process of its own, whose peak memory includes the libraries and loading the grid. The grid's
own loads already break the default limits in places, which may then get no worse.
"""

import multiprocessing
import resource
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.targets.books import homes_trading
from benchmarks.targets.row import Row, Samples, ratio, timed
from feederbook_contracts import Order
from feederbook_oracle.grid import Grid, load_grid
from feederbook_oracle.market import Rules, clear

_MAX_WH = 6000


def measure(quick: bool) -> list[Row]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_rows, 1 if quick else 9).result()


def _rows(slots: int) -> list[Row]:
    """Each sample is another seeded, synthetic slot."""
    grid = load_grid("schutterwald")
    homes = grid.loads
    seconds: dict[str, list[float]] = {"all": [], "tenth": []}
    details: dict[str, float] = {"slots": slots, "homes": len(homes)}
    for seed in range(slots):
        rng = np.random.default_rng(seed)
        book = homes_trading(homes, (rng.random(len(homes)) < 0.5).tolist(), _MAX_WH, rng)
        books = {"all": book, "tenth": book[::10]}
        for name, orders in books.items():
            _check(grid, name, orders, details)
        runs = {name: partial(clear, grid, (), orders, Rules()) for name, orders in books.items()}
        for samples in timed(runs, 1, warm=False):
            seconds[samples.name] += samples.values
    whole = Samples(f"{len(homes):,} orders", seconds["all"], "s")
    tenth = Samples("A tenth of them", seconds["tenth"], "s")
    work = "Schutterwald, congested"
    return [
        Row(
            "schutterwald", work, ratio("Times as long", whole, tenth), "at most", 15, [whole, tenth], details
        ),
        Row("schutterwald.memory", f"{work}: memory", Samples("Peak", [_peak_mb()], "MB"), "at most", 2000),
    ]


def _check(grid: Grid, name: str, orders: Sequence[Order], details: dict[str, float]) -> None:
    """The book must break a limit as matched, and be cut to a safe result by a search that settles."""
    clearing = clear(grid, (), orders, Rules())
    congested = clearing.unchecked and clearing.unchecked.violated and any(clearing.cut_by)
    if not congested or clearing.cleared.violated or clearing.warnings:
        raise AssertionError(f"A book of {len(orders)} orders is not congested, or was not cleared well.")
    for key, amount in (
        ("matched_wh", sum(trade.matched_wh for trade in clearing.trades)),
        ("accepted_wh", sum(trade.accepted_wh for trade in clearing.trades)),
        ("trades_cut", sum(reading is not None for reading in clearing.cut_by)),
    ):
        details[f"{name}_{key}"] = details.get(f"{name}_{key}", 0) + amount


def _peak_mb() -> float:
    # Linux's `ru_maxrss` starts at the parent's peak.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )
