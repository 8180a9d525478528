"""`feederbook orders` and `orders import`."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from feederbook_client import fields
from feederbook_client.cli.submitting import placed_fields, placed_in, placing_command
from feederbook_client.cli.wallet_session import WalletSession
from feederbook_client.household import Household, OrderState, OwnOrder
from feederbook_client.order_file import OwnOrderFile, read_own_orders
from feederbook_client.pending import PendingCommand
from feederbook_client.placing import Placed, check_orders, not_yet_placed
from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.widths import MAX_SLOT
from feederbook_formats.tables.pipes import rereadable
from feederbook_runtime import options
from feederbook_runtime.arguments import format_time
from feederbook_runtime.printing import format_kwh, format_price, print_json, print_line, print_table

_RECENT_SECONDS = 86_400
_SAME_IMPORT_SECONDS = 12 * 3600
_LEFT_OUT = {
    "already_placed": "placed already (--again places them once more)",
    "closed": "in slots that have closed",
    "other_peers": "of other peers",
    "no_energy": "with no energy",
}

app = typer.Typer(add_completion=False)


@app.callback(invoke_without_command=True)
def orders(
    context: typer.Context,
    slot: Annotated[
        str | None, options.slot_option("Or a period, such as yesterday. Only its orders are listed.")
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Every order that you have placed.")] = False,
    only_open: Annotated[bool, typer.Option("--open", help="Only those that can be cancelled.")] = False,
    config: options.ConfigOption = None,
    wallet: options.WalletOption = None,
    password_file: options.PasswordFileOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """List your orders with their fills: those not yet settled, and those of the last 24 hours."""
    if context.invoked_subcommand:
        if slot or everything or only_open or config or wallet or password_file or as_json:
            raise InputError("Put the options after the file: feederbook orders import FILE --slot next")
        return
    session = WalletSession(config, wallet)
    home = session.home
    if slot is not None or everything:
        found = home.orders(None if slot is None else session.slots(slot))
    elif only_open:
        found = home.orders(home.market.open_slots())
    else:
        since = home.market.parameters.slot_at(session.now - _RECENT_SECONDS)
        found = home.orders(range(since), unfinished=True) + home.orders(range(since, MAX_SLOT + 1))
    found = [order for order in found if order.state is OrderState.OPEN or not only_open]
    if as_json:
        listed = [
            {"id": str(own.placed.id), "state": own.state, "slot_state": own.slot.state}
            | fields.slot_fields(home, own.slot.number)
            | fields.order_fields(own.placed.order)
            | fields.money_fields(lock=own.lock_nano)
            | fields.fill_fields(own.placed)
            for own in found
        ]
        print_json(fields.wallet_fields(home) | {"orders": listed})
    elif found:
        _print_orders(home, found)
    else:
        older = "" if everything else f" For all that it ever placed, run: {home.command('orders --all')}"
        print_line(f"{home.name} has no orders here.{older}")


def _print_orders(home: Household, found: Sequence[OwnOrder]) -> None:
    rows = []
    for own in found:
        order, filled_wh = own.placed.order, own.placed.filled_wh
        price_micro = fields.mean_price_micro(own.placed.value_nano, filled_wh)
        rows.append(
            [
                own.placed.id,
                format_time(own.slot.starts_at, home.zone),
                f"{order.side}{' firm' * order.firm}{' bilateral' * bool(order.counterparty)}",
                format_kwh(order.energy_wh),
                format_price(order.price_micro),
                own.state,
                *(["", ""] if price_micro is None else [format_kwh(filled_wh), format_price(price_micro)]),
            ]
        )
    title = f"Orders of {home.name}, in {home.currency} per kWh and {home.zone} time"
    print_table(["Order", "Slot", "Side", "kWh", "Limit", "State", "Filled kWh", "At"], rows, title)


@app.command("import")
def import_orders(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV or xlsx: slot (or start), side, energy_kwh, price.")
    ],
    slot: Annotated[str | None, options.slot_option("It is for rows that name none.")] = None,
    again: Annotated[bool, typer.Option("--again", help="Place even those that are placed already.")] = False,
    skip_closed: Annotated[
        bool, typer.Option("--skip-closed", help="Leave out rows whose slot has closed.")
    ] = False,
    encoding: options.EncodingOption = None,
    config: options.ConfigOption = None,
    wallet: options.WalletOption = None,
    password_file: options.PasswordFileOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Place a table of orders. All are checked first, and a second run places nothing twice.

    It may also have the columns firm, counterparty and peer. Rows of other peers are left out.
    """
    session = WalletSession(config, wallet, password_file)
    home = session.home
    names = (home.name, session.runtime.name_of(home.address) or home.name, home.address)

    def read(source: Path, now: int) -> OwnOrderFile:
        slots_of, own_names = partial(session.slots, now=now), tuple(dict.fromkeys(names))
        slot_seconds = home.market.parameters.slot_seconds
        return read_own_orders(
            source, slots_of, session.runtime.address_of, own_names, slot_seconds, slot, encoding
        )

    with rereadable(file) as source:
        table = read(source, now := session.now)
        note = session.pending_file(("import", table.digest, slot, again))
        if (interrupted := note.read()) and note.age_seconds() < _SAME_IMPORT_SECONDS:
            # So that `next` and `tomorrow` mean what they meant then.
            table = read(source, now := interrupted.details["now"])
    left_out = dict.fromkeys(_LEFT_OUT, 0)
    left_out |= {"other_peers": table.rows_of_others, "no_energy": table.rows_without_energy}

    def plan() -> PendingCommand:
        _require_all_mined(session)
        wanted = list(range(len(table.requests))) if again else not_yet_placed(home, table.requests)
        still_open = _still_open(session, table, wanted, skip_closed)
        left_out["already_placed"] = len(table.requests) - len(wanted)
        left_out["closed"] = len(wanted) - len(still_open)
        requests, places = [table.requests[i] for i in still_open], [table.places[i] for i in still_open]
        return placing_command(home, check_orders(home, requests, places), now)

    with session.sending(note, plan, resume=again) as done:
        placed = placed_in(home, *done)
        if as_json:
            print_json(placed_fields(home, placed) | {"left_out": left_out})
        else:
            _print_import(home, placed, left_out)


