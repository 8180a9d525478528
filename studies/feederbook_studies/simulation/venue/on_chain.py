"""A simulated market on a development chain. Every step is a signed transaction."""

import secrets
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import TypeVar

from feederbook_contracts import InputError, Order, chain, units
from feederbook_contracts.chain.calls import ORDERS_PER_CALL, ORDERS_PER_PAYOUT
from feederbook_contracts.widths import MAX_ORDERS_OF_PEER, MAX_POWER_W
from feederbook_deploy.deployment import MarketPlan, deploy_market
from feederbook_deploy.development import development_sender, travel
from feederbook_deploy.embedded import embedded_node
from feederbook_formats.base_case import BaseCase, Customer, ExportLimit
from feederbook_formats.record import RecordedLimit
from feederbook_oracle.decision.clearing import clear_slot
from feederbook_oracle.decision.deciding import Decision, decide
from feederbook_oracle.grid import Grid, Load
from feederbook_oracle.market import Clearing, Rules
from feederbook_oracle.service.posting import finishing_call, posting_calls
from feederbook_oracle.service.reading import read_inputs
from feederbook_studies.simulation.venue import off_chain

START = 1_750_420_800
"""Noon on 20 June 2025, UTC. The embedded chain's clock starts here, so that runs repeat."""

_DAY_SECONDS = 86_400

T = TypeVar("T", Customer, ExportLimit, RecordedLimit)


