"""The `demo` command."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from feederbook_contracts import InputError
from feederbook_contracts.chain import Node, connect
from feederbook_contracts.widths import MAX_PRICE_MICRO
from feederbook_deploy.development import development_sender
from feederbook_deploy.embedded import embedded_node
from feederbook_oracle.grid import Grid, load_grid
from feederbook_oracle.market import Rules, clear
from feederbook_runtime import options as common_options
from feederbook_runtime.printing import format_price, print_json, print_note, print_warning
from feederbook_studies import options
from feederbook_studies.demo.day import read_demo, trade_day
from feederbook_studies.demo.own_slot import read_own_slot, trade_own_slot
from feederbook_studies.demo.summary import print_day, print_own_slot
from feederbook_studies.demo.totals import run_document
from feederbook_studies.reports.writing import ReportOption, check_report, save_report
from feederbook_studies.simulation.venue.on_chain import START


@options.with_rules(without=("slot_minutes",))
def demo(
    rules: Rules,
    seed: Annotated[int, common_options.seed_option(min=0)] = 0,
    grid: Annotated[str | None, options.GRID] = None,
    orders: Annotated[Path | None, options.ORDERS] = None,
    typical_zero_sequence: common_options.TypicalZeroSequenceOption = False,
    encoding: common_options.EncodingOption = None,
    rpc_url: Annotated[
        str | None, typer.Option(metavar="URL", help="Use this development node, such as anvil.")
    ] = None,
    slot_minutes: Annotated[
        float | None,
        common_options.slot_minutes_option(f"Only with --orders. By default {options.RULES.slot_minutes:g}."),
    ] = None,
    report: ReportOption = None,
    as_json: common_options.JsonOption = False,
) -> None:
    """Let 55 synthetic homes trade a day on the IEEE European LV feeder, through the contract.

    With --grid and --orders, your own slot goes through the contract instead.
    """
    if (grid is None) != (orders is None):
        raise InputError("Give both --grid and --orders for a slot of your own, or neither for the day.")
    if encoding and not orders:
        raise InputError("--encoding is for the file of --orders. Give that too, or leave it out.")
    if orders is None and slot_minutes not in (None, 60):
        raise InputError("The day's slots are hourly. Use --slot-minutes with --grid and --orders.")
    if slot_minutes is not None:
        rules = replace(rules, slot_minutes=slot_minutes)
    if abs(rules.loss_price_micro) > MAX_PRICE_MICRO:
        raise InputError(f"--loss-price is beyond ±{format_price(MAX_PRICE_MICRO)}, the contract's range.")
    check_report(report)
    node = embedded_node(START) if rpc_url is None else _development_node(rpc_url)

    print_note("Loading the grid")
    if grid is None or orders is None:
        _run_day(node, rules, seed, report, as_json)
    else:
        feeder = load_grid(grid, typical_zero_sequence=typical_zero_sequence)
        _run_own_slot(node, feeder, orders, encoding, rules, report, as_json)


def _run_day(node: Node, rules: Rules, seed: int, report: Path | None, as_json: bool) -> None:
    world, scheme = read_demo(rules, seed)
    _rehearse(world.grid, rules)
    day = trade_day(node, world, replace(scheme, name=rules.mechanism))
    for hour, clearing in day.run.clearings.items():
        for warning in clearing.warnings:
            print_warning(f"{hour:02}:00: {warning}")
    if as_json:
        print_json(run_document(day.run, day))
    else:
        print_day(day)
    if report:
        from feederbook_studies.demo.report import day_report

        save_report(report, day_report(day), as_json)


def _run_own_slot(
    node: Node,
    grid: Grid,
    orders: Path,
    encoding: str | None,
    rules: Rules,
    report: Path | None,
    as_json: bool,
) -> None:
    slot = read_own_slot(grid, orders, rules, encoding)
    _rehearse(grid, slot.rules)
    run = trade_own_slot(node, slot)
    for clearing in run.clearings.values():
        for warning in clearing.warnings:
            print_warning(warning)
    if as_json:
        print_json(run_document(run))
    else:
        print_own_slot(run)
    if report:
        from feederbook_studies.demo.report import own_slot_report

        save_report(report, own_slot_report(run, orders), as_json)


def _rehearse(grid: Grid, rules: Rules) -> None:
    """An unknown mechanism, or a base case with no solution, should stop the run before it deploys."""
    clear(grid, (), (), rules)


def _development_node(url: str) -> Node:
    """Connect to a node and ask it for gas money. A real chain refuses, so the demo never runs on one."""
    node = connect(url)
    development_sender(node, "operator")
    return node
