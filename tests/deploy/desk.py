"""An operator's folder on anvil, and its commands run in this process."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from feederbook_client.root import run
from feederbook_contracts.chain import Node, connect
from feederbook_deploy import feeder
from feederbook_deploy.development import development_account, development_sender
from feederbook_runtime.config.writing import update_config, write_config
from feederbook_runtime.keystore import Keystores
from testkit.chains import anvil, stage_market
from testkit.feeders import ieee_european


@dataclass
class Desk:
    node: Node
    capsys: pytest.CaptureFixture
    path = Path("market.toml")

    def __call__(self, *args, status=0):
        """What the command printed."""
        ended = run(args)
        printed = self.capsys.readouterr()
        assert ended == status, printed
        return printed

    def json(self, *args, status=0):
        return json.loads(self(*args, "--json", status=status).out)

    def refusal(self, *args, status=2):
        """The sentence of a command that must fail, and send nothing."""
        block = self.node.block_number()
        said = self(*args, status=status).err
        assert self.node.block_number() == block
        return said

    def stage(self, peers):
        """A market with peers named home-1 and so on."""
        stage = stage_market(self.node, peers, grid_hash=bytes.fromhex(ieee_european().fingerprint))
        names = {f"names.home-{i + 1}": peer.address for i, peer in enumerate(stage.peers)}
        update_config(self.path, {"market.address": stage.market.address} | names)
        return stage


@pytest.fixture(scope="module")
def desk_url():
    with anvil() as desk_url:
        yield desk_url


@pytest.fixture
def desk(desk_url, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FEEDERBOOK_CONFIG", raising=False)
    # Loading the feeder anew for every command would take most of these tests' time.
    load_grid = feeder.load_grid
    monkeypatch.setattr(
        feeder,
        "load_grid",
        lambda name, **flags: ieee_european() if name == "ieee-european-lv" else load_grid(name, **flags),
    )
    node = connect(desk_url)
    Path("password").write_text("secret")
    write_config(Desk.path, {"chain.rpc_url": desk_url, "wallets.password_file": "password"})
    for role in ("operator", "oracle", "meter"):
        development_sender(node, role)
        Keystores("wallets").create(role, "secret", development_account(role).key, quick=True)
    return Desk(node, capsys)
