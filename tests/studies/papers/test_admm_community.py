import numpy as np
import pytest

from feederbook_agents.community.admm import antunes_case
from feederbook_contracts import InputError
from feederbook_studies.papers.admm_community.cases import community_on
from feederbook_studies.papers.admm_community.experiment import run
from feederbook_studies.papers.drawing import save_plots
from feederbook_studies.papers.study import Options


@pytest.fixture(scope="module")
def study():
    return run(Options(short=True))


@pytest.fixture(scope="module")
def case():
    return antunes_case()


def test_admm_nears_the_central_cost_within_the_limits(study):
    fields = study.fields
    assert fields["relative_error"] == pytest.approx(fields["admm_cost"] / fields["central_cost"] - 1)
    assert 0 < fields["relative_error"] < 1e-4
    assert fields["limits_hold"]
    for name in "relative_error_by_iteration", "mismatch_kw_by_iteration":
        assert len(fields[name]) == fields["iterations"] > 1
        assert fields[name][-1] < fields[name][0]


def test_the_exact_flows_import_gives_the_plans_cost(study, case):
    bill = case.bill(np.array(study.fields["import_kw"]))
    assert bill == pytest.approx(study.fields["admm_cost"], rel=1e-6)


def test_the_cars_charge_what_they_drive_and_give_back(study, case):
    charge_kw, discharge_kw = (np.array(study.fields[f"ev_{way}_kw"]) for way in ("charge", "discharge"))
    cars = [car for member in case.members for car in member.vehicles]
    driven_kwh = sum(trip.energy_kwh for car in cars for trip in car.trips)
    assert 0.95 * charge_kw.sum() - discharge_kw.sum() / 0.95 == pytest.approx(driven_kwh, abs=0.1)
    assert charge_kw[[8, 16]] == pytest.approx(0, abs=1e-6)
    assert study.fields["ev_lowest_percent"] >= 20 - 1e-4


def test_every_plot_can_be_drawn(study, tmp_path):
    assert len(set(save_plots(study.plots, tmp_path, "admm-community"))) == 4


def write_home(folder, sun):
    rows = [f"{hour + 1},{1 + (hour == 18)},{sun * (hour == 12)}" for hour in range(24)]
    (folder / "Building_1.csv").write_text("\n".join(["hour,non_shiftable_load,solar_generation", *rows]))


def test_real_homes_give_the_shape_and_each_node_keeps_its_energy(tmp_path, case):
    write_home(tmp_path, sun=700)
    for ours, papers in zip(community_on(tmp_path, None).members, case.members, strict=True):
        assert ours.load_kw[[0, 18]] == pytest.approx(papers.load_kw.sum() * np.array([1, 2]) / 25)
        assert ours.pv_kw[12] == pytest.approx(papers.pv_kw.sum())


def test_homes_with_no_pv_are_refused(tmp_path):
    write_home(tmp_path, sun=0)
    with pytest.raises(InputError, match="have no PV on their first day"):
        community_on(tmp_path, None)


def test_feed_in_stays_under_a_real_price_of_either_sign(tmp_path):
    rows = [f"2025-06-05 {hour:02}:00:00,{-20 if hour == 12 else 100}" for hour in range(24)]
    (path := tmp_path / "prices.csv").write_text("\n".join(["timestamp,price_eur_mwh", *rows]))
    community = community_on(None, path)
    assert community.retail[11:13] == pytest.approx([0.1, -0.02])
    assert community.feed_in[11:13] == pytest.approx([0.085, -0.023])


@pytest.mark.slow
def test_a_day_of_negative_prices_is_planned(shared, tmp_path):
    header, *rows = (shared / "data/prices/spain_hourly.csv").read_text().splitlines()
    prices = tmp_path / "prices.csv"
    prices.write_text("\n".join([header, *(row for row in rows if row.startswith("2026-02-14"))]))
    fields = run(Options(short=True, prices=prices)).fields
    assert fields["limits_hold"]
    assert fields["relative_error"] < 0.05
