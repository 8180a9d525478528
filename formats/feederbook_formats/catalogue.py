"""The import path under which other packages' commands know `Command`."""

from feederbook_runtime.catalogue import ENTRY_POINT_GROUP, Command

__all__ = ["ENTRY_POINT_GROUP", "Command"]
