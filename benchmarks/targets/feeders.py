"""A thousand feeders, one slot each, on one Dask worker and on two.

The job is the oracle's own: clear, confirm with pandapower, write the record. Each feeder is new to the
workers, so the time from the first submission to the last result includes fetching and factorising its grid.
Starting the workers, loading the grids and handing them to the scheduler, and the chain are not timed.
"""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache
from importlib.util import find_spec

import numpy as np
import pandapower as pp

from benchmarks.targets.row import Row, Samples, UnavailableError, ratio
from feederbook_contracts import Order, Phase, Side
from feederbook_contracts.chain import Caps, Prices, Slot, SlotState
from feederbook_oracle.decision.deciding import Decision, decide
from feederbook_oracle.decision.inputs import SlotInputs
from feederbook_oracle.grid import Grid, from_pandapower
from feederbook_oracle.market import Rules
from feederbook_oracle.workers import SharedGrid, Workers, workers

HOMES = 12


@dataclass(frozen=True)
class Feeder:
    grid: Grid
    inputs: SlotInputs


def measure(quick: bool) -> list[Row]:
    if find_spec("distributed") is None:
        raise UnavailableError("it needs Dask. Run: pip install 'feederbook[fleet]'")
    if not quick and (os.cpu_count() or 1) < 2:
        raise UnavailableError("it needs two cores.")
    rounds, size = (1, 4) if quick else (5, 200)
    seconds: list[list[float]] = [[], []]
    congested = 0
    with workers(count=1) as one, workers(count=2) as two:
        first = synthetic_feeder(rounds * size)
        for pool in one, two:
            # Until every worker has imported what a decision needs.
            warmed: set[int] = set()
            while len(warmed) < pool.count:
                jobs = [pool.submit(_warm, pool.share(first.grid), first.inputs) for _ in range(pool.count)]
                warmed |= {job.result() for job in jobs}
        for start in range(0, rounds * size, size):
            built = [two.submit(synthetic_feeder, seed) for seed in range(start, start + size)]
            batch = [each.result() for each in built]
            alone, together = _timed(one, batch, seconds[0]), _timed(two, batch, seconds[1])
            if [each.result for each in alone] != [each.result for each in together]:
                raise AssertionError("One worker and two decide differently.")
            congested += sum(any(each.clearing.cut_by) for each in alone)
    sides = (
        Samples(f"one worker, each batch of {size}", seconds[0], "s"),
        Samples(f"two workers, each batch of {size}", seconds[1], "s"),
    )
    work = f"{rounds * size:,} synthetic feeders of {HOMES} homes, one confirmed slot each"
    details = {"feeders": rounds * size, "congested": congested}
    details |= {"one_worker_seconds": sum(seconds[0]), "two_workers_seconds": sum(seconds[1])}
    return [Row("feeders", work, ratio("faster on two", *sides), "at least", 1.6, sides, details)]


def _timed(pool: Workers, feeders: Sequence[Feeder], seconds: list[float]) -> list[Decision]:
    grids = [pool.share(each.grid) for each in feeders]
    start = time.perf_counter()
    jobs = [pool.submit(_decide, grid, each.inputs) for grid, each in zip(grids, feeders, strict=True)]
    decisions = [job.result() for job in jobs]
    seconds.append(time.perf_counter() - start)
    return decisions


def _decide(grid: SharedGrid, inputs: SlotInputs) -> Decision:
    return decide(grid.get(), inputs, (), Rules(), bytes(32))


def _warm(grid: SharedGrid, inputs: SlotInputs) -> int:
    _decide(grid, inputs)
    return os.getpid()


def synthetic_feeder(seed: int) -> Feeder:
    """A balanced street with its own cable lengths and book. The far half sells to the near half."""
    rng, net = np.random.default_rng(seed), _street()
    net.line["length_km"] = rng.uniform(0.02, 0.12, HOMES)
    grid = from_pandapower(net, f"street {seed}")
    orders = []
    for at, bus in enumerate(net.load.bus.tolist(), 1):
        side, cents = (Side.BUY, (15, 30)) if at <= HOMES // 2 else (Side.SELL, (5, 15))
        energy_wh, price = int(rng.integers(500, 3500)), 10_000 * int(rng.integers(*cents))
        orders.append(Order(f"0-{at}-0", f"0x{at:040x}", bus, Phase.ABC, side, energy_wh, price))
    return Feeder(
        grid, SlotInputs(1, "0x" + "12" * 20, bytes.fromhex(grid.fingerprint), _SLOT, tuple(orders))
    )


@cache
def _street() -> pp.pandapowerNet:
    net = pp.create_empty_network()
    source, buses = pp.create_bus(net, 20), pp.create_buses(net, HOMES + 1, 0.4)
    pp.create_ext_grid(net, source, vm_pu=1.03)
    pp.create_transformer(net, source, buses[0], "0.25 MVA 20/0.4 kV")
    pp.create_lines(net, buses[:-1], buses[1:], 0.05, "NAYY 4x50 SE")
    pp.create_loads(net, buses[1:], 0.0005)
    return net


_SLOT = Slot(
    **dict.fromkeys((each.name for each in fields(Slot)), 0)
    | {"state": SlotState.CLOSED, "ends_at": 900, "book_hash": bytes(20)}
    | {"caps": Caps(50_000), "prices": Prices(100_000)}
)
"""Of a slot on chain, only what a decision reads."""
