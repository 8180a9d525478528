"""The arguments and flags that the agents' commands share. Importing them loads no solver."""

from pathlib import Path
from typing import Annotated

import typer

from feederbook_contracts import InputError
from feederbook_runtime.options import slot_minutes_option

_INPUT_SUFFIXES = (".toml", ".xlsx", ".json")

HomeArgument = Annotated[Path, typer.Argument(metavar="HOME.toml", help="The home's devices and tariff.")]
DayOption = Annotated[
    str, typer.Option("--day", metavar="DAY", help="today, tomorrow or a date like 2027-01-15.")
]
SlotMinutesOption = Annotated[int, slot_minutes_option(min=1, max=1440)]
OrdersOption = Annotated[
    Path | None,
    typer.Option("--orders", metavar="FILE", help="Write the plan's orders as a CSV file for orders import."),
]


def check_orders_name(orders: Path | None) -> None:
    """A slip of the hand must not put CSV in place of a homes file, a workbook or a grid."""
    if orders and orders.suffix.casefold() in _INPUT_SUFFIXES:
        raise InputError(f"--orders writes CSV, and would replace {orders}. Give a name like orders.csv.")