def _require_all_mined(session: WalletSession) -> None:
    """Raises while a transaction is unmined: the file is compared with the chain, which must be complete."""
    sender = session.caught_up_sender()
    if sender.node.nonce(sender.address, pending=True) > sender.node.nonce(sender.address):
        raise FeederbookError(
            "A transaction of this wallet is waiting to be mined, and may hold some of these orders. "
            "Run the command again once it is mined."
        )


def _still_open(
    session: WalletSession, table: OwnOrderFile, wanted: list[int], skip_closed: bool
) -> list[int]:
    first_open = session.home.market.parameters.open_slots(session.now).start
    closed = [index for index in wanted if table.requests[index].slot < first_open]
    if closed and not skip_closed:
        raise FeederbookError(
            f"{table.places[closed[0]]}: the slot {session.home.when(table.requests[closed[0]].slot)} has "
            f"closed, so nothing was placed. Choose slots from {session.home.when(first_open)} on, or add "
            f"--skip-closed to leave out {fields.count_of(len(closed), 'order')}."
        )
    return [index for index in wanted if table.requests[index].slot >= first_open]


def _print_import(home: Household, placed: Sequence[Placed], left_out: dict[str, int]) -> None:
    if placed:
        when = home.when(range(placed[0].request.slot, placed[-1].request.slot + 1))
        transactions = fields.count_of(len({each.transaction for each in placed}), "transaction")
        lock = home.money(sum(each.lock_nano for each in placed))
        print_line(f"Placed {fields.count_of(len(placed), 'order')} for {when}, in {transactions}.")
        print_line(f"Locked {lock}. {home.balance_text(home.peer().balance)}")
    else:
        print_line("There is no new order to place.")
    for reason, count in left_out.items():
        if count:
            print_line(f"Left out {fields.count_of(count, 'order')} {_LEFT_OUT[reason]}.")
