"""Chains and markets for tests: the embedded chain, and anvil on a free loopback port."""

import re
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest

from feederbook_contracts import Phase, Side, Trade
from feederbook_contracts.chain import (
    Connection,
    Market,
    Node,
    OrderRequest,
    Parameters,
    Result,
    Sender,
    connect,
)
from feederbook_deploy.deployment import MarketPlan, deploy_market
from feederbook_deploy.development import development_sender, travel

ROOT = Path(__file__).resolve().parents[1]
START = 1_800_000_000
"""A whole hour, at which test chains begin."""
UNIT = 10**9
INPUTS_HASH = b"\x11" * 32


@contextmanager
def anvil(*flags):
    """The URL of a fresh anvil, which is stopped on leaving. Skips the test where `npm ci` has not run."""
    binary = next(ROOT.glob("node_modules/@foundry-rs/anvil-*/bin/anvil*"), None)
    if binary is None:
        pytest.skip("anvil is absent: run npm ci")
    command = [
        binary,
        "--host",
        "127.0.0.1",
        "--port",
        "0",
        "--accounts",
        "1",
        "--timestamp",
        str(START),
        *flags,
    ]
    with tempfile.TemporaryDirectory() as folder, (log := Path(folder, "log")).open("w") as output:
        process = subprocess.Popen([*command, "--cache-path", folder], stdout=output, stderr=output)
        try:
            deadline = time.monotonic() + 60
            while not (found := re.search(r"Listening on (127\.0\.0\.1:\d+)\s", log.read_text())):
                assert process.poll() is None, log.read_text()
                assert time.monotonic() < deadline, "anvil did not start"
                time.sleep(0.02)
            yield f"http://{found[1]}"
        finally:
            process.kill()
            process.wait()


@dataclass
class Stage:
    """A market, its wallets, and the steps of a slot. A peer is given by its place in `peers`."""

    node: Node
    market: Market
    operator: Sender
    oracle: Sender
    meter: Sender
    peers: list[Sender]

    @property
    def calls(self):
        return self.market.calls

    def next_slot(self):
        """A slot that stays open for at least one slot's length."""
        return self.market.open_slots()[1]

    def travel(self, time):
        travel(self.node, time)

    def balance(self, peer):
        return self.market.peer(self.peers[peer].address).balance

    def place(self, peer, slot, side, energy_wh, price_micro, **more):
        """The new order's id, as a trade names it."""
        request = OrderRequest(slot, Side(side), energy_wh, price_micro, **more)
        return str(self.market.placed_in(self.peers[peer].send(self.calls.place([request])))[0])

    def close(self, slot):
        self.travel(self.market.parameters.closes_at(slot))
        return self.market.slot(slot)

    def clear(self, slot, trades, **chunking):
        closed = self.close(slot)
        result = Result.of(closed, trades, INPUTS_HASH, **chunking)
        return self.oracle.send_all(self.calls.post_result(closed, result))

    def read_meters(self, slot, net_export_wh=None):
        """Submits these readings, or every peer's as contracted."""
        self.travel(self.market.parameters.ends_at(slot))
        book = self.market.book(slot)
        readings = book.contracted_wh()
        if net_export_wh is not None:
            readings = {self.peers[peer].address: energy_wh for peer, energy_wh in net_export_wh.items()}
        return self.meter.send_all(self.calls.submit_readings(book, readings))

    def settle(self, slot):
        return self._until_finished(slot, self.calls.settle)

    def void(self, slot):
        self.travel(self.market.parameters.clear_deadline(slot))
        return self._until_finished(slot, self.calls.void)

    def _until_finished(self, slot, step):
        receipts = []
        while not (standing := self.market.slot(slot)).state.finished:
            receipts.append(self.peers[0].send(step(standing)))
        return receipts


def stage_market(node, peers=4, *, connections=None, deposit_nano=100 * UNIT, token=None, **plan):
    """A market on that node, with admitted and funded peers. `plan` has fields of `MarketPlan`.

    A `token` must have the test token's `mint`.
    """
    if connections is None:
        connections = [Connection(i + 1, list(Phase)[i % 3], 40_000, 8_000) for i in range(peers)]
    operator, oracle, meter = (development_sender(node, role) for role in ("operator", "oracle", "meter"))
    senders = [development_sender(node, f"home-{i + 1}") for i in range(len(connections))]
    market, _ = deploy_market(operator, MarketPlan(oracle.address, meter.address, **plan), token)
    calls = [market.calls.admit(peer.address, at) for peer, at in zip(senders, connections, strict=True)]
    if total_nano := deposit_nano * len(senders):
        operator.send(market.token.mint(operator.address, total_nano))
        operator.send(market.token.approve(market.address, total_nano))
        calls += [market.calls.deposit(peer.address, deposit_nano) for peer in senders]
    operator.send_all(market.calls.packed(calls))
    return Stage(node, market, operator, oracle, meter, senders)


def embedded_market(peers=4, **options):
    """`stage_market` on a fresh embedded chain."""
    from feederbook_deploy.embedded import embedded_node

    return stage_market(embedded_node(START), peers, **options)


def trade(buy, sell, energy_wh, price_micro, buyer_fee_nano=0, seller_fee_nano=0):
    return Trade(buy, sell, energy_wh, energy_wh, price_micro, 0.0, buyer_fee_nano, seller_fee_nano)


@contextmanager
def real_limits() -> Iterator[Node]:
    """anvil under Osaka's rules, which refuse a transaction of over 2^24 gas.

    Its clock moves one second a block, so that the same transactions use the same gas in every run.
    """
    with anvil("--hardfork", "osaka", "--enable-tx-gas-limit") as url:
        node = connect(url)
        node.request("anvil_setBlockTimestampInterval", 1)
        travel(node, START + 600)
        yield node


Quote = tuple[Side, int, int]
"""An order's side, Wh and price in millionths."""


def booked(node: Node, quotes: Sequence[Sequence[Quote]], **options: Any) -> tuple[Stage, int]:
    """A new market and a slot of it, in which each peer has placed its quotes in one transaction."""
    parameters = Parameters(slot_seconds=3600, max_open_orders=max(map(len, quotes)))
    stage = stage_market(node, len(quotes), parameters=parameters, **options)
    slot = stage.next_slot()
    for peer, own in zip(stage.peers, quotes, strict=True):
        peer.send(stage.calls.place([OrderRequest(slot, *quote) for quote in own]))
    return stage, slot
