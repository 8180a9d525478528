"""How much to promise in a slot, and what an order counts for in the day's budget."""

from feederbook_agents.autopilot.forecast import Forecast
from feederbook_agents.autopilot.state import SlotPlan
from feederbook_agents.bidding import Band
from feederbook_client.household import OrderState, OwnOrder
from feederbook_contracts import Side
from feederbook_contracts.chain import Prices


def order_size(forecast: Forecast, plan: SlotPlan, prices: Prices, slot_seconds: int) -> tuple[Side, int]:
    """The side, and the Wh that the home is likely enough to deliver or use. That may be none."""
    side = Side.BUY if forecast.median_kw + plan.added_kw > 0 else Side.SELL
    if not plan.band.width_micro:
        return side, 0
    sure = confidence(side, plan.band, prices)
    if side is Side.BUY:
        power_kw = forecast.quantile_kw(1 - sure) + plan.added_kw
    else:
        power_kw = -(forecast.quantile_kw(sure) + plan.added_kw)
    return side, max(0, int(round(power_kw * 1000 * slot_seconds / 3600, 3)))


def confidence(side: Side, band: Band, prices: Prices) -> float:
    """The chance of keeping a promise at which its last Wh breaks even mid-band, and at least a half."""
    gain = band.width_micro / 2
    price = band.feed_in_micro + gain
    loss = price - prices.surplus_micro if side is Side.BUY else prices.shortfall_micro - price
    return max(loss, gain) / (max(loss, gain) + gain)


def worst_cost_nano(own: OwnOrder) -> int:
    """Its lock, until the slot's result is known. From then on, only what was filled can cost anything."""
    if own.state in (OrderState.CANCELLED, OrderState.VOIDED):
        return 0
    if not own.slot.state.has_result:
        return own.lock_nano
    return own.slot.caps.lock_nano(own.placed.order.side, own.placed.filled_wh, own.placed.order.price_micro)
