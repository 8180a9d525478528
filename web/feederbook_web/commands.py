"""This package's commands, for the root command to list without importing them."""

from feederbook_formats.catalogue import Command

COMMANDS: tuple[Command, ...] = ()
