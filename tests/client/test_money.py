import json
import subprocess
import sys
from pathlib import Path

import pytest

from feederbook_runtime.keystore import Keystores
from testkit.chains import UNIT


@pytest.fixture
def tokens(feederbook):
    """Gives home-1 50 tokens outside the market, and tells what a peer holds there."""
    stage = feederbook.stage
    stage.operator.send(stage.market.token.mint(stage.peers[0].address, 50 * UNIT))
    return lambda peer: stage.market.token.balance_nano(stage.peers[peer].address)


def test_a_deposit_approves_just_its_own_amount(feederbook, tokens):
    stage = feederbook.stage
    stage.peers[0].send(stage.market.token.approve(stage.market.address, UNIT))
    assert "Deposited 12.50 EURe. You have 112.50 EURe free" in feederbook("deposit", "12,5")
    assert tokens(0) == 37_500_000_000
    assert stage.market.token.allowance_nano(stage.peers[0].address, stage.market.address) == 0
    assert "holds 37.50 EURe outside the market" in feederbook("deposit", "38", status=1)


def test_withdrawing_all_leaves_what_is_locked(feederbook, tokens):
    feederbook("buy", "2", "--price", "0.25")
    assert "run: feederbook withdraw all" in feederbook("withdraw", "100", status=1)
    assert feederbook.json("withdraw", "1.5", "--to", "home-2")["withdrawn"] == 1.5
    feederbook("withdraw", "all")
    assert (tokens(0), tokens(1)) == (147_900_000_000, 1_500_000_000)
    balance = feederbook.json("balance")
    assert (balance["free"], balance["locked"], balance["locked_nano"]) == (0, 0.6, 600_000_000)
    assert "0.60 is locked" in feederbook("withdraw", "all", status=1)


def test_money_is_not_sent_where_it_is_lost(feederbook):
    token = feederbook.stage.market.token.address
    assert "token's own contract" in feederbook("withdraw", "1", "--to", token, status=2)
    for sink in (feederbook.stage.market.address, "0x" + "0" * 40):
        assert "money is lost" in feederbook("withdraw", "1", "--to", sink, status=2)
    assert feederbook.proxy.sent == []


def test_reading_needs_no_password(feederbook):
    Path("password").unlink()
    for command in ("balance", "orders", "book", "statement"):
        assert feederbook.json(command)["currency"] == "EURe"


def test_shared_options_stand_before_a_command_or_after_it(feederbook, monkeypatch):
    config = feederbook.folder / "market.toml"
    monkeypatch.chdir(feederbook.folder.parent)
    before = feederbook("--wallet", "home-2", f"--config={config}", "--json", "balance")
    assert before == feederbook("balance", "--json", "--wallet", "home-2", "--config", config)
    assert json.loads(before)["address"] == feederbook.stage.peers[1].address
    monkeypatch.setenv("FEEDERBOOK_CONFIG", str(config))
    assert "Wallet    home-3" in feederbook("wallet", "--wallet", "home-3", "show")


def test_a_wrong_password_says_where_to_put_the_right_one(feederbook):
    Path("wrong").write_text("guess")
    error = feederbook("withdraw", "1", "--password-file", "wrong", status=2)
    assert error.startswith("Wrong password for wallet home-1. Put the right one in wrong")


def test_a_dead_node_is_a_sentence_and_wallets_still_work(feederbook):
    feederbook.proxy.down = True
    assert "Check that it is running" in feederbook("balance", status=1)
    assert feederbook.stage.peers[0].address in feederbook("wallet", "show")


@pytest.mark.parametrize("command", ["deposit 1", "buy 1 --price 1", "statement"])
def test_a_stranger_is_told_what_to_ask_for(feederbook, command):
    address = Keystores("wallets").create("new", "secret", quick=True)
    assert f"Ask the operator to admit {address}." in feederbook(
        *command.split(), "--wallet", "new", status=1
    )


def test_a_newcomer_sees_gas_and_tokens_arrive(feederbook):
    address = Keystores("wallets").create("new", "secret", quick=True)
    feederbook.stage.node.request("anvil_setBalance", address, hex(123_456_789 * 10**9))
    feederbook("withdraw", "1.234567", "--to", address)
    printed = " ".join(feederbook("balance", "--wallet", "new").split())
    assert "In wallet 1.2345 EURe" in printed
    assert "Gas 0.123456 of" in printed
    assert f"Ask the operator to admit {address}." in feederbook.stderr
    balance = feederbook.json("balance", "--wallet", "new")
    assert (balance["admitted"], balance["free"], balance["in_wallet_nano"]) == (False, 0, 1_234_567_000)


def test_help_puts_no_type_beside_a_flag(feederbook):
    for words in ("", "buy", "wallet show"):
        assert "<bool>" not in feederbook(*words.split(), "--help")


def test_wallet_commands_import_no_solver_and_no_data_frames(feederbook):
    Path("orders.csv").write_text("slot,side,energy_kwh,price\nnext,sell,1,0.1\n")
    script = """
import sys
from feederbook_client.root import run
lines = ["wallet show", "withdraw 2", "deposit 1", "balance", "buy 1 --price 1", "sell 1 --price 2",
         "orders import orders.csv", "orders", "book", "cancel --all", "statement --csv"]
assert [run(line.split()) for line in lines] == [0] * len(lines)
assert not {"pandapower", "cvxpy", "pandas", "numpy", "feederbook_oracle.market"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
