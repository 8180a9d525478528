"""A slot's orders and trades as they are shown, and why each order got what it got."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo

from feederbook_client.household import order_state
from feederbook_client.why import explain_recorded, sentences
from feederbook_client.why.sentences import no_result_sentence, order_sentence
from feederbook_contracts import InputError, Trade
from feederbook_contracts.chain import PlacedOrder
from feederbook_formats.record import RecordedTrade, SlotRecord
from feederbook_web.index.facts import SlotFacts
from feederbook_web.index.views import ExplainedOrder, OrderView, SlotSummary, TradeView


@dataclass(frozen=True, slots=True)
class SlotOrders:
    summary: SlotSummary
    facts: SlotFacts
    record: SlotRecord | None
    label: Callable[[str], str]
    """From an address to its name."""

    def order(self, placed: PlacedOrder) -> OrderView:
        order, left_out = placed.order, self.record.left_out if self.record else ()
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
            state=order_state(placed, self.summary.state),
            filled_wh=placed.filled_wh,
            value_nano=placed.value_nano,
            fee_nano=placed.fee_nano,
            left_out=next((each.reason for each in left_out if each.order == order.id), None),
        )

    def trades(self) -> list[TradeView]:
        """Return the chain's trades. The record adds its matches and cuts only if it agrees with them."""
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
        view, slot = self.order(placed), self.summary
        opening = order_sentence(placed.order, currency, view.counterparty)
        if not slot.state.has_result or placed.cancelled:
            times, overdue = (slot.closes_at, slot.clear_deadline), slot.awaits == "voiding"
            why = [opening, no_result_sentence(view.state, *times, zone, overdue=overdue)]
        elif self.record is None:
            missing = slot.record_problem or "It has not come yet."
            why = [opening, f"The reasons are in its slot's record. {missing}"]
        else:
            audit = f"Tell the operator, and run: feederbook audit {slot.slot}"
            why = [opening, f"The oracle's record does not agree with the chain on this order. {audit}"]
            why = _from_record(placed, self.record, currency, view.counterparty) or why
        return ExplainedOrder(**dict(view), why=why)


def _from_record(placed: PlacedOrder, record: SlotRecord, currency: str, named: str | None) -> list[str]:
    """Empty if the record leaves the order out, or gives it other trades than the chain does."""
    try:
        found = explain_recorded(placed.order.id, record)
    except InputError:
        return []
    agrees = (found.filled_wh, found.value_nano) == (placed.filled_wh, placed.value_nano)
    return sentences(found, currency, named) if agrees else []


def _posted(trade: Trade | RecordedTrade) -> tuple[object, ...]:
    fees = trade.buyer_fee_nano, trade.seller_fee_nano
    return trade.buy, trade.sell, trade.accepted_wh, trade.price_micro, fees
