"""One oracle for many markets, in process and on Dask."""

import hashlib
import hmac
import io
import json
import os
import pickle
import signal
import socket
import threading
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import pytest
from prometheus_client.parser import text_string_to_metric_families

from feederbook_client.root import run
from feederbook_contracts.chain import SlotState
from feederbook_contracts.chain.sending.delivery import PendingError
from feederbook_deploy.development import development_account
from feederbook_oracle.service import daemon, jobs, slot_solver
from feederbook_oracle.service.fleet import grid_cache
from feederbook_oracle.service.fleet import wallets as fleet_wallets
from feederbook_oracle.service.fleet.files import fleet_files
from feederbook_oracle.service.fleet.supervisor import Fleet
from feederbook_oracle.workers import Workers, workers
from feederbook_runtime import keystore
from feederbook_runtime.session import Session
from testkit.daemons import fetch
from testkit.fees import GWEI, offers, stick_the_next_transaction
from testkit.oracle_world import World, catch_up, load_grid, problems, stage_on, until, write_grid
from testkit.proxy import SEND, FaultyProxy
from tests.oracle.service.fleet.solves import held_once


@pytest.fixture(scope="module")
def _stages(_chain):
    _, stage, source = _chain
    snapshot = stage.node.request("evm_snapshot")
    yield [stage, stage_on(stage.node, source), stage_on(stage.node, source)]
    assert stage.node.request("evm_revert", snapshot)
    stage.node.request("anvil_setNextBlockBaseFeePerGas", hex(stage.node.block().base_fee_wei))


@pytest.fixture
def markets(_stages, world, monkeypatch):
    """Three markets in `region/`, with one grid file, one wallet and one node."""
    monkeypatch.setattr(grid_cache, "load_grid", load_grid)
    monkeypatch.setattr(daemon, "Tuning", partial(daemon.Tuning, retry_seconds=0.1))
    folders = [world.folder / "region" / name for name in "abc"]
    for folder in folders:
        folder.mkdir(parents=True)
    made = [World(*each, world.grid_source) for each in zip(_stages, [world.proxy] * 3, folders, strict=True)]
    for each in made:
        each.configure(oracle__poll_seconds=0.5)
    return made


@contextmanager
def running(markets, pool=None):
    fleet, stop = Fleet([each.path for each in markets], pool or Workers()), threading.Event()
    (thread := threading.Thread(target=fleet.run, args=(stop,))).start()
    try:
        until(lambda: all(member.market or member.refusal for member in fleet.members))
        yield fleet
    finally:
        stop.set()
        thread.join()


def closed_books(markets):
    slot = markets[0].stage.next_slot()
    for each in markets:
        each.open_book(slot)
    markets[0].stage.close(slot)
    return slot


def await_state(markets, slot, state=SlotState.CLEARED):
    for each in markets:
        until(lambda each=each: each.state(slot) is state or threading.Event().wait(0.1))


def cleared(market):
    return [event.values["slot"] for event in market.events("SlotCleared")]


def command(capsys, *words):
    capsys.readouterr()
    code, (printed, errors) = run(["oracle", *map(str, words)]), capsys.readouterr()
    return code, printed, [json.loads(line) for line in errors.splitlines()]


@pytest.mark.slow
def test_a_worker_that_is_killed_or_hangs_in_a_slot_delays_no_other_market(markets, monkeypatch, said):
    first, *others = markets
    held = first.folder / "held"
    monkeypatch.setattr(slot_solver, "solve", partial(held_once, first.folder, first.market.address))
    with workers(count=2) as pool, running(markets, pool):
        slot = closed_books(markets)
        until(held.exists)
        await_state(others, slot)
        assert first.state(slot) is SlotState.CLOSED
        worker = int(held.read_text())
        assert worker != os.getpid()
        os.kill(worker, signal.SIGKILL)
        await_state(markets, slot)
        assert [cleared(each) for each in markets] == [[slot]] * 3
        assert [each.market.slot(slot).attempt for each in markets] == [1] * 3

        held.unlink()
        hung = first.closed_book()
        until(held.exists)
        first.stage.travel(first.market.slot(hung).clear_deadline)
        await_state([first], hung, SlotState.VOIDED)
        assert [record.fields["slot"] for record in said("abandoned")] == [hung]
        until(lambda: not is_alive(int(held.read_text())))
        await_state([first], first.closed_book())


