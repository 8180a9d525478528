"""`oracle run` as a process, its server, and `oracle status`."""

import hashlib
import json
import shutil
import signal
import socket
import time

import pytest

from feederbook_client.root import run
from feederbook_contracts.chain import SlotState
from testkit.daemons import Daemon, fetch
from testkit.oracle_world import until
from testkit.proxy import SEND


def command(world, capsys, *words):
    capsys.readouterr()
    return run(["oracle", *words, "--config", str(world.path)]), *capsys.readouterr()


def finish(world, slot):
    until(lambda: world.state(slot) is SlotState.CLEARED)
    world.stage.read_meters(slot)
    until(lambda: world.state(slot) is SlotState.SETTLED)
    assert world.check_ledger() == []


@pytest.mark.slow
def test_kill_9_before_between_and_after_chunks(world):
    slot, proxy = world.closed_book(), world.proxy

    def chunks():
        return len(world.events("TradesPosted"))

    # First with a chunk signed and never delivered, then as each of the three arrives, unanswered.
    for arrived in range(4):
        proxy.heal()
        with Daemon(world.path, world.folder / "log") as daemon:

            def kill(method, *_, daemon=daemon):
                return method == SEND and daemon.kill() and {"result": None}

            proxy.before, proxy.after = (None, kill) if arrived else (kill, None)
            until(lambda daemon=daemon: daemon.process.exitcode is not None)
        assert chunks() == arrived
        assert list(world.state_dir.glob(f"records/{slot}/*.json"))
        if arrived == 2:
            shutil.rmtree(world.state_dir)
    world.wind_up(world.oracle())
    assert (chunks(), world.market.slot(slot).attempt) == (3, 1)


@pytest.mark.slow
def test_a_second_daemon_on_the_same_directory_is_refused_also_after_that_was_deleted(world, capsys):
    with Daemon(world.path, world.folder / "log") as daemon:
        until((world.state_dir / "status.json").exists)
        shutil.rmtree(world.state_dir.rename(world.folder / "gone"))
        until(lambda: daemon.lines("emptied") and command(world, capsys, "status")[0] == 0)
        code, _, errors = command(world, capsys, "run", "--once")
        assert code == 1
        assert "Another oracle is running" in json.loads(errors)["message"]
        finish(world, world.closed_book())


@pytest.mark.slow
def test_two_daemons_with_one_key_and_different_forecasts_clear_each_slot_once(world):
    shutil.copy(world.path, plain := world.folder / "plain.toml")
    slot = world.open_book()
    world.forecast(slot, {0: 0.5})
    # With the readings in common, each could rebuild the other's record from its stored base case.
    world.configure(oracle__state_dir="second", oracle__readings_dir="second-readings")
    with Daemon(plain, world.folder / "one") as one, Daemon(world.path, world.folder / "two") as two:
        urls = until(one.url), until(two.url)
        world.stage.close(slot)
        finish(world, slot)
        finish(world, world.closed_book())
        served = [fetch(url, f"/v1/records/{slot}")[1] for url in urls]
        until(lambda: [fetch(url, "/healthz")[0] for url in urls] == [200, 200])
    assert world.market.slot(slot).attempt == 1
    digests = [hashlib.sha256(body).digest() for body in served]
    assert digests.count(world.market.slot(slot).inputs_hash) == 1


def test_the_server_gives_health_metrics_and_public_records_and_sigterm_stops_it(world, capsys):
    slot = world.open_book()
    with Daemon(world.path, world.folder / "log") as daemon:
        url = until(daemon.url)
        assert fetch(url, f"/v1/records/{slot}")[0] == 404
        world.stage.close(slot)
        until(lambda: daemon.lines("cleared"))
        digest = world.market.slot(slot).inputs_hash
        status, record = fetch(url, f"/v1/records/{slot}")
        assert (status, hashlib.sha256(record).digest()) == (200, digest)
        assert fetch(url, f"/v1/records/{slot}", Host="records.example")[0] == 403
        assert fetch(url, f"/v1/records/{slot}", "DELETE")[0] == 501
        assert fetch(url, f"/private/{slot}/{digest.hex()}.json")[0] == 404
        assert f'event="cleared",market="{world.market.address}"}} 1.0' in fetch(url, "/metrics")[1].decode()
        assert fetch(url, "/healthz")[0] == 200

        code, printed, _ = command(world, capsys, "status", "--json")
        found = json.loads(printed)
        assert (code, found["url"]) == (0, url)
        assert [(each["slot"], each["waits_for"]) for each in found["chain"]["slots"]] == [(slot, "meter")]

        (world.state_dir / f"records/{slot}/{digest.hex()}.json").write_bytes(record[:-1])
        assert fetch(url, f"/v1/records/{slot}")[0] == 404

        world.node.request("anvil_setBalance", world.stage.oracle.address, "0x1")
        until(lambda: fetch(url, "/healthz")[0] == 503)
        assert "low on gas money" in json.loads(fetch(url, "/healthz")[1])["problems"][0]["message"]
        code, printed, _ = command(world, capsys, "status")
        assert code == 1
        assert "low on gas money" in printed

        daemon.process.terminate()
        assert daemon.exit_code() == 0
        assert daemon.lines()[-1]["event"] == "stopped"
    assert "No oracle is running" in command(world, capsys, "status")[1]


@pytest.mark.slow
def test_sigterm_stops_a_daemon_whose_node_hangs(world):
    with Daemon(world.path, world.folder / "log") as daemon:
        until(daemon.url)
        world.proxy.stall = True
        time.sleep(0.2)
        daemon.process.terminate()
        assert daemon.exit_code() == 0


def test_once_does_what_is_due_and_its_exit_code_says_how_that_went(world, capsys):
    world.configure(chain__confirmations=2)
    slot, handler = world.closed_book(), signal.getsignal(signal.SIGTERM)
    world.contradicting_forecasts(slot)
    code, printed, errors = command(world, capsys, "run", "--once")
    assert (code, printed) == (1, "")
    assert "differ about" in errors
    assert "differ about" in command(world, capsys, "status")[1]

    world.forecast(slot, {0: 0.5})
    code, printed, errors = command(world, capsys, "run", "--once", "--json")
    assert (code, world.state(slot)) == (0, SlotState.CLEARED)
    assert json.loads(printed).items() >= {"healthy": True, "caught_up": True, "problems": []}.items()
    assert [json.loads(line)["event"] for line in errors.splitlines()] == [
        "decided",
        "mined",
        "cleared",
        *["warning"] * 4,
        "stopped",
    ]
    assert signal.getsignal(signal.SIGTERM) == handler

    world.configure(chain__chain_id=1)
    code, _, errors = command(world, capsys, "run", "--once")
    assert (code, json.loads(errors)["event"]) == (2, "fatal")


def test_a_port_in_use_is_named(world, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        world.configure(oracle__port=taken.getsockname()[1])
        code, _, errors = command(world, capsys, "run")
    assert code == 2
    assert "Set oracle.port" in errors
