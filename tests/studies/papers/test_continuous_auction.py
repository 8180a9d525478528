from datetime import UTC

import numpy as np
import pytest

from feederbook_agents.devices import HomeDay, Horizon
from feederbook_studies.papers.continuous_auction.experiment import peak_hours, run
from feederbook_studies.papers.drawing import draw
from feederbook_studies.papers.study import Options


@pytest.fixture(scope="module")
def study():
    return run(Options(short=True))


@pytest.fixture(scope="module")
def schemes(study):
    return study.fields["schemes"]


def series_of(study, name):
    return next(plot.series for plot in study.plots if plot.name == name)


def test_the_market_trades_within_the_limits_and_lowers_expenses(schemes):
    assert schemes["no-market"]["violated_slots"] > 0
    for name in "scenario-1", "scenario-2":
        assert schemes[name]["traded_kwh"] > 0
        assert schemes[name]["violated_slots"] == 0
        assert schemes[name]["expenses"] < schemes["no-market"]["expenses"]


def test_the_second_scenario_exports_what_the_first_spills(schemes):
    first, second = schemes["scenario-1"], schemes["scenario-2"]
    assert second["curtailed_kwh"] < first["curtailed_kwh"]
    assert second["income"] > first["income"]


def test_in_the_first_scenario_all_export_is_sold_to_neighbours(schemes):
    first = schemes["scenario-1"]
    assert first["exported_kwh"] + first["battery_sold_kwh"] == pytest.approx(first["traded_kwh"])


def test_curtailment_lowers_the_highest_voltage(schemes):
    for name in "export-cap", "tripping", "droop":
        assert schemes[name]["curtailed_kwh"] > 0
        assert schemes[name]["v_max_pu"] < schemes["no-market"]["v_max_pu"]


def test_droop_spares_the_home_that_tripping_hits_hardest(schemes):
    assert (
        0 < schemes["droop"]["hardest_hit_spilled_share"] < schemes["tripping"]["hardest_hit_spilled_share"]
    )


def test_the_community_battery_resells_no_more_than_it_stored(schemes):
    first = schemes["scenario-1"]
    assert 0 < first["battery_sold_kwh"] <= 0.95**2 * first["battery_bought_kwh"] <= 0.95 * 50
    assert schemes["no-market"]["battery_bought_kwh"] == 0


def test_trades_are_priced_between_the_tariffs(study):
    retail, traded, feed_in = series_of(study, "prices")
    assert traded.x
    for hour, price in zip(traded.x, traded.y, strict=True):
        step = retail.x.index(hour)
        assert feed_in.y[step] <= price <= retail.y[step]


def test_the_plots_agree_with_the_figures_and_can_be_drawn(study, schemes):
    *_, traded, spilled = series_of(study, "power")
    assert sum(traded.y) == pytest.approx(schemes["scenario-1"]["traded_kwh"])
    assert sum(spilled.y) == pytest.approx(schemes["scenario-1"]["curtailed_kwh"])
    assert np.sum(series_of(study, "voltages")[0].y) == pytest.approx(100)
    assert all(draw(plot).axes[0].has_data() for plot in study.plots)


@pytest.mark.parametrize(("dear", "hours"), [(slice(14, 20), "17:00-20:00"), (slice(22, 24), "21:00-24:00")])
def test_the_community_battery_sells_in_the_dearest_hours(dear, hours):
    nothing, retail = np.zeros(24), np.full(24, 0.1)
    retail[dear] = 0.3
    assert peak_hours(HomeDay("home", Horizon(0, 3600, 24, UTC), nothing, nothing, retail, nothing)) == hours
