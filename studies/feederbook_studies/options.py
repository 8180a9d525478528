"""The flags that set a slot's rules, for every command that clears one."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Annotated, Any

import typer

from feederbook_contracts import InputError, units
from feederbook_oracle.grid import Limits, Model
from feederbook_oracle.market import FeeRule, Rules, Solver

RULES = Rules()
_LIMITS = RULES.limits

GRID = typer.Option(metavar="FILE", help="A pandapower or OpenDSS file, or a name such as ieee-european-lv.")
ORDERS = typer.Option(metavar="FILE", help="A table of id, peer, bus, phase, side, energy_kwh and price.")


def _market(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="The market", **more)


def _network(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="The network", **more)


def _rules(
    mechanism: Annotated[
        str, _market("block, continuous, joint or bilateral.", metavar="NAME")
    ] = RULES.mechanism,
    slot_minutes: Annotated[float, _market("The length of the slot.")] = RULES.slot_minutes,
    loss_price: Annotated[float, _market("What a kWh of losses costs.")] = float(
        units.price(RULES.loss_price_micro)
    ),
    fee_rule: Annotated[FeeRule | None, _market("By default bec if continuous, else shares.")] = None,
    line_price: Annotated[float, _market("If continuous: what a kWh of line use costs.")] = 0,
    solver: Annotated[Solver, _market("The cone solver.", case_sensitive=False)] = RULES.solver,
    model: Annotated[
        Model | None, _network("By default three-phase if anything is unbalanced, else ac.")
    ] = None,
    v_min: Annotated[float, _network("The lowest voltage, in per unit.")] = _LIMITS.v_min_pu,
    v_max: Annotated[float, _network("The highest voltage, in per unit.")] = _LIMITS.v_max_pu,
    max_unbalance: Annotated[
        float, _network("The highest unbalance, in percent.")
    ] = _LIMITS.max_unbalance_percent,
    max_loading: Annotated[float, _network("The highest loading, in percent.")] = _LIMITS.max_loading_percent,
    max_current_rise: Annotated[
        float | None, _network("How far a current may rise, in percent of its base case.")
    ] = None,
    max_angle: Annotated[
        float | None,
        _network("If dc: the widest angle, in degrees.", show_default=f"{_LIMITS.max_angle_degrees:g}"),
    ] = None,
    max_slack_kw: Annotated[
        float | None, _network("If dc: the most that a source supplies or takes.")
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
    flags = {name: each for name, each in inspect.signature(_rules).parameters.items() if name not in without}

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            rules = _rules(**{name: given.pop(name) for name in flags})
            command(rules=rules, **given)

        own = [each for name, each in inspect.signature(command).parameters.items() if name != "rules"]
        parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *flags.values())]
        run.__dict__["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate
