"""A plan, traded on a development chain. Every step is a signed transaction."""

import secrets
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import groupby

from feederbook_contracts import Order, units
from feederbook_contracts.chain import (
    Call,
    Connection,
    Market,
    Node,
    OrderRequest,
    Parameters,
    Receipt,
    Sender,
    StatementLine,
)
from feederbook_contracts.chain.calls import ORDERS_PER_CALL
from feederbook_deploy.deployment import MarketPlan, deploy_market
from feederbook_deploy.development import development_sender, travel
from feederbook_oracle.service import Decision, decide, finishing_call, posting_calls, read_inputs
from feederbook_studies.demo.plan import Plan

Progress = Callable[[str, int | None], AbstractContextManager[Callable[[], None]]]

_DAY_SECONDS = 86_400


@dataclass(frozen=True, slots=True)
class Outcome:
    market: Market
    numbers: range
    """The chain's number for each slot of the plan."""
    decisions: Mapping[int, Decision]
    """By the slot's index in the plan. A slot with no orders has none."""
    orders: Mapping[str, Order]
    """The plan's orders, by their ids on the chain."""
    wallets: Mapping[str, str]
    """Each peer's address."""
    statements: Mapping[str, list[StatementLine]]
    """For each peer, what the contract paid out."""
    gas: Mapping[str, int]
    transactions: int


def trade(node: Node, plan: Plan, progress: Progress) -> Outcome:
    """Deploy a market, place every order, clear each slot as it closes, and settle them all by meter."""
    with progress("Deploying the market, and admitting and funding its peers", None):
        run = _Run(node, plan)
        run.admit_and_fund()
    with progress("Placing orders", len(plan.orders)) as advance:
        run.place_orders(advance)
    with progress("Clearing slots, each confirmed by pandapower", len(plan.slots)) as advance:
        for index in range(len(plan.slots)):
            run.clear_slot(index)
            advance()
    with progress("Reading meters and settling", None):
        run.settle()
        return run.outcome()


class _Run:
    def __init__(self, node: Node, plan: Plan) -> None:
        self.node, self.plan = node, plan
        self.gas = dict.fromkeys(("place", "clear", "settle", "other"), 0)
        self.transactions = 0
        self.orders: dict[str, Order] = {}
        self.decisions: dict[int, Decision] = {}
        self.connections: dict[str, Connection] = {}
        for _, order in plan.orders:
            self.connections.setdefault(order.peer, self._connection(order))

        self.operator, self.oracle, self.meter = (
            development_sender(node, role) for role in ("operator", "oracle", "meter")
        )
        self.peers = {name: development_sender(node, f"peer {name}") for name in self.connections}
        seconds = round(plan.rules.slot_minutes * 60)
        terms = Parameters(
            seconds, horizon_slots=7 * _DAY_SECONDS // seconds, min_order_wh=1, max_open_orders=255
        )
        fingerprint = bytes.fromhex(plan.grid.fingerprint)
        self.market, receipts = deploy_market(
            self.operator,
            MarketPlan(self.oracle.address, self.meter.address, terms, plan.caps, plan.prices, fingerprint),
        )
        self._count("other", receipts)
        # The first midnight that leaves time to place every order, as each block moves the clock.
        ready = node.block().timestamp + 3600 + 2 * len(plan.orders)
        first = terms.slot_at((ready // _DAY_SECONDS + 1) * _DAY_SECONDS)
        self.numbers = range(first, first + len(plan.slots))

    def admit_and_fund(self) -> None:
        """Each peer gets what its orders lock, and the operator what rebates and credits could come to."""
        plan, calls, token = self.plan, self.market.calls, self.market.token
        locks_nano: Counter[str] = Counter()
        for _, order in plan.orders:
            locks_nano[order.peer] += plan.caps.lock_nano(order.side, order.energy_wh, order.price_micro)
        deposits_nano = {self.peers[name].address: _round_up(lock) for name, lock in locks_nano.items()}
        claim_micro = plan.caps.fee_micro + plan.prices.surplus_micro
        reserve_nano = _round_up(claim_micro * sum(order.energy_wh for _, order in plan.orders))
        total_nano = reserve_nano + sum(deposits_nano.values())
        steps = [
            *(calls.admit(self.peers[name].address, at) for name, at in self.connections.items()),
            *(calls.deposit(address, amount) for address, amount in deposits_nano.items()),
            calls.fund(reserve_nano),
        ]
        money = [
            token.mint(self.operator.address, total_nano),
            token.approve(self.market.address, total_nano),
        ]
        self._send("other", self.operator, [*money, *calls.packed(steps)])

    def place_orders(self, advance: Callable[[], None]) -> None:
        """A peer's consecutive orders share a transaction, so they arrive in the plan's order."""
        calls = self.market.calls
        runs = groupby(self.plan.orders, lambda each: (each[1].peer, self._connection(each[1])))
        for (name, connection), run in runs:
            peer, waiting = self.peers[name], list(run)
            if connection != self.connections[name]:
                # A wallet has one connection at a time, and an order keeps the one it was placed at.
                self._send("other", self.operator, [calls.admit(peer.address, connection)])
                self.connections[name] = connection
            for start in range(0, len(waiting), ORDERS_PER_CALL):
                batch = waiting[start : start + ORDERS_PER_CALL]
                (receipt,) = self._send(
                    "place", peer, [calls.place([self._request(*each) for each in batch])]
                )
                for order_id, (_, order) in zip(self.market.placed_in(receipt), batch, strict=True):
                    self.orders[str(order_id)] = order
                    advance()

    def clear_slot(self, index: int) -> None:
        plan, number = self.plan, self.numbers[index]
        travel(self.node, self.market.parameters.closes_at(number))
        inputs = read_inputs(self.market, number)
        if inputs.orders:
            decision = decide(plan.grid, inputs, plan.slots[index].base, plan.rules, secrets.token_bytes(32))
            self._send("clear", self.oracle, posting_calls(self.market, decision))
            self.decisions[index] = decision

    def settle(self) -> None:
        """The meter reports once, after the last slot, as a daily meter file would.

        It sends each slot's first payout with its readings, which saves gas. The oracle finishes the rest.
        """
        market = self.market
        travel(self.node, market.parameters.ends_at(self.numbers[-1]))
        steps: list[Call] = []
        for index in self.decisions:
            steps += [*self._readings(index), market.calls.settle(market.slot(self.numbers[index]))]
        self._send("settle", self.meter, market.calls.packed(steps))
        while due := [call for number in self.numbers if (call := finishing_call(market, number))]:
            self._send("settle", self.oracle, market.calls.packed(due))

    def outcome(self) -> Outcome:
        wallets = {name: peer.address for name, peer in self.peers.items()}
        lines: dict[str, list[StatementLine]] = {address: [] for address in wallets.values()}
        addresses = {peer.id: peer.address for peer in self.market.peers()}
        for number in self.numbers:
            for line in self.market.statement(self.market.slot(number)):
                lines[addresses[line.peer_id]].append(line)
        statements = {name: lines[address] for name, address in wallets.items()}
        return Outcome(
            self.market,
            self.numbers,
            self.decisions,
            self.orders,
            wallets,
            statements,
            self.gas,
            self.transactions,
        )

    def _readings(self, index: int) -> list[Call]:
        if not any(self.decisions[index].clearing.accepted_wh.values()):
            return []
        book, slot = self.market.book(self.numbers[index]), self.plan.slots[index]
        net_export_wh: Counter[str] = Counter()
        for entry in book.entries:
            net_export_wh[entry.order.peer] += slot.net_export_wh(
                self.orders[entry.order.id], entry.filled_wh
            )
        return self.market.calls.submit_readings(book, net_export_wh)

    def _connection(self, order: Order) -> Connection:
        plan = self.plan
        return Connection(plan.grid.bus(order.bus), order.phase, plan.capacity_w, plan.firm_export_w)

    def _request(self, index: int, order: Order) -> OrderRequest:
        counterparty = None if order.counterparty is None else self.peers[order.counterparty].address
        return OrderRequest(
            self.numbers[index], order.side, order.energy_wh, order.price_micro, order.firm, counterparty
        )

    def _send(self, purpose: str, sender: Sender, calls: Iterable[Call]) -> list[Receipt]:
        receipts = sender.send_all(calls)
        self._count(purpose, receipts)
        return receipts

    def _count(self, purpose: str, receipts: list[Receipt]) -> None:
        self.gas[purpose] += sum(receipt.gas_used for receipt in receipts)
        self.transactions += len(receipts)


def _round_up(amount_nano: int) -> int:
    """To the next whole unit of money, as a token has fewer decimals than the ledger."""
    return (amount_nano // units.NANO_PER_UNIT + 1) * units.NANO_PER_UNIT
