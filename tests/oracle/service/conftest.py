import logging

import pytest

from feederbook_contracts.chain import connect
from feederbook_oracle.service import configured
from testkit.chains import anvil
from testkit.oracle_world import World, load_grid, stage_on, write_grid
from testkit.proxy import FaultyProxy
from tests.oracle.service.street import Street, stage_street


@pytest.fixture(scope="package")
def _chain(tmp_path_factory):
    source = write_grid(tmp_path_factory.mktemp("grid") / "grid.json")
    with anvil() as url:
        yield url, stage_on(connect(url), source), source


@pytest.fixture
def world(_chain, tmp_path, monkeypatch):
    """The chain is put back afterwards."""
    url, stage, source = _chain
    monkeypatch.setattr(configured, "load_grid", load_grid)
    snapshot = stage.node.request("evm_snapshot")
    with FaultyProxy(url) as proxy:
        yield World(stage, proxy, tmp_path, source)
    stage.node.request("anvil_dropAllTransactions")
    stage.node.request("evm_setAutomine", True)
    assert stage.node.request("evm_revert", snapshot)
    # A snapshot does not hold the next block's base fee.
    stage.node.request("anvil_setNextBlockBaseFeePerGas", hex(stage.node.block().base_fee_wei))


@pytest.fixture
def street(world, tmp_path_factory):
    """A second market on the same chain, on a feeder that is easily congested."""
    stage, source = stage_street(world.node, tmp_path_factory.getbasetemp())
    (folder := world.folder / "street").mkdir()
    return Street(stage, world.proxy, folder, source)


@pytest.fixture
def said(caplog):
    """The oracle's log records of one event."""
    caplog.set_level(logging.INFO, "feederbook_oracle")
    return lambda event: [record for record in caplog.records if getattr(record, "event", None) == event]
