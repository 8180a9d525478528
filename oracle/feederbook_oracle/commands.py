"""This package's commands, for the root command to list without importing them."""

from feederbook_runtime.catalogue import Command

COMMANDS = (
    Command(
        "oracle", "feederbook_oracle.service.command:app", "Run the oracle, or see how it is.", "Run a market"
    ),
    Command(
        "audit", "feederbook_oracle.audit.command:audit", "Check the oracle's work on a slot.", "Run a market"
    ),
)
