"""Who is limited, when and by what: in words and tables, for the terminal and the report alike."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from feederbook_formats.base_case import Customer, ExportLimit
from feederbook_formats.members import W_PER_KW
from feederbook_formats.times.local_time import clock_text
from feederbook_oracle.grid import Limit, Reading
from feederbook_runtime.printing import counted, print_line, print_table
from feederbook_studies.limits.day import PlannedDay
from feederbook_studies.reports.writing import Tabled

DEFAULTS = "A device that hears nothing falls back to its default, which holds all day."
_SPANS_SHOWN, _NAMES_SHOWN = 3, 8
_GROUP_W = 500


@dataclass(frozen=True, slots=True)
class Home:
    """A controlled connection's day."""

    customer: Customer
    limits_w: tuple[int, ...]
    """One for each slot."""
    default_w: int
    causes: dict[int, Reading]
    """What holds it below all that it can export, by the index of each slot where something does."""

    @property
    def main_cause(self) -> str:
        return Counter(map(cause_text, self.causes.values())).most_common(1)[0][0]


class Figures(NamedTuple):
    controlled: int
    limited: int
    """The connections that are limited in some slot."""
    limited_slots: int
    lowest_limit_kw: float | None


def cause_of(limit: ExportLimit) -> Reading | None:
    if (by := limit.limited_by) is None:
        return None
    return Reading(Limit(by.limit), by.value, by.allowed, by.violated, by.bus, by.branch, by.phase)


def cause_text(cause: Reading) -> str:
    return f"{cause.quantity} at {cause.place}"


def controlled_homes(day: PlannedDay) -> list[Home]:
    """In the order of their names, with numbers in them counted as numbers."""
    by_peer: dict[str, list[ExportLimit]] = defaultdict(list)
    for slot in day.limits.slots:
        for limit in slot.limits:
            by_peer[limit.peer].append(limit)
    customers = {each.peer: each for each in day.limits.customers}
    homes = [
        Home(
            customers[default.peer],
            tuple(each.export_w for each in by_peer[default.peer]),
            default.export_w,
            {at: cause for at, each in enumerate(by_peer[default.peer]) if (cause := cause_of(each))},
        )
        for default in day.limits.defaults
    ]
    return sorted(homes, key=lambda home: _natural(home.customer.label))


def _natural(name: str) -> list[str]:
    parts = ("".join(run) for _, run in groupby(name.casefold(), str.isdecimal))
    return [part.zfill(20) if part.isdecimal() else part for part in parts]


def figures_of(homes: Sequence[Home]) -> Figures:
    limited = [home for home in homes if home.causes]
    lowest_kw = min((min(home.limits_w) / W_PER_KW for home in limited), default=None)
    return Figures(len(homes), len(limited), len({at for home in limited for at in home.causes}), lowest_kw)


def headline_of(day: PlannedDay, homes: Sequence[Home]) -> str:
    limited = [home for home in homes if home.causes]
    if not homes:
        return f"No connection is controlled, so {day.date} has no export limits."
    of_all = counted(len(homes), "controlled connection")
    if not limited:
        return f"On {day.date}, nothing limits the {of_all}."
    slots = {at for home in limited for at in home.causes}
    when = "all day" if len(slots) == len(day.limits.slots) else f"during {_spans(day, slots)}"
    verb = "is" if len(limited) == 1 else "are"
    return f"On {day.date}, {len(limited)} of {of_all} {verb} limited, {when} ({day.zone})."


