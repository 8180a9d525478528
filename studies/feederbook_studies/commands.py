"""This package's commands, for the root command to list without importing them."""

from feederbook_runtime.catalogue import Command

_PANEL = "Study a feeder"

COMMANDS = (
    Command("demo", "feederbook_studies.demo.command:demo", "Trade a day on a real feeder.", "Try it"),
    Command(
        "clear", "feederbook_studies.clear.command:clear", "Clear one slot's orders, with no chain.", _PANEL
    ),
    Command(
        "headroom",
        "feederbook_studies.headroom.command:headroom",
        "Show how much more each connection may export or import.",
        _PANEL,
    ),
    Command(
        "limits",
        "feederbook_studies.limits.command:limits",
        "Work out a day's export limits from recent meter readings.",
        _PANEL,
    ),
    Command(
        "inspect",
        "feederbook_studies.inspecting.command:app",
        "Show how a meter, price or grid file is read.",
        _PANEL,
    ),
    Command(
        "simulate",
        "feederbook_studies.simulation.command:simulate",
        "Simulate a market before opening it.",
        _PANEL,
    ),
    Command("study", "feederbook_studies.papers.command:study", "Rerun a paper's study.", _PANEL),
)
