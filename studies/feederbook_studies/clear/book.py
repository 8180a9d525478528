"""A user's orders file, checked against a user's grid."""

from pathlib import Path

from feederbook_contracts import InputError, Phase
from feederbook_formats import OrderFile, read_orders
from feederbook_oracle.grid import Grid, Model
from feederbook_oracle.market.slot import default_model
from feederbook_runtime.printing import print_warning


def read_book(
    path: Path, grid: Grid, model: Model | None, encoding: str | None = None
) -> tuple[OrderFile, Model]:
    """The orders and the model to clear them under. An order that the grid cannot take names its row."""
    book = read_orders(path, encoding)
    peers = {order.peer for order in book.orders}
    for order in book.orders:
        if order.counterparty is not None and order.counterparty not in peers:
            print_warning(
                f"{book.place(order.id)}: counterparty {order.counterparty} has no order in this file."
            )
        try:
            grid.bus(order.bus)
        except InputError as error:
            raise InputError(f"{book.place(order.id)}: {error}") from None
    chosen = model or default_model(grid, (), book.orders)
    try:
        grid.circuit(chosen)
    except InputError as error:
        single = next((order for order in book.orders if order.phase != Phase.ABC), None)
        if model or not single:
            raise
        raise InputError(
            f"{book.place(single.id)}: an order on phase {single.phase} needs the three-phase model. {error}"
        ) from None
    return book, chosen
