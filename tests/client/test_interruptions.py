"""A command that is run again after its answer was lost does its work once."""

import shutil
from pathlib import Path

import pytest

from feederbook_contracts.chain import Node
from testkit.chains import START, UNIT
from testkit.pipes import piped


@pytest.fixture
def interrupted(feederbook, monkeypatch):
    """Runs a command, and stops it as Ctrl-C would once the node has taken that many transactions."""

    def run(*args, after=1):
        request, before = Node.request, len(feederbook.proxy.sent)

        def request_then_stop(node, method, *params, **options):
            answer = request(node, method, *params, **options)
            if len(feederbook.proxy.sent) - before == after:
                raise KeyboardInterrupt
            return answer

        with monkeypatch.context() as patch:
            patch.setattr(Node, "request", request_then_stop)
            feederbook(*args, status=130)
        feederbook.stage.node.request("evm_mine")

    return run


def orders_on_chain(feederbook):
    market = feederbook.stage.market
    return sum(market.slot(number).order_count for number in market.slots())


@pytest.mark.parametrize("fault", ["swallow", "resend"])
def test_a_lost_or_doubled_answer_places_one_order(feederbook, fault):
    setattr(feederbook.proxy, fault, 1)
    feederbook("buy", "1", "--price", "0.1")
    assert orders_on_chain(feederbook) == 1


def test_an_interrupted_bid_is_finished_even_when_next_has_moved_on(feederbook, interrupted):
    line = ("buy", "1", "--price", "99")
    interrupted(*line)
    feederbook.stage.travel(START + 900)
    assert feederbook.json(*line)["orders"][0]["start"] == "2027-01-15T09:15:00+01:00"
    assert "interrupted run" in feederbook.stderr
    assert orders_on_chain(feederbook) == 1


def test_a_bid_that_was_reported_can_be_repeated(feederbook):
    for _ in range(2):
        feederbook("buy", "1", "--price", "0.1")
    assert orders_on_chain(feederbook) == 2


def test_interrupted_payments_move_money_once(feederbook, interrupted):
    interrupted("withdraw", "30")
    assert feederbook.json("withdraw", "30")["free"] == 70
    for sent in (1, 2):
        interrupted("deposit", "10", after=sent)
        feederbook("deposit", "10")
        assert feederbook.stage.balance(0).free_nano == (70 + 10 * sent) * UNIT


def test_without_its_journal_an_interrupted_bid_is_not_guessed_at(feederbook, interrupted):
    interrupted("buy", "1", "--price", "0.1")
    next(Path("wallets/journals").glob("*.sqlite")).unlink()
    assert "Look at your orders" in feederbook("buy", "1", "--price", "0.1", status=1)
    assert orders_on_chain(feederbook) == 1


@pytest.mark.parametrize("journals_lost", [False, True])
def test_an_import_goes_on_after_its_first_batch(feederbook, interrupted, journals_lost):
    slots = [f"{10 + i}:00" if journals_lost else f"next+{i + 2}" for i in range(14)]
    Path("day.csv").write_text(
        "slot,side,energy_kwh,price\n" + "".join(f"{s},buy,0.1,0.1\n" for s in slots) * 15
    )
    interrupted("orders", "import", "day.csv")
    assert orders_on_chain(feederbook) == 200
    feederbook.stage.travel(START + 900)
    if journals_lost:
        shutil.rmtree("wallets/journals")
    report = feederbook.json("orders", "import", "day.csv")
    assert (report["placed"], report["left_out"]["already_placed"]) == (10, 200)
    assert orders_on_chain(feederbook) == 210


def test_an_interrupted_import_from_a_pipe_is_finished(feederbook, interrupted):
    text = "slot,side,energy_kwh,price\nnext,buy,1,0.2\n"
    with piped(text) as file:
        interrupted("orders", "import", file)
    with piped(text) as file:
        assert feederbook.json("orders", "import", file)["left_out"]["already_placed"] == 1
    assert orders_on_chain(feederbook) == 1
