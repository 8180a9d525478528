"""A slot's data from the chain, and what is derived from it: its summary, statement entries and sums."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Self

from pydantic import BaseModel

from feederbook_client.fields import mean_price_micro
from feederbook_client.statement import Entry, paid_entry, unpaid_entry
from feederbook_contracts import Side, Trade
from feederbook_contracts.chain import Book, Parameters, PlacedOrder, Prices, SlotState, StatementLine
from feederbook_formats.record import RecordedReading
from feederbook_formats.tariffs import TariffPrices
from feederbook_web.index.views import CheckView, RecordState, SlotSummary, StatementEntry, Totals

MARKET = "market"
"""The owner of the sums that are no peer's."""

Sums = dict[str, dict[str, int]]


class SlotFacts(BaseModel):
    """One slot as the chain has it.

    Its state stays `OPEN` here until it has a result or is voided. `timed` works out whether it has closed.
    """

    slot: int
    state: SlotState
    prices: Prices
    digest: str | None
    cleared_at: int | None
    readings_due: int
    orders: Sequence[PlacedOrder]
    trades: Sequence[Trade]
    lines: Sequence[StatementLine]

    @classmethod
    def of(cls, book: Book, trades: Sequence[Trade], lines: Sequence[StatementLine]) -> Self:
        slot = book.slot
        return cls(
            slot=slot.number,
            state=SlotState.OPEN if slot.state is SlotState.CLOSED else slot.state,
            prices=slot.prices,
            digest=slot.inputs_hash.hex() if slot.inputs_hash else None,
            cleared_at=slot.result_times[-1] if slot.state.has_result else None,
            readings_due=slot.readings_due if slot.state.has_result else 0,
            orders=book.entries,
            trades=trades,
            lines=lines,
        )


class Verdict(BaseModel):
    """The result of fetching and auditing a slot's record."""

    state: RecordState = RecordState.AWAITED
    problem: str | None = None
    matched_wh: int | None = None
    binding: list[RecordedReading] = []
    checks: list[CheckView] = []

    @property
    def failed(self) -> bool:
        return any(check.outcome == "failed" for check in self.checks)


def blank_summary(slot: int, times: Parameters) -> SlotSummary:
    return SlotSummary(
        slot=slot,
        state=SlotState.OPEN,
        closes_at=times.closes_at(slot),
        clear_deadline=times.clear_deadline(slot),
        starts_at=times.starts_at(slot),
        ends_at=times.ends_at(slot),
        meter_deadline=times.meter_deadline(slot),
    )


def summary_of(facts: SlotFacts, verdict: Verdict | None, times: Parameters) -> SlotSummary:
    live = [placed.order for placed in facts.orders if not placed.cancelled]
    accepted_wh = sum(trade.accepted_wh for trade in facts.trades)
    value_nano = sum(trade.accepted_wh * trade.price_micro for trade in facts.trades)
    prices = [trade.price_micro for trade in facts.trades]
    figures: dict[str, object] = {
        "state": facts.state,
        "order_count": len(live),
        "bid_wh": sum(order.energy_wh for order in live if order.side is Side.BUY),
        "ask_wh": sum(order.energy_wh for order in live if order.side is Side.SELL),
        "trade_count": len(facts.trades),
        "accepted_wh": accepted_wh,
        "value_nano": value_nano,
        "price_micro": mean_price_micro(value_nano, accepted_wh),
        "low_price_micro": min(prices, default=None),
        "high_price_micro": max(prices, default=None),
        "fee_nano": sum(trade.buyer_fee_nano + trade.seller_fee_nano for trade in facts.trades),
        "lag_seconds": facts.cleared_at and facts.cleared_at - times.closes_at(facts.slot),
        "readings_missing": facts.readings_due,
        # Cancelled orders too keep a slot waiting for a result, or for voiding.
        "awaits": None if facts.state.finished else "closing",
    }
    if verdict:
        figures |= {
            "record": verdict.state,
            "record_problem": verdict.problem,
            "matched_wh": verdict.matched_wh,
            "binding": verdict.binding,
            "audit": ("failed" if verdict.failed else "passed") if verdict.checks else None,
        }
    return blank_summary(facts.slot, times).model_copy(update=figures)


