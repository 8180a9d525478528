"""A run's comparison, for reading."""

import math
import shutil
import textwrap
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from feederbook_runtime.printing import counted, format_money, print_heading, print_line, print_table
from feederbook_studies.reports.writing import Tabled
from feederbook_studies.simulation.run.finished import RunInfo, Simulation
from feederbook_studies.simulation.summary.headline import headline_of

_WIDEST = 100
_HELD_BACK = ("checked", "curtailed")
_Columns = Mapping[str, tuple[str, Callable[[Any], str]]]


def _percent(share: float) -> str:
    return "-" if math.isnan(share) else f"{100 * share:.1f}"


_MONEY: _Columns = {
    "Bills": ("bills_nano", format_money),
    "Welfare": ("welfare_nano", format_money),
    "Operator keeps": ("operator_nano", format_money),
    "Traded kWh": ("traded_kwh", "{:.1f}".format),
    "Self-sufficient %": ("self_sufficiency", _percent),
}
_ENERGY: _Columns = {
    "Curtailed kWh": ("curtailed_kwh", "{:.1f}".format),
    "Share %": ("curtailed_share", _percent),
    "Worst home %": ("worst_curtailed_share", _percent),
    "Evenness": ("curtailment_evenness", "{:.2f}".format),
    "Losses kWh": ("loss_kwh", "{:.1f}".format),
    "Peak import kW": ("peak_import_kw", "{:.1f}".format),
}
_NETWORK: _Columns = {
    "Lowest pu": ("v_min_pu", "{:.4f}".format),
    "Highest pu": ("v_max_pu", "{:.4f}".format),
    "Unbalance %": ("max_unbalance_percent", "{:.2f}".format),
    "Loading %": ("max_loading_percent", "{:.1f}".format),
    "Slots past a limit": ("violated_slots", str),
}


def print_comparison(simulation: Simulation) -> None:
    about = simulation.about
    _print_wrapped(headline_of(simulation), print_heading)
    print_line()
    _print_wrapped(setting_of(about))
    for table in tables_of(simulation):
        print_line()
        print_table(*table)
    print_line()
    for line in footnotes_of(simulation):
        _print_wrapped(line)


def tables_of(simulation: Simulation) -> Iterator[Tabled]:
    about = simulation.about
    is_swept = len(about.variants) > 1
    if is_swept:
        yield ("Variant", "Has"), [(number, each.title) for number, each in enumerate(about.variants)], ""
    money = f"Money, in {about.currency}, and trade" if about.currency else "Money and trade"
    for title, columns in (
        (money, _MONEY),
        ("Curtailed PV, losses and peak", _ENERGY),
        ("The network", _NETWORK),
    ):
        keys = ["variant", "scheme"] if is_swept else ["scheme"]
        rows = [
            [*(row[key] for key in keys), *(written(row[name]) for name, written in columns.values())]
            for row in simulation.summary.to_dict("records")
        ]
        yield [*map(str.capitalize, keys), *columns], rows, title


def setting_of(about: RunInfo) -> str:
    """Describe what was simulated. What a sweep changes is left to the table of variants."""
    places = {f"{counted(each.homes, 'home')} on {each.grid}" for each in about.variants}
    periods = {f"{counted(each.days, 'day')} from {each.first_day}" for each in about.variants}
    on_chain = about.on_chain and any(each.checked for each in about.schemes)
    parts = [
        *(places if len(places) == 1 else ()),
        *(periods if len(periods) == 1 else ()),
        "through the contract" if on_chain else "off chain",
    ]
    drawn = " Some or all of the homes and devices are synthetic." if about.synthetic else ""
    return f"{about.name}: {', '.join(parts)}.{drawn}"


def footnotes_of(simulation: Simulation) -> list[str]:
    about, summary, notes = simulation.about, simulation.summary, []
    if len(stated := {each.limits for each in about.variants}) == 1:
        limits = stated.pop()
        notes.append(
            f"The limits are {limits.v_min_pu:g} to {limits.v_max_pu:g} pu, "
            f"{limits.max_unbalance_percent:g}% unbalance and {limits.max_loading_percent:g}% loading."
        )
    if (summary["bills_nano"] < 0).any():
        notes.append("A bill below zero is income.")
    if summary["curtailed_kwh"].any():
        notes.append("Evenness is 1 when every home with PV loses the same share of it.")
    paragraphs = [" ".join(notes)] if notes else []
    broken = set(summary.loc[summary["violated_slots"] > 0, "scheme"])
    if any(each.limited and each.title in broken for each in about.schemes):
        paragraphs.append(
            "Export limits rest on recent readings, and hold back only controlled export. Demand, homes "
            "without a limit, or a day unlike the recent ones can still break a limit of the network."
        )
    if trusting := [each.title for each in about.schemes if each.checked and each.unsold in _HELD_BACK]:
        paragraphs.append(
            f"Under {', '.join(trusting)}, the market clears on the homes' own forecasts, and homes are "
            "assumed to hold back unsold export as told. Remove unsold to run the live method."
        )
    return paragraphs


def _print_wrapped(text: str, printer: Callable[[str], None] = print_line) -> None:
    width = min(shutil.get_terminal_size().columns, _WIDEST)
    for line in textwrap.wrap(text, width, break_on_hyphens=False, break_long_words=False):
        printer(line)
