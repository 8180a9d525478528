"""The record against the chain."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict

from feederbook_contracts import Trade
from feederbook_formats.record import RecordedTrade, SlotRecord
from feederbook_oracle.audit.findings import Check, judged
from feederbook_oracle.decision.inputs import SlotInputs
from feederbook_runtime.printing import format_kwh, format_money, format_price


def check_hash(record: SlotRecord, inputs: SlotInputs) -> Check:
    own, posted = record.digest().hex(), inputs.slot.digest.hex()
    fault = (
        f"The record's hash starts {own[:12]}, and the one on chain {posted[:12]}: "
        "this is not the record that was posted with the result."
    )
    return judged("hash", [fault] * (own != posted), f"The record is the one posted, {own[:12]}.")


def check_book(record: SlotRecord, inputs: SlotInputs) -> Check:
    held = f"Its {len(record.orders)} orders are the chain's, in their order of arrival."
    return judged("book", _book_faults(record, inputs), held)


def _book_faults(record: SlotRecord, inputs: SlotInputs) -> Iterator[str]:
    recorded = {order.id: order.model_dump() for order in record.orders}
    placed = {order.id: asdict(order) for order in inputs.orders}
    for name, order in placed.items():
        if name not in recorded:
            yield f"Order {name} is on chain, and was left out."
        elif changed := [field for field, value in order.items() if recorded[name][field] != value]:
            yield f"Order {name} is recorded with another {' and '.join(changed)} than it has on chain."
    yield from (f"Order {name} is not in the chain's book." for name in recorded if name not in placed)
    if recorded.keys() == placed.keys() and [order.id for order in record.orders] != list(placed):
        yield "The orders are not listed once each in their order of arrival."
    if record.book_hash != inputs.slot.book_hash.hex():
        yield "The book's hash is not the chain's."


def check_terms(record: SlotRecord, inputs: SlotInputs) -> Check:
    slot, rules = inputs.slot, record.rules
    terms = {
        "chain": (record.chain_id, inputs.chain_id),
        "contract": (record.contract.lower(), inputs.contract.lower()),
        "slot": (record.slot, slot.number),
        "slot's length in seconds": (rules.slot_seconds, slot.ends_at - slot.starts_at),
        "loss price in millionths": (rules.loss_price_micro, slot.prices.loss_micro),
        "fee cap in millionths": (rules.fee_cap_micro, slot.caps.fee_micro),
        "grid's fingerprint": (record.grid_fingerprint, inputs.grid_hash.hex()),
    }
    faults = (
        f"The {term} is {recorded} in the record, and {true} on chain."
        for term, (recorded, true) in terms.items()
        if recorded != true
    )
    return judged("terms", faults, "Market, slot, loss price, fee cap and grid are the chain's.")


def check_trades(record: SlotRecord, posted: Sequence[Trade]) -> Check:
    recorded = Counter(_as_posted(trade) for trade in record.trades if trade.accepted_wh)
    on_chain = Counter(map(_as_posted, posted))
    faults = [f"The chain has {trade}, and the record does not." for trade in on_chain - recorded]
    faults += [f"The record has {trade}, and the chain does not." for trade in recorded - on_chain]
    volume = format_kwh(sum(trade.accepted_wh for trade in posted))
    return judged("trades", faults, f"The {len(posted)} on chain, of {volume} kWh, are the record's.")


def _as_posted(trade: Trade | RecordedTrade) -> str:
    """All that the chain knows of a trade, to the last digit."""
    fees = " and ".join(format_money(fee, 9) for fee in (trade.buyer_fee_nano, trade.seller_fee_nano))
    return (
        f"{format_kwh(trade.accepted_wh)} kWh from {trade.sell} to {trade.buy} "
        f"at {format_price(trade.price_micro)} with fees of {fees}"
    )
