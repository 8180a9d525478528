from feederbook_contracts import Phase
from feederbook_oracle.grid import Connection, Limits, Model, Network
from feederbook_studies.papers.block_auction.change_limits import ChangeEnvelope
from feederbook_studies.papers.block_auction.feeder import feeder


def test_a_voltage_may_not_leave_its_own_band_inside_the_stated_one():
    grid, base = feeder()
    network = Network.of(grid, Model.THREE_PHASE, base, [Connection(17, Phase.A)])
    flow = network.solve([50])
    change_pu = abs(flow.voltage_pu - network.solve().voltage_pu).max()
    limits = Limits(v_min_pu=0.5, v_max_pu=1.5, max_unbalance_percent=45)

    assert ChangeEnvelope(network, limits, 1.1 * change_pu).holds(flow)
    assert not ChangeEnvelope(network, limits, 0.9 * change_pu).holds(flow)
