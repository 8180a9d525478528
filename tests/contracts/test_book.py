"""Orders, results and roles, as the views show them."""

from dataclasses import replace

import pytest
from eth_utils import keccak

from feederbook_contracts import InputError, Phase, Side
from feederbook_contracts.chain import (
    Balance,
    Connection,
    Market,
    OrderId,
    OrderRequest,
    Result,
    RevertError,
    Roles,
    SlotState,
)
from feederbook_contracts.chain.abi import artifact
from testkit.chains import INPUTS_HASH, UNIT, trade


def test_the_book_lists_orders_by_arrival_without_the_cancelled(stage):
    slot, named = stage.next_slot(), stage.peers[3].address
    ids = [stage.place(peer, slot, "buy", 100 + i, -5 * i) for i, peer in enumerate([2, 0, 2, 1, 0])]
    ids.append(stage.place(1, slot, "sell", 2000, 7, firm=True, counterparty=named))
    before = stage.node.block_number()
    stage.peers[2].send(stage.calls.cancel(3, [OrderId.parse(ids[0])]))

    orders = stage.market.book(slot).orders
    assert [order.id for order in orders] == ids[1:]
    assert [(order.energy_wh, order.price_micro) for order in orders[:2]] == [(101, -5), (102, -10)]
    assert (orders[-1].side, orders[-1].firm, orders[-1].counterparty) == (Side.SELL, True, named)
    assert [order.id for order in stage.market.book(slot, before).orders] == ids
    mine = stage.market.orders_of(stage.peers[2].address, slot)
    assert [(str(each.id), each.cancelled) for each in mine] == [(ids[0], True), (ids[2], False)]
    assert stage.market.orders_of(named, slot) == []


def test_cancelling_frees_the_lock_and_the_connection(stage):
    slot = stage.next_slot()
    for _ in range(2):
        ids = [stage.place(0, slot, "sell", 2000, 0, firm=True), stage.place(0, slot, "sell", 8000, 0)]
        ids.append(stage.place(0, slot, "buy", 10_000, 0, firm=True))
        stage.peers[0].send(stage.calls.cancel(1, list(map(OrderId.parse, ids))))
        assert stage.balance(0) == Balance(100 * UNIT, 0)


def test_a_move_or_a_suspension_leaves_placed_orders_as_they_are(stage):
    slot, peer = stage.next_slot(), stage.peers[0]
    stage.place(0, slot, "sell", 9000, 0)
    before = stage.market.book(slot)
    stage.operator.send(stage.calls.admit(peer.address, Connection(77, Phase.ABC, 4000)))
    stage.operator.send(stage.calls.set_suspended(peer.address, True))
    after = stage.market.book(slot)
    assert (after.orders, after.slot.book_hash) == (before.orders, before.slot.book_hash)
    assert stage.market.peer(peer.address).suspended
    peer.send(stage.calls.withdraw(peer.address, UNIT))

    stage.operator.send(stage.calls.set_suspended(peer.address, False))
    stage.place(0, slot, "buy", 1000, 0)
    assert [(order.bus, order.phase) for order in stage.market.book(slot).orders] == [(1, "a"), (77, "abc")]


def test_slots_with_orders_are_found_from_views_alone(stage):
    first = stage.next_slot()
    stage.place(0, first, "buy", 100, 0)
    stage.place(1, first + 1, "buy", 100, 0)
    stage.void(first)
    stage.travel(stage.market.parameters.starts_at(first + 2500))
    late = stage.market.open_slots()[-1]
    stage.place(0, late, "buy", 100, 0)
    market = Market(stage.node, stage.market.address)
    assert market.slots() == [first, first + 1, late]
    assert market.slots(unfinished=True) == [first + 1, late]
    assert market.slots(peer=stage.peers[0].address) == [first, late]
    assert market.slots(range(first + 1, late)) == [first + 1]


@pytest.fixture
def half_posted(stage):
    """Two of a result's three chunks are on the chain. Peer 0 trades through its second order."""
    slot = stage.next_slot()
    stage.place(0, slot, "buy", 900, 1)
    bids = [stage.place(peer, slot, "buy", 900, 200_000) for peer in (0, 1)]
    ask = stage.place(2, slot, "sell", 900, 100_000)
    closed = stage.close(slot)
    result = Result.of(closed, [trade(bids[0], ask, 300, 150_000, -5, 9)] * 3, INPUTS_HASH, 1)
    stage.oracle.send_all(stage.calls.post_result(closed, result)[:2])
    return stage.market.slot(slot), result, trade(bids[1], ask, 900, 100_000)


