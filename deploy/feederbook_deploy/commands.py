"""This package's commands, for the root command to list without importing them."""

from feederbook_runtime.catalogue import Command

_PANEL = "Run a market"

COMMANDS = (
    Command("init", "feederbook_deploy.starting:init", "Write a commented market.toml.", _PANEL),
    Command("deploy", "feederbook_deploy.starting:deploy", "Put the market on its chain.", _PANEL),
    Command(
        "operator", "feederbook_deploy.operator.command:app", "Admit peers; set roles and prices.", _PANEL
    ),
    Command("meter", "feederbook_deploy.meter.command:app", "Settle slots from meter readings.", _PANEL),
    Command(
        "sandbox",
        "feederbook_deploy.sandbox.command:app",
        "Run a whole market on this machine.",
        "Try it",
    ),
)
