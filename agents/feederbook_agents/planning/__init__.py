"""One home's cheapest schedule, and its orders."""

from feederbook_agents.planning.baseline import unplanned
from feederbook_agents.planning.hems import plan_home
from feederbook_agents.planning.orders import PlannedOrder, orders_of, write_orders

__all__ = ["PlannedOrder", "orders_of", "plan_home", "unplanned", "write_orders"]
