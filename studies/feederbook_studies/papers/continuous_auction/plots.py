"""The plots of `continuous-auction`: the paper's figures 8 to 10, and each scheme through the day."""

import numpy as np
import pandas as pd

from feederbook_agents.devices import HomeDay
from feederbook_contracts.units import MICRO_PER_UNIT, WH_PER_KWH
from feederbook_oracle.grid import Limits
from feederbook_runtime.plots import Plot, Series
from feederbook_studies.papers.continuous_auction.figures import (
    ALONE,
    CURTAILING,
    FIRST,
    SECOND,
    Figures,
    of_scheme,
)
from feederbook_studies.simulation.results.totals import Results

_TIME = "Time of day (h)"
_BIN_PU = 0.005
_COMPARED = SECOND, *CURTAILING
_LABELS = {SECOND: "market", ALONE: "no control"} | {each: each for each in CURTAILING}


def plots_of(results: Results, figures: Figures, home: HomeDay, limits: Limits) -> list[Plot]:
    """`home` gives the slots and the tariff."""
    hours = (np.arange(home.horizon.count) * home.horizon.step_hours).tolist()
    kw_per_wh = 1 / WH_PER_KWH / home.horizon.step_hours
    homes, slots = of_scheme(results.homes, FIRST), of_scheme(results.slots, FIRST)
    traded = slots[slots["traded_wh"] > 0]
    totals_kw = homes.groupby("step")[["load_wh", "sun_wh", "sold_wh", "curtailed_wh"]].sum() * kw_per_wh

    def through_the_day(column: str, scale: float, *schemes: str) -> list[Series]:
        return [
            Series(_LABELS[each], hours, (scale * of_scheme(results.slots, each)[column]).tolist())
            for each in schemes
        ]

    def totals(name: str) -> list[Series]:
        labels = [_LABELS[each] for each in _COMPARED]
        return [Series(name, labels, [figures[each][name] for each in _COMPARED], "bars")]

    means = (traded["price_micro"] / MICRO_PER_UNIT).tolist()
    prices = [
        Series("retail", hours, home.retail.tolist(), "steps"),
        Series("traded", [hours[step] for step in traded["step"]], means, "points"),
        Series("feed-in", hours, home.feed_in.tolist(), "steps"),
    ]
    powers = [
        Series(name, hours, totals_kw[column].tolist())
        for name, column in zip(("load", "PV on offer", "traded", "spilled"), totals_kw, strict=True)
    ]
    highest = through_the_day("v_max_pu", 1, *_COMPARED, ALONE)
    spills = through_the_day("curtailed_wh", kw_per_wh, *_COMPARED)
    return [
        Plot("prices", "Mean prices in scenario I", _TIME, "Price (per kWh)", prices),
        Plot("power", "Load, PV and trade in scenario I", _TIME, "Power (kW)", powers),
        Plot(
            "voltages",
            "Voltages at the homes in scenario I",
            "Voltage (pu)",
            "Readings (%)",
            [_histogram(homes)],
        ),
        Plot("export", "The homes' export in scenario II", "Scheme", "Energy (kWh)", totals("exported_kwh")),
        Plot("income", "The homes' income in scenario II", "Scheme", "Income (per day)", totals("income")),
        Plot("spill", "PV spilled in scenario II", _TIME, "Power (kW)", spills),
        Plot(
            "highest",
            "Highest voltage in scenario II",
            _TIME,
            "Voltage (pu)",
            highest,
            {"limit": limits.v_max_pu},
        ),
    ]


def _histogram(homes: pd.DataFrame) -> Series:
    bins, counts = np.unique(np.floor(homes["voltage_pu"].to_numpy() / _BIN_PU), return_counts=True)
    return Series("homes", ((bins + 0.5) * _BIN_PU).tolist(), (100 * counts / counts.sum()).tolist(), "bars")
