"""An oracle that posts whatever it is told to, with a record to match."""

from dataclasses import replace

import numpy as np

from feederbook_contracts import Side
from feederbook_contracts.chain import OrderRequest, Result
from feederbook_oracle.decision.recording import private_record, public_record
from feederbook_oracle.grid import Limits
from feederbook_oracle.market import Rules, clear
from feederbook_oracle.market.clearing import conclude
from feederbook_oracle.market.losses import split_fee
from feederbook_oracle.market.matching import Match
from feederbook_oracle.market.slot import Slot
from feederbook_oracle.service.reading import read_inputs
from feederbook_oracle.service.state import StateDirectory
from testkit.oracle_world import load_grid

V_MAX_PU = 1.03
BOOK = [
    (3, Side.SELL, 4000, 100_000),
    (3, Side.SELL, 4000, 100_000),
    (2, Side.SELL, 600, 150_000),
    (0, Side.BUY, 9000, 250_000),
]
"""The first two asks share a route, which the voltage limit cuts."""


def closed_book(world, mechanism="block"):
    stage = world.stage
    slot = stage.next_slot()
    for peer, *order in BOOK:
        partner = stage.peers[0 if peer else 3].address if mechanism == "bilateral" else None
        stage.peers[peer].send(stage.calls.place([OrderRequest(slot, *order, counterparty=partner)]))
    stage.close(slot)
    return slot


class Forger:
    """It starts from the honest result, in `clearing`."""

    def __init__(self, world, mechanism="block", **rules):
        self.world, self.grid = world, load_grid(world.grid_source)
        self.number = closed_book(world, mechanism)
        self.inputs = read_inputs(world.market, self.number)
        cap = self.inputs.slot.caps.fee_micro
        self.rules = Rules(mechanism=mechanism, limits=Limits(v_max_pu=V_MAX_PU), fee_cap_micro=cap, **rules)
        self.private = private_record(self.grid, [], bytes(32))
        self.clearing = clear(self.grid, [], self.inputs.orders, self.rules)
        self.accepted_wh = [trade.accepted_wh for trade in self.clearing.trades]

    def accept(self, accepted_wh):
        """Flows, loss shares and fees follow honestly from these amounts."""
        orders = {order.id: order for order in self.inputs.orders}
        matches = [
            Match(orders[t.buy], orders[t.sell], t.matched_wh, t.price_micro) for t in self.clearing.trades
        ]
        slot = Slot.of(self.grid, [], self.inputs.orders, self.rules)
        self.clearing = conclude(slot, matches, np.array(accepted_wh), self.clearing.cut_by)

    def change(self, number, **changes):
        trades = list(self.clearing.trades)
        trades[number] = replace(trades[number], **changes)
        self.clearing = replace(self.clearing, trades=tuple(trades))

    def add_loss(self, number, more_wh):
        trade = self.clearing.trades[number]
        buyer, seller = split_fee(trade.loss_wh + more_wh, 0, trade.accepted_wh, self.rules)
        self.change(number, loss_wh=trade.loss_wh + more_wh, buyer_fee_nano=buyer, seller_fee_nano=seller)

    def record(self):
        return public_record(self.grid, self.inputs, self.rules, self.clearing, self.private)

    def post(self, record=None):
        record, stage, slot = record or self.record(), self.world.stage, self.inputs.slot
        StateDirectory(self.world.state_dir).save(record, self.private)
        stage.oracle.send_all(
            stage.calls.post_result(slot, Result.of(slot, self.clearing.trades, record.digest()))
        )
        return self.number
