"""Wallets, with no market and no node."""

import json
from pathlib import Path

import pytest
from eth_account import Account

from feederbook_client.root import run
from feederbook_runtime import keystore

# A well-known example key, which guards nothing.
KEY = "4c0883a69102937d6231471b5dbb6204fe5129617082792ae468d01a3f362318"
ADDRESS = "0x2c7536E3605D9C16a7a3D7b1898e529396a65c23"


@pytest.fixture(autouse=True)
def wallet(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FEEDERBOOK_CONFIG", raising=False)
    monkeypatch.setattr(keystore, "_SCRYPT_ROUNDS", 16)
    Path("pw").write_text("secret\n")

    def command(line, status=0):
        assert run(["wallet", *line.split()]) == status
        out, err = capsys.readouterr()
        assert KEY not in out + err
        return err if status else out

    return command


def test_a_new_wallet_is_shown_and_never_replaced(wallet):
    made = json.loads(wallet("new --password-file pw --json"))
    assert "never overwritten" in wallet("new home --password-file pw", 2)
    assert json.loads(wallet("show --json")) == made
    wallet("new garage --password-file pw")
    assert [each["wallet"] for each in json.loads(wallet("show --json"))["wallets"]] == ["garage", "home"]


def test_a_wallet_with_no_name_takes_the_first_that_is_free(wallet):
    Path("market.toml").write_text('version = 1\n[wallets]\ndefault = "home-2"\n')
    made = [wallet("new --password-file pw") for _ in range(3)]
    assert [text.split()[2] for text in made] == ["home-2,", "home,", "home-3,"]
    assert ["add: --wallet" in text for text in made] == [False, True, True]


def test_a_role_s_wallet_is_not_sent_to_be_admitted(wallet):
    assert "needs no admission" in wallet("new oracle --password-file pw")
    Path("market.toml").write_text('version = 1\n[meter]\nwallet = "reader"\n')
    assert "needs no admission" in wallet("new reader --password-file pw")
    assert "admit that address" in wallet("new meter --password-file pw")


def test_a_key_comes_from_a_file_or_a_keystore(wallet):
    Path("key").write_text(f"0x{KEY}\r\n")
    assert ADDRESS in wallet("import a --key-file key --password-file pw")
    Path("old").write_text("before")
    Path("store").write_text(json.dumps(Account.encrypt(KEY, "before", kdf="pbkdf2", iterations=2)))
    assert "Wrong password" in wallet("import b --keystore store --password-file pw", 2)
    assert ADDRESS in wallet("import b --keystore store --old-password-file old --password-file pw")
    assert Account.decrypt(Path("wallets/b.json").read_text(), "secret").hex() == KEY


def test_prompts_are_hidden_and_a_new_password_is_typed_twice(wallet, monkeypatch):
    typed = iter([KEY, "one", "other", KEY, "one", "one"])
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr("getpass.getpass", lambda _: next(typed))
    assert "passwords differ" in wallet("import", 2)
    assert ADDRESS in wallet("import")


@pytest.mark.parametrize("line", ["{}", "0x{}", "home {}", "home --key-file {}"])
def test_a_key_as_an_argument_is_refused_and_not_echoed(wallet, line):
    wallet(f"import {line.format(KEY)} --password-file pw", 2)
    assert not Path("wallets").exists()


def test_with_no_terminal_nothing_waits_for_a_password(wallet):
    assert "Put it in a file and add --password-file FILE" in wallet("new", 2)
