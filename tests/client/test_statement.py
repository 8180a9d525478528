import csv
import io
from decimal import Decimal
from pathlib import Path

import pytest

from feederbook_runtime.config.writing import update_config
from testkit.chains import START, UNIT, trade

NEXT = START // 900 + 1


@pytest.fixture
def traded(feederbook):
    """From 09:15, home-1 has a slot that is settled, voided, without a trade, and unsettled."""
    stage = feederbook.stage
    slots = range(NEXT, NEXT + 8, 2)
    asks = [stage.place(0, slot, "sell", 2000, 100_000) for slot in slots]
    bids = [stage.place(1, slot, "buy", 2000, 250_000) for slot in slots]
    # The worked example of docs/overview.md, with a fee that shows every decimal.
    stage.clear(slots[0], [trade(bids[0], asks[0], 2000, 175_000, 0, 4_000_001)])
    stage.read_meters(slots[0], {0: 1500, 1: -2000})
    stage.settle(slots[0])
    stage.void(slots[1])
    stage.node.request("anvil_mine", 60, 0)
    stage.clear(slots[2], [])
    stage.settle(slots[2])
    stage.clear(slots[3], [trade(bids[3], asks[3], 1000, 175_000)])
    return feederbook


def test_the_total_is_what_the_balance_gained(traded):
    statement = traded.json("statement")
    assert [slot["status"] for slot in statement["slots"]] == ["settled", "voided", "no trade", "unsettled"]
    first, *_, last = statement["slots"]
    assert (first["sold_kwh"], first["sell_price"], first["gap_kwh"], first["imbalance"]) == (
        2,
        0.175,
        0.5,
        0.15,
    )
    assert (last["sold_kwh"], last["net"]) == (1, None)
    balance = traded.stage.balance(0)
    assert (
        statement["total"]["net_nano"] == 195_999_999 == balance.free_nano + balance.locked_nano - 100 * UNIT
    )
    assert "You earned 0.1960 EURe" in traded("statement")

    traded.stage.travel(traded.stage.market.parameters.meter_deadline(last["slot"]))
    traded.stage.settle(last["slot"])
    assert traded.json("statement")["slots"][-1]["status"] == "unmetered"


def test_a_period_picks_slots(traded):
    def starts(*options):
        return [slot["start"][11:16] for slot in traded.json("statement", *options)["slots"]]

    assert (
        starts("--from", "09:45", "--to", "10:45") == starts("--period", "09:30-10:30") == ["09:45", "10:15"]
    )
    assert len(starts("--period", "2027-01")) == len(starts("--to", "today")) == 4
    assert starts("--period", "yesterday") == []


def test_csv_is_exact_and_holds_no_formula(traded):
    update_config(Path("market.toml"), {"currency": "=1+1"})
    text = traded("statement", "--csv", "--wallet", "home-2")
    first = next(csv.DictReader(io.StringIO(text)))
    assert (first["currency"], first["net"]) == ("'=1+1", "-0.35")
    traded("statement", "--csv", "out.csv")
    first = next(csv.DictReader(io.StringIO(Path("out.csv").read_text())))
    assert Decimal(first["fee"]) == Decimal("0.004000001")
    assert "so it stays" in traded("statement", "--csv", "wallets/home-1.json", status=2)


def test_a_limit_on_logs_causes_no_scan_and_missing_logs_no_zero(traded):
    whole, asked = traded.json("statement"), []
    traded.proxy.log_limit = 10
    traded.proxy.before = lambda method, _: asked.append(method)
    assert traded.json("statement") == whole
    assert asked.count("eth_getLogs") <= len(whole["slots"])

    traded.proxy.before = lambda method, _: {"result": []} if method == "eth_getLogs" else None
    assert "keeps old logs" in traded("statement", status=1)
