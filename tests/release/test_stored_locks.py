"""A process of release 802fe85 and one of today must exclude each other, at each of its six locks."""

# ruff: noqa: F811

import sqlite3
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from feederbook_client.root import run
from feederbook_contracts import FeederbookError
from feederbook_contracts.chain import Call, DurableSender
from feederbook_deploy.development import development_account
from feederbook_deploy.sandbox.folder import claimed
from feederbook_oracle.service.state import StateDirectory
from feederbook_runtime.config.settings import load_config
from feederbook_studies.simulation.output.folder import Folder
from feederbook_web.index.file import claimed_index
from tests.release.stored import (  # noqa: F401
    AUTOPILOT,
    HOME_1,
    HOME_2,
    JOURNAL,
    JOURNALS,
    MARKET,
    chain,
    session,
    stored,
)

RELEASE = """
import fcntl, os, sqlite3, sys

way, path = sys.argv[1:]
try:
    if way == "sqlite":
        lock = sqlite3.connect(path, timeout=0, isolation_level=None)
        lock.execute("BEGIN EXCLUSIVE")
    else:
        lock = os.open(path, os.O_RDONLY) if way == "folder" else open(path, "ab")
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
except (BlockingIOError, sqlite3.OperationalError) as error:
    assert isinstance(error, BlockingIOError) or error.sqlite_errorcode == sqlite3.SQLITE_BUSY, error
    print("refused", flush=True)
else:
    print("held", flush=True)
    sys.stdin.read()
"""
"""The release's three ways to lock: an exclusive SQLite transaction, and `flock` on a file or a folder."""


@contextmanager
def release_tries(way, path):
    """Whether another process got the lock. If so, it holds it meanwhile."""
    command = [sys.executable, "-I", "-S", "-c", RELEASE, way, str(path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        yield {"held\n": True, "refused\n": False}[process.stdout.readline()]


def is_free(way, path):
    with release_tries(way, path) as held:
        return held


def assert_each_excludes_the_other(way, path, todays_lock, refusal):
    with release_tries(way, path) as held:
        assert held
        with pytest.raises(FeederbookError, match=refusal), todays_lock():
            pass
    with todays_lock():
        assert not is_free(way, path)
    assert is_free(way, path)


def test_the_oracles_state_directory(stored):
    state, lock = StateDirectory(Path("oracle")), Path("oracle", "lock")
    assert_each_excludes_the_other("file", lock, state.locked, "Another oracle is running")
    assert not state.in_use()
    with release_tries("file", lock):
        assert state.in_use()


def test_a_sandboxs_folder(stored):
    folder = stored / "sandbox"
    assert_each_excludes_the_other("folder", folder, lambda: claimed(folder), "A sandbox is running")


def test_a_simulations_folder(tmp_path):
    assert_each_excludes_the_other(
        "folder", tmp_path, lambda: Folder(tmp_path, "street", "digest", False), "Another run is using"
    )


def test_the_dashboards_index(stored):
    config, index = load_config(Path("market.toml")), Path("dashboard", f"{MARKET}.sqlite")
    lock = f"{index}.lock"
    assert_each_excludes_the_other("file", lock, lambda: claimed_index(config, index), "Another dashboard")
    with release_tries("file", lock), claimed_index(config, None) as taken:
        assert taken.name == f"{MARKET}-2.sqlite"


def test_an_accounts_turn_to_send(session, chain):
    lock, free = f"{JOURNAL}.dc7dd9bd.lock", []
    chain.before_send = lambda: free.append(is_free("sqlite", lock))
    account = development_account("home-1")
    with release_tries("sqlite", lock) as held:
        assert held
        with pytest.raises(FeederbookError, match="Another program is still sending"):
            DurableSender(session.node, account, JOURNAL, timeout_seconds=0.05).send(Call.empty(HOME_1))
    assert free == []
    DurableSender(session.node, account, JOURNAL).send(Call.empty(HOME_1))
    assert set(free) == {False}
    assert is_free("sqlite", lock)


@pytest.mark.parametrize(
    ("command", "wallet"),
    [(["withdraw", "1"], HOME_1), ([*AUTOPILOT, "--ahead", "3"], HOME_2)],
    ids=["command", "autopilot"],
)
def test_a_wallet(chain, command, wallet, monkeypatch, capsys):
    lock, free, connect = JOURNALS / f"{wallet}.lock", [], sqlite3.connect
    chain.before_send = lambda: free.append(is_free("sqlite", lock))
    # A command would wait five minutes for the lock.
    monkeypatch.setattr(sqlite3, "connect", lambda path, **options: connect(path, **options | {"timeout": 0}))
    with release_tries("sqlite", lock) as held:
        assert held
        assert run(command) == 1
        assert "Let this wallet's other command finish first" in capsys.readouterr().err
    assert free == []
    assert run(command) == 0
    assert set(free) == {False}
    assert is_free("sqlite", lock)
