"""The demo's scenario, and a simulated day through the contract."""

from dataclasses import dataclass, replace
from pathlib import Path

from feederbook_agents.bidding import Band
from feederbook_contracts.chain import Node
from feederbook_oracle.market import Rules
from feederbook_studies.demo.market import MarketRun, progress_market
from feederbook_studies.simulation.day.homes import bands_of
from feederbook_studies.simulation.day.loop import DayTables, run_day
from feederbook_studies.simulation.scenario.reading import read_scenario
from feederbook_studies.simulation.world import Scheme, World

SCENARIO = Path(__file__).with_name("demo.toml")


@dataclass(frozen=True, slots=True)
class Day:
    world: World
    run: MarketRun
    tables: DayTables
    """What then occurred, in the homes and on the feeder."""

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


def trade_day(node: Node, world: World, scheme: Scheme) -> Day:
    """The world's first day, with all its orders placed ahead."""
    horizon = world.residents(0)[0].day.horizon
    rules = scheme.rules(world.rules, horizon.step_seconds)
    with progress_market(node, world.grid, rules, world.caps, world.prices, horizon.count) as market:
        tables, _ = run_day(replace(world, day_ahead=True), 0, scheme, venue=market)
    return Day(world, market.finished(), tables)
