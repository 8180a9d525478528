"""A slot's orders and trades as they are shown, and why each order got what it got."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo

from feederbook_client.household import OrderState
from feederbook_client.why import explain, sentences
from feederbook_client.why.words import order_sentence
from feederbook_contracts import InputError, Trade
from feederbook_contracts.chain import PlacedOrder, SlotState
from feederbook_formats.record import RecordedTrade, SlotRecord
from feederbook_formats.typed import format_time
from feederbook_web.index.facts import VOID, Facts
from feederbook_web.index.views import ExplainedOrder, OrderView, SlotSummary, TradeView


@dataclass(frozen=True, slots=True)
class ShownSlot:
    summary: SlotSummary
    facts: Facts
    record: SlotRecord | None
    label: Callable[[str], str]
    """From an address to its name."""

    def order(self, placed: PlacedOrder) -> OrderView:
        order = placed.order
        return OrderView(
            id=order.id,
            slot=self.summary.slot,
            starts_at=self.summary.starts_at,
            peer_id=placed.id.peer_id,
            peer=self.label(order.peer),
            bus=int(order.bus),
            phase=order.phase,
            side=order.side,
            energy_wh=order.energy_wh,
            price_micro=order.price_micro,
            firm=order.firm,
            counterparty=order.counterparty and self.label(order.counterparty),
            state=self._state(placed),
            filled_wh=placed.filled_wh,
            value_nano=placed.value_nano,
            fee_nano=placed.fee_nano,
        )

    def trades(self) -> list[TradeView]:
        """The chain's word stands: a record that differs from it adds nothing."""
        book = {placed.order.id: placed for placed in self.facts.orders}
        shown: list[Trade | RecordedTrade] = list(self.facts.trades)
        if self.record:
            matches = self.record.trades
            known = all(trade.buy in book and trade.sell in book for trade in matches)
            if known and Counter(_posted(t) for t in matches if t.accepted_wh) == Counter(
                map(_posted, shown)
            ):
                shown = list(matches)
        return [
            TradeView(
                buy=trade.buy,
                sell=trade.sell,
                buyer_id=book[trade.buy].id.peer_id,
                seller_id=book[trade.sell].id.peer_id,
                buyer=self.label(book[trade.buy].order.peer),
                seller=self.label(book[trade.sell].order.peer),
                matched_wh=trade.matched_wh if isinstance(trade, RecordedTrade) else None,
                accepted_wh=trade.accepted_wh,
                price_micro=trade.price_micro,
                buyer_fee_nano=trade.buyer_fee_nano,
                seller_fee_nano=trade.seller_fee_nano,
                cut_by=trade.cut_by if isinstance(trade, RecordedTrade) else None,
            )
            for trade in shown
        ]

    def explained(self, placed: PlacedOrder, currency: str, zone: tzinfo) -> ExplainedOrder:
        view = self.order(placed)
        opening = order_sentence(placed.order, currency, view.counterparty)
        if not self.summary.state.has_result or placed.cancelled:
            why = [opening, self._without_result(view.state, zone)]
        elif self.record is None:
            missing = self.summary.record_problem or "It has not come yet."
            why = [opening, f"The reasons are in its slot's record. {missing}"]
        else:
            audit = f"Tell the operator, and run: feederbook audit {self.summary.slot}"
            why = [opening, f"The oracle's record does not agree with the chain on this order. {audit}"]
            why = _from_record(placed, self.record, currency, view.counterparty) or why
        return ExplainedOrder(**dict(view), why=why)

    def _state(self, placed: PlacedOrder) -> OrderState:
        state = self.summary.state
        if placed.cancelled:
            return OrderState.CANCELLED
        if state in VOID:
            return OrderState.VOIDED
        if not state.has_result:
            return OrderState.OPEN if state is SlotState.OPEN else OrderState.CLEARING
        if placed.filled_wh == placed.order.energy_wh:
            return OrderState.FILLED
        return OrderState.PARTLY_FILLED if placed.filled_wh else OrderState.UNFILLED

    def _without_result(self, state: OrderState, zone: tzinfo) -> str:
        slot = self.summary
        closes, deadline = (format_time(time, zone) for time in (slot.closes_at, slot.clear_deadline))
        late = f"The oracle gave no result by {deadline}"
        if state is OrderState.CANCELLED:
            return "It was cancelled before its slot closed, so it took no part, and its lock was freed."
        if state is OrderState.OPEN:
            return f"It is still open: nothing trades until its slot closes, at {closes}."
        if state is OrderState.VOIDED:
            return f"{late}, so its slot was voided. Nothing traded or was charged."
        if slot.awaits == "voiding":
            return f"{late}, so nothing trades. Voiding the slot frees its lock."
        return (
            f"Its slot has closed and is not yet cleared. The oracle has until {deadline} to give its result."
        )


def _from_record(placed: PlacedOrder, record: SlotRecord, currency: str, named: str | None) -> list[str]:
    """Empty if the record leaves the order out, or gives it other trades than the chain does."""
    try:
        found = explain(placed.order.id, record.orders, record.trades, record.rules)
    except InputError:
        return []
    agrees = (found.filled_wh, found.value_nano) == (placed.filled_wh, placed.value_nano)
    return sentences(found, currency, named) if agrees else []


def _posted(trade: Trade | RecordedTrade) -> tuple[object, ...]:
    fees = trade.buyer_fee_nano, trade.seller_fee_nano
    return trade.buy, trade.sell, trade.accepted_wh, trade.price_micro, fees
