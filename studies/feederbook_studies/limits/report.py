"""A day's limits as a report."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median

from feederbook_formats.members import W_PER_KW
from feederbook_formats.times.local_time import clock_text
from feederbook_oracle.decision.history import DAY_SECONDS, HISTORY_DAYS
from feederbook_oracle.grid import Reading
from feederbook_runtime.plots import Plot, Series
from feederbook_studies.limits import summary
from feederbook_studies.limits.day import PlannedDay
from feederbook_studies.limits.summary import Home
from feederbook_studies.reports.explanations import PER_UNIT, describe_limits
from feederbook_web.report.content import Report, Section, Stat, Table


def report_of(day: PlannedDay) -> Report:
    homes, setup = summary.controlled_homes(day), day.setup
    limits = replace(setup.rules.limits, max_current_rise_percent=None)
    return Report(
        subject=f"Export limits on {Path(setup.grid.name).name}",
        headline=summary.headline_of(day, homes),
        lead="A limit is the most that a connection may export, in kW at its meter. It curtails a home only "
        "while the home has more than that to spare.",
        stats=_stats(day, homes),
        sections=_sections(day, homes) if homes else [],
        method=[
            "Each slot is checked in several scenarios: every connection's readings at that time of day on "
            f"recent days, at most {HISTORY_DAYS} days back. A connection with too few readings is taken to "
            "export all that it can.",
            "Export limits are max-min fair: none could rise without lowering one that is no higher. They "
            "hold in every scenario, with a margin.",
            f"An exact power flow checks the network. {describe_limits(limits, setup.model)} {PER_UNIT}",
            f"Draws run at a power factor of {setup.power_factor:g}, and exports at 1. Power is constant "
            f"within a slot of {day.limits.slot_seconds / 60:g} minutes.",
            summary.DEFAULTS,
            "These are the export limits before the auction, where an accepted ask raises its seller's.",
            *setup.grid.warnings,
        ],
        caveats=day.doubts,
    )


def _stats(day: PlannedDay, homes: Sequence[Home]) -> list[Stat]:
    controlled, limited, slots, lowest_kw = summary.figures_of(homes)
    stats = [
        Stat("Connections limited", "limited", limited, str(limited), note=f"of {controlled} controlled"),
        Stat("Slots with a limit", "limited_slots", slots, str(slots), note=f"of {len(day.limits.slots)}"),
    ]
    if lowest_kw is not None:
        text = summary.kw_text(round(lowest_kw * W_PER_KW))
        stats.append(Stat("Lowest limit", "lowest_limit_kw", lowest_kw, text, "kW"))
    return stats


def _sections(day: PlannedDay, homes: Sequence[Home]) -> list[Section]:
    limited = [home for home in homes if home.causes]
    return [
        Section(
            "Who is limited, when and by what",
            plots=[_who_plot(day, limited)] if limited else [],
            tables=[Table(*summary.causes_table(day, homes))] if limited else [],
        ),
        Section(
            "Through the day",
            plots=[_day_plot(day, homes), _count_plot(day, limited)][: 1 + bool(limited)],
            notes=["Where nothing limits a connection, its limit is all that it can export."],
        ),
        Section("Connection by connection", tables=[Table(*summary.homes_table(day, homes))]),
    ]


def _hours(day: PlannedDay) -> tuple[list[float], str]:
    """Each slot's start and the day's end, in hours since midnight, with the label of that axis."""
    slots = day.limits.slots
    seconds = [at * day.limits.slot_seconds for at in range(len(slots) + 1)]
    is_plain = seconds[-1] == DAY_SECONDS and clock_text(slots[0].start, day.zone) == "00:00"
    return [each / 3600 for each in seconds], "Time of day (h)" if is_plain else "Hours since midnight"


def _kind(cause: Reading) -> str:
    return f"{cause.quantity} on phase {cause.phase}" if cause.phase else cause.quantity


def _who_plot(day: PlannedDay, limited: Sequence[Home]) -> Plot:
    hours, label = _hours(day)
    marks: dict[str, list[tuple[str, float]]] = defaultdict(list)
    for home in sorted(limited, key=lambda home: (home.customer.phase, -len(home.causes))):
        for at, cause in home.causes.items():
            marks[_kind(cause)].append((home.customer.label, (hours[at] + hours[at + 1]) / 2))
    series = [
        Series(kind.capitalize(), [name for name, _ in each], [hour for _, hour in each], "points")
        for kind, each in sorted(marks.items())
    ]
    title = "Slots in which a connection is limited" + (f" by {next(iter(marks))}" if len(marks) == 1 else "")
    return Plot("who", title, "Connection", label, series)


def _day_plot(day: PlannedDay, homes: Sequence[Home]) -> Plot:
    hours, label = _hours(day)
    by_slot = list(zip(*(home.limits_w for home in homes), strict=True))
    by_slot.append(by_slot[-1])
    series = [
        Series(name, hours, [each / W_PER_KW for each in powers_w], "steps")
        for name, powers_w in (
            ("Lowest", map(min, by_slot)),
            ("Median", map(median, by_slot)),
            ("Highest", map(max, by_slot)),
        )
    ]
    default = {"Lowest default": min(home.default_w for home in homes) / W_PER_KW}
    return Plot("limits", "The connections' limits", label, "Export limit (kW)", series, default)


def _count_plot(day: PlannedDay, limited: Sequence[Home]) -> Plot:
    hours, label = _hours(day)
    counts: dict[str, list[int]] = defaultdict(lambda: [0] * len(day.limits.slots))
    for home in limited:
        for at, cause in home.causes.items():
            counts[_kind(cause)][at] += 1
    series = [
        Series(name.capitalize(), hours, [*each, each[-1]], "steps") for name, each in sorted(counts.items())
    ]
    return Plot("limited", "How many are limited", label, "Connections", series)
