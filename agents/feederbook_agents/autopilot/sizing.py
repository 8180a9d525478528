"""How much energy to order in a slot, and what an order counts for in the day's budget.

Orders are sized by the newsvendor rule. A further Wh gains if the home delivers or uses it, and pays an
imbalance price if not, so the order stops at the forecast's quantile where the two balance.
"""

from feederbook_agents.autopilot.forecast import Forecast
from feederbook_agents.autopilot.state import SlotPlan
from feederbook_agents.bidding import Band
from feederbook_client.household import OrderState, OwnOrder
from feederbook_contracts import Side
from feederbook_contracts.chain import Prices


def order_size(forecast: Forecast, plan: SlotPlan, prices: Prices, slot_seconds: int) -> tuple[Side, int]:
    """Return the side, and the Wh that the home is likely enough to deliver or use, which may be zero."""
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
    """Return how likely the last Wh of an order must be to flow, for it to break even.

    The trade's price is taken to be the middle of the band. The result is at least a half.
    """
    gain = band.width_micro / 2
    price = band.feed_in_micro + gain
    loss = price - prices.surplus_micro if side is Side.BUY else prices.shortfall_micro - price
    return max(loss, gain) / (max(loss, gain) + gain)


def worst_cost_nano(own: OwnOrder) -> int:
    """Return the most that an order can still cost: its lock, or once cleared, the lock of its fill."""
    if own.state in (OrderState.CANCELLED, OrderState.VOIDED):
        return 0
    if not own.slot.state.has_result:
        return own.lock_nano
    return own.slot.caps.lock_nano(own.placed.order.side, own.placed.filled_wh, own.placed.order.price_micro)
