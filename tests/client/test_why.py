import random
import threading
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest
from eth_account.messages import encode_defunct

from feederbook_client.why import Cause, explain, explain_recorded, sentences
from feederbook_contracts import InputError, Side
from feederbook_contracts.chain import Result
from feederbook_deploy.development import development_account
from feederbook_formats.base_case import Margin
from feederbook_formats.record import LeftOut, RecordedLimit, RecordedReading, RecordedScenarios, SlotRecord
from feederbook_oracle.decision.deciding import decide
from feederbook_oracle.grid import Limits
from feederbook_oracle.market import Rules, clear
from feederbook_oracle.market.recorded import recorded_trades
from feederbook_oracle.service.reading import read_inputs
from feederbook_oracle.service.state import StateDirectory
from feederbook_runtime.config.writing import update_config
from feederbook_runtime.limits_source import LimitsStatement, SlotLimit
from feederbook_studies.clear.why import explain_cleared
from testkit.books import ask, bid
from testkit.feeders import random_feeder

MECHANISMS = ("block", "continuous", "joint", "bilateral")


def explained(book, **settings):
    rules = Rules(**settings)
    clearing = clear(random_feeder(0, 6), (), book, rules)
    return {order.id: explain_cleared(order.id, book, rules, clearing) for order in book}


@pytest.mark.parametrize("mechanism", MECHANISMS[:3])
@pytest.mark.parametrize(
    ("others", "cause", "words"),
    [
        ([], Cause.NO_OPPOSITE, "nobody offered to sell"),
        ([ask("s", 1, 0.25)], Cause.PRICE, "did not reach was 0.2500. A bid of 0.2500 or more"),
        ([bid("r", 1, 0.3), ask("s", 1, 0.1)], Cause.QUEUE, "went to 1 bid ahead of it"),
        ([ask("s", 1, 0.1, peer="b")], Cause.OWN_ORDERS, "nobody trades with themselves"),
        ([ask("s", 1, 0.1, counterparty="x")], Cause.RESERVED, "for a named counterparty"),
        ([ask("s", 0.4, 0.1)], Cause.EXHAUSTED, "0.600 kWh found no partner: it had met every ask"),
    ],
)
def test_a_bid_without_a_partner(mechanism, others, cause, words):
    why = explained([bid("b", 1, 0.2), *others], mechanism=mechanism)["b"]
    assert [reason.cause for reason in why.reasons] == [cause]
    assert words in sentences(why)[-1]


def test_a_bilateral_market_wants_both_to_name_each_other():
    why = explained([bid("b", 1, 0.2, counterparty="s"), ask("s", 1, 0.1)], mechanism="bilateral")
    assert "with s alone, who had no ask that named its owner" in sentences(why["b"])[-1]
    assert "it names nobody" in sentences(why["s"])[-1]


def test_a_filled_order_has_no_reasons():
    why = explained([bid("b", 1, 0.2), ask("s", 1, 0.1)])["s"]
    assert sentences(why, "EURe") == [
        "An order to sell 1.000 kWh at 0.1000 EURe or more.",
        "It was filled: it sold 1.000 kWh at 0.1500 per kWh, with no network fee.",
    ]
    with pytest.raises(InputError, match="no order 'x'"):
        explain("x", [why.order], [], why.rules)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_a_cut_names_the_limit_the_place_and_what_fitted(mechanism, robust):
    book = [ask("s", 9, 0.1, 7, "b", counterparty="b"), bid("b", 9, 0.2, 1, counterparty="s")]
    why = explained(book, mechanism=mechanism, robust=robust, limits=Limits(v_max_pu=1.05))["s"]
    (reason,) = why.reasons
    assert 0 < reason.fitted_wh == why.filled_wh == 9000 - reason.energy_wh < 9000
    assert "raised the voltage at bus 7, phase b, above 1.0500 pu" in sentences(why)[-1]
    assert ("if only some" in sentences(why)[-1]) == robust


def test_a_limit_that_the_base_case_breaks_is_called_so():
    why = explained([ask("s", 1, 0.1, 7, "b"), bid("b", 1, 0.2, firm=True)], limits=Limits(v_max_pu=1.0))["s"]
    assert "past the limit of 1.0000 pu before any trade" in sentences(why)[-1]


def tangled_book(seed, most_kwh, buses):
    pick = random.Random(seed)
    return [
        pick.choice([bid, ask])(
            f"o{number}",
            pick.randint(1, 4) * most_kwh / 4,
            pick.randint(-1, 4) / 10,
            pick.choice(buses),
            peer=pick.choice("pqr"),
            counterparty=pick.choice([None, None, *"pqr"]),
        )
        for number in range(9)
    ]


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_every_wh_of_every_order_is_accounted_for(mechanism):
    for seed in range(4):
        for why in explained(tangled_book(seed, 60, [1, 4, 7]), mechanism=mechanism).values():
            assert why.filled_wh + sum(reason.energy_wh for reason in why.reasons) == why.order.energy_wh
            assert len(sentences(why)) == 2 + len(why.reasons)


