import json
import os

import pytest

from feederbook_contracts import InputError
from feederbook_runtime.keystore import Keystores, new_password, read_password


@pytest.fixture
def keystores(tmp_path):
    (tmp_path / "pw").write_text("secret\n")
    return Keystores(tmp_path / "wallets")


def test_a_keystore_is_standard_private_and_costly_to_guess(keystores):
    address = keystores.create("home", "secret")
    stored = json.loads(keystores.path("home").read_text())
    assert (stored["version"], keystores.address("home")) == (3, address)
    assert stored["crypto"]["kdfparams"]["n"] == 2**18
    assert [file.stat().st_mode & 0o777 for file in keystores.folder.iterdir()] == [0o600]


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_wallet_that_appears_meanwhile_is_not_overwritten(keystores, monkeypatch, hard_links):
    link = os.link

    def racing_link(source, target):
        target.write_text("theirs")
        if not hard_links:
            raise PermissionError
        link(source, target)

    monkeypatch.setattr(os, "link", racing_link)
    with pytest.raises(InputError, match="never overwritten"):
        keystores.create("home", "secret", quick=True)
    assert keystores.path("home").read_text() == "theirs"


@pytest.mark.parametrize("name", ["../up", "", ".hidden", "a/b", "0xabc"])
def test_a_name_stays_in_the_folder(keystores, name):
    with pytest.raises(InputError, match="like home-1"):
        keystores.create(name, "secret", quick=True)


@pytest.mark.parametrize("damage", [{"version": 4}, {"crypto": {}}, {"address": "11" * 20}])
def test_a_damaged_keystore_sends_you_to_the_backup(keystores, tmp_path, damage):
    keystores.create("home", "secret", quick=True)
    keystores.path("home").write_text(json.dumps(json.loads(keystores.path("home").read_text()) | damage))
    with pytest.raises(InputError, match="backup"):
        keystores.unlock("home", tmp_path / "pw")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_is_the_first_line_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "pw").write_bytes(" grün \r\nmore".encode(encoding))
    assert read_password(tmp_path / "pw", "home") == " grün "


def test_a_new_password_is_not_empty(tmp_path):
    (tmp_path / "pw").write_text("\n")
    with pytest.raises(InputError, match="unprotected"):
        new_password(tmp_path / "pw", "home")
