"""The `clear` command."""

import time
from pathlib import Path
from typing import Annotated

import typer

from feederbook_formats.printing import print_json, print_warning
from feederbook_oracle import market
from feederbook_oracle.grid import Limits, load_grid
from feederbook_oracle.market import Rules
from feederbook_studies import options
from feederbook_studies.clear.book import read_book
from feederbook_studies.clear.document import clearing_document
from feederbook_studies.clear.summary import print_clearing


def clear(
    grid: Annotated[str, options.GRID],
    orders: Annotated[Path, options.ORDERS],
    mechanism: options.Mechanism = options.RULES.mechanism,
    model: options.FlowModel = None,
    slot_minutes: Annotated[float, typer.Option(help="The length of the slot.")] = options.RULES.slot_minutes,
    v_min: options.VMin = options.LIMITS.v_min_pu,
    v_max: options.VMax = options.LIMITS.v_max_pu,
    max_unbalance: options.MaxUnbalance = options.LIMITS.max_unbalance_percent,
    max_loading: options.MaxLoading = options.LIMITS.max_loading_percent,
    loss_price: options.LossPrice = options.LOSS_PRICE,
    solver: options.ConeSolver = options.RULES.solver,
    as_json: options.AsJson = False,
) -> None:
    """Match one slot's orders, and accept as much of the trading as the grid can carry."""
    loss_price_micro = options.loss_price_micro(loss_price)
    limits = Limits(v_min, v_max, max_unbalance, max_loading)
    feeder = load_grid(grid)
    file, model = read_book(orders, feeder, model)
    book = file.orders
    rules = Rules(
        mechanism=mechanism,
        model=model,
        slot_minutes=slot_minutes,
        limits=limits,
        loss_price_micro=loss_price_micro,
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
