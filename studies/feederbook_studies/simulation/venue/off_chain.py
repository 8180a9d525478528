"""Where a simulated market runs: in memory here, or through the contract in `on_chain`.

A slot goes through `place`, `clear` and `settle`. Slots may go one at a time, so that traders learn between
them, or a day may be placed ahead and settled at its end. The caller numbers the slots and names the peers.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from feederbook_contracts import InputError, Order, units
from feederbook_contracts.chain import Caps, Prices, StatementLine
from feederbook_formats.base_case import BaseCase
from feederbook_formats.record import RecordedLimit
from feederbook_oracle.decision.clearing import clear_slot
from feederbook_oracle.grid import Grid, Load
from feederbook_oracle.market import Rules
from feederbook_oracle.market.clearing import Allocation, allocation_of
from feederbook_oracle.market.matching import match_by_price
from feederbook_oracle.market.mechanisms.registry import allocate
from feederbook_oracle.market.slot import Slot
from feederbook_oracle.market.threads import one_thread
from feederbook_studies.simulation.venue.ledger import Ledger

Readings = Mapping[int, Mapping[str, int]]
"""By slot and peer, net export in Wh. Each peer who traded needs one; the others' are ignored."""
Statements = dict[int, dict[str, StatementLine]]
"""By slot, a line for each peer who traded. Its `net_nano` is what the peer gained."""

AMPLE_NANO = 10**6 * units.NANO_PER_UNIT
"""An operator's account that pays every rebate and credit in full."""


class Venue(Protocol):
    """As on a live market, its `prices` and `caps` set the loss price and fee cap, whatever `rules` says."""

    def place(self, orders: Iterable[tuple[int, Order]]) -> None:
        """Orders with their slots, in order of arrival. Ids differ within a slot. Empty ones are dropped."""

    def clear(self, slot: int, base: BaseCase | Sequence[Load]) -> Allocation:
        """Close a slot, which may have no orders. Slots close in order."""

    def limits(self, slot: int) -> Sequence[RecordedLimit]:
        """The export limits of a slot that was cleared on a `BaseCase`. Any others stay as planned."""

    def settle(self, readings: Readings) -> Statements:
        """Pay out these cleared slots, in order. Do so only once every slot that has orders is cleared."""

    def gains_nano(self) -> dict[str, int]:
        """Each peer's balance less its deposits."""

    def operator_nano(self) -> int:
        """What the operator's account holds."""


class OffChain:
    """The oracle's clearing and the contract's sums, with no chain.

    Unless `checked`, orders are matched by price and every match is accepted, whatever it does to the
    network. Losses are charged for all the same, at the loss price.
    """

    def __init__(
        self,
        grid: Grid,
        rules: Rules,
        caps: Caps,
        prices: Prices,
        *,
        checked: bool = True,
        reserve_nano: int = AMPLE_NANO,
    ) -> None:
        self._grid, self._checked = grid, checked
        self._rules = replace(rules, loss_price_micro=prices.loss_micro, fee_cap_micro=caps.fee_micro)
        self._ledger = Ledger(caps, prices, reserve_nano)
        self._books: dict[int, list[Order]] = defaultdict(list)
        self._clearings: dict[int, Allocation] = {}
        self._limits: dict[int, Sequence[RecordedLimit]] = {}

    def place(self, orders: Iterable[tuple[int, Order]]) -> None:
        placed = [(slot, order) for slot, order in orders if order.energy_wh]
        for peer in first_orders(order for _, order in placed):
            self._ledger.admit(peer)
        for slot, order in placed:
            self._books[slot].append(order)

    def clear(self, slot: int, base: BaseCase | Sequence[Load]) -> Allocation:
        if isinstance(base, BaseCase):
            cleared = clear_slot(self._grid, base, self._books[slot], self._rules)
            self._clearings[slot], self._limits[slot] = cleared.clearing, cleared.limits
        else:
            mechanism = allocate if self._checked else _clear_unchecked
            self._clearings[slot] = mechanism(self._grid, base, self._books[slot], self._rules)
        return self._clearings[slot]

    def limits(self, slot: int) -> Sequence[RecordedLimit]:
        return self._limits[slot]

    def settle(self, readings: Readings) -> Statements:
        for slot, net_export_wh in readings.items():
            require_readings(slot, self._books[slot], self._clearings.get(slot), net_export_wh)
        return {
            slot: self._ledger.settle(slot, self._books.pop(slot), self._clearings.pop(slot).trades, read)
            for slot, read in sorted(readings.items())
        }

    def gains_nano(self) -> dict[str, int]:
        return dict(self._ledger.gains_nano)

    def operator_nano(self) -> int:
        return self._ledger.operator_nano


def first_orders(orders: Iterable[Order]) -> dict[str, Order]:
    """Each peer in the order of admission, with its first order, or else the first that names it."""
    owners: dict[str, Order] = {}
    named: dict[str, Order] = {}
    for order in orders:
        owners.setdefault(order.peer, order)
        if order.counterparty is not None:
            named.setdefault(order.counterparty, order)
    return owners | {peer: order for peer, order in named.items() if peer not in owners}


def require_readings(
    slot: int, orders: Iterable[Order], clearing: Allocation | None, net_export_wh: Mapping[str, int]
) -> None:
    if clearing is None:
        raise InputError(f"Slot {slot} is not waiting to be settled. Clear it first, and settle it once.")
    for order in orders:
        if clearing.accepted_wh[order.id] and order.peer not in net_export_wh:
            raise InputError(f"{order.peer} traded in slot {slot} and has no reading. Give its net export.")


def _clear_unchecked(grid: Grid, base: Sequence[Load], orders: Sequence[Order], rules: Rules) -> Allocation:
    matches = match_by_price(orders)
    matched_wh = np.array([match.energy_wh for match in matches], np.int64)
    with one_thread():
        return allocation_of(Slot.of(grid, base, orders, rules), matches, matched_wh, [None] * len(matches))
