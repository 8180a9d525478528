"""Slot records of release 802fe85. The audit must pass them for ever, so never make them again."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from feederbook_contracts import Order, Phase, Side, Trade
from feederbook_contracts.chain import Caps, Prices, Slot, SlotState
from feederbook_contracts.chain.records import BlockFinder
from feederbook_formats.record import PrivateRecord, SlotRecord
from feederbook_oracle.audit.auditing import audit_record
from feederbook_oracle.grid import Model, Network, load_grid
from feederbook_oracle.grid.envelope import Envelope
from feederbook_oracle.market.claim import Claim
from feederbook_oracle.service.reading import SlotInputs
from tests.release.stored import STORED

WEIGHED_LIMITS = {
    "bilateral-loading": {"max_loading"},
    "block-ac-firm": {"max_loading"},
    "block-opendss": {"v_max"},
    "block-robust": {"v_max"},
    "block-unbalance-tlc": {"max_unbalance"},
    "block-uncongested": set(),
    "block-v-max": {"v_max"},
    "continuous-bec-line-price": set(),
    "continuous-tlc-firm": set(),
    "joint-current-rise": {"max_current_rise"},
    "joint-dc": {"max_loading"},
    "joint-v-min": {"v_min"},
}
"""Each record, and the limits on which its certificate puts a weight."""


@cache
def grid_named(name):
    return load_grid(STORED / "grids" / name)


def inputs_of(chain):
    slot = chain["slot"]
    slot = slot | {name: bytes.fromhex(slot[name]) for name in ("book_hash", "digest")}
    slot |= {name: range(*slot[name]) for name in ("result_times", "payout_times")}
    slot |= {
        "state": SlotState(slot["state"]),
        "caps": Caps(**slot["caps"]),
        "prices": Prices(**slot["prices"]),
    }
    orders = tuple(
        Order(**each | {"phase": Phase(each["phase"]), "side": Side(each["side"])})
        for each in chain["orders"]
    )
    grid_hash = bytes.fromhex(chain["grid_hash"])
    return SlotInputs(
        chain["chain_id"], chain["contract"], grid_hash, Slot(**slot, _blocks=BlockFinder()), orders
    )


class Case:
    """A record, its private part, what the chain held, and what the release's audit said."""

    def __init__(self, name):
        self.folder = STORED / "records" / name
        self.record = SlotRecord.from_bytes((self.folder / "record.json").read_bytes(), name)
        self.private = PrivateRecord.from_bytes((self.folder / "private.json").read_bytes(), name)
        self.expected = json.loads((self.folder / "expected.json").read_bytes())
        chain = json.loads((self.folder / "chain.json").read_bytes())
        self.inputs, self.posted = inputs_of(chain), [Trade(**each) for each in chain["posted"]]
        self.grid = grid_named(self.expected["grid"])

    def audit(self):
        audit = audit_record(self.record, self.inputs, self.posted, self.grid, self.private)
        return {check.name: check for check in audit.checks}

    def tamper(self, change, *, posted):
        """With `posted`, the chain holds the altered record's hash, as if the oracle had lied."""
        document = json.loads(self.record.to_bytes())
        change(document)
        content = json.dumps(document, sort_keys=True, separators=(",", ":")).encode()
        self.record = SlotRecord.from_bytes(content, "the altered record")
        if posted:
            self.inputs = replace(self.inputs, slot=replace(self.inputs.slot, digest=self.record.digest()))


def failed(checks):
    return {name for name, check in checks.items() if check.outcome == "failed"}


def test_every_stored_record_is_tested():
    assert {folder.name for folder in (STORED / "records").iterdir()} == WEIGHED_LIMITS.keys()


@pytest.mark.parametrize("name", WEIGHED_LIMITS)
def test_the_audit_says_of_a_record_what_the_release_said(name):
    case = Case(name)
    assert case.record.to_bytes() == (case.folder / "record.json").read_bytes()
    assert case.private.to_bytes() == (case.folder / "private.json").read_bytes()

    checks, outcomes = case.audit(), case.expected["outcomes"]
    assert failed(checks) == set(), checks
    assert {each: checks[each].outcome for each in outcomes} == outcomes
    # An audit that cannot use the certificate passes by a proof of its own, and only its words show that.
    proof = "Each match got the headroom" if name.startswith("continuous") else "By the certificate,"
    assert case.expected["nothing withheld"].startswith(proof)
    assert checks["nothing withheld"].detail.startswith(proof)


@pytest.mark.parametrize("name", WEIGHED_LIMITS)
def test_a_checks_number_means_the_same_limit_at_the_same_place(name):
    case = Case(name)
    limits = Claim.of(case.record, case.inputs.orders).rules.limits
    envelope = Envelope(Network.of(case.grid, Model(case.record.rules.model)), limits)
    readings = envelope.readings(envelope.base, np.arange(len(envelope.excess(envelope.base))))

    assert [f"{each.limit}|{each.bus}|{each.branch}|{each.phase}" for each in readings] == case.expected[
        "checks"
    ]
    multipliers = case.record.certificate.multipliers if case.record.certificate else ()
    assert {readings[each.check].limit for each in multipliers} == WEIGHED_LIMITS[name]


def test_a_record_that_was_altered_after_posting_fails():
    case = Case("block-v-max")
    case.tamper(lambda record: record["trades"][2].update(accepted_wh=3500), posted=False)
    assert failed(case.audit()) == {"hash", "trades"}


@pytest.mark.parametrize(("v_max_pu", "check"), [(1.03, "limits"), (1.04, "nothing withheld")])
def test_a_posted_record_that_claims_another_limit_fails(v_max_pu, check):
    case = Case("block-v-max")
    assert case.record.rules.v_max_pu == 1.035
    case.tamper(lambda record: record["rules"].update(v_max_pu=v_max_pu), posted=True)
    assert check in failed(case.audit())


def test_a_renumbered_certificate_proves_nothing():
    case = Case("block-v-max")
    case.tamper(lambda record: record["certificate"]["multipliers"][0].update(check=0), posted=True)
    assert case.audit()["nothing withheld"].detail.startswith("The record proves nothing")
