"""What the routes and the pages show. Times are Unix seconds; energy, prices and money are integers."""

from datetime import date
from enum import StrEnum
from typing import Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict

from feederbook_client.household import OrderState
from feederbook_client.statement import EntryStatus
from feederbook_contracts import Phase, Side
from feederbook_contracts.chain import SlotState
from feederbook_formats.record import RecordedNetwork, RecordedReading, RecordedRules, RecordedScenarios

Item = TypeVar("Item")


class View(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Page(View, Generic[Item]):
    """Newest first, but for peers, which come by id."""

    items: list[Item]
    next: str | None
    """The `cursor` of the following page; null on the last."""


class Status(View):
    revision: int
    """Changes whenever anything that is shown does, but for `now`, `block` and `synced_at`."""
    name: str
    currency: str
    timezone: str
    address: str
    chain_id: int | None
    ready: bool
    """False until the node has answered once. Until then the market is empty, and its figures null."""
    stale: bool
    """The node has stopped answering, so all is as of `synced_at`."""
    problem: str | None
    """Why it is stale."""
    catching_up: bool
    """Some blocks or slots are still to be read."""
    synced_at: int | None
    """By this machine's clock."""
    block: int | None
    now: int | None
    """By the chain's clock."""
    today: date | None
    slot_seconds: int | None
    first_slot: int | None
    current_slot: int | None
    """The one being delivered."""
    next_slot: int | None
    """The first that is open."""
    latest_cleared_slot: int | None
    grid_hash: str | None
    peer_count: int
    slot_count: int
    """Of those that have had orders."""
    order_count: int
    accepted_wh: int
    value_nano: int


class RecordState(StrEnum):
    NONE = "none"
    """The slot has no result."""
    AWAITED = "awaited"
    REFUSED = "refused"
    """What is on offer is not the record whose hash is on chain, or cannot be read."""
    HELD = "held"


class SlotSummary(View):
    slot: int
    state: SlotState
    closes_at: int
    clear_deadline: int
    starts_at: int
    ends_at: int
    meter_deadline: int
    awaits: Literal["closing", "result", "voiding", "delivery", "readings", "payout"] | None = None
    """Its next step; null if it has finished, or closed without orders."""
    deadline: int | None = None
    """When that step is due; null if it can be taken now, and has no deadline."""
    order_count: int = 0
    """Without cancelled ones, as are `bid_wh` and `ask_wh`."""
    bid_wh: int = 0
    ask_wh: int = 0
    trade_count: int = 0
    matched_wh: int | None = None
    """Before the network's check. Only the record tells it."""
    accepted_wh: int = 0
    value_nano: int = 0
    price_micro: int | None = None
    """The mean over its trades, by energy."""
    low_price_micro: int | None = None
    high_price_micro: int | None = None
    fee_nano: int = 0
    """Both sides' fees less rebates, as posted."""
    binding: list[RecordedReading] = []
    """Each limit and place that cut a trade."""
    lag_seconds: int | None = None
    """From closing to the whole result."""
    readings_missing: int = 0
    """Traders without a reading: still due, or settled as contracted."""
    record: RecordState = RecordState.NONE
    record_problem: str | None = None
    audit: Literal["passed", "failed"] | None = None


class Day(View):
    """The slots with orders that start on one local day, oldest first."""

    day: date
    slots: list[SlotSummary]
    previous: date | None
    """The nearest earlier day with orders."""
    next: date | None


class OrderView(View):
    id: str
    slot: int
    starts_at: int
    peer_id: int
    peer: str
    """Its owner's name, or else its address."""
    bus: int
    phase: Phase
    side: Side
    energy_wh: int
    price_micro: int
    firm: bool
    counterparty: str | None
    state: OrderState
    filled_wh: int
    value_nano: int
    fee_nano: int
    left_out: str | None = None
    """Why the oracle left it out of the auction, as the record's `left_out` has it."""


class ExplainedOrder(OrderView):
    why: list[str]
    """The sentences of `feederbook why`."""


class TradeView(View):
    buy: str
    sell: str
    """The orders' ids."""
    buyer_id: int
    seller_id: int
    buyer: str
    seller: str
    matched_wh: int | None
    accepted_wh: int
    price_micro: int
    buyer_fee_nano: int
    seller_fee_nano: int
    cut_by: RecordedReading | None


class CheckView(View):
    name: str
    outcome: Literal["passed", "failed", "not_run"]
    detail: str


class SlotDetail(View):
    summary: SlotSummary
    orders: list[OrderView]
    """In their order of arrival, with those that were cancelled."""
    trades: list[TradeView]
    """The chain's. If the record agrees with them, also the matches that were cut to nothing."""
    rules: RecordedRules | None
    network: RecordedNetwork | None
    scenarios: RecordedScenarios | None = None
    """Those in which the result holds. Null if it was checked against one base case alone."""
    warnings: list[str]
    checks: list[CheckView]
    previous: int | None
    """The nearest earlier slot with orders."""
    next: int | None


class Totals(View):
    """Over the slots that are paid out. Fee and imbalance are positive if the peer paid."""

    slots: int = 0
    bought_wh: int = 0
    sold_wh: int = 0
    bought_nano: int = 0
    sold_nano: int = 0
    fee_nano: int = 0
    gap_wh: int = 0
    imbalance_nano: int = 0
    net_nano: int = 0
    retail_nano: int = 0
    """What the energy that it delivered or took would have come to with its retailer: negative is a cost."""
    saving_nano: int = 0
    """Net less retail."""
    unpriced_slots: int = 0
    """Those that the tariff does not cover, which are left out of retail and saving."""


class PeerView(View):
    id: int
    address: str
    name: str | None
    label: str
    """Its name, or else its address."""
    bus: int
    phase: Phase
    capacity_w: int
    firm_export_w: int
    suspended: bool
    free_nano: int
    locked_nano: int
    totals: Totals
    retail_basis: Literal["tariff", "market"]
    """With no tariff, each slot's shortfall price stands for retail, and its surplus price for feed-in."""


class StatementEntry(View):
    """One closed slot of one peer. The last five figures are null until it is paid out."""

    slot: int
    starts_at: int
    status: EntryStatus
    bought_wh: int = 0
    sold_wh: int = 0
    bought_nano: int = 0
    sold_nano: int = 0
    fee_nano: int = 0
    gap_wh: int | None = None
    imbalance_nano: int | None = None
    net_nano: int | None = None
    retail_nano: int | None = None
    saving_nano: int | None = None


class GasUse(View):
    """Of the transactions that succeeded and left an event."""

    kind: str
    """orders, results, readings, payouts, voiding, funds or administration."""
    transactions: int
    gas: int
    cost_gwei: int


class Operations(View):
    """Counts are over all time. Each list has the newest slots of its kind, newest first."""

    cleared_count: int
    clear_seconds: int | None
    """The most that the lag may be."""
    mean_lag_seconds: float | None
    worst_lag_seconds: int | None
    cleared: list[SlotSummary]
    waiting: list[SlotSummary]
    """Closed with no result: the oracle is at work, or, if it awaits voiding, was too late."""
    voided_count: int
    voided: list[SlotSummary]
    readings_due: list[SlotSummary]
    """Delivered, and still without some readings."""
    unmetered_count: int
    """Readings that never came."""
    unmetered: list[SlotSummary]
    gas: list[GasUse]
    audits_passed: int
    audits_failed: int
    failed: list[SlotSummary]
    records_missing: int
    unrecorded: list[SlotSummary]


class LimitedSlot(View):
    starts_at: int
    limit_w: int | None
    """The home's export limit, as raised by its accepted asks. Null if it had none."""
    planned_w: int | None
    """The same before the auction."""
    limited_by: RecordedReading | None
    metered_w: int | None = None
    """Its mean net export. Null until there is a reading, and always where the source is the records."""
    past_limit: bool = False


class LimitsDay(View):
    """One home's slots on one local day, oldest first."""

    day: date
    source: Literal["operator", "records"]
    """The operator's files have every slot. The public records have only those with a result."""
    slots: list[LimitedSlot]


class Offender(View):
    """A customer that has exported past a limit. The time and the watts are of the latest such slot."""

    label: str
    address: str | None
    """Null if it is no member."""
    slots: int
    starts_at: int
    export_w: int
    limit_w: int
    asks_left_out: bool
    """False once the operator has reinstated it."""


class BreachView(View):
    starts_at: int
    reading: RecordedReading | None
    """Null if the readings have no power flow."""
    text: str


class Compliance(View):
    """What the readings have shown, and the oracle's standing warnings."""

    offenders: list[Offender]
    breach_count: int
    breaches: list[BreachView]
    """The latest times that the metered flow broke a limit of the network, newest first."""
    warnings: list[str]
