import time

import pytest

from feederbook_client import root
from feederbook_contracts.chain import OrderId, Prices, Result
from feederbook_formats.tariffs import read_tariff
from testkit.chains import INPUTS_HASH, trade
from tests.oracle.audit.oracles import Forger
from tests.web.index.history import settled, traded


def test_a_slot_is_followed_through_every_step(world, opened):
    stage, index, revisions = world.stage, opened(), []
    slot, times = stage.next_slot(), world.market.parameters

    def step():
        index.sync()
        revisions.append(index.queries.status().revision)
        summary = index.queries.slot(slot).summary
        assert summary.state is world.state(slot)
        return summary.state, summary.awaits, summary.deadline

    bid, ask = stage.place(0, slot, "buy", 3000, 200_000), stage.place(1, slot, "sell", 2000, 100_000)
    assert step() == ("open", "closing", times.closes_at(slot))
    stage.close(slot)
    assert step() == ("closed", "result", times.clear_deadline(slot))
    assert [each.slot for each in index.queries.operations().waiting] == [slot]
    stage.travel(times.closes_at(slot) + 40)
    result = Result.of(
        closed := world.market.slot(slot), [trade(bid, ask, 2000, 150_000, 7, -2)], INPUTS_HASH
    )
    receipt = stage.oracle.send(stage.calls.post_result(closed, result)[0])
    assert step() == ("cleared", "delivery", times.ends_at(slot))
    stage.travel(times.ends_at(slot))
    assert step() == ("cleared", "readings", times.meter_deadline(slot))
    assert [each.readings_missing for each in index.queries.operations().readings_due] == [2]
    stage.read_meters(slot)
    assert step() == ("cleared", "payout", None)
    stage.settle(slot)
    assert step() == ("settled", None, None)
    step()
    assert len(set(revisions)) == 6
    assert revisions[-1] == revisions[-2]

    summary, operations = index.queries.slot(slot).summary, index.queries.operations()
    assert (summary.bid_wh, summary.ask_wh, summary.accepted_wh) == (3000, 2000, 2000)
    assert (summary.price_micro, summary.value_nano, summary.fee_nano) == (150_000, 300_000_000, 5)
    lag_seconds = world.node.block(receipt.block).timestamp - times.closes_at(slot)
    assert operations.worst_lag_seconds == operations.mean_lag_seconds == lag_seconds >= 40
    gas = {use.kind: (use.transactions, use.gas) for use in operations.gas}
    assert (gas["results"], gas["orders"][0]) == ((1, receipt.gas_used), 2)
    assert index.queries.peer("ada").free_nano == stage.balance(0).free_nano == 10**11 - 300_000_007


def test_a_half_posted_result_that_was_replaced_leaves_no_trade(world, opened):
    stage, slot = world.stage, world.stage.next_slot()
    bid, ask = stage.place(0, slot, "buy", 3000, 200_000), stage.place(1, slot, "sell", 2000, 100_000)
    closed = stage.close(slot)
    halves = Result.of(closed, [trade(bid, ask, 100, 110_000)] * 2, INPUTS_HASH, trades_per_chunk=1)
    stage.oracle.send(stage.calls.post_result(closed, halves)[0])
    index = opened()
    assert (index.queries.slot(slot).summary.state, index.queries.slot(slot).trades) == ("posting", [])
    again = Result.of(closed, [trade(bid, ask, 900, 120_000)], INPUTS_HASH)
    stage.oracle.send_all(stage.calls.post_result(world.market.slot(slot), again))
    index.sync()
    assert [(t.buyer, t.accepted_wh) for t in index.queries.slot(slot).trades] == [("ada", 900)]


def test_the_statement_is_the_wallets_for_every_outcome(world, opened, tmp_path):
    stage, times = world.stage, world.market.parameters
    settled(stage, {0: -1500, 1: 1200})
    stage.travel(times.meter_deadline(unmetered := traded(stage)))
    stage.settle(unmetered)
    stage.place(0, voided := stage.next_slot(), "buy", 100, 1)
    stage.void(voided)
    cancelled = OrderId.parse(stage.place(0, stage.next_slot(), "buy", 100, 1))
    stage.peers[0].send(stage.calls.cancel(1, [cancelled]))
    traded(stage, cancelled.slot + 1)
    stage.place(0, clearing := stage.next_slot(), "buy", 100, 1)
    stage.place(0, clearing + 5, "buy", 100, 1)
    stage.close(clearing)

    queries = opened().queries
    for peer in range(4):
        address, file = stage.peers[peer].address, tmp_path / "statement.csv"
        arguments = ["statement", "--csv", str(file), "--wallet", address, "--config", str(world.path)]
        assert root.run(arguments) == 0
        assert queries.statement_csv(address) == file.read_bytes()
    statuses = [entry.status for entry in queries.statement(1).items]
    assert statuses == ["clearing", "unsettled", "voided", "unmetered", "settled"]
    assert {entry.status for entry in queries.statement(3).items} == {"no trade"}
    states = [order.state for order in queries.orders(1).items]
    assert states == ["open", "clearing", "partly filled", "cancelled", "voided", *["partly filled"] * 2]
    operations = queries.operations()
    assert (operations.voided_count, operations.unmetered_count) == (1, 2)
    assert [each.slot for each in operations.voided + operations.unmetered] == [voided, unmetered]
    assert [each.slot for each in operations.waiting] == [clearing, cancelled.slot]
    assert [each.awaits for each in operations.waiting] == ["result", "voiding"]


