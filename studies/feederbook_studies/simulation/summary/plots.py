"""A run's plots, as data."""

from typing import Literal

import pandas as pd

from feederbook_contracts.units import NANO_PER_UNIT, WH_PER_KWH
from feederbook_runtime.plots import Plot, Series
from feederbook_studies.simulation.run.finished import Simulation

_Kind = Literal["line", "steps", "points", "bars"]


def plots_of(simulation: Simulation, variant: int = 0) -> list[Plot]:
    """The sweep, if there is one, and then one variant by slot and by home. A series is a scheme."""
    swept = _over_variants(simulation) if len(simulation.about.variants) > 1 else []
    return swept + _over_time(simulation, variant) + _over_homes(simulation, variant)


def _over_variants(simulation: Simulation) -> list[Plot]:
    variants, summary = simulation.about.variants, simulation.summary
    keys = list(variants[0].values)
    is_numeric = len(keys) == 1 and pd.api.types.is_numeric_dtype(summary[keys[0]])
    names = [", ".join(map(str, each.values.values())) for each in variants]
    table = summary.assign(
        x=summary[keys[0]] if is_numeric else [names[number] for number in summary["variant"]],
        bills=summary["bills_nano"] / NANO_PER_UNIT,
    )
    table = table.sort_values("x", kind="stable") if is_numeric else table
    kind: _Kind = "line" if is_numeric else "bars"
    across = ", ".join(keys)
    most_pu = {each.limits.v_max_pu for each in variants}
    return [
        Plot("sweep-bills", "The homes' bills", across, _money(simulation), _series(table, "bills", kind)),
        Plot(
            "sweep-curtailment", "Curtailed PV", across, "Energy (kWh)", _series(table, "curtailed_kwh", kind)
        ),
        Plot(
            "sweep-voltage",
            "The highest voltage",
            across,
            "Voltage (pu)",
            _series(table, "v_max_pu", "line" if is_numeric else "points"),
            {"Limit": min(most_pu)} if len(most_pu) == 1 else {},
        ),
    ]


def _over_time(simulation: Simulation, variant: int) -> list[Plot]:
    slots, limits = (
        simulation.slots[simulation.slots["variant"] == variant],
        simulation.about.variants[variant].limits,
    )
    table = slots.assign(x=slots.groupby("scheme")["hours"].cumsum() - slots["hours"])
    drawn = (
        ("highest-voltage", "The highest voltage", "Voltage (pu)", "v_max_pu", limits.v_max_pu),
        ("lowest-voltage", "The lowest voltage", "Voltage (pu)", "v_min_pu", limits.v_min_pu),
        (
            "unbalance",
            "The worst unbalance",
            "Unbalance (%)",
            "unbalance_percent",
            limits.max_unbalance_percent,
        ),
        ("import", "The homes' import, with losses", "Power (kW)", "import_kw", None),
    )
    return [
        Plot(
            name,
            _titled(simulation, variant, title),
            "Time from the start (h)",
            label,
            _series(table, column, "steps"),
            {} if limit is None else {"Limit": limit},
        )
        for name, title, label, column, limit in drawn
    ]


def _over_homes(simulation: Simulation, variant: int) -> list[Plot]:
    bills = simulation.bills[simulation.bills["variant"] == variant]
    table = bills.assign(
        x=bills["home"], bill=bills["bill_nano"] / NANO_PER_UNIT, curtailed=bills["curtailed_wh"] / WH_PER_KWH
    )
    drawn = (
        ("bills", "Each home's bill", _money(simulation), "bill"),
        ("curtailment", "Each home's curtailed PV", "Energy (kWh)", "curtailed"),
    )
    return [
        Plot(name, _titled(simulation, variant, title), "Home", label, _series(table, column, "points"))
        for name, title, label, column in drawn
    ]


def _series(table: pd.DataFrame, column: str, kind: _Kind) -> list[Series]:
    return [
        Series(str(scheme), rows["x"].tolist(), rows[column].tolist(), kind)
        for scheme, rows in table.groupby("scheme", sort=False)
    ]


def _titled(simulation: Simulation, variant: int, title: str) -> str:
    setting = simulation.about.variants[variant].title
    return f"{title}, at {setting}" if setting else title


def _money(simulation: Simulation) -> str:
    return f"Bill ({simulation.about.currency or 'money'})"
