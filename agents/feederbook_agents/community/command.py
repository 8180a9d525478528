"""The `community` command."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from feederbook_agents import options
from feederbook_agents.community import Method, community_of, plan_community
from feederbook_agents.community.report import outcome_document, print_outcome, warnings_of
from feederbook_agents.devices import Horizon, read_homes
from feederbook_agents.planning import write_orders
from feederbook_agents.planning.command import day_named
from feederbook_oracle.workers import SchedulerOption, WorkersOption
from feederbook_runtime.options import JsonOption
from feederbook_runtime.printing import print_json, print_line, print_warning


def community(
    file: Annotated[
        Path, typer.Argument(metavar="FILE.toml", help="The homes, their tariff and their grid.")
    ],
    method: Annotated[
        Method,
        typer.Option(help="lp ignores the grid; the others keep its limits, admm with no central view."),
    ] = Method.LP,
    price_losses: Annotated[
        bool, typer.Option("--price-losses", help="With lp: fit the losses, and plan again paying for them.")
    ] = False,
    day: options.DayOption = "tomorrow",
    slot_minutes: options.SlotMinutesOption = 15,
    orders: options.OrdersOption = None,
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
    as_json: JsonOption = False,
) -> None:
    """Plan a day for many homes, with each member's bill beside its bill alone. It places nothing."""
    options.check_orders_name(orders)
    described = read_homes(file)
    planned_day = day_named(day, described.zone)
    horizon = Horizon.of_day(planned_day, described.zone, slot_minutes)
    outcome = plan_community(
        community_of(described, horizon),
        method,
        price_losses=price_losses,
        scheduler=scheduler,
        workers=workers,
    )

    warnings = [*described.notes, *warnings_of(outcome)]
    for warning in warnings:
        print_warning(warning)
    rows = outcome.orders
    if orders:
        write_orders(orders, rows, described.zone, slot_minutes)

    currency = described.homes[0].tariff.currency
    if as_json:
        print_json(
            {
                "day": planned_day.isoformat(),
                "slot_minutes": slot_minutes,
                **outcome_document(outcome, currency),
                "orders": {"file": str(orders), "count": len(rows)} if orders else None,
                "warnings": warnings,
            }
        )
        return
    print_outcome(outcome, currency)
    if orders:
        print_line()
        print_line(f"{orders} has {len(rows)} orders, for a market with slots of {slot_minutes} minutes.")
        if rows:
            print_line(f"Each member runs: feederbook orders import {shlex.quote(str(orders))} --wallet NAME")