def is_alive(process):
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return False
    return True


def test_a_worker_is_sent_no_key_password_or_secret(markets):
    sent = io.BytesIO()

    class Tapped(Workers):
        in_process = False

        def submit(self, function, *args):
            sent.write(pickle.dumps((function, args)))
            return super().submit(function, *args)

    slot, world = closed_books(markets[:2]), markets[0]
    assert Fleet([each.path for each in markets[:2]], Tapped()).run(threading.Event(), once=True)
    salt = json.loads(next(world.state_dir.glob(f"private/{slot}/*")).read_text())["salt"]
    secret = world.stage.oracle.secret(
        f"feederbook record salt 1 {world.node.chain_id} {world.market.address}"
    )
    assert bytes.fromhex(salt) == hmac.digest(secret, slot.to_bytes(4), "sha256")
    assert bytes.fromhex(salt) in sent.getvalue()
    for hidden in (
        bytes(development_account("oracle").key),
        secret,
        b"correct horse",
        world.proxy.url.encode(),
    ):
        assert hidden not in sent.getvalue()
        assert hidden.hex().encode() not in sent.getvalue()


def other_trades(decision):
    first, *rest = decision.record.trades
    trades = (first.model_copy(update={"accepted_wh": first.accepted_wh - 1}), *rest)
    return replace(decision, record=decision.record.model_copy(update={"trades": trades}))


def test_an_answer_that_is_not_the_confirmed_result_of_this_book_is_not_posted(world, monkeypatch):
    oracle, slot, solve = world.oracle(), world.closed_book(), jobs.solve
    for cause, wrong in {
        "no confirmed result": lambda *given: solve(*given).record,
        "another market": lambda grid, inputs, *rest: solve(grid, replace(inputs, chain_id=1), *rest),
        "another book": lambda grid, inputs, *rest: solve(grid, replace(inputs, orders=()), *rest),
        "base case": lambda *given: solve(*given[:-1], bytes(32)),
        "not that of the confirmed trades": lambda *given: other_trades(solve(*given)),
    }.items():
        monkeypatch.setattr(slot_solver, "solve", wrong)
        oracle.step()
        assert cause in problems(oracle)["clear"]
        assert (world.proxy.sent, oracle.state.has_records(slot)) == ([], False)
    monkeypatch.setattr(slot_solver, "solve", solve)
    catch_up(oracle)
    assert cleared(world) == [slot]


@pytest.mark.slow
def test_a_feeder_that_hangs_or_cannot_be_solved_in_process_delays_no_other(markets, monkeypatch):
    hung, unsolvable, good = markets
    monkeypatch.setattr(slot_solver, "solve", partial(held_once, hung.folder, hung.market.address))
    unsolvable.contradicting_forecasts(unsolvable.stage.next_slot())
    with running(markets) as fleet:
        try:
            slot = closed_books(markets)
            until((hung.folder / "held").exists)
            await_state([good], slot)
            assert "differ about" in until(lambda: problems(fleet.members[1]))["clear"]

            good.stage.travel(good.market.slot(slot).clear_deadline)
            await_state([hung, unsolvable], slot, SlotState.VOIDED)
            later = hung.closed_book()
            assert f"slot {slot} still hangs" in until(lambda: problems(fleet.members[0]))["clear"]
        finally:
            (hung.folder / "free").touch()
        await_state([hung], later)


