from dataclasses import replace

import pytest

from feederbook_contracts.chain import Caps, Prices
from feederbook_oracle.grid import load_grid
from feederbook_oracle.market import Rules
from feederbook_studies.papers.drawing import draw
from feederbook_studies.papers.grid_impact.experiment import homes_by_day, run
from feederbook_studies.papers.grid_impact.inputs import FEEDER
from feederbook_studies.papers.study import Options
from feederbook_studies.simulation.results.totals import run_world
from feederbook_studies.simulation.world import Resident, World


@pytest.fixture(scope="module")
def study():
    return run(Options(short=True))


@pytest.fixture(scope="module")
def cases(study):
    return study.fields["cases"]


def test_with_pv_alone_trading_leaves_losses_unchanged(cases):
    alone, market = cases["pv"], cases["pv, market"]
    assert market["traded_kwh"] > 1
    assert market["cost"] < alone["cost"]
    assert market["loss_kwh"] == pytest.approx(alone["loss_kwh"], rel=1e-9)
    assert alone["loss_kwh"] > 0


def test_the_live_auction_also_leaves_losses_unchanged_with_pv_alone(cases):
    grid = load_grid(FEEDER)
    homes = [replace(home, battery=None) for home in homes_by_day(grid, Options(short=True))[0]]
    world = World(grid, Rules(), Caps(), Prices(), 0, [[Resident(home, home) for home in homes]])
    summary = run_world(world, ["no-market", "block"]).summary.set_index("scheme")
    assert summary["loss_kwh"]["block"] == pytest.approx(summary["loss_kwh"]["no-market"], rel=1e-9)
    # Orders are whole Wh and at least 10, so each home may leave that much out in each hour.
    short_kwh = cases["pv, market"]["traded_kwh"] - summary["traded_kwh"]["block"]
    assert abs(short_kwh) < 0.010 * len(homes) * 24 < summary["traded_kwh"]["block"]


def test_with_no_pv_there_is_nothing_to_trade(cases):
    assert cases["reference, market"] == pytest.approx(cases["reference"])


def test_each_freedom_lowers_the_cost(cases):
    costs = [cases[name]["cost"] for name in ("reference", "pv", "batteries", "batteries, market")]
    assert costs == sorted(costs, reverse=True)
    assert cases["batteries, market, losses priced"]["cost"] >= costs[-1] - 1e-4


def test_with_batteries_trading_changes_the_flows(cases):
    assert cases["batteries, market"]["loss_kwh"] != pytest.approx(cases["batteries"]["loss_kwh"], rel=1e-3)


def test_cars_add_their_trips_to_the_cost(cases):
    assert cases["cars, market"]["cost"] > cases["batteries, market"]["cost"]


def test_the_plots_agree_with_the_figures_and_can_be_drawn(study, cases):
    for series in next(plot.series for plot in study.plots if plot.name == "losses"):
        assert sum(series.y) == pytest.approx(cases[series.name]["loss_kwh"])
    assert all(draw(plot).axes[0].has_data() for plot in study.plots)
