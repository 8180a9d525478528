"""What `buy`, `sell` and `orders import` share: the calls that place orders, and their report."""

from collections.abc import Sequence
from dataclasses import astuple

from feederbook_client import fields
from feederbook_client.household import Household
from feederbook_client.pending import PendingCommand
from feederbook_client.placing import Placed, Placement, batches, placed_by, placing_call
from feederbook_contracts import Side
from feederbook_contracts.chain import OrderRequest, Receipt
from feederbook_runtime.printing import format_price, print_warning

_TIMES_SHORTFALL_CAP = 2


def placing_command(home: Household, placements: Sequence[Placement], now: int) -> PendingCommand:
    """`now` is the time that words such as `next` were read against."""
    _warn_of_odd_price(home, placements)
    calls = [placing_call(home, batch) for batch in batches(placements)]
    orders = [(each.lock_nano, *astuple(each.request)) for each in placements]
    return PendingCommand(calls, {"now": now, "orders": orders})


def _warn_of_odd_price(home: Household, placements: Sequence[Placement]) -> None:
    """Tariffs are quoted in cents, and a bid of 25 for 0.25 can trade at the midpoint, near 12.50."""
    if not placements:
        return
    odd = max((each.request for each in placements), key=lambda request: abs(request.price_micro))
    cap_micro = home.market.slot(odd.slot).caps.shortfall_micro
    if 0 < _TIMES_SHORTFALL_CAP * cap_micro < abs(odd.price_micro):
        print_warning(
            f"A price of {format_price(odd.price_micro)} {home.currency} per kWh is far beyond this market's "
            f"highest shortfall price, {format_price(cap_micro)}. If you meant cents, cancel the order "
            "before its slot closes."
        )


def placed_in(home: Household, pending: PendingCommand, receipts: Sequence[Receipt]) -> list[Placed]:
    placements = [
        Placement(OrderRequest(slot, Side(side), *terms), lock_nano)
        for lock_nano, slot, side, *terms in pending.details["orders"]
    ]
    sent = zip(batches(placements), receipts, strict=True)
    return [placed for batch, receipt in sent for placed in placed_by(home, batch, receipt)]


def placed_fields(home: Household, placed: Sequence[Placed]) -> fields.Fields:
    orders = [
        {"id": str(each.id)}
        | fields.slot_fields(home, each.request.slot)
        | fields.order_fields(each.request)
        | fields.money_fields(lock=each.lock_nano)
        for each in placed
    ]
    return (
        fields.wallet_fields(home)
        | {"placed": len(placed), "orders": orders}
        | fields.money_fields(lock=sum(each.lock_nano for each in placed))
        | fields.balance_fields(home.peer().balance)
        | {"transactions": list(dict.fromkeys(f"0x{each.transaction.hex()}" for each in placed))}
    )
