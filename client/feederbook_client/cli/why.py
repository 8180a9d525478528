"""`feederbook why`."""

from typing import Annotated

import typer

from feederbook_client.cli.wallet_session import WalletSession
from feederbook_client.fields import fill_fields, order_fields, slot_fields
from feederbook_client.household import Household, OrderState, OwnOrder
from feederbook_client.why import Explanation, explain, explanation_fields, sentences
from feederbook_client.why.sentences import no_result_sentence, order_sentence
from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import OrderId
from feederbook_runtime.options import ConfigOption, JsonOption, PasswordFileOption, WalletOption
from feederbook_runtime.printing import format_kwh, print_heading, print_json, print_line
from feederbook_runtime.record_source import checked_record


def why(
    order: Annotated[str, typer.Argument(metavar="ORDER", help="An order's id, as orders and book show it.")],
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Say why an order got what it got. It may be anyone's, and no password is needed."""
    order_id = OrderId.parse(order)
    session = WalletSession(config, wallet, wallet_needed=False)
    home, found = session.home, _find(session.home, order_id)
    offer = found.placed.order
    named = offer.counterparty and session.runtime.name_of(offer.counterparty)
    fields = {"id": offer.id, "state": found.state} | order_fields(offer) | fill_fields(found.placed)
    if found.slot.state.has_result and not found.placed.cancelled:
        explanation = _explained(session, found)
        fields |= explanation_fields(explanation)
        lines = sentences(explanation, home.currency, named)
    else:
        fields["reasons"] = []
        lines = [order_sentence(offer, home.currency, named), _without_result(session, found)]
    if as_json:
        context = slot_fields(home, order_id.slot) | {"peer": offer.peer, "currency": home.currency}
        print_json(fields | context | {"sentences": lines})
        return
    owner = session.runtime.name_of(offer.peer) or offer.peer
    print_heading(f"Order {order_id} of {owner}, for {home.when(order_id.slot)}")
    for line in lines:
        print_line(line)


def _find(home: Household, order_id: OrderId) -> OwnOrder:
    book = home.market.book(order_id.slot)
    for entry in book.entries:
        if entry.id == order_id:
            return OwnOrder(book.slot, entry)
    raise InputError(
        f"There is no order {order_id} in this market. For your own, run: {home.command('orders --all')}"
    )


def _explained(session: WalletSession, found: OwnOrder) -> Explanation:
    placed, slot = found.placed, found.slot.number
    got = f"Order {placed.id} got {format_kwh(placed.filled_wh)} of {format_kwh(placed.order.energy_wh)} kWh"
    try:
        record = checked_record(session.runtime, slot)
    except FeederbookError as error:
        raise type(error)(f"{got}, but the reasons are in its slot's record. {error}") from None
    audit = f"Tell the operator, and run: feederbook audit {slot}"
    if placed.order.id not in {each.id for each in record.orders}:
        raise FeederbookError(f"{got}, and the oracle left it out of the slot's record. {audit}")
    explanation = explain(placed.order.id, record.orders, record.trades, record.rules)
    if (explanation.filled_wh, explanation.value_nano) != (placed.filled_wh, placed.value_nano):
        raise FeederbookError(f"{got} on chain, and the oracle's record has other trades for it. {audit}")
    return explanation


def _without_result(session: WalletSession, found: OwnOrder) -> str:
    slot, home = found.slot, session.home
    overdue = session.now >= slot.clear_deadline
    sentence = no_result_sentence(
        found.state, slot.closes_at, slot.clear_deadline, home.zone, overdue=overdue
    )
    if found.state is OrderState.OPEN:
        return f"{sentence} See the others: {home.command(f'book --slot {slot.number}')}"
    return sentence
