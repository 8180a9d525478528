"""Gas against the targets, and against the committed snapshot of whole transactions.

After a change that is meant to move it: UPDATE_GAS_SNAPSHOT=1 pytest tests/contracts/test_gas.py
"""

import json
import os
from pathlib import Path

import pytest

from testkit.chains import real_limits
from testkit.gas import costs

SNAPSHOT = Path(__file__).with_name("gas_snapshot.json")


@pytest.fixture(scope="module")
def measured():
    with real_limits() as node:
        return costs(node)


def test_gas_meets_its_targets(measured):
    assert measured["order, first in its slot"].each <= 80_000
    assert measured["batch, all 55 peers"].each <= 40_000
    assert measured["30 trades"].each <= 38_000


def test_gas_is_that_of_the_snapshot(measured):
    """To the unit. A fall fails too, as a snapshot that is too high would hide the next rise."""
    gas = {work: cost.gas for work, cost in measured.items()}
    if os.environ.get("UPDATE_GAS_SNAPSHOT"):
        SNAPSHOT.write_text(json.dumps(gas, indent=1) + "\n")
    assert gas == json.loads(SNAPSHOT.read_text())
