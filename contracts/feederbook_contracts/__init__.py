"""The words that every package shares. The bindings are in `feederbook_contracts.chain`."""

from feederbook_contracts.errors import FeederbookError, InputError
from feederbook_contracts.orders import Order, Phase, Side, Trade

__all__ = ["FeederbookError", "InputError", "Order", "Phase", "Side", "Trade"]
