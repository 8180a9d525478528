"""Typical zero-sequence data, and placeholder ratings."""

import numpy as np
import pytest

from feederbook_contracts import InputError, Phase
from feederbook_deploy.feeder import checked_grid
from feederbook_oracle.grid import Load, Model, Network, from_pandapower
from feederbook_oracle.market import Rules, clear
from feederbook_oracle.service.configured import configured_rules
from feederbook_runtime.config.writing import write_config
from testkit import feeders


def test_the_values_that_are_supplied_are_those_that_are_stated():
    net = feeders.built_in_net("create_cigre_network_lv")
    grid = from_pandapower(net, typical_zero_sequence=True)
    lines, transformers, source = grid.warnings
    assert "line 0 and 36 more: r0_ohm_per_km = 4 times r_ohm_per_km" in lines
    assert "vector_group = Dyn; vk0_percent = vk_percent" in transformers
    assert "ext_grid 0: x0x_max = 1; r0x0_max = 0.1." in source

    line, trafo = net.line, net.trafo
    net.line = line.assign(
        r0_ohm_per_km=4 * line.r_ohm_per_km,
        x0_ohm_per_km=4 * line.x_ohm_per_km,
        c0_nf_per_km=line.c_nf_per_km,
    )
    net.trafo = trafo.assign(vector_group="Dyn", vk0_percent=trafo.vk_percent, vkr0_percent=trafo.vkr_percent)
    net.trafo = net.trafo.assign(mag0_percent=100, mag0_rx=0, si0_hv_partial=0.9)
    net.ext_grid = net.ext_grid.assign(x0x_max=1, r0x0_max=0.1)
    assert grid.fingerprint == from_pandapower(net).fingerprint != feeders.cigre_lv().fingerprint

    base = [Load(16, Phase.A, 25)]
    ours, theirs = (
        Network.of(grid, Model.THREE_PHASE, base).solve(),
        grid.reference_flow(Model.THREE_PHASE, base, []),
    )
    np.testing.assert_allclose(ours.voltage_pu, theirs.voltage_pu, rtol=0, atol=1e-6)


def test_only_blanks_are_filled():
    net = feeders.random_feeder_net()
    whole = from_pandapower(net, typical_zero_sequence=True)
    assert (whole.fingerprint, whole.warnings) == (feeders.random_feeder().fingerprint, ())
    net.line.loc[2, ["r0_ohm_per_km", "x0_ohm_per_km"]] = 0.0
    with pytest.raises(InputError, match=r"line 2 has 0 as .*--typical-zero-sequence"):
        from_pandapower(net).circuit(Model.THREE_PHASE)
    (warning,) = from_pandapower(net, typical_zero_sequence=True).warnings
    assert "for line 2: r0_ohm_per_km" in warning
    assert "c0_nf_per_km" not in warning


def test_a_markets_file_may_ask_for_typical_values(tmp_path):
    settings = {"timezone": "UTC", "grid.source": "case33bw", "grid.model": "three-phase"}
    with pytest.raises(InputError, match=r"--typical-zero-sequence .*grid\.typical_zero_sequence"):
        checked_grid(write_config(tmp_path / "bare.toml", settings), feeders.case33bw())
    config = write_config(tmp_path / "market.toml", settings | {"grid.typical_zero_sequence": True})
    assert "3 times r_ohm_per_km" in checked_grid(config).warnings[0]
    assert configured_rules(config).limits == Rules().limits


def test_placeholder_ratings_reach_the_clearing():
    (warning,) = clear(feeders.case33bw(), (), [], Rules()).warnings
    assert "rating of line 0 and 31 more looks like a placeholder (99999 kA)" in warning
    net = feeders.random_feeder_net()
    net.trafo["sn_mva"] = 9900.0
    assert "transformer 0 looks like a placeholder (9900 MVA)" in from_pandapower(net).warnings[0]
