"""What became of each Wh of an order, worked out from the book and its trades."""

from collections import Counter
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from feederbook_contracts import InputError, Order, Side
from feederbook_formats.record import (
    LeftOut,
    RecordedOrder,
    RecordedReading,
    RecordedRules,
    RecordedTrade,
    SlotRecord,
    Traits,
)
from feederbook_formats.tables.header import quoted

Offer = Order | RecordedOrder


class Cause(StrEnum):
    """Why some of an order's energy did not trade."""

    LIMIT = "limit"
    """It had a partner, and the network cut the trade."""
    NETWORK = "network"
    """A partner at its price was left over too, so the network kept them apart."""
    PRICE = "price"
    """Its price did not reach the orders opposite."""
    QUEUE = "queue"
    """What crossed its price went to other orders."""
    NO_OPPOSITE = "no_opposite"
    """The other side of the book was empty."""
    EXHAUSTED = "exhausted"
    """It matched all that it could trade with."""
    OWN_ORDERS = "own_orders"
    """The only orders opposite were its owner's."""
    COUNTERPARTY = "counterparty"
    """The peer that it named has no order for it."""
    RESERVED = "reserved"
    """The orders opposite name other peers."""
    NOT_AGREED = "not_agreed"
    """It names nobody, in a market where only orders that name each other trade."""
    MECHANISM = "mechanism"
    """The mechanism gave it no partner, and the record does not say how that mechanism chooses."""
    IGNORED_LIMIT = "ignored_limit"
    """The ask was left out, because its home has exported past a limit."""
    UNSAFE_FIRM_EXPORT = "unsafe_firm_export"
    """The firm ask was left out, because the network cannot carry it."""
    IMPOSSIBLE = "impossible"
    """The firm bid was left out, because there is no power flow with it."""
    OPPOSITE_LEFT_OUT = "opposite_left_out"
    """Every order that it could have traded with was left out."""


@dataclass(frozen=True, slots=True)
class Reason:
    """Why `energy_wh` of the order did not trade."""

    cause: Cause
    energy_wh: int
    limit: RecordedReading | None = None
    fitted_wh: int = 0
    """What the network took of the trades that this limit cut."""
    best_price_micro: int | None = None
    """The nearest price opposite that it did not reach."""
    needed_price_micro: int | None = None
    """The nearest limit price at which more would have matched, if the network had room."""
    ahead: tuple[str, ...] = ()
    """The orders that got what it could have had."""


@dataclass(frozen=True, slots=True)
class Explanation:
    """What an order got, and why not more. `filled_wh` and the energy of the reasons add up to the order.

    `value_nano` is what the filled energy cost or earned, and `fee_nano` its network fee, in billionths.
    """

    order: Offer
    rules: RecordedRules
    filled_wh: int
    value_nano: int
    fee_nano: int
    reasons: tuple[Reason, ...]
    in_scenarios: bool = False
    """The slot was checked in several scenarios, so a limit reads as in the worst of them."""


def explain(
    order_id: str,
    orders: Sequence[Offer],
    trades: Sequence[RecordedTrade],
    rules: RecordedRules,
    left_out: Sequence[LeftOut] = (),
) -> Explanation:
    """Explain the order `order_id`, from the `orders`, `trades`, `rules` and `left_out` of its slot's record.

    It raises an `InputError` if that order, or one that a trade names, is not among `orders`.
    """
    order = next((each for each in orders if each.id == order_id), None)
    if order is None:
        raise InputError(f"There is no order {quoted(order_id)} in this slot.")
    known = {each.id for each in orders}
    if stray := next((name for t in trades for name in (t.buy, t.sell) if name not in known), None):
        raise InputError(f"A trade names order {quoted(stray)}, which is not in this slot.")
    own = [trade for trade in trades if order_id in (trade.buy, trade.sell)]
    filled_wh = sum(trade.accepted_wh for trade in own)
    reasons = list(_cuts(own, order.energy_wh - filled_wh))
    if (left_wh := order.energy_wh - filled_wh - sum(each.energy_wh for each in reasons)) > 0:
        excluded = {each.order: Cause(each.reason) for each in left_out}
        book = _Book(order, orders, trades, rules.known_traits, excluded)
        reasons.append(
            Reason(excluded[order_id], left_wh) if order_id in excluded else book.why_unmatched(left_wh)
        )
    return Explanation(
        order=order,
        rules=rules,
        filled_wh=filled_wh,
        value_nano=sum(trade.accepted_wh * trade.price_micro for trade in own),
        fee_nano=sum(t.buyer_fee_nano if order.side is Side.BUY else t.seller_fee_nano for t in own),
        reasons=tuple(reasons),
    )


def explain_recorded(order_id: str, record: SlotRecord) -> Explanation:
    """As `explain`, with all that the slot's `record` knows."""
    found = explain(order_id, record.orders, record.trades, record.rules, record.left_out)
    return replace(found, in_scenarios=record.scenarios is not None)


