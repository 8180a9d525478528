import json
import re
import socket
from pathlib import Path

import pandas as pd
import pytest

from feederbook_agents.bidding import Band
from feederbook_client.root import run
from feederbook_contracts.chain import Node, StatementLine, connect
from feederbook_deploy.embedded import EmbeddedProvider, embedded_node
from feederbook_oracle.grid.pandapower.quiet import quietly
from feederbook_oracle.market import Rules
from feederbook_studies.demo import command
from feederbook_studies.demo.day import SCENARIO, read_demo
from feederbook_studies.demo.totals import saving_nano
from testkit import feeders
from testkit.chains import START, anvil

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "orders.csv"
HEADER = "id,peer,bus,phase,side,energy_kwh,price,firm,counterparty\n"
GOOD = "b,ann,2,a,buy,1,0.2,,\n"
# Ann has two connections and the best prices on both sides, and Cy and Di have named each other.
AWKWARD = """\
a1,ann,3,a,buy,2,0.3,,
a2,ann,13,b,sell,9,-0.05,,
b1,bo,2,c,buy,12000,0.1,,
c1,cy,5,abc,sell,0.4,0.02,yes,di
d1,di,6,b,buy,0.5,0.04,yes,cy
a3,ann,3,a,sell,0.001,-0.2,,
e1,ed,12,b,sell,16000,0.05,,
"""


def gas_on(node):
    blocks = (node.request("eth_getBlockByNumber", hex(n), False) for n in range(node.block_number() + 1))
    return sum(int(block["gasUsed"], 16) for block in blocks)


@pytest.fixture
def node(monkeypatch):
    """The chain that the command will use."""
    chain = embedded_node(START)
    monkeypatch.setattr(command, "embedded_node", lambda start: chain)
    return chain


@pytest.fixture(scope="module")
def grid_file(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("grid") / "grid.json")
    with quietly():
        feeders.pp.to_json(feeders.random_feeder_net(), path)
    return path


@pytest.fixture
def own(grid_file, tmp_path):
    def flags(rows):
        (tmp_path / "orders.csv").write_text(HEADER + rows)
        return ["--grid", grid_file, "--orders", str(tmp_path / "orders.csv")]

    return flags


@pytest.mark.slow
def test_the_day_is_safe_only_because_it_is_checked_and_its_gas_adds_up(node, capsys, tmp_path):
    assert run(["demo", "--json"]) == 0
    out, err = capsys.readouterr()
    day = json.loads(out)
    assert (day["peers"], day["slots"], day["slots_violating"]) == (55, 24, 0)
    assert day["slots_violating_unchecked"] > 0
    assert day["slots_violating_real"] == 0
    assert 0 < day["curtailed_kwh"] < 0.8 * day["curtailed_without_auction_kwh"]
    assert day["matched_kwh"] - day["accepted_kwh"] == pytest.approx(sum(day["cut_kwh"].values()))
    assert 0 < day["accepted_kwh"] < day["matched_kwh"]
    assert day["imbalance"] > 0
    assert 0 < day["savings"] < day["accepted_kwh"] * (0.30 - 0.05)
    assert sum(day["gas"].values()) == gas_on(node)
    assert day["gas"]["place"] <= 40_000 * day["orders"]
    assert day["gas"]["clear"] + day["gas"]["settle"] <= 38_000 * day["trades"]
    assert "24 of 24" in err

    # The same file, simulated with no chain.
    assert run(["simulate", str(SCENARIO), "--out", str(tmp_path / "out")]) == 0
    tables = (pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("trades", "homes", "slots"))
    trades, homes, slots = (table[table.day == table.day.max()] for table in tables)
    by_scheme = slots.groupby("scheme")[["violated", "curtailed_wh"]].sum()
    assert by_scheme.violated["block"] == 0
    assert by_scheme.violated["no-market"] >= 3
    assert (slots.matched_wh > slots.traded_wh).sum() >= 3
    assert by_scheme.curtailed_wh["block"] / 1000 == day["curtailed_kwh"]
    assert by_scheme.curtailed_wh["limits"] / 1000 == day["curtailed_without_auction_kwh"]
    assert (trades.accepted_wh > 0).sum() == day["trades"]
    assert trades.accepted_wh.sum() / 1000 == day["accepted_kwh"]
    assert homes.market_nano.sum() / 1e9 == pytest.approx(day["fees"] + day["imbalance"], abs=1e-9)


@pytest.mark.slow
def test_the_day_on_anvil_is_told_in_words(capsys):
    with anvil() as url:
        assert run(["demo", "--seed", "1", "--rpc-url", url]) == 0
        gas = gas_on(connect(url))
    out = capsys.readouterr().out
    words = " ".join(out.split())
    for said in (
        "synthetic (seed 1)",
        "breaks a limit in none",
        "off chain",
        "high voltage",
        "Limits alone",
        "retail",
        f"Total {gas:,}",
    ):
        assert said in words
    assert max(map(len, out.splitlines())) <= 80


def test_an_awkward_slot_clears_on_chain_as_it_does_with_no_chain(own, node, capsys):
    flags = [*own(AWKWARD), "--v-max", "1.06", "--slot-minutes", "30", "--loss-price", "0.4"]
    assert run(["clear", *flags]) == 0
    off_chain = capsys.readouterr().out
    assert "What was cut" in off_chain
    assert run(["demo", *flags]) == 0
    out = capsys.readouterr().out
    assert out.startswith(off_chain)
    # 0.4 kWh at the midpoint of 0.02 and 0.04. Both orders are firm, so there is no fee.
    assert "cy 0.000 0.400 0.0000 0.0120 di 0.400 0.000 0.0000 -0.0120" in " ".join(out.split())
    assert f"{gas_on(node):,}" in out


