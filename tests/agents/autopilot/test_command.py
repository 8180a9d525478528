"""It is 09:00 on 2027-01-15 in Berlin, and the next slot starts at 09:15. The history is synthetic."""

import json
import os
import shutil
import signal
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import pytest

from feederbook_agents.autopilot import command, pilot
from feederbook_contracts.chain import NodeError
from feederbook_runtime.session import Session
from testkit.chains import START, UNIT, trade
from tests.client.conftest import anvil_stage, feederbook  # noqa: F401

FLY = ("autopilot", "home.toml", "--history", "meter.csv")
ONCE = (*FLY, "--once", "--strategy", "truthful")
HOME = 'version = 1\nname = "elm"\ntimezone = "Europe/Berlin"\n[tariff]\nfeed_in = 0.05\n'
FLAT = HOME + "retail = 0.25\n"
# Energy is dear from 09:00 to 11:00, so the battery covers the load until it is empty.
BATTERY = (
    HOME
    + '[tariff.retail]\nprice = 0.25\n[[tariff.retail.periods]]\nhours = "09:00-11:00"\nprice = 0.45\n'
    + "[battery]\ncapacity_kwh = 10\npower_kw = 1\nefficiency = 1\nend_kwh = 0\nstart_kwh = 5\n"
)


def write_history(kwh, days=4):
    starts = range(START - days * 86_400, START, 3600)
    rows = (f"{datetime.fromtimestamp(s, UTC).isoformat()},{max(kwh, 0)},{max(-kwh, 0)}\n" for s in starts)
    Path("meter.csv").write_text("start,import_kwh,export_kwh\n" + "".join(rows))


@pytest.fixture
def cli(feederbook):  # noqa: F811
    Path("home.toml").write_text(FLAT)
    write_history(2)
    return feederbook


def on_chain(cli):
    market, address = cli.stage.market, cli.stage.peers[0].address
    return [each.order for slot in market.slots(peer=address) for each in market.orders_of(address, slot)]


def terms(report):
    return [(each["side"], each["energy_kwh"], each["price"]) for each in report["orders"]]


def forget():
    shutil.rmtree("wallets/autopilot")
    shutil.rmtree("wallets/journals")


def test_a_dry_run_needs_no_password_and_leaves_no_trace(cli):
    Path("password").unlink()
    assert "Would place 4 orders" in cli(*FLY, "--dry-run")
    assert not on_chain(cli)
    assert {path.suffix for path in Path("wallets").iterdir()} == {".json"}


def test_nothing_is_placed_twice_even_with_no_state_and_another_forecast(cli):
    assert terms(cli.json(*ONCE)) == [("buy", 0.5, 0.25)] * 4
    cli("cancel", "--slot", "next")
    assert not cli.json(*ONCE)["orders"]
    forget()
    write_history(-3)
    assert terms(cli.json(*ONCE, "--ahead", 5)) == [("sell", 0.75, 0.05)]
    assert len(on_chain(cli)) == 5


@pytest.mark.parametrize("sent", [False, True])
def test_a_crash_around_the_sending_is_made_good(cli, monkeypatch, sent):
    def crash(*arguments, place=pilot.place_orders):
        if sent:
            list(place(*arguments))
        raise NodeError("The node is gone.")

    with monkeypatch.context() as patch:
        patch.setattr(pilot, "place_orders", crash)
        cli(*ONCE, status=1)
    cli(*ONCE)
    assert len(on_chain(cli)) == 4


def test_the_budget_outlives_the_state_and_starts_anew_at_local_midnight(cli):
    # A kWh bid at 0.25 can cost 0.30, so 0.36 buys 1.2 kWh.
    assert [each[1] for each in terms(cli.json(*ONCE, "--budget", "0.36"))] == [0.5, 0.5, 0.2]
    assert "cut by the daily budget of 0.36 EURe" in cli.stderr
    forget()
    (order,) = cli.json(*ONCE, "--budget", "0.36", "--ahead", 60)["orders"]
    assert order["start"] == "2027-01-16T00:00:00+01:00"


def test_orders_keep_to_capacity_funds_and_the_smallest_size(cli):
    write_history(0.03)
    assert not cli.json(*ONCE)["orders"]
    write_history(60)
    cli("withdraw", "95.5")
    assert [each[1] for each in terms(cli.json(*ONCE))] == [10, 5]
    assert "capacity" in cli.stderr
    assert "feederbook deposit" in cli.stderr


