"""The figures of `continuous-auction`, from the simulation's tables, and the paper's beside them."""

import pandas as pd

from feederbook_contracts.units import NANO_PER_UNIT, WH_PER_KWH
from feederbook_studies.papers.study import Finding, KeyFinding
from feederbook_studies.simulation.results.totals import Results

FIRST, SECOND, ALONE = "scenario-1", "scenario-2", "no-market"
CURTAILING = "export-cap", "tripping", "droop"

Figures = dict[str, dict[str, float]]
"""By scheme, then by name."""

_OF_THE_SUMMARY = "traded_kwh", "curtailed_kwh", "v_min_pu", "v_max_pu", "violated_slots"
_FIRST_NOTE = "In scenario I, PV that no neighbour buys is spilled. Without the market it is all exported."
_SECOND_NOTE = "In scenario II, the retailer takes what the network still carries."
_WORST_NOTE = "The share of its surplus that is spilled, for the home that tripping hits hardest."


def of_scheme(table: pd.DataFrame, scheme: str) -> pd.DataFrame:
    return table[table["scheme"] == scheme]


def figures_of(results: Results, battery_name: str) -> Figures:
    """Money and export are the homes' alone. The community battery's own figures start with `battery_`."""
    rows = results.homes[results.homes["home"] != battery_name]
    rows = rows.assign(exported_wh=-rows["import_wh"].clip(upper=0))
    totals = rows.groupby(["scheme", "home"], sort=False)[["curtailed_wh", "exported_wh"]].sum()
    spilled = totals["curtailed_wh"] / totals.sum(axis=1).clip(lower=1)
    hardest_hit = spilled["tripping"].idxmax()
    figures = {}
    for scheme in results.summary["scheme"]:
        bills, summary = of_scheme(results.bills, scheme), of_scheme(results.summary, scheme)
        homes, battery = bills[bills["home"] != battery_name], bills[bills["home"] == battery_name]
        figures[scheme] = {
            "expenses": int(homes["expenses_nano"].sum()) / NANO_PER_UNIT,
            "income": int(homes["income_nano"].sum()) / NANO_PER_UNIT,
            "exported_kwh": int(totals["exported_wh"][scheme].sum()) / WH_PER_KWH,
            "hardest_hit_spilled_share": float(spilled[scheme][hardest_hit]),
            "battery_bought_kwh": int(battery["bought_wh"].sum()) / WH_PER_KWH,
            "battery_sold_kwh": int(battery["sold_wh"].sum()) / WH_PER_KWH,
        } | {name: summary[name].item() for name in _OF_THE_SUMMARY}
    return figures


def headline_of(figures: Figures) -> str:
    spills = ", ".join(f"{figures[scheme]['curtailed_kwh']:.1f} under {scheme}" for scheme in CURTAILING)
    return (
        f"The homes gain {_benefit(figures, FIRST):.2f} in scenario I and {_benefit(figures, SECOND):.2f} in "
        f"scenario II, which spills {figures[SECOND]['curtailed_kwh']:.1f} kWh against {spills}."
    )


def findings_of(figures: Figures, limit_pu: float) -> list[Finding]:
    first, alone = figures[FIRST], figures[ALONE]
    voltages = f"{first['v_min_pu']:.3f} to {first['v_max_pu']:.3f}"
    battery = f"{first['battery_bought_kwh']:.1f}, {first['battery_sold_kwh']:.1f}"
    findings = [
        Finding(f"I: {name}, without and with", paper, f"{alone[name]:.2f}, {first[name]:.2f}")
        for name, paper in (("expenses", "241.98, 198.50"), ("income", "32.37, 64.81"))
    ]
    findings += [
        KeyFinding("I: the homes' benefit", "75.92", f"{_benefit(figures, FIRST):.2f}", _FIRST_NOTE),
        Finding("I: community battery, kWh in and out", "not given", battery),
        Finding("I: voltages in pu", "0.945 to 1.022", voltages),
        Finding("I: slots past a limit", "0", f"{first['violated_slots']}"),
    ]
    for scheme in SECOND, *CURTAILING:
        ours = f"{figures[scheme]['curtailed_kwh']:.1f}, {figures[scheme]['income']:.2f}"
        name, paper, note = (
            ("market", "least, most", _SECOND_NOTE) if scheme == SECOND else (scheme, "more, less", "")
        )
        findings.append(Finding(f"II: kWh spilled, income: {name}", paper, ours, note))
    worst = ", ".join(f"{figures[each]['hardest_hit_spilled_share']:.0%}" for each in ("tripping", SECOND))
    highest = f"{alone['v_max_pu']:.3f}"
    idle = "" if alone["v_max_pu"] > limit_pu else ", so tripping and droop have nothing to do on this day"
    past = ", ".join(f"{each} {figures[each]['violated_slots']}" for each in (ALONE, *CURTAILING))
    return [
        *findings,
        KeyFinding("II: worst home, tripping and market", "70%, about 50%", worst, _WORST_NOTE),
        KeyFinding(
            "II: slots past a limit", "0", f"{figures[SECOND]['violated_slots']}", f"Otherwise: {past}."
        ),
        Finding("Highest pu with no control", "not given", highest, f"The limit is {limit_pu:g} pu{idle}."),
    ]


def _benefit(figures: Figures, scheme: str) -> float:
    own, alone = figures[scheme], figures[ALONE]
    return alone["expenses"] - own["expenses"] + own["income"] - alone["income"]
