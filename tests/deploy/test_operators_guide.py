"""docs/guides/operators.md, run from top to bottom against anvil."""

import json
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

from feederbook_client.root import run
from feederbook_contracts.chain import SlotState, connect
from feederbook_deploy.development import travel
from feederbook_runtime import keystore
from feederbook_runtime.session import Session
from testkit.chains import ROOT, UNIT, anvil

BLOCK = re.compile(r"^ *```(sh|csv) ?(\S*)\n(.*?)^ *```", re.M | re.S)


def test_the_guide_leads_to_a_settled_slot(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FEEDERBOOK_CONFIG", raising=False)
    monkeypatch.setattr(keystore, "_SCRYPT_ROUNDS", 16)
    with anvil() as url:
        monkeypatch.setenv("RPC_URL", url)
        monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
        for language, note, text in BLOCK.findall((ROOT / "docs/guides/operators.md").read_text()):
            if language == "csv":
                Path(note).write_text(text)
                continue
            if note.startswith("after-"):
                wait_until(note, url)
            for command in [text] if note == "local" else textwrap.dedent(text).splitlines():
                type_in(command, url, capsys)

        market = Session.open(Path("household.toml")).market
        (number,) = market.slots()
        slot = market.slot(number)
        assert slot.state is SlotState.SETTLED
        seller, buyer = sorted(market.statement(slot), key=lambda line: line.bought_wh)
        # 1 kWh at the midpoint of 0.10 and 0.20. The seller is 0.2 kWh short, at 0.30.
        assert (seller.sold_nano, seller.gap_wh, seller.imbalance_nano) == (150_000_000, 200, 60_000_000)
        assert (buyer.bought_wh, buyer.gap_wh, buyer.metered) == (1000, 0, True)
        held = sum(peer.balance.free_nano for peer in market.peers()) + market.operator_balance().free_nano
        assert held == market.token.balance_nano(market.address) == 100 * UNIT
        assert run(["operator", "show", "--json"]) == 0
        roles = json.loads(capsys.readouterr().out)["roles"]
        wallets = Session.open().keystores
        assert (roles["operator"], roles["oracle"]) == (wallets.address("meter"), wallets.address("oracle-2"))


def type_in(command, url, capsys):
    """Feederbook's commands run in this process, which saves importing them each time."""
    if not command.startswith("feederbook "):
        subprocess.run(["sh", "-ec", command], check=True, capture_output=True)
        return
    command, _, output = command.replace("$RPC_URL", url).partition(" > ")
    status = run(shlex.split(command)[1:])
    printed = capsys.readouterr()
    assert status == 0, (command, printed)
    if output:
        Path(output).write_text(printed.out)


def wait_until(moment, url):
    session, node = Session.open(), connect(url)
    slot = session.market.slot(*session.market.slots())
    travel(node, slot.closes_at if moment == "after-closing" else slot.ends_at)
    node.request("anvil_mine", hex(session.config.chain.confirmations))
