"""A market on anvil behind a proxy, and its households' terminal."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from feederbook_client.root import run
from feederbook_contracts.chain import connect
from feederbook_deploy.development import development_account
from feederbook_runtime.config.writing import write_config
from feederbook_runtime.keystore import Keystores
from testkit.chains import Stage, anvil, stage_market
from testkit.proxy import FaultyProxy


@dataclass
class Terminal:
    """It is 09:00 on 15 January 2027 in Berlin. Three homes have 100 EURe each in the market."""

    stage: Stage
    proxy: FaultyProxy
    folder: Path
    capsys: pytest.CaptureFixture

    def __call__(self, *args, status=0):
        """What the command printed: on stdout if it succeeded, else on stderr."""
        code = run([str(arg) for arg in args])
        out, self.stderr = self.capsys.readouterr()
        assert code == status, self.stderr
        return self.stderr if status else out

    def json(self, *args):
        return json.loads(self(*args, "--json"))


@pytest.fixture(scope="module")
def anvil_stage():
    with anvil() as url:
        yield url, stage_market(connect(url), 3)


@pytest.fixture
def feederbook(anvil_stage, tmp_path, monkeypatch, capsys):
    url, stage = anvil_stage
    snapshot = stage.node.request("evm_snapshot")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FEEDERBOOK_CONFIG", raising=False)
    monkeypatch.setenv("COLUMNS", "100")
    Path("password").write_text("secret\n")
    for name in ("home-1", "home-2", "home-3"):
        Keystores("wallets").create(name, "secret", development_account(name).key, quick=True)
    with FaultyProxy(url) as proxy:
        settings = {
            "currency": "EURe",
            "timezone": "Europe/Berlin",
            "chain.rpc_url": proxy.url,
            "market.address": stage.market.address,
            "wallets.default": "home-1",
            "wallets.password_file": "password",
        }
        write_config(tmp_path / "market.toml", settings)
        yield Terminal(stage, proxy, tmp_path, capsys)
    stage.node.request("evm_revert", snapshot)
