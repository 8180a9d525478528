"""A slot's auction on top of its scenarios and export limits. It knows no chain."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from feederbook_contracts import Order, Phase, Side, Trade
from feederbook_formats.base_case import BaseCase, Customer
from feederbook_formats.record import LeftOut, RecordedLimit
from feederbook_oracle.decision.base_case import central_loads, cut_off_kw
from feederbook_oracle.decision.limits import ranges_of
from feederbook_oracle.decision.setup import connections_of, kvar_per_kw, within
from feederbook_oracle.grid import Grid, Load, Model
from feederbook_oracle.grid.cases import CaseChecks
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.grid.exact import exact_model
from feederbook_oracle.market import Clearing, Rules
from feederbook_oracle.market.scenarios import Scenarios
from feederbook_oracle.market.slot import Slot, connection_of
from feederbook_oracle.market.threads import one_thread

Base = BaseCase | Sequence[Load]
"""Scenarios and limits, or one plain base case that is taken to be exact."""


@dataclass(frozen=True, slots=True)
class SlotClearing:
    clearing: Clearing
    left_out: tuple[LeftOut, ...]
    limits: tuple[RecordedLimit, ...]
    """For every controlled customer."""


def clear_slot(grid: Grid, base: Base, orders: Sequence[Order], rules: Rules) -> SlotClearing:
    """Clear `orders` so that the limits hold in every scenario. An order's `peer` names its customer."""
    with one_thread():
        return cleared(*placed(grid, base, orders, rules), base)


def cleared(slot: Slot, left_out: tuple[LeftOut, ...], base: Base) -> SlotClearing:
    """Run the mechanism on what `placed` gave."""
    clearing = slot.rules.design.clear(slot)
    if not isinstance(base, BaseCase):
        return SlotClearing(clearing, (), ())
    accepted_wh = {**clearing.accepted_wh, **dict.fromkeys((each.order for each in left_out), 0)}
    warnings = (*clearing.warnings, *(each.public for each in base.notices))
    clearing = replace(clearing, accepted_wh=accepted_wh, warnings=warnings)
    return SlotClearing(clearing, left_out, final_limits(base, slot.orders, clearing.trades, slot.rules))


def final_limits(
    base: BaseCase, orders: Sequence[Order], trades: Sequence[Trade], rules: Rules
) -> tuple[RecordedLimit, ...]:
    """Each limit, raised by its home's accepted asks. So delivering a sale never passes a limit."""
    raised_w = raises_w(orders, trades, rules)
    return tuple(
        RecordedLimit(
            peer=limit.peer,
            planned_w=limit.export_w,
            final_w=limit.export_w + raised_w.get(limit.peer, 0),
            default_w=default.export_w,
            limited_by=limit.limited_by,
        )
        for limit, default in zip(base.limits, base.defaults, strict=True)
    )


