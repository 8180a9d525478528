import pytest

from feederbook_contracts import InputError
from feederbook_contracts.chain import Balance, RevertError, Token
from feederbook_deploy.deployment import token_creation
from feederbook_deploy.development import development_account, development_sender
from testkit.chains import UNIT, stage_market, trade
from tests.contracts.quirky import quirky_market


def deposit(stage, amount_nano):
    peer, token = stage.peers[0], stage.market.token
    peer.send_all([token.mint(peer.address, amount_nano), token.approve(stage.market.address, amount_nano)])
    peer.send(stage.calls.deposit(peer.address, amount_nano))


@pytest.mark.parametrize(("decimals", "step_nano", "units"), [(6, 1000, 1), (18, 1, 10**9)])
def test_the_smallest_amount_goes_in_and_out(node, decimals, step_nano, units):
    token = development_sender(node, "issuer").send(token_creation(decimals)).contract
    stage = stage_market(node, 1, token=token, deposit_nano=0)
    peer = stage.peers[0]
    assert stage.market.token.step_nano == step_nano
    deposit(stage, step_nano)
    assert stage.balance(0) == Balance(step_nano, 0)
    peer.send(stage.calls.withdraw(peer.address, step_nano))
    balance_of = bytes.fromhex("70a08231" + peer.address[2:].zfill(64))
    assert int.from_bytes(node.read(token, balance_of)) == units
    assert stage.balance(0) == Balance(0, 0)


def test_a_token_that_returns_nothing_works(node):
    stage = quirky_market(node, silent=True)
    deposit(stage, 5 * UNIT)
    stage.peers[0].send(stage.calls.withdraw(stage.peers[0].address, 105 * UNIT))
    assert stage.market.token.balance_nano(stage.peers[0].address) == 105 * UNIT


def test_only_what_arrives_is_credited(node):
    stage = quirky_market(node, fee_percent=2)
    deposit(stage, 50 * UNIT)
    assert stage.balance(0) == Balance(149 * UNIT, 0)
    assert stage.market.token.balance_nano(stage.market.address) == 249 * UNIT


def test_a_blocked_peer_holds_up_no_slot_and_withdraws_to_another_address(node):
    stage = quirky_market(node, blocked=development_account("home-2").address)
    slot, blocked, other = stage.next_slot(), stage.peers[1], development_account("other").address
    bid, ask = stage.place(0, slot, "buy", 1000, 200_000), stage.place(1, slot, "sell", 1000, 200_000)
    stage.clear(slot, [trade(bid, ask, 1000, 200_000)])
    stage.read_meters(slot)
    stage.settle(slot)
    with pytest.raises(RevertError, match=r"blacklisted.*withdraw to another"):
        blocked.send(stage.calls.withdraw(blocked.address, 100_200_000_000))
    blocked.send(stage.calls.withdraw(other, 100_200_000_000))
    assert stage.market.token.balance_nano(other) == 100_200_000_000


def test_a_deposit_that_was_not_approved_says_so(stage):
    with pytest.raises(RevertError, match="Approve them first"):
        stage.peers[0].send(stage.calls.deposit(stage.peers[0].address, UNIT))


def test_an_allowance_is_raised_only_if_need_be_and_by_way_of_zero(stage):
    token, owner, spender = stage.market.token, stage.peers[0], stage.market.address
    assert token.approvals(owner.address, spender, UNIT) == [token.approve(spender, UNIT)]
    owner.send(token.approve(spender, UNIT))
    assert token.approvals(owner.address, spender, UNIT) == []
    assert token.approvals(owner.address, spender, 2 * UNIT) == [
        token.approve(spender, n * UNIT) for n in (0, 2)
    ]


def test_a_deposit_of_tokens_not_held_says_so(stage):
    stage.peers[0].send(stage.market.token.approve(stage.market.address, UNIT))
    with pytest.raises(RevertError, match="holds too few tokens"):
        stage.peers[0].send(stage.calls.deposit(stage.peers[0].address, UNIT))


def test_an_address_with_no_token_says_so(stage):
    with pytest.raises(InputError, match="no ERC-20 token"):
        Token(stage.node, stage.oracle.address).balance_nano(stage.oracle.address)
