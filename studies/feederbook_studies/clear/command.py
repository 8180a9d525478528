"""The `clear` command."""

import math
import time
from pathlib import Path
from typing import Annotated

import typer

from feederbook_contracts import InputError, units
from feederbook_formats.printing import print_json, print_warning
from feederbook_oracle import market
from feederbook_oracle.grid import Limits, Model, load_grid
from feederbook_oracle.market import Rules, Solver
from feederbook_studies.clear.book import read_book
from feederbook_studies.clear.document import clearing_document
from feederbook_studies.clear.summary import print_clearing

_RULES = Rules()
_LIMITS = _RULES.limits


def clear(
    grid: Annotated[
        str,
        typer.Option(metavar="FILE", help="A pandapower JSON file, or a built-in such as ieee-european-lv."),
    ],
    orders: Annotated[
        Path,
        typer.Option(metavar="FILE", help="A table of id, peer, bus, phase, side, energy_kwh and price."),
    ],
    mechanism: Annotated[str, typer.Option(metavar="NAME", help="The market design.")] = _RULES.mechanism,
    model: Annotated[
        Model | None, typer.Option(help="By default three-phase if anything is unbalanced, else ac.")
    ] = None,
    slot_minutes: Annotated[float, typer.Option(help="The length of the slot.")] = _RULES.slot_minutes,
    v_min: Annotated[float, typer.Option(help="The lowest voltage, in per unit.")] = _LIMITS.v_min_pu,
    v_max: Annotated[float, typer.Option(help="The highest voltage, in per unit.")] = _LIMITS.v_max_pu,
    max_unbalance: Annotated[
        float, typer.Option(help="The highest voltage unbalance, in percent.")
    ] = _LIMITS.max_unbalance_percent,
    max_loading: Annotated[
        float, typer.Option(help="The highest line and transformer loading, in percent.")
    ] = _LIMITS.max_loading_percent,
    loss_price: Annotated[float, typer.Option(help="What a kWh of losses costs.")] = _RULES.loss_price_micro
    / units.MICRO_PER_UNIT,
    solver: Annotated[Solver, typer.Option(case_sensitive=False, help="The cone solver.")] = _RULES.solver,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")] = False,
) -> None:
    """Match one slot's orders, and accept as much of the trading as the grid can carry."""
    if not math.isfinite(loss_price):
        raise InputError(f"--loss-price must be a price per kWh, not {loss_price}.")
    limits = Limits(v_min, v_max, max_unbalance, max_loading)
    feeder = load_grid(grid)
    book, model = read_book(orders, feeder, model)
    rules = Rules(
        mechanism=mechanism,
        model=model,
        slot_minutes=slot_minutes,
        limits=limits,
        loss_price_micro=round(loss_price * units.MICRO_PER_UNIT),
        solver=solver,
    )
    started = time.perf_counter()
    clearing = market.clear(feeder, (), book, rules)
    seconds = time.perf_counter() - started

    for warning in clearing.warnings:
        print_warning(warning)
    if as_json:
        print_json(clearing_document(book, rules, clearing) | {"clear_seconds": seconds})
    else:
        print_clearing(book, rules, clearing)
