"""What a finished run gives: what was simulated, and the tables of all its variants and schemes."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feederbook_oracle.grid import Limits
from feederbook_runtime.arguments import iso_time
from feederbook_studies.simulation.results.totals import Results, joined
from feederbook_studies.simulation.scenario.reading import Scenario, Variant
from feederbook_studies.simulation.schemes import Scheme

TABLES = ("summary", "bills", "homes", "slots", "trades")


@dataclass(frozen=True, slots=True)
class VariantInfo:
    """One variant. `values` are those of the swept keys, as JSON has them."""

    values: dict[str, Any]
    grid: str
    homes: int
    first_day: str
    days: int
    limits: Limits
    firm_export: bool = False
    """Whether any home may feed in with no check."""

    @classmethod
    def of(cls, variant: Variant) -> "VariantInfo":
        world = variant.world()
        residents = world.residents(0)
        horizon = residents[0].day.horizon
        values = json.loads(json.dumps(dict(variant.values), default=str))
        first_day = iso_time(horizon.start, horizon.zone)[:10]
        # Without its folders, so that the results do not depend on where the files lie.
        grid = Path(world.grid.name).name
        firm = any(each.day.firm_export_kw for each in residents)
        return cls(values, grid, len(residents), first_day, len(world.days), world.rules.limits, firm)

    @property
    def title(self) -> str:
        return ", ".join(f"{key} = {_cell(value)}" for key, value in self.values.items())


@dataclass(frozen=True, slots=True)
class RunInfo:
    """What was simulated: the scenario's name and assumptions, its schemes, and the variants of its sweep."""

    name: str
    currency: str
    synthetic: bool
    on_chain: bool
    notes: tuple[str, ...]
    schemes: tuple[Scheme, ...]
    variants: tuple[VariantInfo, ...]

    @classmethod
    def of(cls, scenario: Scenario, on_chain: bool) -> "RunInfo":
        notes, schemes = tuple(scenario.notes), tuple(scenario.schemes)
        variants = tuple(VariantInfo.of(each) for each in scenario.variants)
        return cls(scenario.name, scenario.currency, scenario.synthetic, on_chain, notes, schemes, variants)


@dataclass(frozen=True, slots=True, eq=False)
class Simulation:
    """A finished run: `about` says what was simulated, and the rest are pandas tables.

    Every table begins with the columns `variant` and `scheme`. For each such pair, `summary` has one row,
    which also gives the swept keys. `bills` has a row for each home, `homes` for each home and slot,
    `slots` for each slot, and `trades` for each match. A column of energy, power or money ends in its unit.
    """

    about: RunInfo
    summary: pd.DataFrame = field(repr=False)
    bills: pd.DataFrame = field(repr=False)
    homes: pd.DataFrame = field(repr=False)
    slots: pd.DataFrame = field(repr=False)
    trades: pd.DataFrame = field(repr=False)


def simulation_of(about: RunInfo, variants: Sequence[Results]) -> Simulation:
    tables = {}
    for name in TABLES:
        # A year's table is hundreds of MB, so none is copied without need.
        parts: list[pd.DataFrame] = [getattr(each, name).copy(deep=False) for each in variants]
        for number, part in enumerate(parts):
            part.insert(0, "variant", np.full(len(part), number))
        tables[name] = joined(parts) if len(parts) > 1 else parts[0]
    return Simulation(about, **tables | {"summary": with_swept_keys(about, tables["summary"])})


def with_swept_keys(about: RunInfo, summary: pd.DataFrame) -> pd.DataFrame:
    values: list[Mapping[str, Any]] = [about.variants[number].values for number in summary["variant"]]
    swept = pd.DataFrame([{key: _cell(value) for key, value in each.items()} for each in values])
    return pd.concat([summary.iloc[:, :2], swept, summary.iloc[:, 2:]], axis=1) if swept.size else summary


def _cell(value: object) -> object:
    return json.dumps(value) if isinstance(value, list | dict | bool) else value
