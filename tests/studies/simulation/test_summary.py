"""A run's headline, plots and files, on hours that can be worked by hand."""

from dataclasses import dataclass, replace

import pandas as pd
import pytest

from feederbook_studies.papers.drawing import draw
from feederbook_studies.simulation import read_simulation
from feederbook_studies.simulation.run import run_scenario
from feederbook_studies.simulation.scenario import Scenario
from feederbook_studies.simulation.summary_headline import headline_of
from feederbook_studies.simulation.summary_plots import plots_of
from feederbook_studies.simulation.world import Resident, Scheme
from tests.studies.simulation.test_day import home, world_of


@dataclass
class Hour:
    """A seller has sun, and a buyer 2 kW of load. Each kWh traded saves them 0.30 less 0.05."""

    values: dict
    names: tuple = ("seller", "buyer")

    def world(self):
        days = home(0, [0], [self.values.get("sun_kw", 3)]), home(1, [2], [0])
        named = [replace(day, name=name) for day, name in zip(days, self.names, strict=True)]
        return world_of([[Resident(day, day) for day in named]])


def simulated(schemes, *variants, out=None):
    schemes = tuple(Scheme(each, export_cap_kw=1) if isinstance(each, str) else each for each in schemes)
    return run_scenario(Scenario("hour", schemes, variants or (Hour({}),), "digest", "EUR", True, ()), out)


@pytest.mark.parametrize(
    ("schemes", "expected"),
    [
        (["no-market", "block"], "Against no-market, block lowers the homes' bills by 0.50 EUR over 1 day."),
        (
            ["unchecked", "export-cap", "block"],
            "Against export-cap, block lowers the homes' bills by 0.60 EUR over 1 day, "
            "and curtails 0.0 kWh of PV in place of 2.0 kWh. Neighbours trade 2.0 kWh.",
        ),
        (["export-cap", "no-market"], "Against no-market, export-cap raises the homes' bills by 0.10 EUR"),
        (["droop", "tripping"], "Against tripping, droop leaves the homes' bills as they are over 1 day."),
        (["export-cap"], "Under export-cap, the homes' bills come to 0.55 EUR, and 2.0 kWh of PV is curt"),
    ],
)
def test_the_headline_gives_what_was_worked_by_hand(schemes, expected):
    headline = headline_of(simulated(schemes))
    assert headline.startswith(expected)
    assert "The network's limits hold in every slot" in headline


def test_the_headline_owns_up_to_a_market_with_no_trade():
    headline = headline_of(simulated(["block", "no-market"], Hour({"sun_kw": 0})))
    assert "leaves the homes' bills as they are over 1 day. Neighbours trade nothing." in headline


def test_the_headline_says_who_breaks_the_limits_and_where():
    schemes = ["export-cap", "no-market", "unchecked"]
    sunny = simulated(schemes, Hour({"sun_kw": 60}))
    assert (
        "limits hold under export-cap. They are broken under unchecked and no-market in 1 of 1 slot "
        f"({sunny.slots.loading_percent.max():.1f}% loading)."
    ) in headline_of(sunny)
    swept = simulated(["no-market"], *(Hour({"sun_kw": each}) for each in (1, 60, 70)))
    assert "broken under no-market in 2 of 3 variants, first at sun_kw = 60 (" in headline_of(swept)


def test_the_plots_show_the_tables_and_can_be_drawn():
    simulation = simulated(["block", "no-market"], Hour({"sun_kw": 3}), Hour({"sun_kw": 1}))
    plots = {plot.name: plot for plot in plots_of(simulation, variant=1)}
    assert [(each.name, each.x, each.y) for each in plots["sweep-bills"].series] == [
        ("block", [1, 3], [0.3, -0.05]),
        ("no-market", [1, 3], [0.55, 0.45]),
    ]
    assert plots["bills"].title == "Each home's bill, at sun_kw = 1"
    assert (plots["bills"].series[1].x, plots["bills"].series[1].y) == (["seller", "buyer"], [-0.05, 0.6])
    assert plots["highest-voltage"].limits == {"Limit": 1.1}
    assert all(draw(plot).axes[0].has_data() for plot in plots.values())


@pytest.mark.parametrize("scheme", ["no-market", Scheme("block", label="+fees")])
@pytest.mark.parametrize("names", [("007", "NA"), ("=1+1", "Åse, 2")])
def test_odd_names_and_empty_tables_come_back_from_the_folder(tmp_path, names, scheme):
    simulation = simulated([scheme], Hour({}, names), out=tmp_path)
    for name in "summary", "bills", "homes", "slots", "trades":
        pd.testing.assert_frame_equal(getattr(read_simulation(tmp_path), name), getattr(simulation, name))
    assert ",=" not in (tmp_path / "bills.csv").read_text(encoding="utf-8")