def test_the_largest_orders_and_prices_that_the_contract_takes_go_through(tmp_path, capsys):
    rows = "b,ann,17,abc,buy,16777.215,2147.483647,,\ns,bo,1,abc,sell,16777.215,-2147.483647,,"
    (orders := tmp_path / "orders.csv").write_text(HEADER + rows)
    flags = ["--loss-price", "2147", "--slot-minutes", "1440", "--json"]
    assert run(["demo", "--grid", "case33bw", "--orders", str(orders), *flags]) == 0
    slot = json.loads(capsys.readouterr().out)
    assert (slot["trades"], slot["slots_violating"]) == (1, 0)


@pytest.mark.parametrize(("rows", "orders"), [("", 0), (GOOD + "s,bo,3,b,sell,1,0.3,,", 2)])
def test_a_book_with_no_match_trades_nothing(own, capsys, rows, orders):
    assert run(["demo", *own(rows)]) == 0
    assert "nothing trades" in capsys.readouterr().out
    assert run(["demo", *own(rows), "--json"]) == 0
    slot = json.loads(capsys.readouterr().out)
    assert (slot["orders"], slot["trades"], slot["accepted_kwh"]) == (orders, 0, 0)
    assert (
        slot["slots_violating_real"] is slot["curtailed_kwh"] is slot["curtailed_without_auction_kwh"] is None
    )


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        ("s,bo,99,a,sell,1,0.1,,", [], "orders.csv, row 3: bus 99 is not in"),
        ("s,bo,3,a,sell,0.0004,0.1,,", [], "orders.csv, row 3: energy_kwh is under 0.001"),
        ("s,bo,3,a,sell,16777.216,0.1,,", [], "orders.csv, row 3: energy_kwh is over 16777.215"),
        ("s,bo,3,a,sell,1,-2148,,", [], "orders.csv, row 3: price is beyond"),
        ("s,bo,3,a,sell,1,0.1,,bo", [], "orders.csv, row 3: bo is its own counterparty"),
        ("s,bo,3,a,sell,1,0.1,,anne", [], "orders.csv, row 3: counterparty anne has no order"),
        ("".join(f"{n},ann,2,a,buy,1,0.2,,\n" for n in range(255)), [], "row 257: .* 255 orders of ann"),
        ("".join(f"{n},ann,{3 + n % 2},a,buy,1,0.2,,\n" for n in range(64)), [], "row 66: .* 63 changes"),
        ("", ["--slot-minutes", "0.5"], "60 or more whole seconds"),
        ("", ["--loss-price", "3000"], "--loss-price is beyond"),
        ("", ["--mechanism", "lottery"], "no mechanism 'lottery'"),
    ],
    ids=range(11),
)
def test_bad_input_is_named_before_anything_is_sent(own, node, capsys, rows, flags, message):
    assert run(["demo", *own(GOOD + rows), *flags]) == 2
    assert re.search(message, capsys.readouterr().err)
    assert node.block_number() == 0


@pytest.mark.parametrize(
    "flags", [["--orders", str(EXAMPLE)], ["--grid", "village"], ["--slot-minutes", "5"]]
)
def test_flags_for_a_slot_of_your_own_go_together(capsys, flags):
    assert run(["demo", *flags]) == 2
    assert "--grid and --orders" in capsys.readouterr().err


def test_a_dead_node_gets_a_sentence(capsys):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert run(["demo", "--rpc-url", f"http://127.0.0.1:{deaf.getsockname()[1]}"]) == 1
    assert "No answer from the node at 127.0.0.1" in capsys.readouterr().err


def test_a_node_that_is_not_for_development_is_sent_no_transaction(monkeypatch, capsys):
    asked = []

    class Real(EmbeddedProvider):
        def make_request(self, method, params):
            asked.append(method)
            return super().make_request(method if method.startswith("eth_") else "unknown", params)

    monkeypatch.setattr(command, "connect", lambda url: Node(Real(START)))
    assert run(["demo", "--rpc-url", "http://127.0.0.1"]) == 2
    assert "needs a development node" in capsys.readouterr().err
    assert "eth_sendRawTransaction" not in asked


@pytest.mark.slow
def test_the_seed_decides_the_homes():
    first, again, other = (
        [each.day.load_kw.tolist() for each in read_demo(Rules(), seed)[0].residents(0)] for seed in (0, 0, 1)
    )
    assert first == again != other


def test_savings_count_only_energy_that_was_used_or_delivered():
    # Bought 2 kWh for 0.40 and a fee of 0.01, used 1.5 (0.45 at retail), and was credited 0.025.
    buyer = StatementLine(1, 1, 2000, 0, 400_000_000, 0, 10_000_000, 500, -25_000_000, True)
    # Sold 2 kWh for 0.40 less a fee of 0.01, delivered 1 (0.05 as feed-in), and was charged 0.30.
    seller = StatementLine(1, 2, 0, 2000, 0, 400_000_000, 10_000_000, 1000, 300_000_000, True)
    tariff = Band(50_000, 300_000)
    assert (saving_nano([buyer], tariff), saving_nano([seller], tariff)) == (65_000_000, 40_000_000)
