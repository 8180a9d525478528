"""The sandbox's meter. Unless it is given readings, every home delivers exactly what it contracted."""

from collections.abc import Callable, Iterable, Mapping

from feederbook_contracts.chain import Book, Market, Sender, Slot, SlotState

Readings = Callable[[Book], Mapping[str, int]]
"""From a delivered slot's book to each peer's net export in Wh, by address."""


def report(market: Market, meter: Sender, slots: Iterable[Slot], readings: Readings) -> None:
    """Submits the readings of those slots that are delivered and wait for them.

    Nothing goes to the meter's log. Contracted readings hold no household's own use, so a base case made
    from them would be an empty feeder; without them, the oracle keeps to the grid's own loads.
    """
    now = market.node.block().timestamp
    books = [
        market.book(slot.number)
        for slot in slots
        if slot.state is SlotState.CLEARED and slot.readings_due and slot.ends_at <= now < slot.meter_deadline
    ]
    # The operator may have given the role to another wallet, to try `meter submit`.
    if books and market.roles().meter == meter.address:
        for book in books:
            meter.send_all(market.calls.submit_readings(book, readings(book)))
