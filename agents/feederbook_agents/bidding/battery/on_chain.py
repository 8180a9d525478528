"""Trading a community battery on the contract."""

from collections.abc import Callable
from typing import Any

from feederbook_agents.bidding.battery.trader import CommunityBattery
from feederbook_client.household import Household, OrderState, Signer
from feederbook_client.placing import check_orders, not_yet_placed, place_orders, request_of
from feederbook_contracts import InputError


def trade_battery(
    battery: CommunityBattery, home: Household, signer: Signer, save: Callable[[dict[str, Any]], object]
) -> None:
    """Record the battery's new results, and place its order for the next slot to close.

    Call it at least once in each slot. `home` is the battery's wallet, and `signer` sends its transactions.
    `save` gets the battery's state before anything is sent, so a restart from that state places nothing
    twice.

    Raises `InputError` if the battery's `parameters` are not the market's, or its `fee_micro` is below the
    market's cap.
    """
    market = home.market
    if battery.parameters != market.parameters:
        raise InputError("The battery has another market's timetable. Give it parameters=market.parameters.")
    slot = market.open_slots().start
    if (cap_micro := market.slot(slot).caps.fee_micro) > battery.fee_micro:
        raise InputError(
            f"The market's fees reach {cap_micro} micro a kWh, and the battery allows for "
            f"{battery.fee_micro}, so it could sell below cost. Give it fee_micro={cap_micro}."
        )
    _record_results(battery, home, slot)
    request = battery.order(slot)
    save(battery.state())
    if request and not_yet_placed(home, [request]):
        list(place_orders(home, signer, check_orders(home, [request])))


def _record_results(battery: CommunityBattery, home: Household, first_open: int) -> None:
    for request in battery.waiting:
        if (slot := request.slot) >= first_open:
            break
        orders = home.orders(range(slot, slot + 1))
        own = next(
            (each for each in orders if request_of(each) == request and not each.placed.cancelled), None
        )
        if own is None or own.state is OrderState.VOIDED:
            battery.record(slot, 0, 0)
        elif own.slot.state.has_result:
            placed, prices = own.placed, [trade.price_micro for trade in home.market.trades(own.slot)]
            # A rebate may shrink at payout, so none is counted on.
            battery.record(slot, placed.filled_wh, placed.value_nano + max(placed.fee_nano, 0), prices)
