"""Prints the tables of docs/guides/sizing.md, from the demo's synthetic day on anvil.

From the checkout, after `npm ci`: python -m benchmarks.sizing [--coin-price 3000]
"""

import argparse
import gc
import math
import statistics
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import psutil
from threadpoolctl import threadpool_limits

from benchmarks.targets.chain import measured_chain, mined_after
from benchmarks.targets.row import UnavailableError
from feederbook_contracts import units
from feederbook_contracts.chain import Parameters, connect
from feederbook_oracle.decision.deciding import decide
from feederbook_oracle.grid import load_grid
from feederbook_oracle.market import Rules
from feederbook_oracle.service.reading import read_inputs
from feederbook_studies.demo.day import read_demo, warm_up
from feederbook_studies.demo.totals import saving_nano
from feederbook_studies.simulation.day.homes import bands_of
from feederbook_studies.simulation.day.loop import run_day
from feederbook_studies.simulation.venue.on_chain import OnChain
from testkit.oracle_world import World, catch_up, stage_on

GRID = "ieee-european-lv"
FEEDERS = (1, 1000, 100_000)
DAY_SECONDS = 86_400
MORE_GRIDS, POLLS = 8, 100

GAS_PRICES_GWEI = (10, 1, 0.1, 0.01, 0.001)
"""Assumed, as is the price of a core."""
CORE_HOUR_PRICE = 0.05


@dataclass(frozen=True, slots=True)
class Day:
    """One feeder's. Gas and bytes leave out deploying, admitting and depositing."""

    homes: int
    trades: int
    traded_kwh: float
    savings: float
    gas: int
    most_result_gas: int
    calldata_bytes: int
    signed_bytes: int
    slot_seconds: list[float]
    """The oracle's processor time for each slot."""
    grid_mb: float
    process_mb: float


@dataclass(frozen=True, slots=True)
class Waiting:
    """An oracle with nothing to do."""

    poll_seconds: float
    """The processor time of one look at the chain."""
    every_seconds: float


class WatchedMarket(OnChain):
    """Keeps the time, gas and base case of each clearing, the payouts, and the blocks of the set-up."""

    def __init__(self, world, rules, node):
        super().__init__(world.grid, rules, world.caps, world.prices, node=node)
        self.seconds, self.result_gas, self.bases, self.lines, self.ready_in = [], [], {}, [], 0

    def _admit_and_fund(self, orders):
        super()._admit_and_fund(orders)
        self.ready_in = self.market.node.block_number()

    def clear(self, slot, base):
        began, gas = time.process_time(), self.gas["clear"]
        clearing = super().clear(slot, base)
        self.seconds.append(time.process_time() - began)
        self.result_gas.append(self.gas["clear"] - gas)
        self.bases[slot] = base
        return clearing

    def settle(self, readings):
        statements = super().settle(readings)
        self.lines += [line for lines in statements.values() for line in lines.values()]
        return statements


def measure_day(node):
    world, scheme = read_demo(Rules(), seed=0)
    homes = world.residents(0)
    market = WatchedMarket(world, scheme.rules(world.rules, homes[0].day.horizon.step_seconds), node)
    run_day(world, len(world.days) - 1, scheme, warm_up(world, scheme), market)
    mined = mined_after(node, market.ready_in)
    gas = sum(each.gas_used for each in mined)
    assert gas == sum(market.gas.values()) - market.gas["other"]
    trades = [x for each in market.decisions.values() for x in each.clearing.trades if x.accepted_wh]
    process_mb = resident_mb()
    return Day(
        homes=len(homes),
        trades=len(trades),
        traded_kwh=float(units.kwh(sum(trade.accepted_wh for trade in trades))),
        savings=float(units.money(saving_nano(market.lines, bands_of(homes[0].day)[0]))),
        gas=gas,
        most_result_gas=max(market.result_gas),
        calldata_bytes=sum(each.calldata_bytes for each in mined),
        signed_bytes=sum(each.signed_bytes for each in mined),
        slot_seconds=market.seconds,
        grid_mb=one_more_grid_mb(market),
        process_mb=process_mb,
    )


def one_more_grid_mb(market):
    """Each copy is loaded afresh and decides the day's slowest slot, so it holds all that it would live."""
    slot = max(zip(market.seconds, market.bases, strict=True))[1]
    inputs, grids, sizes_mb = read_inputs(market.market, market.numbers[slot]), [], []
    for _ in range(2 * MORE_GRIDS):
        grids.append(load_grid(GRID))
        decide(grids[-1], inputs, market.bases[slot], market.rules, bytes(32))
        sizes_mb.append(resident_mb())
    # The first copies fill memory that the day has freed.
    return (sizes_mb[-1] - sizes_mb[MORE_GRIDS - 1]) / MORE_GRIDS


def resident_mb():
    gc.collect()
    return psutil.Process().memory_info().rss / 1e6


