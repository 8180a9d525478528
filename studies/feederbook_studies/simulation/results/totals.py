"""Whole runs: the days' tables joined, and a summary of each scheme."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from feederbook_contracts import InputError
from feederbook_contracts.units import WH_PER_KWH
from feederbook_studies.simulation.day.loop import run_day
from feederbook_studies.simulation.results.columns import DayTables, bills_of
from feederbook_studies.simulation.schemes import Scheme
from feederbook_studies.simulation.world import World

__all__ = ["DayTables", "Results", "results_of", "run_world"]


@dataclass(frozen=True, slots=True, eq=False)
class Results:
    """`bills` has a row for each scheme and home, and `summary` one for each scheme."""

    homes: pd.DataFrame
    slots: pd.DataFrame
    trades: pd.DataFrame
    bills: pd.DataFrame
    summary: pd.DataFrame


def run_world(world: World, schemes: Sequence[Scheme | str], on_chain: bool = False) -> Results:
    """Every day under each scheme, which starts with new strategies and the stores as described."""
    chosen = [Scheme(each) if isinstance(each, str) else each for each in schemes]
    if not chosen or len({each.title for each in chosen}) < len(chosen):
        raise InputError("Give at least one scheme, and a label to each of two that have the same name.")
    days = []
    for scheme in chosen:
        state = None
        for index in range(len(world.days)):
            tables, state = run_day(world, index, scheme, state, on_chain=on_chain)
            days.append(tables)
    return results_of(days)


def results_of(day_tables: Iterable[DayTables]) -> Results:
    days = list(day_tables)
    homes = joined([day.homes for day in days])
    slots = joined([day.slots for day in days])
    trades = joined([day.trades for day in days])
    bills = bills_of(homes)
    rows = [
        {"scheme": scheme} | _summary(*(_under(scheme, each) for each in (bills, slots, trades)))
        for scheme in slots["scheme"].unique()
    ]
    return Results(homes, slots, trades, bills, pd.DataFrame(rows))


def joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _under(scheme: str, table: pd.DataFrame) -> pd.DataFrame:
    own = table["scheme"].to_numpy() == scheme
    return table if own.all() else table[own]


def _summary(bills: pd.DataFrame, slots: pd.DataFrame, trades: pd.DataFrame) -> dict[str, object]:
    def total(column: str) -> int:
        return int(bills[column].to_numpy().sum())

    used_wh, imported_wh = total("load_wh") + total("stores_wh"), int(slots["import_wh"].clip(lower=0).sum())
    sunny = bills[bills["sun_wh"] > 0]
    shares = sunny["curtailed_wh"] / sunny["sun_wh"]
    curtailed = total("curtailed_wh") > 0
    return {
        "bills_nano": total("bill_nano"),
        "expenses_nano": total("expenses_nano"),
        "income_nano": total("income_nano"),
        "welfare_nano": total("worth_nano") - total("bill_nano"),
        "trade_surplus_nano": int(trades["surplus_nano"].sum()),
        "operator_nano": total("market_nano"),
        "load_kwh": total("load_wh") / WH_PER_KWH,
        "sun_kwh": total("sun_wh") / WH_PER_KWH,
        "traded_kwh": total("sold_wh") / WH_PER_KWH,
        "cut_kwh": int((trades["matched_wh"] - trades["accepted_wh"]).sum()) / WH_PER_KWH,
        "gap_kwh": total("gap_wh") / WH_PER_KWH,
        "import_kwh": imported_wh / WH_PER_KWH,
        "export_kwh": -int(slots["import_wh"].clip(upper=0).sum()) / WH_PER_KWH,
        "self_sufficiency": max(1 - imported_wh / used_wh, 0.0) if used_wh > 0 else math.nan,
        "curtailed_kwh": total("curtailed_wh") / WH_PER_KWH,
        "curtailed_share": total("curtailed_wh") / total("sun_wh") if curtailed else 0.0,
        "worst_curtailed_share": float(shares.max()) if curtailed else 0.0,
        # Jain's index.
        "curtailment_evenness": float(shares.mean() ** 2 / (shares**2).mean()) if curtailed else 1.0,
        "loss_kwh": float((slots["loss_kw"] * slots["hours"]).sum()),
        "peak_import_kw": max(float(slots["import_kw"].max()), 0.0),
        "v_min_pu": float(slots["v_min_pu"].min()),
        "v_max_pu": float(slots["v_max_pu"].max()),
        "max_unbalance_percent": float(slots["unbalance_percent"].max()),
        "max_loading_percent": float(slots["loading_percent"].max()),
        "voltage_slots": int((slots["over_voltage"] | slots["under_voltage"]).sum()),
        "unbalance_slots": int(slots["over_unbalance"].sum()),
        "overload_slots": int(slots["overloaded"].sum()),
        "violated_slots": int(slots["violated"].sum()),
    }
