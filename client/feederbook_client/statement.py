"""A household's statement: its energy and money in each slot, and those as JSON and CSV."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass
from enum import StrEnum

from feederbook_client.fields import Fields, mean_price_micro, money_fields, price_or_none
from feederbook_client.household import Household, OwnOrder, Snapshot
from feederbook_contracts import Side, units
from feederbook_contracts.chain import Log, NodeError, PlacedOrder, Slot, SlotState, StatementLine
from feederbook_contracts.chain.abi import artifact
from feederbook_contracts.chain.events import decode_event
from feederbook_formats.tables.writing import csv_text

_CSV_COLUMNS = (
    *("slot", "start", "end", "status", "bought_kwh", "sold_kwh", "buy_price", "sell_price"),
    *("bought", "sold", "fee", "gap_kwh", "imbalance", "net", "currency"),
)


class EntryStatus(StrEnum):
    SETTLED = "settled"
    UNMETERED = "unmetered"
    """No reading came, so it was settled as contracted."""
    UNSETTLED = "unsettled"
    """It traded, and awaits the meter or the payout."""
    CLEARING = "clearing"
    NO_TRADE = "no trade"
    VOIDED = "voided"

    @property
    def paid(self) -> bool:
        return self in (EntryStatus.SETTLED, EntryStatus.UNMETERED)

    @property
    def pending(self) -> bool:
        """Its gap, imbalance and net are not known yet."""
        return self in (EntryStatus.UNSETTLED, EntryStatus.CLEARING)


@dataclass(frozen=True, slots=True)
class Amounts:
    """Fee and imbalance are positive if the household paid."""

    bought_wh: int = 0
    sold_wh: int = 0
    bought_nano: int = 0
    sold_nano: int = 0
    fee_nano: int = 0
    gap_wh: int = 0
    imbalance_nano: int = 0

    @property
    def net_nano(self) -> int:
        return self.sold_nano - self.bought_nano - self.fee_nano - self.imbalance_nano


@dataclass(frozen=True, slots=True)
class Entry:
    """An unsettled slot has its trades' amounts, and no gap or imbalance yet."""

    slot: int
    status: EntryStatus
    amounts: Amounts = Amounts()


def statement_of(home: Household, within: range | None = None) -> Iterator[Entry]:
    """An entry for each closed slot in which it had an order that was not cancelled."""
    market = Snapshot(home)
    closed = range(market.parameters.open_slots(market.block.timestamp).start)
    if within is not None:
        closed = range(within.start, min(closed.stop, within.stop))
    numbers = market.own_slots(closed)
    lines = _lines_at_once(market, numbers[0]) if numbers else {}
    for number in numbers:
        # If that request gave no line, ask for just the blocks of this slot's payout.
        found = [lines[number]] if number in lines else market.statement(market.slot(number), market.own.id)
        if found:
            yield paid_entry(found[0])
        elif orders := [order for order in market.own_orders(number) if not order.placed.cancelled]:
            yield _without_line(home, orders[0].slot, orders)


def total_of(entries: Sequence[Entry]) -> Amounts:
    """Over the slots that are paid out, so its net is what trading did to the balance."""
    paid = [astuple(entry.amounts) for entry in entries if entry.status.paid]
    return Amounts(*map(sum, zip(*paid, strict=True)))


def _lines_at_once(market: Snapshot, first_slot: int) -> dict[int, StatementLine]:
    """The household's settled lines from one request for logs, or none if the node refuses so wide a
    range.

    `Node.logs` is not used, because after a refusal it would scan the whole range in small steps.
    """
    first_block = market.slot(first_slot).result_blocks.start or market.deployment.first_block
    event = artifact("Market").events["PeerSettled"]
    query = {
        "address": market.address,
        "fromBlock": hex(first_block),
        "toBlock": hex(market.block.number),
        "topics": [[f"0x{event.hash.hex()}"], None, [f"0x{market.own.id:064x}"]],
    }
    try:
        logs = market.node.request("eth_getLogs", query)
    except NodeError:
        return {}
    return {line.slot: line for line in (decode_event(Log.of(log)).values["line"] for log in logs)}


def paid_entry(line: StatementLine) -> Entry:
    traded = (line.bought_wh, line.sold_wh, line.bought_nano, line.sold_nano)
    amounts = Amounts(*traded, line.fee_nano, line.gap_wh, line.imbalance_nano)
    return Entry(line.slot, EntryStatus.SETTLED if line.metered else EntryStatus.UNMETERED, amounts)


def unpaid_entry(slot: int, state: SlotState, orders: Sequence[PlacedOrder]) -> Entry:
    """From a peer's orders in a closed slot that has not paid it."""
    if state.is_void:
        return Entry(slot, EntryStatus.VOIDED)
    if not state.has_result:
        return Entry(slot, EntryStatus.CLEARING)
    filled = [each for each in orders if each.filled_wh]
    if not filled:
        return Entry(slot, EntryStatus.NO_TRADE)
    bids, asks = ([each for each in filled if each.order.side is side] for side in (Side.BUY, Side.SELL))
    amounts = Amounts(
        bought_wh=sum(each.filled_wh for each in bids),
        sold_wh=sum(each.filled_wh for each in asks),
        bought_nano=sum(each.value_nano for each in bids),
        sold_nano=sum(each.value_nano for each in asks),
        fee_nano=sum(each.fee_nano for each in filled),
    )
    return Entry(slot, EntryStatus.UNSETTLED, amounts)


def _without_line(home: Household, slot: Slot, orders: Sequence[OwnOrder]) -> Entry:
    entry = unpaid_entry(slot.number, slot.state, [order.placed for order in orders])
    if entry.status is EntryStatus.UNSETTLED and slot.state is SlotState.SETTLED:
        raise NodeError(
            f"The slot {home.when(slot.number)} is settled, and the logs of {home.market.node.name} do not "
            "show how. Use a node that keeps old logs, or ask for a later period."
        )
    return entry


def amount_fields(amounts: Amounts) -> Fields:
    return {
        "bought_kwh": units.kwh(amounts.bought_wh),
        "sold_kwh": units.kwh(amounts.sold_wh),
        "gap_kwh": units.kwh(amounts.gap_wh),
        "buy_price": price_or_none(mean_price_micro(amounts.bought_nano, amounts.bought_wh)),
        "sell_price": price_or_none(mean_price_micro(amounts.sold_nano, amounts.sold_wh)),
    } | money_fields(
        bought=amounts.bought_nano,
        sold=amounts.sold_nano,
        fee=amounts.fee_nano,
        imbalance=amounts.imbalance_nano,
        net=amounts.net_nano,
    )


def entry_fields(entry: Entry) -> Fields:
    fields = {"status": entry.status} | amount_fields(entry.amounts)
    if entry.status.pending:
        fields |= dict.fromkeys(("gap_kwh", "imbalance", "imbalance_nano", "net", "net_nano"))
    return fields


def statement_csv(slots: Iterable[Fields], currency: str) -> str:
    """Each of `slots` has an entry's fields, with `slot`, `start` and `end`."""
    rows = (fields | {"currency": currency} for fields in slots)
    return csv_text(_CSV_COLUMNS, ([row[column] for column in _CSV_COLUMNS] for row in rows))