@pytest.mark.slow
def test_a_node_that_dies_in_the_middle_of_a_send_keeps_the_wallet_from_no_other(markets, monkeypatch):
    monkeypatch.setattr(fleet_wallets, "_SILENT_SECONDS", 2)
    lost, good, _ = markets
    with FaultyProxy(lost.node.provider.endpoint_uri) as own:
        lost.configure(chain__rpc_url=own.url)
        own.after = lambda method, *_: method == SEND and setattr(own, "down", True)
        with running([lost, good]) as fleet:
            slot = lost.open_book()
            good.open_book(slot + 1)
            lost.stage.close(slot)
            until(lambda: "node" in problems(fleet.members[0]))
            good.stage.close(slot + 1)
            await_state([good], slot + 1)
            assert problems(fleet.members[1]) == {}
    assert cleared(lost) == [slot]


@pytest.mark.slow
def test_markets_that_cannot_start_are_named_and_join_once_they_can(markets, capsys):
    wrong_grid, no_forecast, good = markets
    own_grid = wrong_grid.folder / "grid.json"
    wrong_grid.configure(grid__source=write_grid(own_grid, 1))
    no_forecast.configure(oracle__forecast_file="forecast.csv")
    slot = closed_books(markets)
    with running(markets) as fleet:
        await_state([good], slot)
        routes = [f"/markets/{each.market.address}" for each in markets]
        port = fleet.members[2].monitor.url.removesuffix(routes[2])
        assert [member.monitor.url for member in fleet.members] == [port + route for route in routes]
        record = fetch(port, f"{routes[2]}/v1/records/{slot}")[1]
        assert hashlib.sha256(record).digest() == good.market.slot(slot).inputs_hash
        assert [fetch(port, f"{route}/healthz")[0] for route in routes] == [503, 503, 200]
        assert fetch(port, f"{routes[0]}/v1/records/{slot}")[0] == 503
        assert fetch(port, f"/v1/records/{slot}")[0] == fetch(port, "/markets/0x1/healthz")[0] == 404
        status, body = fetch(port, "/healthz")
        assert (status, [each["healthy"] for each in json.loads(body)["markets"]]) == (503, [0, 0, 1])
        families = text_string_to_metric_families(fetch(port, "/metrics")[1].decode())
        (healthy,) = (each for each in families if each.name == "feederbook_oracle_healthy")
        by_market = {sample.labels["market"]: sample.value for sample in healthy.samples}
        assert by_market == {each.market.address: each is good for each in markets}

        code, printed, _ = command(capsys, "status", "--config", good.folder.parent)
        assert code == 1
        assert "1 of 3" in printed
        assert "is not the grid of the market" in " ".join(printed.split())
        assert "forecast.csv" in printed

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(grid_cache, "load_grid", load_grid.__wrapped__)
            write_grid(own_grid)
            no_forecast.forecast(slot, {0: 0.5})
            await_state(markets, slot)
        until(lambda: fetch(port, "/healthz")[0] == 200)


@pytest.mark.slow
def test_a_fleet_that_restarts_finishes_what_it_had_signed_and_asks_for_one_password(
    markets, monkeypatch, capsys
):
    asked, loaded, proxy, region = [], [], markets[0].proxy, markets[0].folder.parent
    monkeypatch.setattr(keystore, "ask_secret", lambda prompt, *_: asked.append(prompt) or "correct horse")
    monkeypatch.setattr(grid_cache, "load_grid", lambda *a, **k: loaded.append(a) or load_grid(*a, **k))
    for each in markets:
        each.path.write_text(each.path.read_text().replace('password_file = "password"', ""))
    slot, wallet = closed_books(markets), markets[0].stage.oracle.address
    nonce, signed = markets[0].node.nonce(wallet), threading.Event()
    proxy.before = lambda method, _: method == SEND and (signed.set() or {"result": None})
    with running(markets):
        until(signed.is_set)
    assert (len(asked), len(loaded), [cleared(each) for each in markets]) == (1, 1, [[]] * 3)

    proxy.heal()
    backwards = [word for each in reversed(markets) for word in ("--config", each.path)]
    code, printed, lines = command(capsys, "run", "--once", "--json", *backwards)
    assert (code, json.loads(printed)["healthy"]) == (0, True)
    assert [cleared(each) for each in markets] == [[slot]] * 3
    assert markets[0].node.nonce(wallet) == nonce + 3
    assert [path.parts[-3] for path in region.glob("*/oracle/transactions.sqlite")] == ["a"]
    files = {each.market.address: str(each.path) for each in markets}
    assert all(line["config"] == files[line["market"]] for line in lines if line["event"] == "decided")
    assert any(line["event"] == "recovered" for line in lines)


