import pytest

from feederbook_oracle.audit import physics
from feederbook_oracle.market import Rules
from testkit.books import ask, bid
from testkit.feeders import random_feeder
from tests.oracle.audit.books import MECHANISMS, audit_honest, random_slot


@pytest.fixture(autouse=True)
def _own_flow_only(monkeypatch):
    """These results have not been through the daemon, which refuses some of the DC model's."""
    monkeypatch.setattr(physics, "confirm_result", lambda *_: None)


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize("seed", range(6))
def test_an_honest_slot_passes(seed, mechanism):
    *_, rules = slot = random_slot(seed, mechanism)
    left = {check.name: check.outcome for check in audit_honest(*slot).checks if check.outcome != "passed"}
    assert left == ({"loss total": "not_run"} if rules.fees == "tlc" else {})


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize("orders", [[], [bid("b", 1, 0.2)], [bid("b", 1, 0.1), ask("a", 1, 0.2, 3)]])
def test_a_slot_with_nothing_to_match_passes(orders, mechanism):
    audit = audit_honest(random_feeder(), [], orders, Rules(mechanism=mechanism, fee_cap_micro=1000))
    assert [check for check in audit.checks if check.outcome != "passed"] == []
