"""A mechanism that the product has never heard of, registered from one file."""

import json
import os
import runpy
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from feederbook_client import root
from feederbook_client.why import Cause, sentences
from feederbook_contracts import InputError, Order, Phase, Side
from feederbook_formats.record import SlotRecord
from feederbook_oracle.market import Mechanism, Rules, clear, register
from feederbook_oracle.market.mechanism import MECHANISMS
from feederbook_studies.clear.report import report_of
from feederbook_studies.clear.why import explain_cleared
from feederbook_studies.simulation.results.totals import run_world
from feederbook_studies.simulation.schemes import Scheme
from testkit.feeders import random_feeder
from tests.oracle.audit.books import audit_honest, random_slot
from tests.oracle.audit.oracles import Forger
from tests.oracle.audit.test_command import cleared
from tests.studies.simulation.test_day import V_MAX, street, world_of

EXAMPLE = Path(__file__).parents[1] / "market" / "uniform_price.py"


@pytest.fixture(autouse=True)
def _uniform():
    runpy.run_path(str(EXAMPLE))
    yield
    del MECHANISMS["uniform"]


def test_it_is_cleared_posted_explained_and_audited(world, audit, capsys):
    slot, oracle = cleared(world, "uniform")
    (record,) = oracle.state.records(slot)
    posted = world.market.trades(world.market.slot(slot))
    # The last pair to meet is the ask of 0.15 and the bid of 0.25.
    assert len(posted) > 1
    assert {trade.price_micro for trade in posted} == {200_000}
    assert SlotRecord.from_bytes(record.to_bytes()).rules.traits == MECHANISMS["uniform"].traits
    world.wind_up(oracle)

    found = audit(slot)
    assert (found["failed"], found["not_run"]) == ({}, {})
    assert found["passed"]["nothing withheld"].startswith("By the certificate")

    # A household does not have the operator's code.
    mechanism = MECHANISMS.pop("uniform")
    code = root.run(["why", record.trades[0].sell, "--json", "--config", str(world.path)])
    register(mechanism)
    out, err = capsys.readouterr()
    assert code == 0, err
    answer = json.loads(out)
    assert (answer["mechanism"], answer["reasons"][0]["cause"]) == ("uniform", "limit")
    assert "More would have raised the voltage" in answer["sentences"][-1]


def test_honest_slots_pass_every_check():
    congested = 0
    for seed in range(6):
        grid, base, orders, rules = random_slot(seed, "uniform")
        found = audit_honest(grid, base, orders, replace(rules, fee_rule=None, model=None))
        assert [check for check in found.checks if check.outcome != "passed"] == []
        assert len({trade.price_micro for trade in found.record.trades}) <= 1
        congested += any(trade.cut_by for trade in found.record.trades)
    assert congested >= 3


@pytest.mark.parametrize(
    ("cheat", "check"),
    [
        (lambda forger: forger.change(0, price_micro=175_000), "matching"),
        (lambda forger: forger.accept([wh // 2 for wh in forger.accepted_wh]), "nothing withheld"),
    ],
)
def test_a_dishonest_one_fails(world, audit, cheat, check):
    cheat(forger := Forger(world, "uniform"))
    assert check in audit(forger.post())["failed"]


def test_a_check_that_it_lacks_is_not_run_and_the_network_is_still_checked():
    MECHANISMS["uniform"] = Mechanism(name="uniform", description="", clear=MECHANISMS["uniform"].clear)
    grid, base, orders, rules = random_slot(1, "uniform")
    found = audit_honest(grid, base, orders, replace(rules, fee_rule=None, model=None))
    assert {
        check.name: check.outcome for check in found.checks if check.outcome != "passed"
    } == dict.fromkeys(("matching", "fair shares", "nothing withheld"), "not_run")
    assert found.record.certificate is None
    assert b"traits" not in found.record.to_bytes()


def small_slot():
    grid = random_feeder(0, 4)
    offers = {"ask": (Side.SELL, 100_000), "high": (Side.BUY, 300_000), "low": (Side.BUY, 200_000)}
    orders = [
        Order(name, name, grid.loads[0].bus, Phase.ABC, side, 100, price_micro)
        for name, (side, price_micro) in offers.items()
    ]
    rules = Rules(mechanism="uniform")
    return grid, orders, rules, clear(grid, [], orders, rules)


def test_why_gives_advice_only_if_the_record_states_the_traits():
    _, orders, rules, clearing = small_slot()
    (reason,) = explain_cleared("low", orders, rules, clearing).reasons
    assert (reason.cause, reason.needed_price_micro) == (Cause.QUEUE, 300_001)

    MECHANISMS["uniform"] = replace(MECHANISMS["uniform"], traits=None)
    explanation = explain_cleared("low", orders, rules, clearing)
    assert [each.cause for each in explanation.reasons] == [Cause.MECHANISM]
    assert sentences(explanation)[-1].endswith("mechanism chooses among orders.")


def test_a_report_describes_it():
    grid, orders, rules, clearing = small_slot()
    report = report_of(grid, Path("orders.csv"), orders, rules, clearing)
    assert any("all at one price" in each for each in report.method)


@pytest.mark.slow
def test_the_simulator_takes_it_as_a_scheme():
    trades = run_world(world_of(street(7), V_MAX), [Scheme("uniform")]).trades
    assert len(trades) > 0
    assert set(trades["scheme"]) == {"uniform"}


def test_a_name_is_registered_once():
    with pytest.raises(InputError, match="a mechanism 'block' already"):
        register(replace(MECHANISMS["uniform"], name="block"))


@pytest.mark.slow
def test_an_entry_point_makes_it_known_to_a_new_process(tmp_path):
    (info := tmp_path / "uniform-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: uniform\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[feederbook.mechanisms]\nuniform = uniform_price\n")
    (tmp_path / EXAMPLE.name).write_text(EXAMPLE.read_text())
    orders = Path(__file__).parents[3] / "examples" / "orders.csv"
    flags = "--grid", "ieee-european-lv:off_peak_1", "--orders", orders, "--mechanism", "uniform", "--json"
    script = "import sys; from feederbook_client.root import run; sys.exit(run(sys.argv[1:]))"
    out = subprocess.check_output(
        [sys.executable, "-c", script, "clear", *flags],
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])},
    )
    trades = json.loads(out)["trades"]
    assert len(trades) > 1
    assert len({trade["price"] for trade in trades}) == 1
