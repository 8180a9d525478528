"""Readers of the files that users supply. Orders are here; see also `meters`, `prices` and `tariffs`."""

from feederbook_formats.orders import OrderFile, read_orders

__all__ = ["OrderFile", "read_orders"]
