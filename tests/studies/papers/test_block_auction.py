import json
import math

import numpy as np
import pytest

from feederbook_client.root import run as feederbook
from feederbook_contracts import Phase
from feederbook_oracle.grid import Load, Model
from feederbook_studies.papers.block_auction.experiment import run
from feederbook_studies.papers.block_auction.feeder import Case, Criteria, base_voltages_pu, feeder, solve
from feederbook_studies.papers.study import Options

BEHIND_BUS_16 = 150, 60
BEHIND_BUS_14 = 270, 90
"""The kW and kvar of case33bw's loads beyond each bus."""


@pytest.fixture(scope="module")
def study():
    return run(Options(short=True))


def row(study, cross, unbalance=2, current=30, voltage=5):
    wanted = cross, {"unbalance": unbalance, "current": current, "voltage": voltage}
    return next(e for e in study.fields["capacity"] if (e["cross_phase"], e["limits_percent"]) == wanted)


def test_phase_a_is_the_published_feeder():
    assert min(base_voltages_pu()["a"]) == pytest.approx(0.9131, abs=5e-5)


def test_no_clearing_gives_up_early(study):
    assert not [each.note for each in study.findings if "warning" in each.what]


def test_a_bound_on_the_change_gives_a_trade_its_share_of_the_load_behind_it(study):
    alone_kw = study.fields["block_against_alone"]["paper_limits"]["alone_kw"]
    assert alone_kw[1] == pytest.approx(0.3 * math.hypot(*BEHIND_BUS_16), rel=0.02)
    assert alone_kw[2] == pytest.approx(0.3 * math.hypot(*BEHIND_BUS_14), rel=0.02)


def test_the_live_bound_on_the_rise_lets_an_export_reverse_the_flow(study):
    kw, kvar = BEHIND_BUS_14
    reversed_kw = math.sqrt((1.3 * math.hypot(kw, kvar)) ** 2 - kvar**2)
    alone_kw = study.fields["block_against_alone"]["live_limits"]["alone_kw"]
    assert alone_kw[2] == pytest.approx(kw + reversed_kw, rel=0.04)


@pytest.mark.parametrize("limits", ["paper_limits", "live_limits"])
def test_in_a_block_a_trade_gains_what_flows_against_it(study, limits):
    found = study.fields["block_against_alone"][limits]
    assert found["block_kw"][2] - found["alone_kw"][2] == pytest.approx(found["block_kw"][1], rel=0.03)


def test_capacity_is_proportional_to_the_current_limit():
    low, high = (solve(Case(Criteria(2, current, 5))).power_kw for current in (10, 50))
    assert high == pytest.approx([5 * kw for kw in low], rel=0.02)


@pytest.mark.parametrize("cross", [False, True])
def test_current_is_the_tightest_limit(study, cross):
    assert set(row(study, cross)["cut_by"]) == {"max_current_rise"}
    current, *others = (
        sum(row(study, cross, *limits)["power_kw"])
        for limits in ((None, 30, None), (2, None, None), (None, None, 5))
    )
    assert current == pytest.approx(sum(row(study, cross)["power_kw"]), rel=1e-3)
    assert min(others) > 2 * current


def test_across_phases_unbalance_shuts_a_trade_out(study):
    found = row(study, True, current=200)
    assert (found["power_kw"][1], found["cut_by"][1]) == (0, "max_unbalance")


def test_pandapower_finds_the_voltage_change_at_its_limit():
    grid, base = feeder()
    (kw,) = solve(Case(Criteria(None, None, 2), pairs=((7, 17),), asked_kw=3000)).power_kw
    added = [Load(6, Phase.A, -kw), Load(16, Phase.A, kw)]
    before, after = (grid.reference_flow(Model.THREE_PHASE, base, each).voltage_pu for each in ((), added))
    assert np.abs(after - before).max() == pytest.approx(0.02, abs=1e-5)


def test_a_trade_against_the_load_lowers_the_losses_and_one_with_it_raises_them(study):
    same, cross = study.fields["losses"].values()
    assert sum(same["tlc_kw"][2]) < 0 < sum(same["tlc_kw"][1])
    assert sum(same["share_kw"]) == pytest.approx(same["added_kw"], abs=1e-3)
    assert sum(map(sum, same["tlc_kw"])) > same["added_kw"]
    assert cross["added_kw"] > same["added_kw"]


def test_the_command_gives_json_and_draws_the_plots(tmp_path, capsys):
    assert feederbook(["study", "block-auction", "--short", "--json", "--out", str(tmp_path)]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document["findings"][0]["paper"] == "132, 51, 110, 98"
    assert sorted(document["plots"]) == sorted(map(str, tmp_path.glob("*.png"))) != []


def test_a_trade_many_times_what_the_feeder_carries_is_cut_to_its_limit():
    cleared = solve(Case(Criteria(2, 30, 5), live=True, pairs=((15, 3),)))
    assert cleared.warnings == []
    assert cleared.cut_by == ["max_current_rise"]
    assert cleared.power_kw[0] > BEHIND_BUS_14[0]