def causes_table(day: PlannedDay, homes: Sequence[Home]) -> Tabled:
    """A row for each kind of limit and phase, with the place where it binds most often."""
    found: dict[tuple[Limit, str], list[tuple[Home, int]]] = defaultdict(list)
    for home in homes:
        for at, cause in home.causes.items():
            found[cause.limit, cause.phase or ""].append((home, at))
    rows = []
    for held in sorted(found.values(), key=len, reverse=True):
        (text, _), *others = Counter(cause_text(home.causes[at]) for home, at in held).most_common()
        rows.append(
            [
                text + f", and {counted(len(others), 'other place')}" * bool(others),
                _spans(day, {at for _, at in held}),
                len({home.customer.peer for home, _ in held}),
                kw_text(min(home.limits_w[at] for home, at in held)),
            ]
        )
    return ["Limited by", "When", "Peers", "Lowest kW"], rows, "What limits export"


def groups_table(day: PlannedDay, homes: Sequence[Home]) -> Tabled:
    """Fair limits are often alike, so peers with one cause and much the same lowest limit share a row."""
    groups: dict[tuple[float, str], list[Home]] = defaultdict(list)
    for home in homes:
        causes = Counter(each.quantity for each in home.causes.values()).most_common(1)
        groups[(min(home.limits_w) // _GROUP_W, causes[0][0]) if causes else (math.inf, "")].append(home)
    rows = []
    for (_, cause), group in sorted(groups.items()):
        names, more = [home.customer.label for home in group], len(group) - _NAMES_SHOWN
        rows.append(
            [
                ", ".join(names[:_NAMES_SHOWN]) + f" and {more} more" * (more > 0),
                _spans(day, {at for home in group for at in home.causes}),
                cause,
                _range_text([min(home.limits_w) for home in group]),
                _range_text([home.default_w for home in group]),
            ]
        )
    return ["Peers", "Limited", "Mostly by", "Lowest kW", "Default kW"], rows, "Who is limited"


def _range_text(powers_w: Sequence[int]) -> str:
    return "–".join(dict.fromkeys((kw_text(min(powers_w)), kw_text(max(powers_w)))))


def homes_table(day: PlannedDay, homes: Sequence[Home]) -> Tabled:
    names = day.setup.grid.circuit(day.setup.model).bus_names
    rows = [
        [
            home.customer.label,
            f"{names.get(home.customer.bus, home.customer.bus)}, {home.customer.phase}",
            f"{home.customer.export_kw:.2f}",
            kw_text(min(home.limits_w)),
            kw_text(home.default_w),
            _spans(day, home.causes),
            home.main_cause if home.causes else "",
        ]
        for home in homes
    ]
    headers = ["Peer", "Bus, phase", "Can export (kW)", "Lowest (kW)", "Default (kW)", "Limited", "Mostly by"]
    return headers, rows, "Each controlled connection"


def kw_text(power_w: int) -> str:
    """Down, never to nearest: the figure that is shown must be allowed."""
    return f"{power_w // 10 / 100:.2f}"


def _spans(day: PlannedDay, indices: Iterable[int]) -> str:
    """These slots as times on the clock, such as "09:00–11:30, 12:00–15:00"."""
    slots, ordered = day.limits.slots, sorted(indices)
    if len(ordered) in (0, len(slots)):
        return "all day" if ordered else "never"
    runs = [[at for _, at in run] for _, run in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0])]

    def span(first: int, last: int) -> str:
        end = clock_text(slots[last + 1].start, day.zone) if last + 1 < len(slots) else "24:00"
        return f"{clock_text(slots[first].start, day.zone)}–{end}"

    if len(runs) > _SPANS_SHOWN:
        return f"parts of {span(ordered[0], ordered[-1])}"
    return ", ".join(span(run[0], run[-1]) for run in runs)


def print_limits(day: PlannedDay) -> None:
    homes = controlled_homes(day)
    print_line(headline_of(day, homes))
    if day.published:
        print_line("The oracle has published these limits. A seller's rises by what the auction accepts.")
    if not homes:
        return
    for table in causes_table(day, homes), groups_table(day, homes):
        if table[1]:
            print_line()
            print_table(*table)
    print_line()
    print_line(DEFAULTS)
    print_line("For each peer's own hours, add --report. For each slot's limits, add --json.")
