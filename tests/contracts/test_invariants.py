"""Peers trade while the operator, the oracle and the meter send whatever they like."""

import contextlib
from collections import Counter
from random import Random

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from feederbook_contracts import Side
from feederbook_contracts.chain import Call, Caps, OrderRequest, Prices, Result, RevertError, SlotState
from feederbook_contracts.chain.abi import artifact
from feederbook_contracts.chain.packing import pack_reading
from testkit.chains import INPUTS_HASH, UNIT, trade

randoms = st.integers(0, 2**32).map(Random)
EDGES = (0, 1, 77_777, 300_000, 900_000)


def a_price(random):
    return random.choice(EDGES) * random.choice((1, 1, -1))


class HostileMarket(RuleBasedStateMachine):
    def __init__(self, stage, seen):
        super().__init__()
        self.stage, self.market, self.calls, self.seen = stage, stage.market, stage.calls, seen
        self.snapshot = stage.node.request("evm_snapshot")
        self.slots = [stage.next_slot(), stage.next_slot() + 1]
        self.put_in = [100 * UNIT] * len(stage.peers)
        self.locks = {}
        """What each open order locked when it was placed, read from the balance."""
        self.chunks = []

    def attempt(self, sender, call):
        with contextlib.suppress(RevertError):
            receipt = sender.send(call)
            self.seen[call.label] += 1
            return receipt
        self.seen["refused " + call.label] += 1
        return None

    @initialize(random=randoms)
    def open_the_books(self, random):
        self.operator_sets_terms(random)
        for _ in range(10):
            self.place(random)
        self.cancel(random)

    @rule(random=randoms)
    def place(self, random):
        peer, side = random.randrange(4), random.choice(list(Side))
        price = a_price(random) + (200_000 if side is Side.BUY else -200_000)
        named = random.choice(self.stage.peers).address if random.random() < 0.1 else None
        request = OrderRequest(random.choice(self.slots), side, random.randint(10, 3000), price, False, named)
        before = self.stage.balance(peer).locked_nano
        if receipt := self.attempt(self.stage.peers[peer], self.calls.place([request])):
            self.locks[self.market.placed_in(receipt)[0]] = self.stage.balance(peer).locked_nano - before

    @rule(random=randoms)
    def cancel(self, random):
        for order in random.sample(sorted(self.locks), min(1, len(self.locks))):
            if self.attempt(self.stage.peers[order.peer_id - 1], self.calls.cancel(order.peer_id, [order])):
                del self.locks[order]

    @rule(peer=st.integers(0, 3))
    def withdraw_all_that_is_free(self, peer):
        sender = self.stage.peers[peer]
        if amount := self.stage.balance(peer).free_nano // 1000 * 1000:
            sender.send(self.calls.withdraw(sender.address, amount))
            self.put_in[peer] -= amount

    @rule(random=randoms)
    def operator_sets_terms(self, random):
        operator, token = self.stage.operator, self.market.token
        operator.send(self.calls.set_caps(Caps(*(random.choice(EDGES) for _ in range(3)))))
        operator.send(self.calls.set_prices(Prices(*(a_price(random) for _ in range(3)))))
        if amount := random.choice((0, 0, 10**7, UNIT)):
            operator.send_all(
                [token.mint(operator.address, amount), token.approve(self.market.address, amount)]
            )
            operator.send(self.calls.fund(amount))
        elif amount := self.market.operator_balance().free_nano // 1000 * 1000:
            operator.send(self.calls.draw(operator.address, amount))

    @rule(random=randoms)
    def oracle_posts(self, random):
        """First past the rules, then as hard on the peers as they allow, and not always to the end."""
        waiting = [n for n in self.slots if self.market.slot(n).state in ("open", "closed", "posting")]
        number = (waiting or self.slots)[0]
        self.stage.close(number)
        for cheat in "size", "price", "fee", random.choice(("pair", None)), None:
            self.post(number, cheat, random)

    def post(self, number, cheat, random):
        book = self.market.book(number)
        left = {order.id: order.energy_wh for order in book.orders}
        bids, asks = ([order for order in book.orders if order.side is side] for side in Side)
        trades = []
        for bid, ask in ((bid, ask) for bid in bids for ask in asks):
            named = bid.counterparty in (None, ask.peer) and ask.counterparty in (None, bid.peer)
            allowed = (named and bid.peer != ask.peer) or cheat == "pair"
            if allowed and bid.price_micro >= ask.price_micro:
                # Each cheat is by one unit, the least that must be caught.
                most = min(left[bid.id], left[ask.id])
                wh = most + 1 if cheat == "size" else most // random.choice((1, 1, 3))
                off = cheat == "price"
                price = random.choice((bid.price_micro + off, ask.price_micro - off))
                fee = wh * book.slot.caps.fee_micro + (cheat == "fee")
                trades.append(trade(bid.id, ask.id, wh, price, *(fee * random.choice((1, -1)) for _ in Side)))
                left[bid.id] -= wh
                left[ask.id] -= wh
        chunks = self.calls.post_result(
            book.slot, Result.of(book.slot, trades, INPUTS_HASH, random.randint(1, 3))
        )
        self.chunks += chunks
        for chunk in chunks if cheat else chunks[: random.choice((1, 99, 99))]:
            if not self.attempt(self.stage.oracle, chunk):
                break

    @rule(random=randoms)
    def oracle_sends_an_old_chunk(self, random):
        if self.chunks:
            self.attempt(self.stage.oracle, random.choice(self.chunks))

    @rule(random=randoms)
    def meter_reports(self, random):
        books = [book for book in map(self.market.book, self.slots) if book.slot.state is SlotState.CLEARED]
        for book in books[:1]:
            self.stage.travel(book.slot.ends_at)
            peers = [self.market.peer(address).id for address in book.readings_due]
            peers = random.choice((peers, peers, peers, peers[:1], [*peers, random.randrange(6)]))
            extremes = (0, 2**39 - 1, -(2**39), random.randint(-3000, 3000))
            readings = [pack_reading(peer, random.choice(extremes)) for peer in peers]
            data = artifact("Market").encode("submitReadings", book.slot.number, readings)
            self.attempt(self.stage.meter, Call(self.market.address, data, 10**6, "submitReadings"))
            self.attempt(self.stage.meter, self.calls.settle(book.slot, random.randrange(6)))

    @rule(random=randoms)
    def anyone_takes_a_step(self, random):
        slot = self.market.slot(random.choice(self.slots))
        step = self.calls.settle if slot.state.has_result else self.calls.void
        self.attempt(self.stage.peers[0], step(slot, random.randrange(4)))

    @rule(random=randoms)
    def anyone_releases(self, random):
        number = random.choice(self.slots)
        orders = [entry.id for entry in self.market.book(number).entries]
        self.attempt(self.stage.peers[0], self.calls.release_unfilled(number, orders))

    @invariant()
    def tokens_held_cover_all_balances(self):
        balances = [peer.balance for peer in self.market.peers()] + [self.market.operator_balance()]
        held = self.market.token.balance_nano(self.market.address)
        pots = sum(self.market.slot(number).pot_nano for number in self.slots)
        assert sum(each.free_nano + each.locked_nano for each in balances) + pots == held
        assert sum(each.free_nano for each in balances) <= held

    @invariant()
    def nobody_loses_more_than_they_locked(self):
        for peer, put_in in zip(self.market.peers(), self.put_in, strict=True):
            locked = sum(lock for order, lock in self.locks.items() if order.peer_id == peer.id)
            assert peer.balance.free_nano >= put_in - locked

    @invariant()
    def nothing_fills_past_its_size_or_limit_price(self):
        for book in map(self.market.book, self.slots):
            orders, filled = {order.id: order for order in book.orders}, Counter()
            for each in self.market.trades(book.slot):
                bid, ask = orders[each.buy], orders[each.sell]
                assert ask.price_micro <= each.price_micro <= bid.price_micro
                assert bid.peer != ask.peer
                fee_cap = each.accepted_wh * book.slot.caps.fee_micro
                assert max(abs(each.buyer_fee_nano), abs(each.seller_fee_nano)) <= fee_cap
                filled.update({bid.id: each.accepted_wh, ask.id: each.accepted_wh})
            for entry in book.entries:
                assert entry.filled_wh == filled[entry.order.id] <= entry.order.energy_wh

    def every_lock_can_be_freed_without_any_role(self):
        self.stage.travel(self.market.parameters.meter_deadline(self.slots[-1]))
        for slot in map(self.market.slot, self.market.slots(unfinished=True)):
            self.seen[f"left {slot.state}"] += 1
            (self.stage.settle if slot.state.has_result else self.stage.void)(slot.number)
        assert {peer.balance.locked_nano for peer in self.market.peers()} == {0}
        assert self.market.operator_balance().locked_nano == 0
        for slot in map(self.market.slot, self.slots):
            for line in self.market.statement(slot):
                locks = [
                    v for k, v in self.locks.items() if (k.slot, k.peer_id) == (slot.number, line.peer_id)
                ]
                assert -line.net_nano <= sum(locks)
                self.put_in[line.peer_id - 1] += line.net_nano
                self.seen["gap"] += line.gap_wh > 0
        assert [peer.balance.free_nano for peer in self.market.peers()] == self.put_in
        self.tokens_held_cover_all_balances()

    def teardown(self):
        try:
            self.every_lock_can_be_freed_without_any_role()
        finally:
            self.stage.node.request("evm_revert", self.snapshot)


@pytest.mark.slow
def test_the_invariants_hold_under_hostile_roles(stage):
    seen = Counter()
    run_state_machine_as_test(
        lambda: HostileMarket(stage, seen), settings=settings(max_examples=20, stateful_step_count=18)
    )
    # The run must have reached the states that the invariants are about.
    reached = {"continueResult", "refused beginResult", "submitReadings", "settle", "gap", "left cleared"}
    assert {name for name in reached if not seen[name]} == set(), seen
