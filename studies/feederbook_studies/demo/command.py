"""The `demo` command."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from feederbook_contracts import InputError
from feederbook_contracts.chain import Node, connect
from feederbook_deploy.development import development_sender
from feederbook_deploy.embedded import embedded_node
from feederbook_formats.options import JsonOption, TypicalZeroSequenceOption
from feederbook_formats.printing import format_price, print_json, print_note, print_warning, progress
from feederbook_oracle.grid import load_grid
from feederbook_oracle.market import Rules, clear
from feederbook_studies import options
from feederbook_studies.demo.day import plan_synthetic_day
from feederbook_studies.demo.own_slot import MOST_PRICE_MICRO, plan_own_slot
from feederbook_studies.demo.summary import print_day, print_own_slot
from feederbook_studies.demo.totals import run_document
from feederbook_studies.demo.trading import trade

_START = 1_750_420_800
"""Noon on 20 June 2025, UTC. The embedded chain's clock starts here, so that runs repeat."""


@options.with_rules(without=("slot_minutes",))
def demo(
    rules: Rules,
    seed: Annotated[int, typer.Option(min=0, help="Picks the synthetic homes.")] = 0,
    grid: Annotated[str | None, options.GRID] = None,
    orders: Annotated[Path | None, options.ORDERS] = None,
    typical_zero_sequence: TypicalZeroSequenceOption = False,
    rpc_url: Annotated[
        str | None, typer.Option(metavar="URL", help="Use this development node, such as anvil.")
    ] = None,
    slot_minutes: Annotated[
        float | None,
        typer.Option(help="The length of your own slot.", show_default=f"{options.RULES.slot_minutes:g}"),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Let 55 synthetic homes trade a day on the IEEE European LV feeder, through the contract.

    With --grid and --orders, your own slot goes through the contract instead.
    """
    if (grid is None) != (orders is None):
        raise InputError("Give both --grid and --orders for a slot of your own, or neither for the day.")
    if orders is None and slot_minutes not in (None, 60):
        raise InputError("The day's slots are hourly. Use --slot-minutes with --grid and --orders.")
    if slot_minutes is not None:
        rules = replace(rules, slot_minutes=slot_minutes)
    if abs(rules.loss_price_micro) > MOST_PRICE_MICRO:
        raise InputError(f"--loss-price is beyond ±{format_price(MOST_PRICE_MICRO)}, the contract's range.")
    node = embedded_node(_START) if rpc_url is None else _development_node(rpc_url)

    print_note("Loading the grid")
    if grid is None or orders is None:
        plan, homes = plan_synthetic_day(rules, seed)
    else:
        feeder = load_grid(grid, typical_zero_sequence=typical_zero_sequence)
        plan, homes = plan_own_slot(feeder, orders, rules), []
    # An unknown mechanism, or a base case with no solution, should stop the run before it deploys.
    clear(plan.grid, plan.slots[0].base, (), plan.rules)
    outcome = trade(node, plan, progress)

    for index, decision in outcome.decisions.items():
        for warning in decision.clearing.warnings:
            print_warning(f"{index:02}:00: {warning}" if homes else warning)
    if as_json:
        print_json(run_document(outcome, on_tariffs=bool(homes)))
    elif homes:
        print_day(homes, outcome, seed)
    else:
        print_own_slot(plan, outcome)


def _development_node(url: str) -> Node:
    """Only a development node hands out gas money, so asking for it tells one from a real chain."""
    node = connect(url)
    development_sender(node, "operator")
    return node
