"""Random slots, decided honestly and audited with no chain."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from feederbook_contracts.chain import Caps, Prices
from feederbook_oracle.audit.auditing import audit_record
from feederbook_oracle.decision.inputs import SlotInputs
from feederbook_oracle.decision.recording import private_record, public_record
from feederbook_oracle.grid import Limits, Load, Model
from feederbook_oracle.market import FeeRule, Rules, clear
from testkit.books import random_book
from testkit.feeders import random_feeder

MECHANISMS = ("block", "bilateral", "continuous", "joint")


def random_slot(seed, mechanism, homes=10):
    """Ties, negative prices, firm orders, shared connections, broken base cases and every setting."""
    rng, grid = np.random.default_rng(seed), random_feeder(seed % 3, homes)
    orders = []
    for layer in range(rng.integers(1, 3)):
        book = random_book(grid, 2 * seed + layer, rng.choice([1, 4, 9]), rng.choice([0, 0.25]))
        orders += [
            replace(each, id=f"{each.id}.{layer}", peer=f"{each.id}.{layer * seed % 2}") for each in book
        ]
    if rng.random() < 0.3:
        orders = [replace(each, price_micro=round(each.price_micro, -5) - 100_000) for each in orders]
    if mechanism == "bilateral":
        bids, asks = ([each for each in orders if each.side == side] for side in ("buy", "sell"))
        pairs = [pair for bid, ask in zip(bids, asks, strict=False) for pair in ((bid, ask), (ask, bid))]
        orders = [replace(own, counterparty=other.peer) for own, other in pairs]
    model = [None, None, Model.AC, Model.DC][rng.integers(4)]
    limits = [
        Limits(),
        Limits(v_max_pu=1.04, v_min_pu=0.98),
        Limits(max_loading_percent=20),
        Limits(v_min_pu=1.012, max_unbalance_percent=0.3),
        Limits(max_current_rise_percent=300),
    ][rng.integers(5)]
    rules = Rules(
        mechanism=mechanism,
        model=model,
        limits=limits,
        robust=bool(rng.random() < 0.25),
        fee_rule=[None, FeeRule.SHARES, FeeRule.TLC][rng.integers(3)],
        fee_cap_micro=int(rng.choice([500, 50_000])),
        line_price_micro=int(rng.choice([0, 700])) if mechanism == "continuous" else 0,
    )
    return grid, [Load(grid.loads[0].bus, grid.loads[0].phase, rng.uniform(-2, 4), 0.2)], orders, rules


def audit_honest(grid, base, orders, rules, cleared_by=clear):
    clearing = cleared_by(grid, base, orders, rules)
    slot = SimpleNamespace(
        number=7,
        starts_at=0,
        ends_at=round(60 * rules.slot_minutes),
        book_hash=bytes(20),
        prices=Prices(rules.loss_price_micro),
        caps=Caps(rules.fee_cap_micro),
    )
    inputs = SlotInputs(1, "0x" + "12" * 20, bytes.fromhex(grid.fingerprint), slot, tuple(orders))
    private = private_record(grid, base, bytes(32))
    record = public_record(grid, inputs, rules, clearing, private)
    slot.digest = record.digest()
    return audit_record(record, inputs, [each for each in clearing.trades if each.accepted_wh], grid, private)
