"""The flags that set a slot's rules, for every command that clears one."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import typer

from feederbook_contracts import InputError, units
from feederbook_oracle.grid import Limits, Model
from feederbook_oracle.market import FeeRule, Rules, Solver
from feederbook_oracle.market.mechanism import MECHANISMS, charging_each_match
from feederbook_runtime.options import grid_option, slot_minutes_option, with_flags

RULES = Rules()
_LIMITS = RULES.limits
*_OTHERS, _LAST = MECHANISMS
_PER_MATCH = " or ".join(charging_each_match())

GRID = grid_option()
ORDERS = typer.Option(metavar="FILE", help="A table of id, peer, bus, phase, side, energy_kwh and price.")


_MARKET = "The market"


def _market(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=_MARKET, **more)


def _network(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="The network", **more)


def _rules(
    mechanism: Annotated[
        str, _market(f"How orders are matched: {', '.join(_OTHERS)} or {_LAST}.", metavar="NAME")
    ] = RULES.mechanism,
    slot_minutes: Annotated[float, slot_minutes_option(rich_help_panel=_MARKET)] = RULES.slot_minutes,
    loss_price: Annotated[float, _market("What a kWh of losses costs.", metavar="PRICE")] = float(
        units.price(RULES.loss_price_micro)
    ),
    fee_rule: Annotated[
        FeeRule | None,
        _market(
            f"How losses are charged. By default bec with {_PER_MATCH}, else shares.", case_sensitive=False
        ),
    ] = None,
    line_price: Annotated[
        float, _market(f"With {_PER_MATCH}: what a kWh of line use costs.", metavar="PRICE")
    ] = 0,
    solver: Annotated[Solver, _market("The cone solver.", case_sensitive=False)] = RULES.solver,
    model: Annotated[
        Model | None,
        _network(
            "The power flow. By default three-phase if anything is unbalanced, else ac.", case_sensitive=False
        ),
    ] = None,
    v_min: Annotated[float, _network("The lowest voltage, in per unit.", metavar="PU")] = _LIMITS.v_min_pu,
    v_max: Annotated[float, _network("The highest voltage, in per unit.", metavar="PU")] = _LIMITS.v_max_pu,
    max_unbalance: Annotated[
        float, _network("The highest voltage unbalance.", metavar="PERCENT")
    ] = _LIMITS.max_unbalance_percent,
    max_loading: Annotated[
        float, _network("The highest loading of a line or transformer.", metavar="PERCENT")
    ] = _LIMITS.max_loading_percent,
    max_current_rise: Annotated[
        float | None, _network("How far a current may rise above its base case.", metavar="PERCENT")
    ] = None,
    max_angle: Annotated[
        float | None,
        _network(f"With dc: the widest angle. By default {_LIMITS.max_angle_degrees:g}.", metavar="DEGREES"),
    ] = None,
    max_slack_kw: Annotated[
        float | None, _network("With dc: the most that a source supplies or takes.", metavar="KW")
    ] = None,
    robust: Annotated[bool, _network("Keep the limits whichever orders really deliver.", "--robust")] = False,
) -> Rules:
    if max_angle is not None and model != Model.DC:
        raise InputError("--max-angle belongs to --model dc. Choose that model, or leave the flag out.")
    angle = _LIMITS.max_angle_degrees if max_angle is None else max_angle
    return Rules(
        mechanism=mechanism,
        model=model,
        slot_minutes=slot_minutes,
        limits=Limits(v_min, v_max, max_unbalance, max_loading, max_current_rise, angle, max_slack_kw),
        loss_price_micro=_micro("--loss-price", loss_price),
        line_price_micro=_micro("--line-price", line_price),
        fee_rule=fee_rule,
        solver=solver,
        robust=robust,
    )


def _micro(flag: str, price: float) -> int:
    if not (math.isfinite(price) and abs(price) <= 1e9):
        raise InputError(f"{flag} must be a price per kWh, not {price}.")
    return round(price * units.MICRO_PER_UNIT)


def with_rules(*, without: tuple[str, ...] = ()) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the rule flags, less those named, and hand it their outcome as `rules`."""
    return with_flags("rules", _rules, without)
