"""This package's commands, for the root command to list without importing them."""

from feederbook_runtime.catalogue import Command

_PANEL = "Plan and automate"

COMMANDS = (
    Command("plan", "feederbook_agents.planning.command:plan", "Find a home's cheapest schedule.", _PANEL),
    Command(
        "autopilot", "feederbook_agents.autopilot.command:autopilot", "Let a home trade by itself.", _PANEL
    ),
    Command(
        "community", "feederbook_agents.community.command:community", "Plan a day for many homes.", _PANEL
    ),
)
