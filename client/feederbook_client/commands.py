"""The catalogue type, for the packages that stand above the client."""

from feederbook_formats.catalogue import Command

__all__ = ["Command"]
