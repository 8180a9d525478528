import numpy as np
import pandapower as pp
import pytest
from pandapower.pypower.makePTDF import makePTDF

from feederbook_contracts import InputError, Phase
from feederbook_oracle.grid import Connection, Load, Model, Network, from_pandapower
from feederbook_oracle.grid.pandapower.quiet import quietly
from feederbook_oracle.market.factors import bec, lsf, ptdf, vsc
from testkit import feeders

STEP_KW = 0.2


def home_flow():
    grid = feeders.random_feeder()
    homes = [Connection(load.bus, load.phase) for load in grid.loads]
    return Network.of(grid, Model.THREE_PHASE, (), homes).solve(), homes[-1], homes[2]


def pandapower_trade(flow, seller, buyer):
    """Its flows with a small trade one way, and the other."""
    for kw in STEP_KW, -STEP_KW:
        yield flow.network.grid.reference_flow(Model.THREE_PHASE, (), [Load(*seller, -kw), Load(*buyer, kw)])


@pytest.mark.parametrize("meshed", [False, True])
def test_ptdf_of_an_ac_flow_matches_pandapower(meshed):
    net = feeders.built_in_net("case33bw")
    net.line = net.line.assign(in_service=True) if meshed else net.line[net.line.in_service]
    buses = [Connection(bus, Phase.ABC) for bus in range(33)]
    factors = ptdf(Network.of(from_pandapower(net), Model.AC, (), buses).solve())
    with quietly():
        pp.rundcpp(net, numba=False)
    expected = makePTDF(net._ppc["baseMVA"], net._ppc["bus"], net._ppc["branch"])
    assert factors.axes == (tuple(f"line {index}" for index in net.line.index), tuple(buses))
    assert factors.values == pytest.approx(expected, abs=1e-9)


def test_a_trade_on_a_radial_feeder_uses_only_the_lines_between_its_ends():
    # Buses 18 and 22 hang off buses 1 and 2, by lines 17 and 21. Line 1 joins bus 1 to bus 2.
    ends = Connection(18, Phase.ABC), Connection(22, Phase.ABC)
    trade = ptdf(Network.of(feeders.case33bw(), Model.DC, (), ends).solve()).between(*ends)
    used = {name: round(trade.at(name), 9) for name in trade.axes[0] if abs(trade.at(name)) > 1e-9}
    assert used == {"line 17": -1, "line 1": 1, "line 21": 1}


def test_vsc_and_bec_match_pandapowers_finite_differences():
    flow, seller, buyer = home_flow()
    more, less = pandapower_trade(flow, seller, buyer)
    rise = vsc(flow).between(seller, buyer)
    expected = (more.voltage_pu - less.voltage_pu) / (2 * STEP_KW)
    for bus, phase in rise.axes[0]:
        assert rise.at((bus, phase)) == pytest.approx(expected[bus, "abc".index(phase)], abs=2e-6)
    assert np.abs(rise.values).max() > 1e-3
    added = (more.loss_kw - less.loss_kw) / (2 * STEP_KW)
    assert bec(flow).at(seller, buyer) == pytest.approx(added, rel=0.01)
    assert lsf(flow).at(seller) - lsf(flow).at(buyer) == pytest.approx(added, rel=0.01)


def test_a_balanced_flow_labels_voltages_by_bus():
    end = Connection(17, Phase.ABC)
    factors = vsc(Network.of(feeders.case33bw(), Model.AC, (), [end]).solve())
    assert (factors.values.shape, factors.unit) == ((33, 1), "pu/kW")
    assert factors.at(end, end) == factors.values.max() > factors.at((0, "abc"), end) == 0


def test_a_wrong_label_is_named():
    flow, seller, _ = home_flow()
    with pytest.raises(InputError, match="'line 99' is not on this axis, whose labels are like 'line 0'"):
        ptdf(flow).at("line 99", seller)
    with pytest.raises(InputError, match="one label for each axis: 2, not 1"):
        bec(flow).at(seller)
