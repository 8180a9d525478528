"""Each dishonest result really goes on chain, with a record that agrees with it."""

from dataclasses import replace

import pytest

from feederbook_formats.record import RecordedCertificate, RecordedLoad
from feederbook_oracle.grid import Limits
from feederbook_oracle.market import FeeRule, clear
from feederbook_oracle.service.state import StateDirectory
from tests.oracle.audit.oracles import Forger

OF_RECORD = {"hash", "book", "terms", "trades", "rules", "matching", "fair shares", "fees", "loss total"}


@pytest.mark.parametrize("mechanism", ["block", "joint"])
def test_a_favoured_order_takes_anothers_share(world, audit, mechanism):
    forger = Forger(world, mechanism)
    first, second, *rest = forger.accepted_wh
    forger.accept([first + 40, second - 40, *rest])
    assert "fair shares" in audit(forger.post())["failed"]


def test_favour_between_routes_shows_in_a_replay(world, audit):
    forger = Forger(world)
    first, second, third = forger.accepted_wh
    forger.accept([first, second, 0 if third else 600])
    assert "replay" in audit(forger.post())["failed"]


def test_a_favoured_peer_jumps_the_queue(world, audit):
    forger = Forger(world, "continuous")
    first, second, *rest = forger.inputs.orders
    forger.clearing = clear(forger.grid, [], [second, first, *rest], forger.rules)
    assert "out of turn" in audit(forger.post())["failed"]["fair shares"]


@pytest.mark.parametrize("mechanism", ["block", "continuous", "joint"])
def test_a_favoured_peer_gets_a_better_price(world, audit, mechanism):
    forger = Forger(world, mechanism)
    forger.change(0, price_micro=forger.clearing.trades[0].price_micro + 1)
    assert set(audit(forger.post())["failed"]) == {"matching"}


@pytest.mark.parametrize(
    ("mechanism", "robust"),
    [("block", False), ("block", True), ("bilateral", False), ("continuous", False), ("joint", False)],
)
def test_a_feasible_trade_is_withheld(world, audit, mechanism, robust):
    forger = Forger(world, mechanism, robust=robust, fee_rule=FeeRule.SHARES)
    honest = forger.record().certificate
    forger.accept([wh * 97 // 100 for wh in forger.accepted_wh])
    # Neither the honest result's multipliers nor an excuse can cover for it.
    excuse = ("The search did not settle. This result is safe, but more might have fitted.",)
    record = forger.record().model_copy(update={"certificate": honest, "warnings": excuse})
    failed = audit(forger.post(record))["failed"]
    assert "room for" in failed["nothing withheld"]
    assert not failed.keys() & OF_RECORD


@pytest.mark.parametrize("mechanism", ["block", "continuous", "joint"])
def test_an_overload_is_accepted(world, audit, mechanism):
    forger = Forger(world, mechanism)
    lax = replace(forger.rules, limits=Limits(v_max_pu=forger.rules.limits.v_max_pu + 1e-4))
    forger.clearing = clear(forger.grid, [], forger.inputs.orders, lax)
    found = audit(forger.post())
    assert "high voltage of 1.0301 pu" in found["failed"]["limits"]
    assert "nothing withheld" in found["not_run"]


@pytest.mark.parametrize("rules", [{}, {"mechanism": "continuous", "line_price_micro": 1000}])
def test_a_fee_is_padded(world, audit, rules):
    forger = Forger(world, **rules)
    trade = forger.clearing.trades[0]
    forger.change(0, buyer_fee_nano=trade.buyer_fee_nano + 50, seller_fee_nano=trade.seller_fee_nano + 50)
    assert set(audit(forger.post())["failed"]) == {"fees"}


def test_a_fee_is_padded_through_its_loss_share(world, audit):
    forger = Forger(world)
    forger.add_loss(2, 1)
    assert set(audit(forger.post())["failed"]) == {"loss total", "loss shares"}


@pytest.mark.parametrize("mechanism", ["block", "continuous"])
def test_padding_that_the_recorded_losses_cover_needs_the_grid(world, audit, mechanism):
    forger = Forger(world, mechanism)
    forger.add_loss(
        next(n for n, trade in enumerate(forger.clearing.trades) if trade.sell.endswith("-3-0")), 1
    )
    cleared = forger.clearing.cleared
    padded = replace(cleared, loss_kw=cleared.loss_kw + forger.rules.kw_per_wh)
    forger.clearing = replace(forger.clearing, cleared=padded)
    assert set(audit(forger.post())["failed"]) == {"readings", "loss shares"}


def test_an_order_is_left_out(world, audit):
    forger = Forger(world)
    left_out, *rest = forger.inputs.orders
    forger.inputs = replace(forger.inputs, orders=tuple(rest))
    forger.clearing = clear(forger.grid, [], rest, forger.rules)
    failed = audit(forger.post())["failed"]
    assert failed["book"] == f"Order {left_out.id} is on chain, and was left out."
    assert "matching" in failed


def test_the_record_tells_of_other_trades_and_terms_than_the_chain(world, audit):
    forger = Forger(world)
    record = forger.record()
    rules = record.rules.model_copy(update={"fee_cap_micro": 49_999})
    forger.change(0, buyer_fee_nano=1000)
    assert set(audit(forger.post(record.model_copy(update={"rules": rules})))["failed"]) == {
        "terms",
        "trades",
    }


def test_inputs_are_changed_afterwards(world, audit, tmp_path):
    forger = Forger(world)
    slot, record = forger.post(), forger.record()
    state = StateDirectory(world.state_dir)
    assert not audit(slot)["failed"]

    load = RecordedLoad(bus=2, phase="a", power_kw=-3, reactive_kvar=0)
    other = forger.private.model_copy(update={"base": (load,)})
    state.private_path(slot, record.digest()).write_bytes(other.to_bytes())
    found = audit(slot)
    assert set(found["failed"]) == {"base case"}
    assert "limits" in found["not_run"]

    retold = record.model_copy(update={"base_commitment": other.digest().hex()})
    state.record_path(slot, record.digest()).write_bytes(retold.to_bytes())
    found = audit(slot)
    assert set(found["failed"]) == {"hash"}
    assert set(found["passed"]) == {"book", "terms", "trades"}


def test_a_record_that_makes_no_sense_is_a_finding(world, audit):
    forger = Forger(world)
    record = forger.record()
    stray = record.trades[0].model_copy(update={"buy": "nobody", "accepted_wh": 0})
    failed = audit(forger.post(record.model_copy(update={"trades": (*record.trades, stray)})))["failed"]
    assert "not between a bid and an ask" in failed["rules"]


def test_a_useless_certificate_does_not_condemn_an_honest_result(world, audit):
    forger = Forger(world)
    record = forger.record()
    wrong = tuple(each.model_copy(update={"weight": -1.0}) for each in record.certificate.multipliers)
    record = record.model_copy(update={"certificate": RecordedCertificate(multipliers=wrong, failure=None)})
    assert "the audit's own bound" in audit(forger.post(record))["passed"]["nothing withheld"]
