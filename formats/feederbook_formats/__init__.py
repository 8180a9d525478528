"""The files that people bring."""

from feederbook_formats.orders import OrderFile, read_orders

__all__ = ["OrderFile", "read_orders"]
