"""A finished run as a report."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from feederbook_oracle.market.mechanism import MECHANISMS
from feederbook_runtime.plots import Plot
from feederbook_runtime.printing import format_money
from feederbook_studies.reports.explanations import PER_UNIT
from feederbook_studies.simulation.report.feeder_map import day_on_map, most_strained
from feederbook_studies.simulation.run.finished import Simulation
from feederbook_studies.simulation.scenario.reading import Scenario
from feederbook_studies.simulation.schemes import Scheme
from feederbook_studies.simulation.summary.headline import finding_of, ranked_schemes
from feederbook_studies.simulation.summary.plots import plots_of
from feederbook_studies.simulation.summary.printing import footnotes_of, setting_of, tables_of
from feederbook_web.plots.market import SlotTotals, energy_plot, prices_plot
from feederbook_web.report.content import Report, Section, Stat, Table

_SCHEMES = {
    "unchecked": "The market matches by price and accepts every match. Nothing protects the network.",
    "limits": "No market. Each home's export is held to a limit, set the day before from recent readings.",
    "no-market": "Homes deal with their retailer alone. Nothing protects the network.",
    "export-cap": "No market. Each home exports {cap:g} kW at most.",
    "tripping": "No market. Inverters above the voltage limit shut down for the slot.",
    "droop": "No market. Exporting homes give up equal energy until the voltage limit holds.",
}
_UNSOLD = {
    "limited": "It clears on top of export limits, which a sale raises, as on a live market.",
    "checked": "Export that no neighbour buys flows as far as the network still carries it.",
    "exported": "Export that no neighbour buys flows with no check.",
    "curtailed": "Export that no neighbour buys is held back, unless it is firm.",
}
_ASSUMED = (
    "The homes plan and bid, and the market clears, with the code that runs live. "
    "An exact power flow of each slot then measures what occurred.",
    "A home plans each day once, on its forecast and its retail tariff. Its battery and car follow that "
    "plan, and do not answer to the market's prices. Only a flexible car charges when it has bought.",
    "Export limits and the market's check rest on readings up to two days before, or on forecasts where a "
    "scheme sets unsold. A day unlike those can carry the feeder past a limit.",
    "Power is constant within a slot, so shorter peaks are not seen. Inverters have no reactive control.",
    "Every scheme has the same homes, weather and forecast errors. Every home has the money for its "
    "orders, and every meter reports. Gas and the costs of devices are not in the bills.",
)
_ON_THE_MAP = (
    "The map shows what occurred, with the load and sun that really came. "
    "Unchecked is the same slot with no solar energy held back."
)
_MAX_BARS = 200


def report_of(scenario: Scenario, simulation: Simulation) -> Report:
    about, schemes = simulation.about, ranked_schemes(simulation)
    variant, day, step = most_strained(simulation)
    headline, lead = finding_of(simulation)
    plots = {each.name: each for each in plots_of(simulation, variant)}
    if (simulation.slots["unbalance_percent"] < 0.005).all():
        del plots["unbalance"]
    swept = [plots.pop(name) for name in list(plots) if name.startswith("sweep-")]
    homes = [plots.pop(name) for name in ("bills", "curtailment")]
    at = f", at {about.variants[variant].title}" * bool(swept)

    caveats = [f"This is a simulation: {setting_of(about).removeprefix(f'{about.name}: ')}"]
    caveats += ["A bill below zero is income."] * bool((simulation.summary["bills_nano"] < 0).any())
    if swept:
        caveats.append(f"The key figures, the plots over time and the map are of the most strained case{at}.")
    return Report(
        subject=about.name,
        headline=headline,
        lead=lead,
        stats=_stats(simulation, variant, schemes[:2]),
        caveats=[" ".join(caveats)],
        sections=[
            Section("What was compared", tables=[_schemes_table(about.schemes)]),
            Section("Across the sweep", plots=swept),
            Section("The network", plots=list(plots.values())),
            Section("The homes", plots=homes),
            Section(
                f"The market under {schemes[0].title}{at}", plots=_market(simulation, variant, schemes[0])
            ),
            Section(
                f"The most strained day under {schemes[0].title}{at}",
                [_ON_THE_MAP],
                occurred=True,
                feeder=day_on_map(
                    scenario.variants[variant].world(), simulation, schemes[0], variant, day, step
                ),
            ),
            Section(
                "All the figures",
                tables=[Table(*each) for each in tables_of(simulation)],
                notes=[*footnotes_of(simulation), PER_UNIT],
            ),
        ],
        method=[setting_of(about), *about.notes, *_ASSUMED],
    )


def _stats(simulation: Simulation, variant: int, schemes: list[Scheme]) -> list[Stat]:
    """The key figures of the main scheme, each with that of the scheme it is compared with."""
    rows = simulation.summary.to_dict("records")
    places = {row["scheme"]: at for at, row in enumerate(rows) if row["variant"] == variant}
    own, *others = (places[each.title] for each in schemes)
    slots = len(_slots(simulation, variant, schemes[0]))
    figures: list[tuple[str, str, Callable[[Any], str], str]] = [
        ("The homes' bills", "bills_nano", format_money, simulation.about.currency),
        ("Traded", "traded_kwh", "{:.1f}".format, "kWh"),
        ("Solar energy curtailed", "curtailed_kwh", "{:.1f}".format, "kWh"),
        ("Highest voltage", "v_max_pu", "{:.4f}".format, "pu"),
        ("Past a limit", "violated_slots", str, f"of {slots} slots"),
    ]
    return [
        Stat(
            label,
            f"summary.{own}.{key}",
            rows[own][key],
            written(rows[own][key]),
            unit,
            "\n".join(
                [
                    f"under {schemes[0].title}",
                    *(f"{rows[x]['scheme']}: {written(rows[x][key])}" for x in others),
                ]
            ),
        )
        for label, key, written, unit in figures
    ]


def _schemes_table(schemes: tuple[Scheme, ...]) -> Table:
    def told(scheme: Scheme) -> str:
        words = (
            MECHANISMS[scheme.name].description
            if scheme.checked
            else _SCHEMES[scheme.name].format(cap=scheme.export_cap_kw)
        )
        return f"{words} {_UNSOLD[scheme.unsold]}" if scheme.checked else words

    return Table(["Scheme", "How the feeder is run"], [(each.title, told(each)) for each in schemes])


def _slots(simulation: Simulation, variant: int, scheme: Scheme) -> pd.DataFrame:
    slots = simulation.slots
    return slots[(slots["variant"] == variant) & (slots["scheme"] == scheme.title)]


def _market(simulation: Simulation, variant: int, scheme: Scheme) -> list[Plot]:
    """By slot, or by day where the slots would be too many bars to see."""
    slots, trades = _slots(simulation, variant, scheme), simulation.trades
    trades = trades[(trades["variant"] == variant) & (trades["scheme"] == scheme.title)]
    if trades.empty:
        return []
    by_day = len(slots) > _MAX_BARS and slots["day"].nunique() > 1
    when = slots["day"] + 1 if by_day else slots["hours"].cumsum() - slots["hours"]
    sums = (
        trades.merge(slots[["day", "step"]].assign(when=when))
        .assign(
            value_nano=lambda each: each["accepted_wh"] * each["price_micro"],
            fee_nano=lambda each: each["buyer_fee_nano"] + each["seller_fee_nano"],
        )
        .groupby("when")[["matched_wh", "accepted_wh", "value_nano", "fee_nano"]]
        .sum()
        .reindex(when.unique(), fill_value=0)
    )
    totals = [
        SlotTotals(at, matched_wh, accepted_wh, value_nano / accepted_wh if accepted_wh else None, fee_nano)
        for at, matched_wh, accepted_wh, value_nano, fee_nano in sums.itertuples(name=None)
    ]
    across = "Day" if by_day else "Time from the start (h)"
    energy = energy_plot(totals, across)
    return [
        replace(energy, y_label="Energy per day (kWh)") if by_day else energy,
        prices_plot(totals, simulation.about.currency or "money", across),
    ]