class OnChain:
    """A `Venue` that deploys the contract, and posts only what the oracle's `decide` has confirmed.

    A slot keeps its time of day. The chain's date moves on as far as placing the orders needs.
    """

    def __init__(
        self,
        grid: Grid,
        rules: Rules,
        caps: chain.Caps,
        prices: chain.Prices,
        *,
        reserve_nano: int = off_chain.AMPLE_NANO,
        node: chain.Node | None = None,
    ) -> None:
        seconds = round(rules.slot_minutes * 60)
        self.grid, self.rules, self._caps = grid, rules, caps
        self._node = node = embedded_node(START) if node is None else node
        self._operator, self._oracle, self._meter = (
            development_sender(node, role) for role in ("operator", "oracle", "meter")
        )
        self._peers: dict[str, chain.Sender] = {}
        self._connections: dict[str, chain.Connection] = {}
        self._deposits_nano: Counter[str] = Counter()
        self._locks_nano: Counter[str] = Counter()
        self._unfunded_nano = reserve_nano
        self._books: dict[int, list[Order]] = defaultdict(list)
        self._clearings: dict[int, Clearing] = {}

        self.gas = dict.fromkeys(("place", "clear", "settle", "other"), 0)
        self.transactions = 0
        self.numbers: dict[int, int] = {}
        """The chain's number for each slot that has orders."""
        self.orders: dict[str, Order] = {}
        """The caller's orders, by their ids on the chain."""
        self.decisions: dict[int, Decision] = {}
        """For each cleared slot that had orders."""

        terms = chain.Parameters(
            seconds,
            horizon_slots=7 * _DAY_SECONDS // seconds,
            min_order_wh=1,
            max_open_orders=MAX_ORDERS_OF_PEER,
        )
        fingerprint = bytes.fromhex(grid.fingerprint)
        self.market, receipts = deploy_market(
            self._operator,
            MarketPlan(self._oracle.address, self._meter.address, terms, caps, prices, fingerprint),
        )
        self._count("other", receipts)

    @property
    def wallets(self) -> dict[str, str]:
        """Each peer's address."""
        return {name: peer.address for name, peer in self._peers.items()}

    def next_midnight(self, order_count: int) -> int:
        """The first slot of the first day that leaves time to place this many orders, a block each."""
        ready = self._node.block().timestamp + 3600 + 2 * order_count
        return self.market.parameters.slot_at((ready // _DAY_SECONDS + 1) * _DAY_SECONDS)

    def place(self, orders: Iterable[tuple[int, Order]], advance: Callable[[], None] = lambda: None) -> None:
        """A peer's consecutive orders share a transaction. `advance` is called for each order placed."""
        placed = [(slot, order) for slot, order in orders if order.energy_wh]
        if not placed:
            return
        self._number({slot for slot, _ in placed}, len(placed))
        self._admit_and_fund([order for _, order in placed])
        calls = self.market.calls
        runs = groupby(placed, lambda each: (each[1].peer, self._connection(each[1])))
        for (name, connection), run in runs:
            peer, waiting = self._peers[name], list(run)
            if connection != self._connections[name]:
                # A wallet has one connection at a time, and an order keeps the one it was placed at.
                self._send("other", self._operator, [calls.admit(peer.address, connection)])
                self._connections[name] = connection
            for start in range(0, len(waiting), ORDERS_PER_CALL):
                batch = waiting[start : start + ORDERS_PER_CALL]
                (receipt,) = self._send("place", peer, [calls.place([self._request(*x) for x in batch])])
                for order_id, (slot, order) in zip(self.market.placed_in(receipt), batch, strict=True):
                    self.orders[str(order_id)] = order
                    self._books[slot].append(order)
                    advance()

    def clear(self, slot: int, base: BaseCase | Sequence[Load]) -> Clearing:
        if not self._books[slot]:
            self._clearings[slot] = clear_slot(self.grid, base, (), self.rules).clearing
            return self._clearings[slot]
        number = self.numbers[slot]
        travel(self._node, self.market.parameters.closes_at(number))
        inputs = read_inputs(self.market, number)
        if isinstance(base, BaseCase):
            fields = "customers", "limits", "defaults"
            base = base.model_copy(update={x: _renamed(getattr(base, x), self.wallets) for x in fields})
        self.decisions[slot] = decide(self.grid, inputs, base, self.rules, secrets.token_bytes(32))
        self._send("clear", self._oracle, posting_calls(self.market, self.decisions[slot]))
        self._clearings[slot] = self._by_name(self.decisions[slot].clearing)
        return self._clearings[slot]

    def limits(self, slot: int) -> Sequence[RecordedLimit]:
        names = {address: name for name, address in self.wallets.items()}
        return _renamed(self.decisions[slot].limits, names) if slot in self.decisions else ()

    def settle(self, readings: off_chain.Readings) -> off_chain.Statements:
        """The meter sends each slot's first payout with its readings, which saves gas."""
        for slot, net_export_wh in readings.items():
            off_chain.require_readings(slot, self._books[slot], self._clearings.get(slot), net_export_wh)
        market, due = self.market, [slot for slot in sorted(readings) if self._books[slot]]
        if due:
            travel(self._node, market.parameters.ends_at(self.numbers[due[-1]]))
        steps: list[chain.Call] = []
        for slot in due:
            state = market.slot(self.numbers[slot])
            steps += [*self._readings(slot, readings[slot]), market.calls.settle(state)]
            # A slot of several payouts must end before the next draws on the operator's account.
            if state.order_count > ORDERS_PER_PAYOUT or slot == due[-1]:
                self._send("settle", self._meter, market.calls.packed(steps))
                steps = []
                while call := finishing_call(market, state.number):
                    self._send("settle", self._oracle, [call])

        names = list(self._peers)
        statements: off_chain.Statements = {slot: {} for slot in sorted(readings)}
        for slot in due:
            for line in market.statement(market.slot(self.numbers[slot])):
                statements[slot][names[line.peer_id - 1]] = replace(line, slot=slot)
        for slot in readings:
            del self._books[slot], self._clearings[slot]
        return statements

    def gains_nano(self) -> dict[str, int]:
        balances = zip(self._peers, (peer.balance for peer in self.market.peers()), strict=True)
        return {name: x.free_nano + x.locked_nano - self._deposits_nano[name] for name, x in balances}

    def operator_nano(self) -> int:
        balance = self.market.operator_balance()
        return balance.free_nano + balance.locked_nano + self._unfunded_nano

    def _number(self, slots: set[int], order_count: int) -> None:
        """Slots follow on from those that are still to be cleared, or else start on a new day."""
        waiting = [slot for slot, book in self._books.items() if book and slot not in self._clearings]
        if waiting:
            offset = self.numbers[waiting[0]] - waiting[0]
        else:
            per_day = max(_DAY_SECONDS // self.market.parameters.slot_seconds, 1)
            offset = self.next_midnight(order_count) - min(slots) // per_day * per_day
        if closed := slots & self._clearings.keys():
            raise InputError(f"Slot {min(closed)} has closed. Place its orders before it is cleared.")
        self.numbers |= {slot: offset + slot for slot in slots}

    def _admit_and_fund(self, orders: Sequence[Order]) -> None:
        """An order costs at most its lock, so a peer who has been given all its locks is never short."""
        calls, token = self.market.calls, self.market.token
        steps = []
        for name, order in off_chain.first_orders(orders).items():
            if name not in self._peers:
                self._peers[name] = development_sender(self._node, f"peer {name}")
                self._connections[name] = self._connection(order)
                steps.append(calls.admit(self._peers[name].address, self._connections[name]))
        for order in orders:
            self._locks_nano[order.peer] += self._caps.lock_nano(
                order.side, order.energy_wh, order.price_micro
            )
        short_nano = self._locks_nano - self._deposits_nano
        top_ups_nano = {name: round_up(amount_nano) for name, amount_nano in short_nano.items()}
        steps += [calls.deposit(self._peers[name].address, amount) for name, amount in top_ups_nano.items()]
        if self._unfunded_nano:
            steps.append(calls.fund(self._unfunded_nano))
        total_nano = self._unfunded_nano + sum(top_ups_nano.values())
        money = [
            token.mint(self._operator.address, total_nano),
            token.approve(self.market.address, total_nano),
        ]
        self._send("other", self._operator, [*(money if total_nano else ()), *calls.packed(steps)])
        self._deposits_nano.update(top_ups_nano)
        self._unfunded_nano = 0

    def _by_name(self, clearing: Clearing) -> Clearing:
        """With the caller's ids and names in place of the chain's."""
        orders, names = self.orders, {address: name for name, address in self.wallets.items()}
        return replace(
            clearing,
            trades=tuple(replace(x, buy=orders[x.buy].id, sell=orders[x.sell].id) for x in clearing.trades),
            accepted_wh={orders[order_id].id: wh for order_id, wh in clearing.accepted_wh.items()},
            loss_coefficients=tuple(replace(x, peer=names[x.peer]) for x in clearing.loss_coefficients),
        )

    def _readings(self, slot: int, net_export_wh: Mapping[str, int]) -> list[chain.Call]:
        if not any(self._clearings[slot].accepted_wh.values()):
            return []
        read = {at: net_export_wh[name] for name, at in self.wallets.items() if name in net_export_wh}
        return self.market.calls.submit_readings(self.market.book(self.numbers[slot]), read)

    def _connection(self, order: Order) -> chain.Connection:
        return chain.Connection(self.grid.bus(order.bus), order.phase, MAX_POWER_W, MAX_POWER_W)

    def _request(self, slot: int, order: Order) -> chain.OrderRequest:
        counterparty = None if order.counterparty is None else self._peers[order.counterparty].address
        return chain.OrderRequest(
            self.numbers[slot], order.side, order.energy_wh, order.price_micro, order.firm, counterparty
        )

    def _send(self, purpose: str, sender: chain.Sender, calls: Iterable[chain.Call]) -> list[chain.Receipt]:
        receipts = sender.send_all(calls)
        self._count(purpose, receipts)
        return receipts

    def _count(self, purpose: str, receipts: list[chain.Receipt]) -> None:
        self.gas[purpose] += sum(receipt.gas_used for receipt in receipts)
        self.transactions += len(receipts)


def _renamed(parts: Iterable[T], names: Mapping[str, str]) -> tuple[T, ...]:
    """On chain a peer is its address. A customer that has placed no order has none, and keeps its name."""
    return tuple(each.model_copy(update={"peer": names.get(each.peer, each.peer)}) for each in parts)


def round_up(amount_nano: int) -> int:
    """To the next whole unit of money, as a token has fewer decimals than the ledger."""
    return (amount_nano // units.NANO_PER_UNIT + 1) * units.NANO_PER_UNIT
