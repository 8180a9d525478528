"""The `plan` command."""

import shlex
import time
from datetime import date, datetime, tzinfo
from typing import Annotated

import typer

from feederbook_agents import options
from feederbook_agents.devices import Horizon, read_homes
from feederbook_agents.planning import orders_of, plan_home, unplanned, write_orders
from feederbook_agents.planning.report import plan_document, print_plan
from feederbook_contracts import InputError
from feederbook_formats.times.local_time import parse_period
from feederbook_runtime.options import JsonOption
from feederbook_runtime.printing import print_json, print_line, print_warning


def plan(
    file: options.HomeArgument,
    day: options.DayOption = "tomorrow",
    slot_minutes: options.SlotMinutesOption = 15,
    orders: options.OrdersOption = None,
    home: Annotated[str | None, typer.Option(metavar="NAME", help="Plan only this home of several.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Find a home's cheapest schedule under its tariff, as a table and as orders. It places nothing."""
    options.check_orders_name(orders)
    described = read_homes(file)
    homes = described.homes if home is None else (described.home(home),)
    planned_day = day_named(day, described.zone)
    horizon = Horizon.of_day(planned_day, described.zone, slot_minutes)
    plans = [plan_home(each.day(horizon)) for each in homes]

    warnings = [
        *described.notes,
        *(f"{each.name} has no [load], so it is planned with none." for each in homes if each.load is None),
        *(
            f"{each.day.name}: the search was cut short, and a schedule up to {each.gap:.4f} cheaper may "
            "exist. Longer slots are quicker to search."
            for each in plans
            if each.gap
        ),
    ]
    for warning in warnings:
        print_warning(warning)
    rows = [order for each in plans for order in orders_of(each)]
    if orders:
        write_orders(orders, rows, described.zone, slot_minutes, with_peer=len(described.homes) > 1)

    results = [
        (each, unplanned(each.day), own.tariff.currency) for each, own in zip(plans, homes, strict=True)
    ]
    if as_json:
        print_json(
            {
                "day": planned_day.isoformat(),
                "slot_minutes": slot_minutes,
                "homes": [plan_document(*result) for result in results],
                "orders": {"file": str(orders), "count": len(rows)} if orders else None,
                "warnings": warnings,
            }
        )
        return
    for number, result in enumerate(results):
        if number:
            print_line()
        print_plan(*result)
    if orders:
        print_line(f"{orders} has {len(rows)} orders, for a market with slots of {slot_minutes} minutes.")
        if rows:
            print_line(f"To place them, run: feederbook orders import {shlex.quote(str(orders))}")


def day_named(text: str, zone: tzinfo) -> date:
    """The local day that `--day` means."""
    way_out = "Write today, tomorrow or a date like 2027-01-15."
    try:
        period = parse_period(text, int(time.time()), zone)
    except InputError as error:
        cause = f"{text!r} is not a day. {way_out}" if "is not a time" in str(error) else error
        raise InputError(f"--day: {cause}") from None
    day = datetime.fromtimestamp(period.start, zone).date()
    if period.clock_times or period.end != Horizon.of_day(day, zone, 1).end:
        raise InputError(f"--day: {text!r} is not one whole day. {way_out}")
    return day