@pytest.mark.parametrize("mechanism", ["block", "continuous", "bilateral"])
def test_the_needed_price_gets_more_and_a_millionth_short_of_it_does_not(mechanism):
    checked = 0
    for seed in range(60 if mechanism == "bilateral" else 12):
        book = tangled_book(seed, 1, [2])
        for why in explained(book, mechanism=mechanism).values():
            if not why.reasons or (needed := why.reasons[-1].needed_price_micro) is None:
                continue
            short = needed - (1 if why.order.side is Side.BUY else -1)
            for price_micro in (needed, short):
                again = [replace(o, price_micro=price_micro) if o is why.order else o for o in book]
                got_wh = clear(random_feeder(0, 6), (), again, Rules(mechanism=mechanism)).accepted_wh
                assert (got_wh[why.order.id] > why.filled_wh) == (price_micro == needed), (seed, why)
            checked += 1
    assert checked > 10


def test_an_order_with_no_result_says_where_it_stands(feederbook):
    stage = feederbook.stage
    slot = stage.next_slot()
    order, cancelled = (stage.place(0, slot, "buy", 1000, 200_000) for _ in range(2))
    feederbook("cancel", cancelled)
    assert "was cancelled" in feederbook("why", cancelled)
    assert "still open" in feederbook("why", order)
    stage.close(slot)
    assert "not yet cleared" in feederbook("why", order)
    stage.travel(stage.market.parameters.clear_deadline(slot))
    assert "Voiding the slot frees its lock" in feederbook("why", order)
    stage.void(slot)
    assert feederbook.json("why", order)["state"] == "voided"
    assert f"no order {slot}-3-0" in feederbook("why", f"{slot}-3-0", status=2)
    assert "not an order's id" in feederbook("why", "solar", status=2)


@contextmanager
def serving(folder):
    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_a_record_counts_only_whole_and_with_the_hash_on_chain(feederbook):
    stage, grid = feederbook.stage, random_feeder(0, 6)
    slot = stage.next_slot()
    order = stage.place(0, slot, "buy", 1000, 200_000)
    stage.place(1, slot, "sell", 400, 100_000)
    stage.close(slot)
    inputs = read_inputs(stage.market, slot)
    placed = tuple(replace(each, bus=2) for each in inputs.orders)
    inputs = replace(inputs, grid_hash=bytes.fromhex(grid.fingerprint), orders=placed)
    decision = decide(grid, inputs, (), Rules(), bytes(32))
    stage.oracle.send_all(stage.calls.post_result(stage.market.slot(slot), decision.result))
    assert "got 0.400 of 1.000 kWh" in feederbook("why", order, status=1)
    assert "has no records_url" in feederbook.stderr

    content, published = decision.record.to_bytes(), Path(str(slot))
    with serving(feederbook.folder) as url:
        update_config(Path("market.toml"), {"records_url": f"{url}/"})
        assert "is missing at 127.0.0.1" in feederbook("why", order, status=1)
        published.write_bytes(content[:-9])
        assert "cut short" in feederbook("why", order, status=2)
        published.write_bytes(content.replace(b"200000", b"200001"))
        assert "not the one whose hash is on chain" in feederbook("why", order, status=1)
        published.write_bytes(content)
        why = feederbook.json("why", order)
    assert (why["state"], why["filled_kwh"], why["fill_price"]) == ("partly filled", 0.4, 0.15)
    assert [(each["cause"], each["energy_kwh"]) for each in why["reasons"]] == [("exhausted", 0.6)]
    assert "cannot be fetched" in feederbook("why", order, status=1)
    StateDirectory(Path("oracle")).save(decision.record, decision.private)
    assert feederbook.json("why", order) == why


@pytest.mark.parametrize(
    ("reason", "words"),
    [
        ("ignored_limit", "has shown export past its limit"),
        ("unsafe_firm_export", "cannot carry that much from this home"),
        ("impossible", "could not supply that much"),
    ],
)
def test_an_order_that_was_left_out_says_why_and_is_no_partner(reason, words):
    book, rules = [ask("s", 1, 0.1), bid("b", 1, 0.2)], explained([bid("b", 1, 0.2)])["b"].rules
    own, other = (explain(name, book, [], rules, [LeftOut(order="s", reason=reason)]) for name in "sb")
    assert [(each.cause, each.energy_wh) for each in own.reasons] == [(reason, 1000)]
    assert words in sentences(own)[-1]
    assert "left out every ask that was open to it" in sentences(other)[-1]