def measure_waiting(node):
    """The daemon's own pass, with an open book and a new block each time."""
    url = node.provider.endpoint_uri
    with tempfile.TemporaryDirectory() as folder:
        world = World(stage_on(connect(url), GRID), SimpleNamespace(url=url), Path(folder), GRID)
        world.open_book()
        oracle, seconds = world.oracle(), 0.0
        catch_up(oracle)
        for _ in range(POLLS):
            node.request("evm_mine")
            began = time.process_time()
            assert oracle.step()
            seconds += time.process_time() - began
    return Waiting(seconds / POLLS, type(oracle.config.oracle).model_fields["poll_seconds"].default)


def tables(day, waiting, coin_price):
    mean, slowest = statistics.mean(day.slot_seconds), max(day.slot_seconds)
    polling_cores = waiting.poll_seconds / waiting.every_seconds
    # Every market closes at once, and each may have its slowest slot. Half of the window is kept spare.
    window_seconds = Parameters().clear_seconds / 2
    cores = [math.ceil(count * (slowest / window_seconds + polling_cores)) for count in FEEDERS]
    home_gas, home_savings = day.gas / day.homes, day.savings / day.homes
    measured = [
        ("One feeder", "Measured"),
        (
            "CPU to read, decide, confirm and post a slot",
            f"mean {mean:.2f} s; slowest {slowest:.2f} s",
        ),
        (f"CPU to poll, every {waiting.every_seconds:g} s", f"{1000 * waiting.poll_seconds:.0f} ms"),
        ("Memory: a process; one more grid", f"{day.process_mb:.0f} MB; {day.grid_mb:.1f} MB"),
        ("Gas per household and day", rounded(home_gas)),
        ("Gas per trade, all orders included", rounded(day.gas / day.trades)),
        (
            "Bytes per trade, likewise: calldata; signed",
            f"{day.calldata_bytes / day.trades:.0f}; {day.signed_bytes / day.trades:.0f}",
        ),
        (
            "Saving per trade",
            f"{day.savings / day.trades:.3f}, on {day.traded_kwh / day.trades:.2f} kWh",
        ),
    ]
    sized = list(zip(FEEDERS, cores, strict=True))
    fleet = [
        ("Feeders", *(f"{count:,}" for count in FEEDERS)),
        ("Cores", *(f"{each:,}" for each in cores)),
        ("Memory, GB", *(rounded((n * day.grid_mb + c * day.process_mb) / 1000, 2) for n, c in sized)),
        (
            "Cores' cost per household and year",
            *(rounded(c * CORE_HOUR_PRICE * 24 * 365 / (n * day.homes), 2) for n, c in sized),
        ),
        ("Gas per second, mean", *(rounded(count * day.gas / DAY_SECONDS, 2) for count in FEEDERS)),
        (
            "Gas per second, posting the busiest slot",
            *(rounded(count * day.most_result_gas / window_seconds, 2) for count in FEEDERS),
        ),
        (
            "Signed bytes per second",
            *(rounded(count * day.signed_bytes / DAY_SECONDS, 2) for count in FEEDERS),
        ),
    ]
    daily = [home_gas * gwei * 1e-9 * coin_price for gwei in GAS_PRICES_GWEI]
    prices = [
        ("Gas price, gwei", *(f"{gwei:g}" for gwei in GAS_PRICES_GWEI)),
        ("Cost per household and day", *(rounded(cost, 2) for cost in daily)),
        ("Share of the saving", *(f"{rounded(100 * cost / home_savings, 2)}%" for cost in daily)),
    ]
    even_gwei = day.savings / day.gas / coin_price * 1e9
    even_byte_gwei = day.savings / day.signed_bytes / coin_price * 1e9
    return "\n\n".join(
        [
            *map(markdown, (measured, fleet, prices)),
            f"Break-even at a coin price of {coin_price:,g}: {rounded(even_gwei, 2)} gwei a gas, "
            f"or {rounded(even_byte_gwei, 2)} gwei a byte. "
            f"For trades of 2 kWh: {rounded(even_gwei * 2 * day.trades / day.traded_kwh, 2)} gwei a gas.",
        ]
    )


def rounded(value, digits=3):
    return f"{float(f'{value:.{digits}g}'):,.9f}".rstrip("0").rstrip(".")


def markdown(rows):
    head, *body = ("| " + " | ".join(row) + " |" for row in rows)
    return "\n".join([head, "|---|" + "---:|" * (len(rows[0]) - 1), *body])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coin-price", type=float, default=3000, help="in the market's currency")
    options = parser.parse_args()
    if not 0 < options.coin_price < math.inf:
        parser.error("--coin-price must be above 0")
    try:
        with threadpool_limits(1), measured_chain() as node:
            day, waiting = measure_day(node), measure_waiting(node)
    except UnavailableError as error:
        sys.exit(str(error))
    print(tables(day, waiting, options.coin_price))


if __name__ == "__main__":
    main()
