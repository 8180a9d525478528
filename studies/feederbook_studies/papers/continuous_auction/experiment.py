"""Decentralized P2P Energy Trading under Network Constraints in a Low-Voltage Network."""

from dataclasses import replace

import numpy as np

from feederbook_agents.devices import Battery, HomeDay
from feederbook_contracts.chain import Caps, Prices
from feederbook_contracts.units import MICRO_PER_UNIT
from feederbook_oracle.grid import Grid, Limits, load_grid
from feederbook_oracle.market import Rules
from feederbook_studies.papers.continuous_auction import figures
from feederbook_studies.papers.continuous_auction.plots import plots_of
from feederbook_studies.papers.grid_impact import inputs
from feederbook_studies.papers.study import Options, Study
from feederbook_studies.simulation.results.totals import run_world
from feederbook_studies.simulation.world import Resident, Scheme, SharedBattery, World

_STREET = inputs.Street(homes=100, with_pv=50, with_battery=10, battery=Battery(10, 3, 3))
_SHARED_BATTERY = Battery(50, 25, 25)
_SLOT_MINUTES, _SHORT_SLOT_MINUTES = 15, 60
# The paper limits voltage and loading, but not unbalance.
_LIMITS = Limits(max_unbalance_percent=100)
_SCHEMES = (
    Scheme("continuous", label=figures.FIRST, unsold="curtailed"),
    Scheme("continuous", label=figures.SECOND, unsold="checked"),
    *map(Scheme, (figures.ALONE, *figures.CURTAILING)),
)
# The paper's text gives no rates, only that the peak ends at 20:00.
_OFF_PEAK, _SHOULDER, _PEAK, _FEED_IN = 0.12, 0.22, 0.45, 0.06


def run(options: Options) -> Study:
    grid = load_grid(inputs.FEEDER)
    homes = _homes(grid, options)
    shared = SharedBattery(_SHARED_BATTERY, grid.loads[0].bus, sell_hours=peak_hours(homes[0]))
    residents = [Resident(home, home, "zip") for home in homes]
    caps = Caps(shortfall_micro=max(Caps().shortfall_micro, round(homes[0].retail.max() * MICRO_PER_UNIT)))
    world = World(grid, Rules(limits=_LIMITS), caps, Prices(), options.seed, [residents], shared)
    results = run_world(world, _SCHEMES)
    by_scheme = figures.figures_of(results, shared.name)
    source = inputs.inputs_note(options)
    return Study(
        title=f"A continuous auction under network limits: {len(homes)} homes, a day, {source}",
        headline=figures.headline_of(by_scheme),
        findings=figures.findings_of(by_scheme, _LIMITS.v_max_pu),
        plots=plots_of(results, by_scheme, homes[0], _LIMITS),
        fields={"schemes": by_scheme},
    )


def peak_hours(home: HomeDay) -> str:
    """When the community battery sells: the dearest three hours from 15:00, and the last if several tie."""
    hourly = home.retail.reshape(24, -1).mean(axis=1)
    start = max(range(15, 22), key=lambda hour: (round(float(hourly[hour : hour + 3].sum()), 9), hour))
    return f"{start}:00-{start + 3}:00"


def _homes(grid: Grid, options: Options) -> list[HomeDay]:
    homes = inputs.sunniest_day(
        grid, _STREET, options, _SHORT_SLOT_MINUTES if options.short else _SLOT_MINUTES
    )
    if options.prices:
        return inputs.spot_tariff([homes], options.prices)[0]
    hour = np.arange(homes[0].horizon.count) * homes[0].horizon.step_hours
    retail = np.select([(hour < 7) | (hour >= 22), (hour >= 14) & (hour < 20)], [_OFF_PEAK, _PEAK], _SHOULDER)
    return [replace(home, retail=retail, feed_in=np.full(len(hour), _FEED_IN)) for home in homes]