def test_a_cut_in_scenarios_reads_as_in_the_worst_and_inside_the_margin():
    book = [ask("s", 9, 0.1, 7, "b"), bid("b", 9, 0.2, 1)]
    clearing = clear(random_feeder(0, 6), (), book, Rules(limits=Limits(v_max_pu=1.047)))
    record = SlotRecord.model_construct(
        orders=book,
        trades=recorded_trades(clearing),
        rules=explained(book, limits=Limits(v_max_pu=1.05))["s"].rules,
        scenarios=RecordedScenarios(names=("a",), central="a", margin=Margin(voltage_pu=0.003, share=0)),
    )
    assert sentences(explain_recorded("s", record))[-1].endswith(
        "above 1.0470 pu, in the worst of the scenarios made from recent days' readings. "
        "That keeps a safety margin inside the limit of 1.0500 pu."
    )


VOLTAGE = RecordedReading(
    limit="v_max", value=1.097, allowed=1.097, violated=False, bus=7, branch=None, phase="b"
)


def publish_limit(stage, slot, signer="oracle"):
    """Writes home-1's statement where `serving` finds it: 2.5 kW in that slot, and 1.2 kW by default."""
    times, now, peer = stage.market.parameters, stage.node.block().timestamp, stage.peers[0].address
    watts = {"export_w": 2500, "planned_w": 2500}
    listed = SlotLimit(start=times.starts_at(slot), seconds=900, final=False, limited_by=VOLTAGE, **watts)
    statement = LimitsStatement(
        chain_id=stage.node.chain_id,
        contract=stage.market.address,
        peer=peer,
        issued_at=now,
        expires_at=now + 3600,
        default_w=1200,
        slots=(listed,),
    )
    account = development_account(signer)
    Path(peer).write_bytes(
        statement.signed(lambda text: account.sign_message(encode_defunct(text)).signature)
    )


def test_a_limit_before_the_result_comes_from_the_signed_statement(feederbook):
    stage = feederbook.stage
    publish_limit(stage, slot := stage.market.open_slots().start)
    assert "has no limits_url" in feederbook("why", status=1)
    order = stage.place(0, slot, "sell", 1000, 100_000)
    assert (feederbook.json("why", order)["export_limit"], feederbook.stderr) == (None, "")
    with serving(feederbook.folder) as url:
        update_config(Path("market.toml"), {"limits_url": url})
        limit = feederbook.json("why")["export_limit"]
        assert (limit["export_kw"], limit["default_kw"], limit["final"]) == (2.5, 1.2, False)
        assert feederbook.json("why", order)["export_limit"] == limit
        printed = " ".join(feederbook("why", "--slot", slot).split())
        for words in (
            "up to 2.500 kW",
            "at bus 7, phase b, above 1.0970 pu",
            "equal export",
            "default of 1.200",
        ):
            assert words in printed
        assert "lists no export limit" in feederbook("why", "--slot", "next+1", status=1)
        assert "Only a controlled connection" in feederbook("why", "--wallet", "home-2", status=1)
        assert "has 96 slots" in feederbook("why", "--slot", "tomorrow", status=2)
        assert "not both" in feederbook("why", order, "--slot", "next", status=2)

        publish_limit(stage, slot, signer="meter")
        assert "not signed by the market's oracle" in feederbook("why", status=1)
        assert "2.500" not in feederbook("why", order)
        assert "not signed by the market's oracle" in feederbook.stderr


def test_a_limit_after_the_result_comes_from_the_record(feederbook):
    stage, grid = feederbook.stage, random_feeder(0, 6)
    slot = stage.next_slot()
    order = stage.place(0, slot, "sell", 400, 100_000)
    stage.place(1, slot, "buy", 400, 200_000)
    stage.close(slot)
    inputs = read_inputs(stage.market, slot)
    placed = tuple(replace(each, bus=2) for each in inputs.orders)
    inputs = replace(inputs, grid_hash=bytes.fromhex(grid.fingerprint), orders=placed)
    decision = decide(grid, inputs, (), Rules(), bytes(32))
    watts = {"planned_w": 2500, "final_w": 4100, "default_w": 1200}
    limit = RecordedLimit(peer=stage.peers[0].address, limited_by=VOLTAGE, **watts)
    record = decision.record.model_copy(update={"version": 2, "limits": (limit,)})
    result = Result.of(inputs.slot, decision.clearing.trades, record.digest())
    stage.oracle.send_all(stage.calls.post_result(stage.market.slot(slot), result))
    StateDirectory(Path("oracle")).save(record, decision.private)

    found = feederbook.json("why", "--slot", slot)["export_limit"]
    assert (found["export_kw"], found["planned_kw"], found["final"]) == (4.1, 2.5, True)
    assert (
        "was 2.500 kW before the auction, and what it sold raised that by 1.600 kW" in found["sentences"][1]
    )
    assert feederbook.json("why", order)["export_limit"] == found
    assert "had no export limit" in feederbook("why", "--slot", slot, "--wallet", "home-2", status=1)
