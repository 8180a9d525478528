"""A meter under which every home delivers exactly what it contracted."""

from collections.abc import Iterable

from feederbook_contracts.chain import Market, Sender, Slot, SlotState


def report_as_contracted(market: Market, meter: Sender, slots: Iterable[Slot]) -> None:
    """Submits the readings of those slots that are delivered and wait for them.

    Nothing goes to the meter's log. These readings hold no household's own use, so a base case made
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
            meter.send_all(market.calls.submit_readings(book, book.contracted_wh()))
