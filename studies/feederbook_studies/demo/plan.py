"""What is to be traded, before any chain exists."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from feederbook_contracts import Order, Side
from feederbook_contracts.chain import Caps, Prices
from feederbook_oracle.grid import Grid, Load
from feederbook_oracle.market import Rules


@dataclass(frozen=True, slots=True)
class SlotPlan:
    base: tuple[Load, ...]
    actual_wh: Mapping[str, int] = field(default_factory=dict)
    """By order id, what its owner turns out to have or to need. An order not named keeps its promise."""

    def net_export_wh(self, order: Order, filled_wh: int) -> int:
        """What the meter sees of an order. Firm energy flows anyway, and the rest only if it was traded."""
        actual_wh = self.actual_wh.get(order.id, filled_wh)
        flowed_wh = actual_wh if order.firm else min(actual_wh, filled_wh)
        return flowed_wh if order.side is Side.SELL else -flowed_wh


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    grid: Grid
    rules: Rules
    caps: Caps
    prices: Prices
    slots: tuple[SlotPlan, ...]
    orders: tuple[tuple[int, Order], ...]
    """In the order in which they are placed, each with its slot's index. Peers go by name."""
    capacity_w: int
    firm_export_w: int = 0
