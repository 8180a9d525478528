"""A run's headline, plots and files, on hours that can be worked by hand."""

from dataclasses import dataclass, field, replace

import pandas as pd
import pytest

from feederbook_studies.papers.drawing import draw
from feederbook_studies.simulation import read_simulation
from feederbook_studies.simulation.run.runner import run_scenario
from feederbook_studies.simulation.scenario.reading import Scenario
from feederbook_studies.simulation.schemes import UNSOLD
from feederbook_studies.simulation.summary.headline import headline_of
from feederbook_studies.simulation.summary.plots import plots_of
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
        (["no-market", "block"], "are 0.50 EUR better off with a local market than with no market."),
        (
            ["unchecked", "export-cap", "block"],
            "are 0.60 EUR better off with a local market than with a 1 kW cap on each home's export. "
            "With it (block in the tables), neighbours trade 2.0 kWh, and no solar energy is curtailed, "
            "against 2.0 kWh under export-cap.",
        ),
        (["export-cap", "no-market"], "are 0.10 EUR worse off with a 1 kW cap on each home's export than"),
        (["droop", "tripping"], "are as well off with inverters that turn down at high voltage as with"),
        (["block", "joint"], 'are as well off with "block" as with "joint".'),
        (["block"], "earn 0.05 EUR with a local market."),
        (
            ["export-cap"],
            "pay 0.55 EUR with a 1 kW cap on each home's export. "
            "With it (export-cap in the tables), 2.0 kWh of solar energy is curtailed.",
        ),
    ],
)
def test_the_headline_gives_what_was_worked_by_hand(schemes, expected):
    headline = headline_of(simulated(schemes))
    assert headline.startswith(f"Over 1 day, the homes together {expected}")
    assert "In the flow that really came, the network's limits hold in every slot" in headline


def test_the_headline_owns_up_to_a_market_with_no_trade():
    headline = headline_of(simulated(["block", "no-market"], Hour({"sun_kw": 0})))
    assert "as well off with a local market as with no market" in headline
    assert "neighbours trade nothing." in headline


def test_a_sweep_that_goes_both_ways_says_so_without_signs():
    """The trade saves 0.50 each time, and 0, 3 or 20 unsold kWh at 0.05 are lost."""
    schemes = [Scheme("block", unsold="curtailed"), "no-market"]
    swept = simulated(schemes, *(Hour({"sun_kw": each}) for each in (2, 5, 22)))
    assert headline_of(swept).startswith(
        "Over 1 day, the homes together are up to 0.50 EUR better off with a local market than with "
        "no market in 2 of 3 variants, and up to 0.50 EUR worse off in 1."
    )
    assert "together earn up to 0.05 EUR or pay up to 0.30 EUR with" in headline_of(
        simulated(["block"], Hour({"sun_kw": 3}), Hour({"sun_kw": 1}))
    )


@dataclass
class Surprise:
    """A seller's sun and a buyer's load in kW, each as it comes and as it was forecast."""

    sun_kw: tuple
    load_kw: tuple = (2, 2)
    v_max_pu: float = 1.1
    firm_kw: float = 0
    values: dict = field(default_factory=dict)

    def world(self):
        seller = Resident(*(home(0, [0], [each], firm_export_kw=self.firm_kw) for each in self.sun_kw))
        buyer = Resident(*(home(1, [each], [0]) for each in self.load_kw))
        return world_of([[seller, buyer]], self.v_max_pu)


ON_FORECASTS = Scheme("block", unsold="checked")


@pytest.mark.parametrize(
    ("scheme", "hour", "blamed"),
    [
        (ON_FORECASTS, Surprise((60, 3)), True),
        ("unchecked", Surprise((60, 3)), False),
        (Scheme("block", unsold="exported"), Surprise((70, 60)), False),
        (ON_FORECASTS, Surprise((4, 3), load_kw=(70, 70)), False),
        (ON_FORECASTS, Surprise((4, 3), load_kw=(1, 2), v_max_pu=0.99), False),
        (ON_FORECASTS, Surprise((70, 60), firm_kw=70), False),
    ],
    ids=["more sun", "no check", "unsold export unchecked", "too much demand", "broken already", "firm"],
)
def test_forecast_error_is_named_only_where_a_true_forecast_keeps_the_limits(scheme, hour, blamed):
    mistaken = simulated([scheme], hour)
    foreseen = replace(hour, sun_kw=hour.sun_kw[:1] * 2, load_kw=hour.load_kw[:1] * 2)
    assert mistaken.slots.violated.all()
    assert simulated([scheme], foreseen).slots.violated.all() != blamed
    assert ("the cause is forecast error" in headline_of(mistaken)) == blamed


def test_the_headline_tells_the_limits_part_from_the_auctions():
    """Of 60 kWh, the limit curtails some at 0.05 each. Trading 2 kWh saves 0.50, and frees nothing."""
    sunny = simulated(["block", "no-market", "limits"], Hour({"sun_kw": 60}))
    lost_kwh = sunny.summary.curtailed_kwh[2]
    assert lost_kwh > 10
    assert "than with no market, under which the network's limits are broken." in headline_of(sunny)
    assert (
        "Against no-market, export limits alone take slots past a limit from 1 to 0, curtail "
        f"{lost_kwh:.1f} kWh, and cost the homes {lost_kwh * 0.05:.2f} EUR. On top of them, the auction "
        "leaves those slots at 0, "
    ) in headline_of(sunny)
    assert headline_of(simulated(["block", "no-market", "limits"])).endswith("and saves the homes 0.50 EUR.")
    assert "add limits to the schemes" in headline_of(simulated(["block", "no-market"]))


@pytest.mark.parametrize("unsold", UNSOLD)
def test_the_headline_says_when_a_market_is_not_the_live_one(unsold):
    headline = headline_of(simulated([Scheme("block", unsold=unsold)]))
    assert ("not how the live market runs" in headline) == (unsold != "limited")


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
