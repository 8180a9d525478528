"""A slot's record read back into orders, trades and rules, for the audit and a mechanism's own checks."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

from feederbook_contracts import InputError, Order, Side, Trade
from feederbook_formats.record import RecordedRules, SlotRecord
from feederbook_oracle.grid import Connection, Limits, Model
from feederbook_oracle.market.losses import FeeRule
from feederbook_oracle.market.matching import Match
from feederbook_oracle.market.mechanism import MECHANISMS
from feederbook_oracle.market.rules import Rules, Solver
from feederbook_runtime.printing import format_kwh, format_price

Way = tuple[Connection | None, Connection | None]
"""Where a trade feeds power in and draws it; None for a firm end."""


@dataclass(frozen=True, slots=True)
class Step:
    """A match that was offered to the network on its own, and how much of it the record accepts."""

    match: Match
    accepted_wh: int


def place_of(order: Order) -> Connection | None:
    """Where the order moves power; None if it is firm, and so part of the base case."""
    return None if order.firm else Connection(order.bus, order.phase)


@dataclass(frozen=True, eq=False)
class Claim:
    """The result that the oracle claims for the chain's book. It is well formed, but not yet checked."""

    record: SlotRecord
    rules: Rules
    orders: Mapping[str, Order]
    """The chain's, not the record's, by id and in their order of arrival."""
    trades: tuple[Trade, ...]

    @classmethod
    def of(cls, record: SlotRecord, book: Sequence[Order]) -> Self:
        """Raises an `InputError` if the rules are unknown, or a trade does not fit the orders of `book`."""
        trades = tuple(Trade(**trade.model_dump(exclude={"cut_by"})) for trade in record.trades)
        claim = cls(record, _rules(record.rules), {order.id: order for order in book}, trades)
        if (record.limits or record.left_out) and not record.scenarios:
            raise InputError("The record has limits or leaves orders out, but has no scenarios.")
        if unknown := {each.order for each in record.left_out} - claim.orders.keys():
            raise InputError(f"The record leaves out order {min(unknown)}, which is not in the book.")
        cleared = {order.id: order.side for order in claim.book}
        for trade in trades:
            sides = [cleared[name] for name in (trade.buy, trade.sell) if name in cleared]
            if sides != [Side.BUY, Side.SELL]:
                raise InputError(f"{claim.name(trade)} is not between a bid and an ask of the book.")
            upper_wh = min(claim.orders[name].energy_wh for name in (trade.buy, trade.sell))
            if not 0 <= trade.accepted_wh <= trade.matched_wh <= upper_wh or not trade.matched_wh:
                raise InputError(
                    f"{claim.name(trade)} has {trade.accepted_wh} Wh accepted of {trade.matched_wh} "
                    f"matched, where its orders allow {upper_wh}."
                )
            if abs(trade.loss_wh) > 1e12:
                raise InputError(f"{claim.name(trade)} has a loss share that no feeder could have.")
        return claim

    @property
    def book(self) -> tuple[Order, ...]:
        """The orders that took part in the clearing."""
        left_out = {each.order for each in self.record.left_out}
        return tuple(order for order in self.orders.values() if order.id not in left_out)

    @property
    def matches(self) -> list[Match]:
        return [
            Match(self.orders[trade.buy], self.orders[trade.sell], trade.matched_wh, trade.price_micro)
            for trade in self.trades
        ]

    @property
    def accepted(self) -> list[Match]:
        """The matches that trade, each cut to what was accepted."""
        pairs = zip(self.matches, self.trades, strict=True)
        return [replace(match, energy_wh=trade.accepted_wh) for match, trade in pairs if trade.accepted_wh]

    def by_way(self) -> dict[Way | None, list[Trade]]:
        """Under None are the trades that move no power."""
        grouped = defaultdict(list)
        for trade in self.trades:
            source, sink = place_of(self.orders[trade.sell]), place_of(self.orders[trade.buy])
            grouped[None if source == sink else (source, sink)].append(trade)
        return grouped

    def moves_power(self, match: Match) -> bool:
        """Within one connection it does so only if either end may deliver alone."""
        source, sink = place_of(match.sell), place_of(match.buy)
        return source != sink or (source is not None and (self.rules.robust or bool(self.record.scenarios)))

    @staticmethod
    def name(trade: Trade) -> str:
        return f"The trade from {trade.sell} to {trade.buy}"


def differences(made: Iterable[Match], due: Iterable[Match]) -> Iterator[str]:
    """A sentence for each match that is in one list and not in the other."""
    recorded, expected = Counter(map(_words, made)), Counter(map(_words, due))
    yield from (f"The book does not give {match}." for match in recorded - expected)
    yield from (f"The book gives {match}, which is missing." for match in expected - recorded)


def _words(match: Match) -> str:
    return (
        f"{format_kwh(match.energy_wh)} kWh from {match.sell.id} to {match.buy.id} "
        f"at {format_price(match.price_micro)}"
    )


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
