"""The flags that set a slot's rules, for every command that clears one."""

import math
from typing import Annotated

import typer

from feederbook_contracts import InputError, units
from feederbook_oracle.grid import Model
from feederbook_oracle.market import Rules, Solver

RULES = Rules()
LIMITS = RULES.limits
LOSS_PRICE = RULES.loss_price_micro / units.MICRO_PER_UNIT

GRID = typer.Option(metavar="FILE", help="A pandapower JSON file, or a built-in such as ieee-european-lv.")
ORDERS = typer.Option(metavar="FILE", help="A table of id, peer, bus, phase, side, energy_kwh and price.")

Mechanism = Annotated[str, typer.Option(metavar="NAME", help="The market design.")]
FlowModel = Annotated[
    Model | None, typer.Option(help="By default three-phase if anything is unbalanced, else ac.")
]
VMin = Annotated[float, typer.Option(help="The lowest voltage, in per unit.")]
VMax = Annotated[float, typer.Option(help="The highest voltage, in per unit.")]
MaxUnbalance = Annotated[float, typer.Option(help="The highest voltage unbalance, in percent.")]
MaxLoading = Annotated[float, typer.Option(help="The highest line and transformer loading, in percent.")]
LossPrice = Annotated[float, typer.Option(help="What a kWh of losses costs.")]
ConeSolver = Annotated[Solver, typer.Option(case_sensitive=False, help="The cone solver.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]


def loss_price_micro(loss_price: float) -> int:
    micro = loss_price * units.MICRO_PER_UNIT
    if not math.isfinite(micro):
        raise InputError(f"--loss-price must be a price per kWh, not {loss_price}.")
    return round(micro)
