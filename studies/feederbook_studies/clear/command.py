"""The `clear` command."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from feederbook_contracts import InputError
from feederbook_formats.tables.header import quoted
from feederbook_oracle import market
from feederbook_oracle.grid import load_grid
from feederbook_oracle.market import Rules
from feederbook_runtime.options import EncodingOption, JsonOption, TypicalZeroSequenceOption
from feederbook_runtime.printing import print_json, print_warning
from feederbook_studies import options
from feederbook_studies.clear.book import read_book
from feederbook_studies.clear.document import clearing_document
from feederbook_studies.clear.summary import print_clearing
from feederbook_studies.clear.why import print_why
from feederbook_studies.reports.writing import ReportOption, check_report, save_report


@options.with_rules()
def clear(
    rules: Rules,
    grid: Annotated[str, options.GRID],
    orders: Annotated[Path, options.ORDERS],
    typical_zero_sequence: TypicalZeroSequenceOption = False,
    encoding: EncodingOption = None,
    why: Annotated[
        str | None, typer.Option(metavar="ORDER", help="Say only why the order with this id got what it got.")
    ] = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Match one slot's orders, and accept as much of the trading as the grid can carry."""
    check_report(report)
    feeder = load_grid(grid, typical_zero_sequence=typical_zero_sequence)
    file, model = read_book(orders, feeder, rules.model, encoding)
    book, rules = file.orders, replace(rules, model=model)
    if why is not None and why not in {order.id for order in book}:
        raise InputError(f"There is no order {quoted(why)} in {orders}. Give --why one of its ids.")
    started = time.perf_counter()
    clearing = market.clear(feeder, (), book, rules)
    seconds = time.perf_counter() - started

    for warning in clearing.warnings:
        print_warning(warning)
    if why is not None:
        print_why(why, book, rules, clearing, as_json)
    elif as_json:
        print_json(clearing_document(book, rules, clearing) | {"clear_seconds": seconds})
    else:
        print_clearing(book, rules, clearing)
    if report:
        from feederbook_studies.clear.report import report_of

        save_report(report, report_of(feeder, orders, book, rules, clearing), as_json)
