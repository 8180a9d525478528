"""`feederbook why`."""

from typing import Annotated

import typer

from feederbook_client.cli.wallet_session import WalletSession
from feederbook_client.fields import fill_fields, order_fields, slot_fields
from feederbook_client.household import Household, OrderState, OwnOrder
from feederbook_client.why import Explanation, explain_recorded, explanation_fields, sentences
from feederbook_client.why.limits import ExplainedLimit
from feederbook_client.why.sentences import no_result_sentence, order_sentence
from feederbook_contracts import FeederbookError, InputError, Side
from feederbook_contracts.chain import OrderId, Slot
from feederbook_formats.record import RecordedLimit, SlotRecord
from feederbook_runtime.limits_source import NoLimitsError, fetch_limits
from feederbook_runtime.options import ConfigOption, JsonOption, PasswordFileOption, WalletOption, slot_option
from feederbook_runtime.printing import format_kwh, print_heading, print_json, print_line, print_warning
from feederbook_runtime.record_source import checked_record

OrderArgument = Annotated[
    str | None,
    typer.Argument(
        metavar="[ORDER]", help="An order's id, as orders and book show it. With none, your export limit."
    ),
]
LimitSlotOption = Annotated[
    str | None, slot_option("It is the one whose export limit is explained. By default next.")
]


def why(
    order: OrderArgument = None,
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
    when: LimitSlotOption = None,
) -> None:
    """Say why an order got what it got, or what set an export limit. It may be anyone's, with no password."""
    if order is None:
        _print_limit(WalletSession(config, wallet), when or "next", as_json)
    elif when is None:
        order_id = OrderId.parse(order)
        _print_order(WalletSession(config, wallet, wallet_needed=False), order_id, as_json)
    else:
        raise InputError("An order has its own slot. Give an order, or --slot for an export limit, not both.")


def _print_order(session: WalletSession, order_id: OrderId, as_json: bool) -> None:
    home, found = session.home, _find(session.home, order_id)
    offer = found.placed.order
    named = offer.counterparty and session.runtime.name_of(offer.counterparty)
    fields = {"id": offer.id, "state": found.state} | order_fields(offer) | fill_fields(found.placed)
    if found.slot.state.has_result and not found.placed.cancelled:
        record, explanation = _explained(session, found)
        fields |= explanation_fields(explanation)
        lines = sentences(explanation, home.currency, named)
        limit = ExplainedLimit.in_record(record, offer.peer) if offer.side is Side.SELL else None
    else:
        fields["reasons"] = []
        lines = [order_sentence(offer, home.currency, named), _without_result(session, found)]
        limit = _limit_of_waiting_ask(session, found)
    if as_json:
        context = slot_fields(home, order_id.slot) | {"peer": offer.peer, "currency": home.currency}
        print_json(fields | context | {"sentences": lines, "export_limit": limit and limit.fields()})
        return
    owner = session.runtime.name_of(offer.peer) or offer.peer
    print_heading(f"Order {order_id} of {owner}, for {home.when(order_id.slot)}")
    for line in [*lines, *(["", *limit.sentences()] if limit else [])]:
        print_line(line)


def _print_limit(session: WalletSession, when: str, as_json: bool) -> None:
    home, slots = session.home, session.slots(when)
    owner = session.runtime.name_of(home.address) or home.name
    if len(slots) != 1:
        raise InputError(f"{home.when(slots)} has {len(slots)} slots. Give --slot one, such as 12:30.")
    slot = home.market.slot(slots.start)
    if not slot.state.has_result:
        limit = _published_limit(session, slot, home.address)
    elif recorded := ExplainedLimit.in_record(checked_record(session.runtime, slot.number), home.address):
        limit = recorded
    else:
        raise NoLimitsError(
            f"{owner} had no export limit for {home.when(slots)}. Only a controlled connection has one."
        )
    if as_json:
        print_json(slot_fields(home, slot.number) | {"peer": home.address, "export_limit": limit.fields()})
        return
    print_heading(f"Export limit of {owner}, for {home.when(slots)}")
    for line in limit.sentences():
        print_line(line)


def _published_limit(session: WalletSession, slot: Slot, peer: str) -> ExplainedLimit:
    """From the oracle's signed statement, for a slot that has no record."""
    home, statement = session.home, fetch_limits(session.runtime, peer)
    listed = statement.at(home.market.parameters.starts_at(slot.number))
    if listed is None:
        raise NoLimitsError(
            f"The oracle lists no export limit for {home.when(slot.number)}. It lists today's and "
            "tomorrow's, and keeps earlier ones in the records of slots that had a result."
        )
    limit = RecordedLimit(
        peer=peer,
        planned_w=listed.planned_w,
        final_w=listed.export_w,
        default_w=statement.default_w,
        limited_by=listed.limited_by,
    )
    return ExplainedLimit(limit, final=listed.final)


def _limit_of_waiting_ask(session: WalletSession, found: OwnOrder) -> ExplainedLimit | None:
    """The order is explained whether or not its home's limit can be had."""
    offer = found.placed.order
    if offer.side is not Side.SELL or found.state not in (OrderState.OPEN, OrderState.CLEARING):
        return None
    try:
        return _published_limit(session, found.slot, offer.peer)
    except FeederbookError as error:
        # A market that names no source of limits need not have any.
        if session.runtime.config.limits_url and not isinstance(error, NoLimitsError):
            print_warning(str(error))
        return None


def _find(home: Household, order_id: OrderId) -> OwnOrder:
    book = home.market.book(order_id.slot)
    for entry in book.entries:
        if entry.id == order_id:
            return OwnOrder(book.slot, entry)
    raise InputError(
        f"There is no order {order_id} in this market. For your own, run: {home.command('orders --all')}"
    )


def _explained(session: WalletSession, found: OwnOrder) -> tuple[SlotRecord, Explanation]:
    placed, slot = found.placed, found.slot.number
    got = f"Order {placed.id} got {format_kwh(placed.filled_wh)} of {format_kwh(placed.order.energy_wh)} kWh"
    try:
        record = checked_record(session.runtime, slot)
    except FeederbookError as error:
        kind = InputError if isinstance(error, InputError) else FeederbookError
        raise kind(f"{got}, but the reasons are in its slot's record. {error}") from None
    audit = f"Tell the operator, and run: feederbook audit {slot}"
    if placed.order.id not in {each.id for each in record.orders}:
        raise FeederbookError(f"{got}, and the oracle left it out of the slot's record. {audit}")
    explanation = explain_recorded(placed.order.id, record)
    if (explanation.filled_wh, explanation.value_nano) != (placed.filled_wh, placed.value_nano):
        raise FeederbookError(f"{got} on chain, and the oracle's record has other trades for it. {audit}")
    return record, explanation


def _without_result(session: WalletSession, found: OwnOrder) -> str:
    slot, home = found.slot, session.home
    overdue = session.now >= slot.clear_deadline
    sentence = no_result_sentence(
        found.state, slot.closes_at, slot.clear_deadline, home.zone, overdue=overdue
    )
    if found.state is OrderState.OPEN:
        return f"{sentence} See the others: {home.command(f'book --slot {slot.number}')}"
    return sentence
