"""A record in the market's own terms."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

from feederbook_contracts import InputError, Order, Side, Trade
from feederbook_formats.record import RecordedRules, SlotRecord
from feederbook_oracle.grid import Connection, Limits, Model
from feederbook_oracle.market import FeeRule, Rules, Solver
from feederbook_oracle.market.matching import Match
from feederbook_oracle.market.mechanisms.registry import MECHANISMS

Way = tuple[Connection | None, Connection | None]
"""Where a trade feeds power in and draws it; None for a firm end."""


@dataclass(frozen=True, eq=False)
class Claim:
    """What the oracle says that it made of the chain's book."""

    record: SlotRecord
    rules: Rules
    orders: Mapping[str, Order]
    """The chain's, not the record's, by id and in their order of arrival."""
    trades: tuple[Trade, ...]

    @classmethod
    def of(cls, record: SlotRecord, book: Sequence[Order]) -> Self:
        """Raises an `InputError` if no oracle could have meant it."""
        trades = tuple(Trade(**trade.model_dump(exclude={"cut_by"})) for trade in record.trades)
        claim = cls(record, _rules(record.rules), {order.id: order for order in book}, trades)
        for trade in trades:
            sides = [claim.orders[name].side for name in (trade.buy, trade.sell) if name in claim.orders]
            if sides != [Side.BUY, Side.SELL]:
                raise InputError(f"{claim.name(trade)} is not between a bid and an ask of the book.")
            most_wh = min(claim.orders[name].energy_wh for name in (trade.buy, trade.sell))
            if not 0 <= trade.accepted_wh <= trade.matched_wh <= most_wh or not trade.matched_wh:
                raise InputError(
                    f"{claim.name(trade)} has {trade.accepted_wh} Wh accepted of {trade.matched_wh} "
                    f"matched, where its orders allow {most_wh}."
                )
            if abs(trade.loss_wh) > 1e12:
                raise InputError(f"{claim.name(trade)} has a loss share that no feeder could have.")
        return claim

    @property
    def book(self) -> tuple[Order, ...]:
        return tuple(self.orders.values())

    @property
    def matches(self) -> list[Match]:
        return [
            Match(self.orders[trade.buy], self.orders[trade.sell], trade.matched_wh, trade.price_micro)
            for trade in self.trades
        ]

    def filled_wh(self) -> Counter[str]:
        """For each order, by id."""
        filled_wh: Counter[str] = Counter()
        for trade in self.trades:
            filled_wh.update({trade.buy: trade.accepted_wh, trade.sell: trade.accepted_wh})
        return filled_wh

    def by_way(self) -> dict[Way | None, list[Trade]]:
        """Under None are the trades that move no power."""
        grouped = defaultdict(list)
        for trade in self.trades:
            ends = self.orders[trade.sell], self.orders[trade.buy]
            source, sink = (None if order.firm else Connection(order.bus, order.phase) for order in ends)
            grouped[None if source == sink else (source, sink)].append(trade)
        return grouped

    @staticmethod
    def name(trade: Trade) -> str:
        return f"The trade from {trade.sell} to {trade.buy}"


def _rules(recorded: RecordedRules) -> Rules:
    for name, known in ("mechanism", MECHANISMS), ("model", Model), ("solver", Solver), ("fee_rule", FeeRule):
        if (value := getattr(recorded, name)) not in list(known):
            raise InputError(f"The record names the {name} {value!r}, which this Feederbook does not know.")
    return Rules(
        mechanism=recorded.mechanism,
        model=Model(recorded.model),
        slot_minutes=recorded.slot_seconds / 60,
        limits=Limits(**{field.name: getattr(recorded, field.name) for field in fields(Limits)}),
        loss_price_micro=recorded.loss_price_micro,
        fee_cap_micro=recorded.fee_cap_micro,
        solver=Solver(recorded.solver),
        robust=recorded.robust,
        fee_rule=FeeRule(recorded.fee_rule),
        line_price_micro=recorded.line_price_micro,
    )
