"""The types that every package shares: orders, trades and errors.

`units` converts amounts, and `widths` has the contract's ranges. The contract's bindings are in
`feederbook_contracts.chain`, which alone loads the Ethereum libraries.
"""

from feederbook_contracts.errors import FeederbookError, InputError
from feederbook_contracts.orders import Order, Phase, Side, Trade

__all__ = ["FeederbookError", "InputError", "Order", "Phase", "Side", "Trade"]