def _cuts(own: Sequence[RecordedTrade], missing_wh: int) -> Iterator[Reason]:
    """One for each limit and place. Energy that was cut, offered again and cut again counts once."""
    places: dict[object, list[RecordedTrade]] = {}
    for trade in own:
        if trade.accepted_wh < trade.matched_wh:
            at = trade.cut_by and (
                trade.cut_by.limit,
                trade.cut_by.bus,
                trade.cut_by.branch,
                trade.cut_by.phase,
            )
            places.setdefault(at, []).append(trade)
    for cut in places.values():
        if (energy_wh := min(sum(t.matched_wh - t.accepted_wh for t in cut), missing_wh)) > 0:
            missing_wh -= energy_wh
            yield Reason(Cause.LIMIT, energy_wh, cut[0].cut_by, sum(t.accepted_wh for t in cut))


class _Book:
    """A cleared book as one order sees it. Prices are signed so that a higher one trades sooner."""

    def __init__(
        self,
        order: Offer,
        orders: Sequence[Offer],
        trades: Sequence[RecordedTrade],
        traits: Traits | None,
        left_out: Container[str],
    ) -> None:
        self.order, self.traits, self.is_known = order, traits or Traits(), traits is not None
        self.sign = 1 if order.side is Side.BUY else -1
        self.arrival = {each.id: number for number, each in enumerate(orders)}
        self.opposite = [each for each in orders if each.side is not order.side and each.energy_wh]
        self.open_to_it = [each for each in self.opposite if self._may_trade(each)]
        self.partners = {each.id: each for each in self.open_to_it if each.id not in left_out}
        self.cut_by = {name: t.cut_by for t in trades if t.cut_by for name in (t.buy, t.sell)}
        self.lost: list[tuple[Offer, Offer]] = []
        """Each partner with a rival that got some of it."""
        taken_wh: Counter[str] = Counter()
        for trade in trades:
            rival, partner = (trade.buy, trade.sell)[:: self.sign]
            keeps_cut = self.traits.cuts_are_final or rival == order.id
            taken_wh[partner] += (energy_wh := trade.matched_wh if keeps_cut else trade.accepted_wh)
            if energy_wh and rival != order.id and partner in self.partners:
                self.lost.append((self.partners[partner], orders[self.arrival[rival]]))
        self.spare = [each for each in self.partners.values() if taken_wh[each.id] < each.energy_wh]

    def why_unmatched(self, energy_wh: int) -> Reason:
        if not self.partners:
            return Reason(self._why_alone(), energy_wh)
        if not self.is_known:
            return Reason(Cause.MECHANISM, energy_wh)
        if left := [each.id for each in self.spare if self._crosses(each)]:
            limits = (self.cut_by[name] for name in (self.order.id, *left) if name in self.cut_by)
            return Reason(Cause.NETWORK, energy_wh, next(limits, None))
        reason = Reason(Cause.EXHAUSTED, energy_wh, needed_price_micro=self._needed_price_micro())
        if ahead := dict.fromkeys(rival.id for partner, rival in self.lost if self._crosses(partner)):
            return replace(reason, cause=Cause.QUEUE, ahead=tuple(ahead))
        if beyond := [self._price(each) for each in self.partners.values() if not self._crosses(each)]:
            return replace(reason, cause=Cause.PRICE, best_price_micro=self.sign * min(beyond))
        return reason

    def _why_alone(self) -> Cause:
        if self.open_to_it:
            return Cause.OPPOSITE_LEFT_OUT
        if self.order.counterparty is not None:
            return Cause.COUNTERPARTY
        if self.traits.named_only:
            return Cause.NOT_AGREED
        if not self.opposite:
            return Cause.NO_OPPOSITE
        return (
            Cause.OWN_ORDERS if {each.peer for each in self.opposite} == {self.order.peer} else Cause.RESERVED
        )

    def _needed_price_micro(self) -> int | None:
        """It must reach a partner that was left over, or one that was taken and then beat its rival."""
        prices = [self._price(each) for each in self.spare]
        own_turn = self.arrival[self.order.id]
        for partner, rival in self.lost:
            partner_turn, rival_turn = self.arrival[partner.id], self.arrival[rival.id]
            if self.traits.on_arrival and max(partner_turn, rival_turn) < own_turn:
                continue
            if self.traits.on_arrival and rival_turn > max(partner_turn, own_turn):
                prices.append(self._price(partner))
            else:
                wins_a_tie = own_turn < rival_turn and self.traits.ties_by_arrival
                prices.append(max(self._price(partner), self._price(rival) + (not wins_a_tie)))
        better = [price for price in prices if price > self._price(self.order)]
        return self.sign * min(better) if better else None

    def _may_trade(self, other: Offer) -> bool:
        anyone = () if self.traits.named_only else (None,)
        return (
            other.peer != self.order.peer
            and self.order.counterparty in (other.peer, *anyone)
            and other.counterparty in (self.order.peer, *anyone)
        )

    def _crosses(self, partner: Offer) -> bool:
        return self._price(partner) <= self._price(self.order)

    def _price(self, offer: Offer) -> int:
        return self.sign * offer.price_micro
