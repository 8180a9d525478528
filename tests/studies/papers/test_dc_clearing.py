import pandapower as pp
import pytest

from feederbook_studies.papers.dc_clearing.experiment import run
from feederbook_studies.papers.report import report_of
from feederbook_studies.papers.study import Options
from testkit import feeders

# Hours 7 to 16, as "Peer-to-Peer (P2P) Electricity Markets for Low Voltage Networks" prints them.
TABLE_I = [0.126, 1.392, 4.596, 6.156, 7.290, 7.434, 6.642, 5.448, 3.732, 1.746]
TABLE_I_SLACK = [13.443, 12.486, 9.561, 8.185, 7.222, 6.787, 7.286, 8.898, 11.773, 15.542]
TABLE_II = [0.420, 4.640, 15.320, 20.520, 24.300, 24.780, 22.140, 18.160, 12.440, 5.820]
TABLE_II_SLACK = [44.791, 41.388, 31.104, 26.259, 22.860, 21.384, 23.182, 28.753, 38.622, 51.518]


@pytest.fixture(scope="module")
def study():
    return run(Options())


def test_traded_energy_meets_table_i_but_for_its_misprint(study):
    assert study.fields["cigre_traded_kwh"] == [0] * 7 + TABLE_I + [0.006] + [0] * 6
    # The table cuts off at three decimals, and each of the six loads is known to four.
    assert study.fields["cigre_slack_kw"][7:17] == pytest.approx(TABLE_I_SLACK, abs=1e-3 + 6 * 5e-5)


def test_traded_energy_meets_table_ii_whose_slack_counts_one_pv_system_more(study):
    assert study.fields["village_traded_kwh"] == [0] * 7 + TABLE_II + [0.020] + [0] * 6
    slack_kw = [printed + traded / 20 for printed, traded in zip(TABLE_II_SLACK, TABLE_II, strict=True)]
    assert study.fields["village_slack_kw"][7:17] == pytest.approx(slack_kw, abs=1e-3 + 20 * 5e-5)


def test_each_printed_difference_has_a_note(study):
    differing = [found for found in study.findings if found.paper not in ("–", found.ours)]
    assert len(differing) == 4
    assert all(found.note for found in differing)


def pandapower_band(keep_reactive):
    net = feeders.built_in_net("create_cigre_network_lv")
    net.load["p_mw"] = 0.0
    net.load["q_mvar"] *= keep_reactive
    pp.create_loads(net, [12, 17, 19, 35, 37, 41], (121.5 + 2.4188) / 1000)
    pp.create_sgens(net, [16, 18, 22, 36, 40, 42], (121.5 + 1.215) / 1000)
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu.min(), net.res_bus.vm_pu.max()


def test_dc_accepts_all_of_the_extreme_case_at_the_voltages_that_pandapower_finds(study):
    dc = study.fields["extreme"]["dc"]
    assert dc["accepted_kwh"] == 729
    assert (dc["v_min_pu"], dc["v_max_pu"]) == pytest.approx(pandapower_band(False), abs=1e-5)
    assert dc["v_min_pu"] < 0.9
    (reactive,) = (found.ours for found in study.findings if "reactive" in found.what)
    assert reactive == "{:.3f}–{:.3f} pu".format(*pandapower_band(True))


def test_ac_cuts_the_extreme_case_back_to_the_voltage_limit(study):
    ac = study.fields["extreme"]["ac"]
    assert 0 < ac["accepted_kwh"] < 729
    assert 0.9 <= ac["v_min_pu"] < 0.9005
    assert ac["v_max_pu"] <= 1.1


def test_real_homes_trade_the_lesser_of_their_load_and_pv(tmp_path):
    sun = {11: 100, 12: 500}
    rows = [f"{hour + 1},1.0,{sun.get(hour, 0)}" for hour in range(24)] * 40
    (tmp_path / "Building_1.csv").write_text("\n".join(["hour,non_shiftable_load,solar_generation", *rows]))
    study = run(Options(short=True, homes=tmp_path))
    assert study.fields["cigre_traded_kwh"] == [0] * 11 + [6 * 3 * 100 / 1000, 6] + [0] * 11
    assert not any("misprint" in found.note for found in study.findings)


def test_the_report_leads_with_the_key_findings(study):
    stats = report_of("dc-clearing", Options(), study, seeded=False).stats
    assert [(each.label, each.note) for each in stats] == [
        ("Table I: cut by the network", "The paper: 0.000 kWh"),
        ("Extreme case: accepted under DC", "The paper: 255.552 kWh"),
        ("Extreme case: accepted under AC", ""),
    ]
