"""The demo's scenario, and its last day through the contract."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from feederbook_agents.bidding import Band
from feederbook_contracts.chain import Node
from feederbook_oracle.market import Rules
from feederbook_runtime.printing import progress
from feederbook_studies.demo.market import MarketRun, progress_market
from feederbook_studies.simulation.day.homes import bands_of
from feederbook_studies.simulation.day.loop import DayTables, State, run_day
from feederbook_studies.simulation.results.totals import results_of
from feederbook_studies.simulation.scenario.reading import read_scenario
from feederbook_studies.simulation.world import Scheme, World

SCENARIO = Path(__file__).with_name("demo.toml")


@dataclass(frozen=True, slots=True)
class Day:
    world: World
    run: MarketRun
    tables: DayTables
    """What then occurred, in the homes and on the feeder."""
    limits_alone: DayTables
    """The same day, had there been export limits and no market."""
    no_limits: DayTables
    """The same day with neither."""

    @property
    def measures(self) -> list[Mapping[Any, Any]]:
        """The simulator's measures with no limits, with limits alone, and with the auction too."""
        summary = results_of([self.no_limits, self.limits_alone, self.tables]).summary
        return list(summary.to_dict("records"))

    @property
    def tariff(self) -> Band:
        """In the demo's scenario, every home has this one all day."""
        return bands_of(self.world.residents(0)[0].day)[0]


def read_demo(rules: Rules, seed: int) -> tuple[World, Scheme]:
    """The demo's scenario, under the rules that the command's flags give."""
    scenario = read_scenario(SCENARIO, {"seed": seed})
    world = scenario.variants[0].world()
    prices = replace(world.prices, loss_micro=rules.loss_price_micro)
    return replace(world, rules=rules, prices=prices), scenario.schemes[0]


def warm_up(world: World, scheme: Scheme, advance: Callable[[], None] = lambda: None) -> State | None:
    """Live every day but the last off chain, so that the operator has seen the cars charge what they buy."""
    state = None
    for index in range(len(world.days) - 1):
        _, state = run_day(world, index, scheme, state)
        advance()
    return state


def trade_day(node: Node, world: World, scheme: Scheme) -> Day:
    """The world's last day, with all its orders placed ahead."""
    world, last = replace(world, day_ahead=True), len(world.days) - 1
    baselines = Scheme("limits"), Scheme("no-market")
    with progress("Living the days before off chain, with and without the market", 3 * last) as advance:
        state = warm_up(world, scheme, advance)
        others = [run_day(world, last, each, warm_up(world, each, advance))[0] for each in baselines]
    horizon = world.residents(last)[0].day.horizon
    rules = scheme.rules(world.rules, horizon.step_seconds)
    with progress_market(node, world.grid, rules, world.caps, world.prices, horizon.count) as market:
        tables, _ = run_day(world, last, scheme, state, market)
    return Day(world, market.finished(), tables, *others)
