import re
from decimal import Decimal
from pathlib import Path

import pytest

from feederbook_contracts import InputError
from feederbook_contracts.chain import Caps, Parameters, Prices
from feederbook_runtime.config.settings import load_config, parse_config
from feederbook_runtime.config.writing import update_config, write_config

ADDRESS = "0x" + "11" * 20


@pytest.fixture
def path(tmp_path):
    return tmp_path / "market.toml"


def test_the_template_states_the_defaults(path):
    config = write_config(path)
    assert config == parse_config("version = 1", path)
    on_chain = (config.deployment.on_chain, config.caps.on_chain, config.prices.on_chain)
    assert on_chain == (Parameters(), Caps(), Prices())
    assert path.stat().st_mode & 0o777 == 0o600


def test_the_flag_comes_before_the_environment_and_that_before_the_folder(tmp_path, monkeypatch):
    for name in ("flag", "environment", "market"):
        write_config(tmp_path / f"{name}.toml", {"name": name})
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FEEDERBOOK_CONFIG", "environment.toml")
    assert (load_config(Path("flag.toml")).name, load_config().name) == ("flag", "environment")
    monkeypatch.delenv("FEEDERBOOK_CONFIG")
    assert load_config().name == "market"


def test_paths_start_from_the_file(path):
    config = parse_config('version = 1\n[grid]\nsource = "grids/elm.json"', path)
    assert config.wallets.folder == path.parent / "wallets"
    assert config.grid.source == str(path.parent / "grids/elm.json")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_update_keeps_comments_and_line_ends(path, encoding):
    write_config(path)
    before = path.read_text().replace('"UTC"', '"UTC"  # für uns') + "# Mine.\n"
    path.write_bytes(before.replace("\n", "\r\n").encode(encoding))
    changes = {"market.address": ADDRESS, "names.Elm St. 3": ADDRESS, "caps.fee": Decimal("0.000001")}
    update_config(path, changes)
    config, after = load_config(path), path.read_bytes().decode()
    assert (config.market.address, config.names) == (ADDRESS, {"Elm St. 3": ADDRESS})
    assert config.caps.on_chain.fee_micro == 1
    assert set(re.findall("# .*", before)) - set(re.findall("# [^\r]*", after)) == {'# address = "0x..."'}
    assert after.count("\n") == after.count("\r\n")


def test_a_bad_update_or_a_second_write_leaves_the_file(path):
    write_config(path, {"name": "first"})
    with pytest.raises(InputError, match="there already"):
        write_config(path)
    with pytest.raises(InputError, match="not an address"):
        update_config(path, {"name": "second", "market.address": "0x12"})
    assert load_config(path).name == "first"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('[chain]\nrpc_ulr = "x"', "chain.rpc_ulr is not a setting. Is rpc_url meant"),
        ('rpc_url = "x"', r"Move rpc_url to its place under \[chain\]"),
        ('[chain]\ncurrency = "x"', "above the first section"),
        ('timezone = "europe/berln"', "Give one like Europe/Berlin"),
        ("chain = 1", "chain is a section"),
        ("[chain]\nconfirmations = true", "chain.confirmations should be a valid integer"),
        ("[caps]\nfee = 8.388609", "caps.fee should be less than or equal to 8.388608"),
        ("[caps]\nfee = 0,05", r"not TOML.*line 3"),
        ("[prices]\nloss = 0.0000001", "no more than 6 decimal places"),
        ("[prices]\nloss = nan", "finite"),
        ("[prices]\nshortfall = 0.6", "above its cap, 0.5"),
        ("[deployment]\nclear_minutes = 26", "clear_minutes is at most 25"),
        ("[grid]\nv_min_pu = 1.2", "below v_max_pu"),
    ],
)
def test_a_bad_setting_is_named(path, text, said):
    with pytest.raises(InputError, match=said):
        parse_config(f"version = 1\n{text}", path)


def test_a_later_version_is_refused(path):
    with pytest.raises(InputError, match=r"version 2.*Upgrade"):
        parse_config("version = 2\nnovel = true", path)


@pytest.mark.parametrize("line", ['[market]\ntoken = "0x{}"', '[chain]\nrpc_url = "wss://node/{}"'])
def test_a_secret_in_a_bad_setting_is_not_repeated(path, line):
    with pytest.raises(InputError) as caught:
        parse_config("version = 1\n" + line.format("ab" * 32), path)
    assert "abab" not in str(caught.value)