def test_it_learns_once_from_each_result_and_an_unfilled_order_frees_its_budget(cli):
    zipping = (*FLY, "--once", "--ahead", 1)
    (first,) = cli.json(*zipping)["orders"]
    cli.stage.clear(first["slot"], [])
    report = cli.json(*zipping)
    (second,) = report["orders"]
    assert [fill["filled_kwh"] for fill in report["fills"]] == [0]
    assert first["price"] < second["price"] <= 0.25
    assert report["budget_left_nano"] == 10 * UNIT - second["lock_nano"]

    ask = cli.stage.place(1, second["slot"], "sell", 500, 100_000)
    cli.stage.clear(second["slot"], [trade(on_chain(cli)[-1].id, ask, 500, 100_000)])
    report = cli.json(*zipping)
    assert [fill["fill_price"] for fill in report["fills"]] == [0.1]
    assert report["orders"][0]["price"] < second["price"]
    assert not cli.json(*zipping)["fills"]


def test_the_charge_carries_over_until_the_file_gives_a_new_one(cli):
    def round_after(slots):
        cli.stage.travel(START + slots * 900 + 60)
        report = cli.json(*ONCE, "--ahead", 2)
        assert terms(report) == [("buy", 0.25, 0.45)] * len(report["orders"])
        return [round(each["stores"]["battery"]["stored_kwh"], 3) for each in report["set_points"]]

    Path("home.toml").write_text(BATTERY)
    assert round_after(0) == [4.75, 4.5]
    assert round_after(1) == [4.75, 4.5, 4.25]
    Path("home.toml").write_text(BATTERY.replace("start_kwh = 5", "start_kwh = 8"))
    assert round_after(2) == [4.5, 4.25, 7.5]
    assert "Set-points" in cli(*ONCE)


@pytest.mark.parametrize(
    ("file", "content", "words"),
    [
        (
            "home.toml",
            FLAT + "[[vehicles]]\ncapacity_kwh = 40\npower_kw = 3\n[[vehicles.trips]]\n"
            'leaves = "11:00"\nreturns = "15:00"\nenergy_kwh = 30\n',
            ("elm", "2027-01-15 11:00"),
        ),
        ("home.toml", HOME + 'retail = { file = "prices.csv" }\n', ("elm", "tariff", "2027-01-15")),
        ("meter.csv", None, ("elm", "too little history", "2027-01-15 09:15")),
    ],
)
def test_bad_input_names_home_and_hour_and_places_nothing(cli, file, content, words):
    Path("prices.csv").write_text("start,EUR/kWh\n2027-01-15T08:00Z,0.2\n2027-01-15T09:00Z,0.3\n")
    if content:
        Path(file).write_text(content)
    else:
        write_history(2, days=2)
    message = cli(*FLY, status=2)
    assert all(word in message for word in words), message
    assert not on_chain(cli)


def test_a_state_of_another_version_is_refused_and_kept(cli):
    cli(*ONCE)
    (path,) = Path("wallets/autopilot").iterdir()
    path.write_text(newer := json.dumps(json.loads(path.read_text()) | {"version": 2}))
    assert "not of version 1" in cli(*ONCE, status=2)
    assert path.read_text() == newer


def test_it_outlasts_a_dead_node_and_a_torn_file_and_stops_on_sigterm(cli, monkeypatch):
    def dead(_):
        raise NodeError("The node does not answer.")

    alive = Session.now
    events = iter(
        [
            lambda: None,
            lambda: monkeypatch.setattr(Session, "now", alive),
            lambda: (Path("meter.csv").write_text(""), cli.stage.travel(START + 900)),
            lambda: write_history(4),
            lambda: os.kill(os.getpid(), signal.SIGTERM),
        ]
    )
    monkeypatch.setattr(Session, "now", dead)
    monkeypatch.setattr(command, "time", SimpleNamespace(sleep=lambda _: next(events)()))
    cli(*FLY)
    assert [order.energy_wh for order in on_chain(cli)] == [500] * 4 + [1000]
    assert cli.stderr.count("does not answer") == 1
    assert cli.stderr.count("working again") == 2
    assert "Stopped." in cli.stderr