def test_a_half_posted_result_counts_for_nothing_and_can_be_resumed(stage, half_posted):
    slot, result, _ = half_posted
    assert (slot.state, slot.trade_count, slot.inputs_hash) == (SlotState.POSTING, 2, None)
    assert stage.market.trades(slot) == []
    assert stage.market.book(slot.number).contracted_wh() == {}
    (rest,) = stage.calls.post_result(slot, result)
    stage.oracle.send(rest)
    book = stage.market.book(slot.number)
    assert [(e.filled_wh, e.value_nano, e.fee_nano) for e in book.entries] == [
        (0, 0, 0),
        (900, 135_000_000, -15),
        (0, 0, 0),
        (900, 135_000_000, 27),
    ]
    assert (book.slot.attempt, book.slot.readings_due, len(book.slot.result_blocks)) == (1, 2, 3)
    (begun,) = stage.market.events(book.slot.result_blocks, ["ResultBegun"])
    assert begun.values["resultHash"] == result.hash


def test_a_replaced_result_leaves_no_trace_and_its_late_chunk_is_refused(stage, half_posted):
    slot, first, other = half_posted
    (late,) = stage.calls.post_result(slot, first)
    halves = [replace(other, matched_wh=450, accepted_wh=450)] * 2
    begin, end = stage.calls.post_result(slot, Result.of(slot, halves, keccak(b"other"), 1))
    stage.oracle.send(begin)
    with pytest.raises(RevertError, match="not the chunk"):
        stage.oracle.send(late)
    stage.oracle.send(end)
    stage.read_meters(slot.number)
    stage.settle(slot.number)
    settled = stage.market.slot(slot.number)
    assert (stage.market.trades(settled), settled.inputs_hash) == (halves, keccak(b"other"))
    assert [stage.balance(peer).free_nano - 100 * UNIT for peer in range(3)] == [0, -90_000_000, 90_000_000]
    assert stage.market.operator_balance() == Balance(0, 0)


def test_a_half_posted_result_is_voided_whole(stage, half_posted):
    stage.void(half_posted[0].number)
    assert stage.market.slot(half_posted[0].number).state is SlotState.VOIDED
    assert {peer.balance for peer in stage.market.peers()} == {Balance(100 * UNIT, 0)}


def test_roles_rotate_and_the_operator_changes_in_two_steps(stage):
    old, new = stage.operator, stage.peers[0]
    old.send(stage.calls.propose_operator(new.address))
    assert stage.market.roles() == Roles(old.address, new.address, stage.oracle.address, stage.meter.address)
    new.send(stage.calls.accept_operator())
    new.send(stage.calls.set_roles(stage.meter.address, stage.oracle.address))
    assert stage.market.roles() == Roles(new.address, None, stage.meter.address, stage.oracle.address)


def test_events_tell_of_an_order_as_web3_reads_it_too(stage):
    slot = stage.next_slot()
    receipt = stage.peers[1].send(stage.calls.place([OrderRequest(slot, Side.SELL, 1234, -56)]))
    (event,) = stage.market.events(range(receipt.block, receipt.block + 1))
    order = event.values["order"]
    assert (event.name, event.values["key"]) == ("OrderPlaced", OrderId(slot, 2, 0))
    assert (order.side, order.energy_wh, order.price_micro) == (Side.SELL, 1234, -56)
    contract = stage.node.web3.eth.contract(stage.market.address, abi=artifact("Market").abi)
    assert [log.args.slot for log in contract.events.OrderPlaced.get_logs(from_block=receipt.block)] == [slot]


@pytest.mark.parametrize(
    ("mistake", "says"),
    [
        (lambda s: Market(s.node, s.oracle.address).roles(), "no Feederbook market"),
        (lambda s: Market(s.node, s.market.token.address).parameters, "no Feederbook market"),
        (lambda s: s.market.peer("home-1"), "not an address"),
        (lambda s: s.market.peer("0x" + s.oracle.address[2:].swapcase()), "typing error"),
        (lambda s: s.calls.place([OrderRequest(1, Side.BUY, 2**24, 0)]), "energy_wh is 16,777,216"),
        (lambda s: s.calls.place([OrderRequest(1, Side.BUY, 10, -(2**31) - 1)]), "price_micro"),
        (lambda s: s.calls.place([OrderRequest(1, Side.BUY, 10, 0)] * 201), "Split them"),
        (lambda s: s.calls.withdraw(s.oracle.address, -1), "amount_nano is -1"),
        (lambda s: s.calls.cancel(1, [OrderId(5, 2, 0)]), "another peer's"),
        (lambda s: OrderId.parse("12"), "not an order's id"),
        (
            lambda s: Result.of(s.market.slot(5), [trade("6-1-0", "6-2-0", 1, 0)], INPUTS_HASH),
            "not in slot 5",
        ),
        (lambda s: Result.of(s.market.slot(5), [], b"short"), "32"),
    ],
)
def test_bad_input_is_named_before_anything_is_sent(stage, mistake, says):
    with pytest.raises(InputError, match=says):
        mistake(stage)
