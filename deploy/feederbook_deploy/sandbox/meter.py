"""A meter under which every home delivers exactly what it contracted."""

from feederbook_contracts.chain import Market, Sender, SlotState


def report_as_contracted(market: Market, meter: Sender) -> None:
    """Submits the readings of every delivered slot that waits for them.

    Nothing goes to the meter's log. These readings hold no household's own use, so a base case made
    from them would be an empty feeder; without them, the oracle keeps to the grid's own loads.
    """
    head = market.node.block()
    delivered = range(market.deployment.first_slot, market.parameters.slot_at(head.timestamp))
    slots = [market.slot(n, head.number) for n in market.slots(delivered, unfinished=True, block=head.number)]
    books = [
        market.book(slot.number, head.number)
        for slot in slots
        if slot.state is SlotState.CLEARED and slot.readings_due and head.timestamp < slot.meter_deadline
    ]
    # The operator may have given the role to another wallet, to try `meter submit`.
    if books and market.roles().meter == meter.address:
        for book in books:
            meter.send_all(market.calls.submit_readings(book, book.contracted_wh()))
