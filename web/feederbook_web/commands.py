"""This package's commands, for the root command to list without importing them."""

from feederbook_runtime.catalogue import Command

COMMANDS = (
    Command(
        "dashboard", "feederbook_web.command:dashboard", "Watch the market in a browser.", "Run a market"
    ),
)