def timed(summary: SlotSummary, now: int) -> SlotSummary:
    """Add what depends on the time: whether the slot has closed, its next step and the deadline."""
    state = summary.state
    step: tuple[str | None, int | None] = None, None
    if state is SlotState.OPEN and now >= summary.closes_at:
        state = SlotState.CLOSED
    if state is SlotState.OPEN:
        step = "closing", summary.closes_at
    elif summary.awaits and not state.has_result:
        in_time = now < summary.clear_deadline and state is not SlotState.VOIDING
        step = ("result", summary.clear_deadline) if in_time else ("voiding", None)
    elif summary.awaits and summary.readings_missing and now < summary.meter_deadline:
        delivered = now >= summary.ends_at
        step = ("readings", summary.meter_deadline) if delivered else ("delivery", summary.ends_at)
    elif summary.awaits:
        step = "payout", None
    return summary.model_copy(update={"state": state, "awaits": step[0], "deadline": step[1]})


def flags_of(summary: SlotSummary) -> Iterator[str]:
    """Yield the names of the lists on the operations page that the slot belongs in."""
    state, missing = summary.state, summary.readings_missing > 0
    holds = {
        "cleared": state.has_result,
        "uncleared": not state.has_result and not state.is_void,
        "voided": state.is_void,
        "readings due": missing and state is SlotState.CLEARED,
        "unmetered": missing and state is not SlotState.CLEARED,
        "passed": summary.audit == "passed",
        "failed": summary.audit == "failed",
        "unrecorded": summary.record in (RecordState.AWAITED, RecordState.REFUSED),
    }
    return (flag for flag, held in holds.items() if held)


def entries_of(
    facts: SlotFacts, times: Parameters, tariff: TariffPrices | None
) -> dict[int, StatementEntry | None]:
    """Return each peer's statement entry, by peer id, as its wallet shows it once the slot has closed.

    The entry is None for a peer that cancelled every order.
    """
    own: dict[int, list[PlacedOrder]] = defaultdict(list)
    for placed in facts.orders:
        own[placed.id.peer_id] += [] if placed.cancelled else [placed]
    lines = {line.peer_id: line for line in facts.lines}
    entries: dict[int, StatementEntry | None] = dict.fromkeys(own)
    for peer, orders in own.items():
        if orders:
            if peer in lines:
                figures = _paid(lines[peer], tariff)
            else:
                figures = _figures(unpaid_entry(facts.slot, facts.state, orders))
            when = {"slot": facts.slot, "starts_at": times.starts_at(facts.slot)}
            entries[peer] = StatementEntry.model_validate(when | figures)
    return entries


def _figures(entry: Entry) -> dict[str, object]:
    figures = asdict(entry.amounts) | {"status": entry.status, "net_nano": entry.amounts.net_nano}
    if entry.status.pending:
        figures |= dict.fromkeys(("gap_wh", "imbalance_nano", "net_nano"))
    return figures


def _paid(line: StatementLine, tariff: TariffPrices | None) -> dict[str, object]:
    figures = _figures(paid_entry(line))
    if tariff is None:
        return figures
    # A retailer sees only the meter: the net position, less what of it did not happen.
    promised_wh = line.sold_wh - line.bought_wh
    price_micro = tariff.feed_in_micro if promised_wh > 0 else -tariff.retail_micro
    retail_nano = (abs(promised_wh) - line.gap_wh) * price_micro
    return figures | {"retail_nano": retail_nano, "saving_nano": line.net_nano - retail_nano}


def sums_of(summary: SlotSummary, entries: dict[int, StatementEntry | None]) -> Sums:
    """What the slot adds to the running totals."""
    flags = dict.fromkeys(flags_of(summary), 1)
    market = flags | {
        "slots": 1,
        "orders": summary.order_count,
        "accepted_wh": summary.accepted_wh,
        "value_nano": summary.value_nano,
        "lag_seconds": summary.lag_seconds or 0,
        "readings missed": summary.readings_missing * ("unmetered" in flags),
    }
    sums = {MARKET: market}
    for peer, entry in entries.items():
        if entry and entry.status.paid:
            amounts = {name: value or 0 for name, value in entry if name in Totals.model_fields}
            sums[str(peer)] = amounts | {"slots": 1, "unpriced_slots": int(entry.retail_nano is None)}
    return sums
