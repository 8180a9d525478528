"""`feederbook buy`, `sell` and `cancel`."""

from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from feederbook_client import placing
from feederbook_client.cli.submitting import placed_fields, placed_in, placing_command
from feederbook_client.cli.wallet_session import WalletSession
from feederbook_client.fields import balance_fields, count_of, money_fields, wallet_fields
from feederbook_client.household import Household, OrderState
from feederbook_client.pending import PendingCommand
from feederbook_contracts import InputError, Side
from feederbook_contracts.chain import OrderId, OrderRequest
from feederbook_runtime import options
from feederbook_runtime.arguments import format_time, parse_kwh, parse_price
from feederbook_runtime.printing import format_kwh, format_price, print_json, print_line, print_note


def _ordering(side: Side, summary: str) -> Callable[..., None]:
    def command(
        kwh: Annotated[
            str, typer.Argument(metavar="KWH", help="Energy in kWh. In a range of slots, for each of them.")
        ],
        price: Annotated[
            str, typer.Option(metavar="PRICE", help="Your limit per kWh, before the fee. It may be negative.")
        ],
        slot: options.SlotsOption = "next",
        firm: Annotated[
            bool, typer.Option("--firm", help="The energy flows whether or not this order trades.")
        ] = False,
        counterparty: Annotated[
            str | None, typer.Option(metavar="PEER", help="Trade with this peer alone: a name or an address.")
        ] = None,
        config: options.ConfigOption = None,
        wallet: options.WalletOption = None,
        password_file: options.PasswordFileOption = None,
        as_json: options.JsonOption = False,
    ) -> None:
        energy_wh, price_micro = parse_kwh(kwh), parse_price(price)
        session = WalletSession(config, wallet, password_file)
        home = session.home
        other = None if counterparty is None else session.runtime.address_of(counterparty)

        def plan() -> PendingCommand:
            slots = session.slots(slot)
            placing.require_open(home, slots, home.market.parameters.open_slots(session.now))
            requests = [OrderRequest(each, side, energy_wh, price_micro, firm, other) for each in slots]
            return placing_command(home, placing.check_orders(home, requests), session.now)

        note = session.pending_file((side.value, energy_wh, price_micro, slot, firm, other))
        with session.sending(note, plan) as done:
            placed = placed_in(home, *done)
            if as_json:
                print_json(placed_fields(home, placed))
            else:
                _print_placed(home, placed, counterparty)

    command.__doc__ = summary
    return command


buy = _ordering(Side.BUY, "Bid for energy, at no more than a price. The most that it can cost is locked.")
sell = _ordering(Side.SELL, "Offer energy, at no less than a price. What a shortfall could cost is locked.")


def _print_placed(home: Household, placed: Sequence[placing.Placed], counterparty: str | None) -> None:
    first, count = placed[0].request, len(placed)
    buying = first.side is Side.BUY
    kind = f"{'firm ' * first.firm}{'bid' if buying else 'ask'}"
    when = home.when(slots := range(first.slot, first.slot + count))
    terms = f"at {format_price(first.price_micro)} {home.currency}/kWh or {'less' if buying else 'more'}"
    if counterparty:
        terms += f", only {'from' if buying else 'to'} {counterparty}"
    energy = f"{first.side} {format_kwh(first.energy_wh)} kWh"
    if count == 1:
        print_line(f"Placed {kind} {placed[0].id}: {energy} in the slot {when}, {terms}.")
    else:
        print_line(
            f"Placed {count} {kind}s for {when}: {energy} in each slot, "
            f"{format_kwh(first.energy_wh * count)} kWh in all, {terms}."
        )
    why = "the most that it can cost, fee included" if buying else "to cover the fee and any shortfall"
    lock = home.money(sum(each.lock_nano for each in placed))
    print_line(f"Locked {lock}, {why}. {home.balance_text(home.peer().balance)}")
    closes = format_time(home.market.parameters.closes_at(first.slot), home.zone)
    ids = [each.id for each in placed]
    # `--slot` would also cancel the orders that stood in those slots before.
    alone = (
        count > 1 and [order.placed.id for order in home.orders(slots) if not order.placed.cancelled] == ids
    )
    what = f'--slot "{when}"' if alone else " ".join(map(str, ids))
    print_line(f"To undo it before {closes}: {home.command(f'cancel {what}')}")


def cancel(
    ids: Annotated[
        list[str] | None, typer.Argument(metavar="ORDER", help="An order's id, as orders and book show it.")
    ] = None,
    slot: Annotated[
        str | None, options.slot_option("Or a period. All your orders in it are cancelled.")
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="All of your open orders.")] = False,
    config: options.ConfigOption = None,
    wallet: options.WalletOption = None,
    password_file: options.PasswordFileOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Cancel orders in slots that are still open, and free what they locked."""
    if bool(ids) == (slot is not None or everything):
        raise InputError("Say what to cancel in one way: orders' ids, --slot WHEN, or --all.")
    named = [OrderId.parse(text) for text in ids or ()]
    session = WalletSession(config, wallet, password_file)
    home = session.home
    within = None if slot is None else session.slots(slot)
    # Before the orders are read, so that one that an interrupted command left on its way is among them.
    sender = session.caught_up_sender()
    orders = []
    for order in placing.orders_named(home, named) if named else placing.open_orders(home, within):
        if order.state is OrderState.OPEN:
            orders.append(order)
        else:
            print_note(f"Order {order.placed.id} was cancelled already.")
    receipts = placing.cancel_orders(home, sender, orders)
    freed_nano, after = sum(order.lock_nano for order in orders), home.peer().balance
    if as_json:
        print_json(
            wallet_fields(home)
            | {"cancelled": [str(order.placed.id) for order in orders]}
            | money_fields(freed=freed_nano)
            | balance_fields(after)
            | {"transactions": [f"0x{receipt.transaction.hex()}" for receipt in receipts]}
        )
    elif orders:
        done = f"Cancelled {count_of(len(orders), 'order')}, which freed {home.money(freed_nano)}."
        print_line(f"{done} {home.balance_text(after)}")
    else:
        print_line("There is no open order to cancel.")