def test_savings_count_what_was_delivered_and_follow_the_tariff(world, opened, tmp_path):
    stage = world.stage
    stage.operator.send(stage.calls.set_prices(Prices(100_000, 300_000, 50_000)))
    settled(stage, {0: -2000, 1: 1500})
    index = opened()
    buyer, seller = (index.queries.peer(peer).totals for peer in (1, 2))
    # 2 kWh at 0.15 and a fee of 0.004, against 0.30 a kWh.
    assert (buyer.net_nano, buyer.retail_nano, buyer.saving_nano) == (-304_000_000, -600_000_000, 296_000_000)
    # It was 0.5 kWh short, at 0.30, and would have fed 1.5 kWh in at 0.05.
    assert (seller.net_nano, seller.retail_nano) == (300_000_000 - 2_000_000 - 150_000_000, 75_000_000)
    index.close()

    (file := tmp_path / "tariff.toml").write_text(
        "version = 1\n[retail]\nprice = 0.4\n[feed_in]\nprice = 0.1\n"
    )
    buyer = opened(index.database.path, tariff=read_tariff(file)).queries.peer(1)
    assert (buyer.retail_basis, buyer.totals.slots, buyer.totals.saving_nano) == ("tariff", 1, 496_000_000)

    (tmp_path / "old.csv").write_text("start,price\n2020-01-01T00:00Z,0.2\n2020-01-01T01:00Z,0.2\n")
    file.write_text('version = 1\n[retail]\nfile = "old.csv"\nunit = "EUR/kWh"\n[feed_in]\nprice = 0.1\n')
    totals = opened(index.database.path, tariff=read_tariff(file)).queries.peer(1).totals
    assert (totals.net_nano, totals.saving_nano, totals.unpriced_slots) == (-304_000_000, 0, 1)
    assert opened().queries.peer(1).totals.saving_nano == 296_000_000


def test_a_record_counts_once_the_right_one_has_come(world, opened, capsys):
    slot = (forger := Forger(world)).post()
    path = next((world.state_dir / "records" / str(slot)).glob("*.json"))
    true = path.read_bytes()
    path.unlink()
    index = opened()
    queries = index.queries
    assert (queries.slot(slot).summary.record, queries.slot(slot).summary.matched_wh) == ("awaited", None)
    assert "reasons are in its slot's record" in queries.orders(4).items[0].why[1]

    path.write_bytes(true.replace(b'"matched_wh":4000', b'"matched_wh":3999'))
    index.records.step(time.time() + 1000)
    assert (queries.slot(slot).summary.record, queries.record(slot)) == ("refused", None)
    assert (queries.operations().audits_failed, queries.operations().records_missing) == (1, 1)

    path.write_bytes(true)
    revision = queries.status().revision
    index.records.step(time.time() + 2000)
    summary, operations = queries.slot(slot).summary, queries.operations()
    assert queries.status().revision != revision
    assert (operations.audits_passed, operations.audits_failed, operations.records_missing) == (1, 0, 0)
    assert summary.matched_wh == 8600 > summary.accepted_wh == sum(forger.accepted_wh)
    assert {limit.limit for limit in summary.binding} == {"v_max"}
    assert sum(each.matched_wh for each in queries.slot(slot).trades) == 8600
    order = queries.orders(4).items[0]
    capsys.readouterr()
    assert root.run(["why", order.id, "--config", str(world.path)]) == 0
    assert " ".join(" ".join(order.why).split()) in " ".join(capsys.readouterr().out.split())
    assert "raised the voltage" in order.why[2]


@pytest.mark.parametrize("fault", ["fees", "trades"])
def test_a_dishonest_result_fails_its_audit(world, opened, fault):
    forger = Forger(world)
    honest = forger.record()
    forger.change(0, buyer_fee_nano=forger.clearing.trades[0].buyer_fee_nano + 1000)
    slot = forger.post(honest if fault == "trades" else None)
    queries = opened().queries
    detail = queries.slot(slot)
    assert fault in [check.name for check in detail.checks if check.outcome == "failed"]
    assert [each.slot for each in queries.operations().failed] == [slot]
    assert detail.trades[0].buyer_fee_nano == world.market.trades(world.market.slot(slot))[0].buyer_fee_nano
