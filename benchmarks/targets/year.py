"""A simulated year of 15-minute slots, beside pandapower's power flows alone.

Ours is all that `simulate` does with year.toml: reading, planning, clearing, settling, the flows, the
checkpoints and the tables. The peer only solves each slot's flow, which is timed on a sample of those slots.
The row scales up evenly spaced days. For the whole year in one call: python -m benchmarks.targets.year
"""

import math
import resource
import sys
import tempfile
import time
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd

from benchmarks.targets.row import Row, Samples, ratio
from feederbook_contracts.units import WH_PER_KWH
from feederbook_studies.simulation import Simulation, simulate
from feederbook_studies.simulation.run.runner import run_scenario
from feederbook_studies.simulation.scenario.reading import read_scenario
from feederbook_studies.simulation.world import World

SCENARIO = Path(__file__).with_suffix(".toml")
_TARGET = 20
# pandapower's fastest way through a series: keep the matrices, and start from the slot before.
_WARM = {"init": "results", "recycle": {"Ybus": True, "bus_pq": True, "gen": False, "trafo": False}}
_SAME_PU = 1e-4


def measure(quick: bool) -> list[Row]:
    """Each round runs a day of every month, later than the round before, and then the peer on them."""
    rounds, days, flows = (1, 1, 2) if quick else (5, 12, 20)
    start = time.perf_counter()
    year = read_scenario(SCENARIO).variants[0].world()
    reading_s = time.perf_counter() - start
    horizon, count = year.residents(0)[0].day.horizon, len(year.days)
    first = datetime.fromtimestamp(horizon.start, horizon.zone).date()
    dates = [first + timedelta(int((at + 0.5) * count / (rounds * days))) for at in range(rounds * days)]
    slots = count * horizon.count
    ours_s, peer_s, plain_s, congested, difference_pu = [], [], [], 0, 0.0
    for number in range(rounds):
        scenario = read_scenario(SCENARIO, {"days": 1, "sweep": {"start": dates[number::rounds]}})
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            run = run_scenario(scenario, Path(folder))
            ours_s.append(reading_s + (time.perf_counter() - start) * slots / len(run.slots))
        peer = _Pandapower(year, run)
        peer_s.append(slots * peer.mean_seconds(flows, seed=number))
        plain_s.append(slots * peer.mean_seconds(flows // 2, seed=number, warm=False))
        congested += int((run.slots["curtailed_wh"] > 0).sum())
        difference_pu = max(difference_pu, peer.difference_pu)
    ours = Samples(f"simulate, from {len(dates)} evenly spaced days", ours_s, "s")
    theirs = Samples(f"runpp_3ph recycled, from {rounds * flows} of their slots", peer_s, "s")
    plain = Samples("runpp_3ph with its defaults, not judged", plain_s, "s")
    details = {"days_run": len(dates), "congested_slots": congested, "largest_difference_pu": difference_pu}
    work = f"Simulating a year of {slots:,} slots, for {len(year.days[0])} synthetic homes"
    return [
        Row(
            "year",
            work,
            ratio("faster by", theirs, ours),
            "at least",
            _TARGET,
            [ours, theirs, plain],
            details,
        )
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        run = simulate(SCENARIO, folder)
        seconds = time.perf_counter() - start
        written_mb = sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e6
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    peer = _Pandapower(read_scenario(SCENARIO).variants[0].world(), run)
    peer_s = len(run.slots) * peer.mean_seconds(100, seed=0)
    print(f"simulate: {seconds:.0f} s for {len(run.slots):,} slots and {len(run.homes):,} home rows")
    print(f"{peak_mb:,.0f} MB of memory at the peak, and {written_mb:,.0f} MB of files")
    print(f"PV is curtailed in {(run.slots['curtailed_wh'] > 0).sum():,} slots")
    print(f"runpp_3ph alone, from 100 of the slots: {peer_s:,.0f} s")
    print(f"faster by {peer_s / seconds:.1f}×; the target is {_TARGET}×")


class _Pandapower:
    """The same feeder, with each home's load as the simulation had it."""

    def __init__(self, world: World, run: Simulation) -> None:
        homes = [each.day for each in world.residents(0)]
        self._net: Any = pandapower.networks.ieee_european_lv_asymmetric()
        self._net.asymmetric_load = self._net.asymmetric_load.iloc[:0]
        for home in homes:
            pandapower.create_asymmetric_load(self._net, home.bus)
        self._buses = [home.bus for home in homes]
        self._phases = np.array([[home.phase == letter for letter in "abc"] for home in homes])
        self._mw_per_wh = 1e-3 / WH_PER_KWH / homes[0].horizon.step_hours
        self._mvar_per_mw = math.tan(math.acos(world.power_factor))
        self._rows = run.homes
        self._solve = partial(pandapower.runpp_3ph, self._net, numba=False)
        self._load(0)
        self._solve()
        self.difference_pu = 0.0

    def mean_seconds(self, count: int, seed: int, warm: bool = True) -> float:
        slots = np.arange(1, len(self._rows) // len(self._buses))
        sample = np.random.default_rng(seed).choice(slots, count, replace=False)
        return float(np.mean([self._seconds(slot, warm) for slot in sample.tolist()]))

    def _seconds(self, slot: int, warm: bool) -> float:
        """One flow, after that of the slot before. Setting the loads and reading the results are free."""
        self._load(slot - 1)
        self._solve(**_WARM)
        rows = self._load(slot)
        start = time.perf_counter()
        self._solve(**_WARM if warm else {})
        seconds = time.perf_counter() - start
        voltage_pu = self._net.res_bus_3ph.loc[self._buses, [f"vm_{letter}_pu" for letter in "abc"]]
        difference_pu = np.abs(voltage_pu.to_numpy()[self._phases] - rows["voltage_pu"].to_numpy()).max()
        if not difference_pu < _SAME_PU:
            raise AssertionError(f"In slot {slot}, pandapower's voltages differ by {difference_pu:.2g} pu.")
        self.difference_pu = max(self.difference_pu, float(difference_pu))
        return seconds

    def _load(self, slot: int) -> pd.DataFrame:
        rows = self._rows.iloc[slot * len(self._buses) : (slot + 1) * len(self._buses)]
        drawn_mw, load_mw = rows[["import_wh", "load_wh"]].to_numpy().T * self._mw_per_wh
        for letter, own in zip("abc", self._phases.T, strict=True):
            self._net.asymmetric_load[f"p_{letter}_mw"] = drawn_mw * own
            self._net.asymmetric_load[f"q_{letter}_mvar"] = load_mw * self._mvar_per_mw * own
        return rows


if __name__ == "__main__":
    main()
