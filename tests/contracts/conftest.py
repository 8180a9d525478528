from contextlib import contextmanager

import pytest

from feederbook_contracts.chain import connect
from testkit.chains import anvil, stage_market


@contextmanager
def rewinding(node):
    snapshot = node.request("evm_snapshot")
    yield node
    assert node.request("evm_revert", snapshot)


@pytest.fixture(scope="module")
def module_node():
    """anvil, on a clock that moves one second a block, under the gas rules of the embedded chain."""
    with anvil("--hardfork", "prague") as url:
        node = connect(url)
        node.request("anvil_setBlockTimestampInterval", 1)
        yield node


@pytest.fixture
def node(module_node):
    with rewinding(module_node):
        yield module_node


@pytest.fixture(scope="module")
def module_stage(module_node):
    return stage_market(module_node)


@pytest.fixture
def stage(module_stage, node):
    """Four peers with 100 each. Each connection carries 10 kWh in a slot, 2 kWh of it firm."""
    return module_stage