def raises_w(orders: Sequence[Order], trades: Sequence[Trade], rules: Rules) -> dict[str, int]:
    """By peer, the whole watts of its accepted non-firm asks. A firm one is within the limit already."""
    asks, sold_wh = {order.id: order for order in orders}, Counter[str]()
    for trade in trades:
        if not (ask := asks[trade.sell]).firm:
            sold_wh[ask.peer] += trade.accepted_wh
    return {peer: wh * 3600 // round(rules.slot_minutes * 60) for peer, wh in sold_wh.items()}


def placed(grid: Grid, base: Base, orders: Sequence[Order], rules: Rules) -> tuple[Slot, tuple[LeftOut, ...]]:
    """The slot that the mechanism is given, and the orders that are left out of it."""
    if not isinstance(base, BaseCase):
        return Slot.of(grid, base, orders, rules), ()
    loads = central_loads(base)
    is_split = any(order.phase != Phase.ABC for order in orders)
    rules = replace(rules, model=rules.model or (Model.THREE_PHASE if is_split else exact_model(grid, loads)))
    book = _Book(grid, base, orders, rules)
    left_out = tuple(book.screen())
    slot = Slot.of(grid, loads, book.orders, rules)
    return replace(slot, scenarios=book.scenarios()), left_out


class _Book:
    """A slot's orders, each with its customer. One with none at its connection gets a stand-in."""

    def __init__(self, grid: Grid, base: BaseCase, orders: Sequence[Order], rules: Rules) -> None:
        self.orders, self._base, self._rules = list(orders), base, rules
        columns: dict[tuple[str, int | str, Phase], int]
        columns = {(each.peer, each.bus, each.phase): at for at, each in enumerate(base.customers)}
        self._column = {
            order.id: columns.setdefault((order.peer, *connection_of(grid, order)), len(columns))
            for order in orders
        }
        unknown = list(columns)[len(base.customers) :]
        self._customers = [
            *base.customers,
            *(Customer(peer=x, bus=int(bus), phase=at) for x, bus, at in unknown),
        ]
        self._places = connections_of(self._customers)
        limits = within(rules.limits, base.margin)
        self._checks = CaseChecks.of(grid, Model(rules.model or Model.AC), self._places, limits)
        ranges = ranges_of(base.scenarios)
        self._limit_kw = self._padded(cut_off_kw(base, base.limits), np.inf)
        self._low_kw = self._padded(np.minimum(ranges.low_kw, cut_off_kw(base, base.defaults)))
        self._high_kw = np.minimum(self._padded(ranges.high_kw), self._limit_kw)

    def screen(self) -> Iterator[LeftOut]:
        """Take out the orders that must not be cleared, and say why."""
        ignoring = {each.peer for each in self._base.customers if each.ignores_limit}
        firm_kw = np.zeros(len(self._places))
        for order in [each for each in self.orders if each.side is Side.SELL]:
            at, power_kw = self._column[order.id], order.firm * order.energy_wh * self._rules.kw_per_wh
            if order.peer in ignoring:
                self.orders.remove(order)
                yield LeftOut(order=order.id, reason="ignored_limit")
            elif firm_kw[at] + power_kw > self._limit_kw[at] + 1e-6:
                self.orders.remove(order)
                yield LeftOut(order=order.id, reason="unsafe_firm_export")
            else:
                firm_kw[at] += power_kw
        for next_unsafe in self._collapsing, self._unsafe_ask:
            while unsafe := next_unsafe():
                self.orders.remove(unsafe)
                yield LeftOut(
                    order=unsafe.id, reason="impossible" if unsafe.side is Side.BUY else "unsafe_firm_export"
                )

    def scenarios(self, without: Sequence[Order] = ()) -> Scenarios:
        """A firm order beyond a scenario's reading widens that end of the range, so it never relieves."""
        base, firm = self._base, [each for each in self.orders if each.firm and each not in without]
        asked_kw, bid_kw = (self._total_kw(firm, side) for side in (Side.SELL, Side.BUY))
        high_kw = np.where(asked_kw > 0, np.maximum(self._high_kw, asked_kw), self._high_kw)
        usual_kw = np.maximum(
            self._padded(np.array(base.usual_import_w) / 1000), np.maximum(-high_kw, bid_kw)
        )
        # Trades are placed by connection, so bidders who share one are trusted as the least trusted of them.
        own_kw = self._padded(np.array(base.credit_w) / 1000) * (not self._rules.robust)
        # Settlement nets a home's purchases against its sales, so it would not enforce such a home's bid.
        own_kw[[self._column[each.id] for each in self.orders if each.side is Side.SELL]] = 0
        credit_kw, shared_kw = np.full(len(own_kw), np.inf), np.zeros(usual_kw.shape)
        for at in {self._column[each.id] for each in self.orders if each.side is Side.BUY and not each.firm}:
            first = self._places.index(self._places[at])
            credit_kw[first] = min(credit_kw[first], own_kw[at])
            shared_kw[:, first] += usual_kw[:, at]
        return Scenarios(
            checks=self._checks,
            names=tuple(each.name for each in base.scenarios),
            low_kw=np.where(bid_kw > 0, np.minimum(self._low_kw, -bid_kw), self._low_kw),
            high_kw=high_kw,
            kvar_per_kw=kvar_per_kw(self._customers, base.power_factor),
            usual_import_kw=shared_kw,
            credit_kw=np.nan_to_num(credit_kw, posinf=0),
        )

    def _collapsing(self) -> Order | None:
        """If the firm orders leave some case with no power flow, the one that moves the voltage most."""
        firm = [each for each in self.orders if each.firm]
        if not firm or not self.scenarios().flows.diverged.size or self.scenarios(firm).flows.diverged.size:
            return None
        return max(firm, key=lambda each: each.energy_wh * self._checks.voltage_per_kw[self._column[each.id]])

    def _unsafe_ask(self) -> Order | None:
        """If firm asks go beyond their readings and are unsafe, the worst of them."""
        beyond_kw = self._total_kw([each for each in self.orders if each.firm], Side.SELL) - self._high_kw
        # A limit is known to be safe only as far as its home reached in some scenario.
        doubtful = np.where(np.isinf(self._limit_kw), beyond_kw.max(axis=0), beyond_kw.min(axis=0)) > 1e-6
        asks = [x for x in self.orders if x.firm and x.side is Side.SELL and doubtful[self._column[x.id]]]
        if not asks:
            return None
        # This energy flows whether or not it trades, so neither the margin nor a current's rise applies.
        network, limits = self._checks.network, replace(self._rules.limits, max_current_rise_percent=None)
        checks = CaseChecks.of(network.grid, network.circuit.model, self._places, limits)
        trial, without = (replace(self.scenarios(each), checks=checks) for each in ((), asks))
        excess = np.nan_to_num(trial.values - without.allowed) / checks.resolution
        if excess.max() <= 0:
            return None
        case, column = np.unravel_index(excess.argmax(), excess.shape)
        (slopes,) = checks.gradients(trial.flows, np.array([case]), np.array([column]))
        blame = slopes * np.maximum(beyond_kw[trial.scenario_of[case]], 0) * trial.is_high[case]
        return max(reversed(asks), key=lambda each: round(blame[self._column[each.id]], 9))

    def _total_kw(self, orders: Sequence[Order], side: Side) -> Reals:
        own = [each for each in orders if each.side is side]
        columns = np.array([self._column[each.id] for each in own], np.intp)
        energy_wh = np.bincount(columns, [each.energy_wh for each in own], len(self._places))
        return energy_wh.astype(np.float64) * self._rules.kw_per_wh

    def _padded(self, table: Reals, value: float = 0.0) -> Reals:
        extra = np.full((*table.shape[:-1], len(self._places) - table.shape[-1]), value)
        return np.concatenate([table, extra], axis=-1)
