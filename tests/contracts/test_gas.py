"""Gas against the targets, and against the committed snapshot of whole transactions.

After a change that is meant to move it: UPDATE_GAS_SNAPSHOT=1 pytest tests/contracts/test_gas.py
"""

import json
import os
from pathlib import Path

import pytest

from benchmarks.targets.chain import real_limits
from benchmarks.targets.gas import costs, staged_rows

SNAPSHOT = Path(__file__).with_name("gas_snapshot.json")


@pytest.fixture(scope="module")
def measured():
    with real_limits() as node:
        return costs(node)


def test_gas_meets_its_targets(measured):
    met = {row.target: row.met for row in staged_rows(measured)}
    assert met == {80_000: True, 40_000: True, 38_000: True}


def test_gas_is_that_of_the_snapshot(measured):
    """To the unit. A fall fails too, as a snapshot that is too high would hide the next rise."""
    gas = {work: cost.gas for work, cost in measured.items()}
    if os.environ.get("UPDATE_GAS_SNAPSHOT"):
        SNAPSHOT.write_text(json.dumps(gas, indent=1) + "\n")
    assert gas == json.loads(SNAPSHOT.read_text())
