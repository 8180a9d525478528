"""`feederbook book`."""

from feederbook_client.cli.wallet_session import WalletSession
from feederbook_client.fields import Fields, fill_fields, mean_price_micro, order_fields, slot_fields
from feederbook_client.household import Household
from feederbook_contracts import Side, units
from feederbook_contracts.chain import Book, PlacedOrder, SlotState
from feederbook_runtime.arguments import format_time, iso_time
from feederbook_runtime.options import ConfigOption, JsonOption, PasswordFileOption, SlotsOption, WalletOption
from feederbook_runtime.printing import format_kwh, format_price, print_json, print_line, print_table


def book(
    slot: SlotsOption = "next",
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show everyone's orders in a slot, the best price first, and their fills once it has cleared."""
    session = WalletSession(config, wallet, wallet_needed=False)
    home, slots = session.home, session.slots(slot)
    books = [home.market.book(each) for each in (slots if len(slots) == 1 else home.market.slots(slots))]
    if as_json:
        documents = [_book_fields(home, each) for each in books]
        print_json(documents[0] if len(slots) == 1 else {"books": documents})
        return
    if not books:
        print_line(f"There are no orders for {home.when(slots)}.")
    for each in books:
        _print(home, each)
        if each is not books[-1]:
            print_line()


def _best_first(book: Book, side: Side) -> list[PlacedOrder]:
    entries = [entry for entry in book.entries if entry.order.side is side and not entry.cancelled]
    return sorted(entries, key=lambda entry: entry.order.price_micro, reverse=side is Side.BUY)


def _book_fields(home: Household, book: Book) -> Fields:
    def listed(side: Side) -> list[Fields]:
        return [
            {"id": str(entry.id), "peer": entry.order.peer, "own": entry.order.peer == home.address}
            | {"bus": entry.order.bus, "phase": entry.order.phase}
            | order_fields(entry.order)
            | fill_fields(entry)
            for entry in _best_first(book, side)
        ]

    return slot_fields(home, book.slot.number) | {
        "state": book.slot.state,
        "closes": iso_time(book.slot.closes_at, home.zone),
        "currency": home.currency,
        "traded_kwh": units.kwh(book.slot.volume_wh if book.slot.state.has_result else 0),
        "bids": listed(Side.BUY),
        "asks": listed(Side.SELL),
    }


def _print(home: Household, book: Book) -> None:
    slot, cleared = book.slot, book.slot.state.has_result
    title = f"{home.when(slot.number)}: {slot.state}"
    if slot.number >= home.market.open_slots().stop:
        title = f"{home.when(slot.number)}: not open yet"
    elif slot.state is SlotState.OPEN:
        title += f" until {format_time(slot.closes_at, home.zone)}"
    elif cleared:
        title += f", {format_kwh(slot.volume_wh)} kWh traded"
    if not book.orders:
        print_line(f"{title}. No orders.")
        return
    rows = []
    for entry in (*_best_first(book, Side.BUY), *_best_first(book, Side.SELL)):
        order, price_micro = entry.order, mean_price_micro(entry.value_nano, entry.filled_wh)
        fill = [format_kwh(entry.filled_wh), "" if price_micro is None else format_price(price_micro)]
        notes = {"yours": order.peer == home.address, "firm": order.firm, "bilateral": order.counterparty}
        terms = [order.side, format_kwh(order.energy_wh), format_price(order.price_micro)]
        rows.append([*terms, *fill * cleared, entry.id, ", ".join(note for note in notes if notes[note])])
    headers = ["Side", "kWh", f"{home.currency}/kWh", *["Filled kWh", "At"] * cleared, "Order", ""]
    print_table(headers, rows, title)
