import shutil
from itertools import count
from pathlib import Path

import pytest

from feederbook_contracts.chain import Market, Node
from feederbook_deploy import launch
from feederbook_deploy.deployment import token_creation
from feederbook_deploy.development import development_account, development_sender
from feederbook_runtime.config.settings import load_config
from feederbook_runtime.config.writing import update_config
from testkit.feeders import ieee_european

OPERATOR = development_account("operator").address


class Crash(BaseException):
    pass


def test_init_takes_flags_and_never_overwrites(desk):
    Path("elm.json").touch()
    desk("init", "--config", "elm/market.toml", "--grid", "elm.json", "--timezone", "Asia/Tokyo")
    assert "there already" in desk.refusal("init", "--config", "elm/market.toml")
    config = load_config(Path("elm"))
    assert (Path(config.grid.source).resolve(), config.timezone) == (Path("elm.json").resolve(), "Asia/Tokyo")
    assert "not a time zone" in desk.refusal("init", "--config", "other.toml", "--timezone", "Mars")
    assert not Path("other.toml").exists()


def test_deploy_binds_the_grid_and_does_nothing_the_second_time(desk):
    first = desk.json("deploy")
    block = desk.node.block_number()
    assert desk.json("deploy") == first | {"new": False}
    assert desk.node.block_number() == block
    config = load_config()
    assert (config.market.address, config.market.token) == (first["address"], first["token"])
    assert (config.chain.chain_id, config.market.deployer) == (31337, None)
    assert Market(desk.node, first["address"]).deployment.grid_hash.hex() == ieee_european().fingerprint


def test_deploy_takes_an_existing_token(desk):
    issuer = development_sender(desk.node, "issuer")
    odd, usual = (issuer.send(token_creation(decimals)).contract for decimals in (8, 18))
    assert "8 decimals" in desk.refusal("deploy", "--token", odd)
    assert "no ERC-20" in desk.refusal("deploy", "--token", issuer.address)
    nonce = desk.node.nonce(OPERATOR)
    assert desk.json("deploy", "--token", usual)["token"] == usual
    assert desk.node.nonce(OPERATOR) == nonce + 1


def crash_at(step, patch):
    """Counts the moments before and after each transaction and each write of market.toml."""
    steps = count()

    def failing(function, applies):
        def wrapper(*args, **options):
            if applies(args) and next(steps) == step:
                raise Crash
            result = function(*args, **options)
            if applies(args) and next(steps) == step:
                raise Crash
            return result

        return wrapper

    patch.setattr(Node, "request", failing(Node.request, lambda args: args[1] == "eth_sendRawTransaction"))
    patch.setattr(launch, "update_config", failing(launch.update_config, lambda args: True))


@pytest.mark.parametrize(
    ("step", "journal_lost"), [*((step, False) for step in range(8)), (2, True), (3, True), (5, True)]
)
def test_a_crash_at_any_point_deploys_nothing_twice(desk, monkeypatch, step, journal_lost):
    nonce = desk.node.nonce(OPERATOR)
    with monkeypatch.context() as patch:
        crash_at(step, patch)
        with pytest.raises(Crash):
            desk("deploy")
    if journal_lost:
        shutil.rmtree("wallets/journals")
    assert desk.json("deploy")["test_token"]
    assert desk.node.nonce(OPERATOR) == nonce + 2
    assert desk.json("operator", "show")["roles"]["operator"] == OPERATOR


def test_a_market_made_before_the_file_changed_is_not_taken_for_the_new_one(desk, monkeypatch):
    with monkeypatch.context() as patch:
        crash_at(5, patch)
        with pytest.raises(Crash):
            desk("deploy")
    update_config(desk.path, {"deployment.slot_minutes": 30})
    assert "An earlier run deployed" in desk.refusal("deploy")


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"chain.chain_id": 100}, "is on chain 31337"),
        ({"meter.wallet": "absent"}, "feederbook wallet new absent"),
        ({"grid.source": "absent.json"}, "no such file"),
        ({"market.address": OPERATOR}, "no Feederbook market"),
    ],
)
def test_deploy_checks_before_it_sends(desk, settings, said):
    update_config(desk.path, settings)
    assert said in desk.refusal("deploy")
