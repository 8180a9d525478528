"""The `clear` command."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from feederbook_formats.options import JsonOption
from feederbook_formats.printing import print_json, print_warning
from feederbook_oracle import market
from feederbook_oracle.grid import load_grid
from feederbook_oracle.market import Rules
from feederbook_studies import options
from feederbook_studies.clear.book import read_book
from feederbook_studies.clear.document import clearing_document
from feederbook_studies.clear.summary import print_clearing


@options.with_rules()
def clear(
    rules: Rules,
    grid: Annotated[str, options.GRID],
    orders: Annotated[Path, options.ORDERS],
    as_json: JsonOption = False,
) -> None:
    """Match one slot's orders, and accept as much of the trading as the grid can carry."""
    feeder = load_grid(grid)
    file, model = read_book(orders, feeder, rules.model)
    book, rules = file.orders, replace(rules, model=model)
    started = time.perf_counter()
    clearing = market.clear(feeder, (), book, rules)
    seconds = time.perf_counter() - started

    for warning in clearing.warnings:
        print_warning(warning)
    if as_json:
        print_json(clearing_document(book, rules, clearing) | {"clear_seconds": seconds})
    else:
        print_clearing(book, rules, clearing)