def test_a_file_that_is_wrong_is_named_and_the_rest_run(markets, capsys):
    broken, twin, good = markets
    broken.path.write_text("version = 1\nnonsense")
    twin.configure(oracle__state_dir="../c/oracle")
    slot = good.closed_book()
    files = [word for each in (good, twin, broken) for word in ("--config", each.path)]
    code, printed, lines = command(capsys, "run", "--once", "--json", *files)
    assert (code, cleared(good)) == (1, [slot])
    assert [each["healthy"] for each in json.loads(printed)["markets"]] == [True, False, False]
    named = {line["config"]: line["message"] for line in lines if line["event"] == "problem"}
    assert "is not TOML" in named[str(broken.path)]
    assert "the same oracle.state_dir" in named[str(twin.path)]
    listed = json.loads(command(capsys, "status", "--json", *files)[1])["markets"]
    assert "its own oracle.state_dir" in listed[1]["error"]
    assert "is not TOML" in listed[2]["error"]

    good.configure(chain__chain_id=1)
    code, _, lines = command(capsys, "run", *files)
    assert (code, lines[-1]["event"]) == (2, "fatal")


def test_a_market_alone_on_its_port_keeps_its_routes_and_a_port_in_use_stops_only_its_own(markets):
    blocked, alone, _ = markets
    with socket.create_server(("127.0.0.1", 0)) as taken:
        blocked.configure(oracle__port=taken.getsockname()[1])
        with running([blocked, alone]) as fleet:
            assert "Set oracle.port" in until(lambda: problems(fleet.members[0]))["start"]
            status, body = fetch(url := fleet.members[1].monitor.url, "/healthz")
            assert (status, json.loads(body)["market"]) == (200, alone.market.address)
            assert "/markets" not in url
            assert fetch(url, "/markets")[0] == 503


@pytest.mark.slow
def test_a_transaction_keeps_its_markets_ceiling_when_another_market_presses_it(markets):
    thrifty, lavish, _ = markets
    thrifty.configure(chain__max_fee_gwei=10)
    wallets, sessions = fleet_wallets.Wallets(None, None), [Session.open(each.path) for each in markets[:2]]
    addresses = [wallets.unlock(session) for session in sessions]
    senders = list(map(wallets.sender, sessions, addresses))
    for sender in senders:
        sender._timeout_seconds, sender._replace_after_seconds = 1, 0.05
    slot = thrifty.closed_book()
    thrifty.stage.travel(thrifty.market.slot(slot).clear_deadline)
    stick_the_next_transaction(thrifty, 50 * GWEI)
    with pytest.raises(PendingError):
        senders[0].send(thrifty.market.calls.void(thrifty.market.slot(slot)))
    assert [found.outcome for found in senders[1].recover()] == ["pending"]
    assert max(offer["maxFeePerGas"] for offer in offers(lavish)) <= 10 * GWEI


def test_a_folder_is_a_fleet_unless_it_is_a_markets_own(tmp_path, monkeypatch):
    monkeypatch.delenv("FEEDERBOOK_CONFIG", raising=False)
    files = [tmp_path / "north/market.toml", tmp_path / "south.toml"]
    for file in *files, tmp_path / "wallets/oracle.json", tmp_path / "grid.json":
        file.parent.mkdir(exist_ok=True)
        file.touch()
    assert fleet_files([]) == fleet_files(files[:1]) == fleet_files([tmp_path / "north"]) == []
    assert fleet_files([tmp_path]) == fleet_files([tmp_path, tmp_path / "north"]) == files
    monkeypatch.setenv("FEEDERBOOK_CONFIG", str(tmp_path))
    assert fleet_files([]) == files
