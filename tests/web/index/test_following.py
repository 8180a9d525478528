import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import pytest

from feederbook_contracts import InputError
from feederbook_contracts.chain import Parameters, connect
from feederbook_runtime.config.settings import load_config
from feederbook_runtime.config.writing import write_config
from feederbook_runtime.session import Session
from feederbook_web.index import chain, queries, store
from feederbook_web.index.following import Index, following
from testkit.chains import anvil, embedded_market, stage_market
from testkit.oracle_world import until
from tests.web.index.history import settled, shown, traded


def revert(node, snapshot):
    assert node.request("evm_revert", snapshot)
    node.request("anvil_setNextBlockBaseFeePerGas", hex(node.block().base_fee_wei))


@pytest.mark.slow
@pytest.mark.parametrize("longer", [False, True])
def test_after_a_deep_reorg_it_equals_a_fresh_index(world, opened, tmp_path, monkeypatch, longer):
    monkeypatch.setattr(store, "_RECENT_BLOCKS", 3)
    monkeypatch.setattr(store, "_BLOCKS_PER_OLD_CHECKPOINT", 4)
    stage, index = world.stage, opened()
    kept = traded(stage)
    index.sync()
    snapshot = world.node.request("evm_snapshot")
    for step in (stage.read_meters, stage.settle, lambda _: settled(stage)):
        step(kept)
        index.sync()
    assert index.queries.peer(1).totals.slots == 2

    revert(world.node, snapshot)
    stage.place(3, other := stage.next_slot() + 9, "sell", 77, 1)
    if longer:
        world.node.request("anvil_mine", 30)
    index.sync()
    assert [(each.slot, each.state) for each in index.queries.slots().items] == [
        (other, "open"),
        (kept, "cleared"),
    ]
    assert index.queries.peer(1).totals.slots == 0
    assert shown(index) == shown(opened(tmp_path / "fresh.sqlite"))


def test_logs_of_a_fork_that_is_dropped_meanwhile_are_not_kept(world, opened):
    stage, index = world.stage, opened()
    snapshot = world.node.request("evm_snapshot")
    stage.place(0, slot := stage.next_slot(), "buy", 111, 1)

    def fork(method, *_):
        if method == "eth_getLogs":
            world.proxy.after = None
            revert(world.node, snapshot)
            stage.place(0, slot + 1, "buy", 222, 1)

    world.proxy.after = fork
    index.sync()
    assert [(each.slot, each.bid_wh) for each in index.queries.slots().items] == [(slot + 1, 222)]


def test_small_pages_and_a_node_that_limits_logs_change_nothing(world, opened, tmp_path, monkeypatch):
    for _ in range(2):
        settled(world.stage)
    whole = shown(opened())
    monkeypatch.setattr(chain, "BLOCKS_PER_PAGE", 5)
    monkeypatch.setattr(chain, "SLOTS_PER_STEP", 1)
    world.proxy.log_limit = 2
    assert shown(opened(tmp_path / "paged.sqlite")) == whole
    assert len(whole["slots"]) == 2


def test_a_dead_node_leaves_the_data_readable_and_stale(world, opened, monkeypatch):
    slot = settled(world.stage)
    index = opened()
    before = shown(index), index.queries.status().revision
    world.proxy.down = True
    index.sync()
    status = index.queries.status()
    assert status.stale
    assert status.problem.startswith("No answer from the node")
    assert status.revision != before[1]
    index.close()
    index = opened()
    assert index.queries.slot(slot) == before[0]["slots"][0]
    world.proxy.heal()
    index.sync()
    assert shown(index) == before[0]

    revision, later = index.queries.status().revision, time.time() + queries.STALE_SECONDS + 2
    monkeypatch.setattr(queries.time, "time", lambda: later)
    assert index.queries.status().stale
    assert index.queries.status().revision != revision


def test_readers_do_not_wait_for_a_node_that_hangs(world, session):
    world.proxy.stall = True
    with following(session, poll_seconds=0.02) as answers:
        assert not answers.status().ready
        assert answers.slots().items == answers.day().slots == answers.operations().gas == []
        world.proxy.heal()
        world.stage.place(0, world.stage.next_slot(), "buy", 111, 1)
        until(lambda: answers.status().order_count == 1)


def index_of(stage, folder, node=None):
    write_config(folder / "market.toml", {"market.address": stage.market.address})
    return closing(Index(Session(load_config(folder / "market.toml"), node or stage.node)))


def test_a_restarted_chain_replaces_all_and_another_chain_nothing(tmp_path):
    first, second = embedded_market(3), embedded_market(2, parameters=Parameters(300, 60, 60))
    assert first.market.address == second.market.address
    settled(first)
    second.place(1, slot := second.next_slot(), "sell", 50, 1)
    with index_of(first, tmp_path) as index:
        index.sync()
        assert index.queries.status().accepted_wh == 2000
        first.node.provider = second.node.provider
        index.sync()
        status = index.queries.status()
        assert (status.stale, status.peer_count, status.accepted_wh, status.slot_seconds) == (
            False,
            2,
            0,
            300,
        )
        assert [each.slot for each in index.queries.slots().items] == [slot]

    with anvil("--chain-id", "77") as url:
        other = stage_market(connect(url), 1)
        with closing(Index(Session(load_config(tmp_path / "market.toml"), other.node))) as index:
            index.sync()
            assert "is on chain 77" in index.queries.status().problem
            assert index.queries.status().order_count == 1


def test_another_markets_or_versions_index_is_refused_until_rebuilt(world, opened, session, tmp_path):
    traded(world.stage)
    index = opened(path := tmp_path / "index.sqlite")
    before = shown(index)
    index.close()
    world.configure(market__address="0x" + "12" * 20)
    with pytest.raises(InputError, match=f"index of another market, {world.market.address}"):
        Index(Session(load_config(world.path), world.node), path)
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match=r"is of version 2.*--rebuild"):
        Index(session, path)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match=r"cannot be used.*--rebuild"):
        Index(session, path)
    assert shown(opened(path, rebuild=True)) == before


def test_a_file_that_is_no_index_is_never_touched(session, tmp_path):
    (path := tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="is not a Feederbook index"):
        Index(session, path, rebuild=True)
    assert path.read_text() == "mine"
    with pytest.raises(InputError, match="cannot be opened"):
        Index(session, path / "index.sqlite")


@pytest.mark.slow
def test_following_and_auditing_need_no_pandapower():
    code = "import sys, feederbook_web.index.following, feederbook_oracle.audit\n"
    subprocess.run([sys.executable, "-c", code + "assert 'pandapower' not in sys.modules"], check=True)
