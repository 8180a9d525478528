"""The files that release 802fe85 stored, and the chain on which it made those of `market/`."""

import gzip
import json
import os
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest

from feederbook_contracts.chain import Node
from feederbook_deploy.embedded import EmbeddedProvider
from feederbook_runtime.config.settings import load_config
from feederbook_runtime.session import Session

STORED = Path(__file__).parent / "802fe85"
MARKET = "0xFe847C1059B4207a1B5b65Fe1BAECd21D769e1b5"
HOME_1 = "0xdC7DD9BD9EFb12e8CFF01Ba724E16b1388DfB081"
HOME_2 = "0xa27Fc0d6065BAeedfE9f35aF6005998865b46838"
SETTLED_SLOT, NEXT_SLOT = 2_000_002, 2_000_004
RECORD_HASH = "09d9e86ce6000941f5a76f1a257e706230d499ece51ed41640c5c97f77a55d66"
JOURNALS = Path("wallets", "journals")
JOURNAL = JOURNALS / f"1337-{HOME_1}.sqlite"
KILLED_BUY = ["buy", "1.25", "--price", "0.2", "--slot", "next"]
"""The release was killed in this command, after it wrote its journal and before it broadcast."""
AUTOPILOT = ["autopilot", "home.toml", "--history", "history.csv", "--timezone", "UTC", "--budget", "5"]
AUTOPILOT += ["--wallet", "home-2", "--once"]


class WatchedChain(EmbeddedProvider):
    """Calls `before_send`, if that is set, before it takes a transaction."""

    before_send = None

    def make_request(self, method, params):
        if method == "eth_sendRawTransaction" and self.before_send:
            self.before_send()
        return super().make_request(method, params)


def journal_rows(path=JOURNAL):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("SELECT key, label, outcome FROM entries ORDER BY nonce").fetchall()


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """A fresh copy of the files, with `market/` as the working directory."""
    copy = shutil.copytree(STORED, tmp_path / "stored", ignore=shutil.ignore_patterns("surface*"))
    # Notes and journal rows expire after 90 days, so the copies are dated today.
    now = time.time()
    for note in copy.rglob("unfinished-*.json"):
        os.utime(note, (now, now))
    for journal in [*copy.rglob("journals/*.sqlite"), copy / "market/oracle/transactions.sqlite"]:
        with closing(sqlite3.connect(journal)) as database, database:
            database.execute("UPDATE entries SET created_at = ?", (now,))
    monkeypatch.chdir(copy / "market")
    monkeypatch.delenv("FEEDERBOOK_CONFIG", raising=False)
    return copy


@pytest.fixture
def chain(stored, monkeypatch):
    """The release's chain, rebuilt from its signed transactions. Every command connects to it."""
    history = json.loads(gzip.decompress((STORED / "chain.json.gz").read_bytes()))
    provider = WatchedChain(history["start"])
    node = Node(provider, "the embedded chain")
    for method, *params in history["requests"]:
        node.request(method, *params)
    assert node.block().hash.hex() == history["head"]
    monkeypatch.setattr(
        Session, "open", classmethod(lambda cls, path=None, **_: cls(load_config(path), node))
    )
    return provider


@pytest.fixture
def session(chain):
    return Session.open()
