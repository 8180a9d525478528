"""What a scenario says of time and of the market: the period, the rules, the schemes, the shared battery."""

from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta, tzinfo
from difflib import get_close_matches
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from feederbook_agents.bidding import Band, CommunityBattery, strategy_named
from feederbook_agents.devices import Horizon
from feederbook_agents.devices.files import read_battery
from feederbook_agents.devices.settings import Settings
from feederbook_contracts import InputError, Phase
from feederbook_contracts.chain import Caps, Prices
from feederbook_contracts.units import MICRO_PER_UNIT
from feederbook_oracle.decision.history import HISTORY_DAYS
from feederbook_oracle.grid import Grid, Limits, Model
from feederbook_oracle.market import FeeRule, Rules, Solver
from feederbook_oracle.market.mechanism import charging_each_match
from feederbook_runtime.config import settings
from feederbook_studies.simulation.scenario.values import naming, number, section, whole
from feederbook_studies.simulation.schemes import SCHEMES, UNSOLD, Scheme
from feederbook_studies.simulation.world import SharedBattery

MAX_DAYS = 3660

_YEARS = range(1971, 2100)
_PLACE_KEYS = ("bus", "phase", "strategy", "buy_hours", "sell_hours")
_SIZE_KEYS = (
    *("name", "capacity_kwh", "power_kw", "charge_kw", "discharge_kw"),
    *("efficiency", "charge_efficiency", "discharge_efficiency", "reserve_kwh", "start_kwh"),
)

M = TypeVar("M", bound=BaseModel)


def read_period(top: Settings, zone: tzinfo) -> tuple[Horizon, ...]:
    """Local days, from `start` to `end` with both included."""
    start, count = _date(top, "start"), whole(top, "days", 1, 1, MAX_DAYS)
    if "end" in top.values:
        if "days" in top.values:
            raise top.error("end", "cannot stand beside days. Remove one.")
        count = (_date(top, "end") - start).days + 1
        if not 1 <= count <= MAX_DAYS:
            raise top.error("end", f"should be from start, {start}, to {MAX_DAYS:,} days after it.")
    minutes = whole(top, "slot_minutes", 60, 1, 1440)
    with naming(top, "slot_minutes"):
        return tuple(Horizon.of_day(start + timedelta(n), zone, minutes) for n in range(count))


def days_before(first: Horizon) -> tuple[Horizon, ...]:
    """The days that the operator looks back on. One on which the clocks change may not fit the slots."""
    start, days = datetime.fromtimestamp(first.start, first.zone).date(), []
    for back in range(HISTORY_DAYS, 0, -1):
        with suppress(InputError):
            days.append(Horizon.of_day(start - timedelta(back), first.zone, first.step_seconds // 60))
    return tuple(days)


def read_schemes(top: Settings) -> tuple[Scheme, ...]:
    listed = top.values.get("schemes", ["block", "no-market", "limits"])
    listed = listed if isinstance(listed, list) else [listed]
    if not listed or not all(isinstance(each, str | dict) for each in listed):
        raise top.error("schemes", 'should be a list of names, like ["block", "no-market"].')
    schemes = tuple(
        _scheme(top.under(f"schemes[{at}]", {"name": each} if isinstance(each, str) else each))
        for at, each in enumerate(listed, 1)
    )
    titles = [scheme.title.casefold() for scheme in schemes]
    if twice := [title for title in titles if titles.count(title) > 1]:
        raise top.error("schemes", f"has {twice[0]} more than once. Give each a label of its own.")
    return schemes


def read_market(
    top: Settings, grid: settings.GridSettings, slot_minutes: float
) -> tuple[Rules, Caps, Prices]:
    """The tables are those of market.toml, so that a DSO can copy its own."""
    caps, prices = (
        _validated(top, "caps", settings.CapSettings).on_chain,
        _validated(top, "prices", settings.PriceSettings).on_chain,
    )
    if fault := settings.outside_caps(prices, caps):
        raise top.error("prices", f"cannot hold: {fault}. Change the price, or raise the cap.")
    market = section(top, "market", "robust", "fee_rule", "line_price", "solver")
    fee_rule = market.text("fee_rule", *(rule.value for rule in FeeRule))
    line_price_micro = round(number(market, "line_price", 0, 0, 1000) * MICRO_PER_UNIT)
    with naming(top, "grid"):
        rules = Rules(
            # Each scheme puts its own mechanism here, and drops the settings that it does not take.
            mechanism=charging_each_match()[0] if line_price_micro or fee_rule == FeeRule.BEC else "block",
            model=Model(grid.model) if grid.model else None,
            slot_minutes=slot_minutes,
            limits=Limits(**grid.model_dump(exclude={"source", "typical_zero_sequence", "model"})),
            loss_price_micro=prices.loss_micro,
            solver=Solver(market.text("solver", *(solver.value for solver in Solver)) or Solver.CLARABEL),
            robust=market.flag("robust", default=False),
            fee_rule=FeeRule(fee_rule) if fee_rule else None,
            line_price_micro=line_price_micro,
        )
    return rules, caps, prices


def read_strategies(table: Settings, default: str) -> list[str]:
    """One name, or several that the homes take in turn."""
    names = table.values.get("strategy", default)
    names = names if isinstance(names, list) else [names]
    if not names or not all(isinstance(name, str) for name in names):
        raise table.error("strategy", 'should be a name like "zip", or a list of names.')
    with naming(table, "strategy"):
        for name in dict.fromkeys(names):
            strategy_named(name)
    return names


def read_shared_battery(top: Settings, grid: Grid, zone: tzinfo) -> SharedBattery | None:
    if "community_battery" not in top.values:
        return None
    table = section(top, "community_battery", *_PLACE_KEYS, *_SIZE_KEYS)
    battery = read_battery(replace(table, values={k: v for k, v in table.values.items() if k in _SIZE_KEYS}))
    if type(table.values.get("bus")) not in (int, str):
        raise table.error("bus", "should be the bus's index, or its name in quotes.")
    with naming(table, "bus"):
        index = grid.bus(table.values["bus"])
    if not battery.capacity_kwh:
        return None
    texts = {
        key: text for key in ("name", "strategy", "buy_hours", "sell_hours") if (text := table.text(key))
    }
    phase = Phase(table.text("phase", *(each.value for each in Phase)) or Phase.ABC)
    shared = SharedBattery(battery, index, phase, **texts)
    read_strategies(table, shared.strategy)
    with naming(table):
        CommunityBattery(
            battery, lambda _: Band(0, 0), zone, buy_hours=shared.buy_hours, sell_hours=shared.sell_hours
        )
    return shared


def _date(top: Settings, key: str) -> date:
    if key not in top.values:
        raise top.error(key, "is missing. Give the first day, like start = 2025-06-21.")
    with suppress(ValueError):
        if (day := date.fromisoformat(str(top.values[key]).strip())).year in _YEARS:
            return day
    raise top.error(
        key, f"is {top.values[key]}. Give a day from {_YEARS[0]} to {_YEARS[-1]}, like {key} = 2025-06-21."
    )


def _scheme(table: Settings) -> Scheme:
    table.allow("name", "label", "export_cap_kw", "unsold")
    if (name := table.text("name")) not in SCHEMES:
        near = get_close_matches((name or "").lower(), SCHEMES, 1)
        way_out = f"Is {near[0]} meant?" if near else f"Choose from: {', '.join(SCHEMES)}."
        raise table.error("name", f"is {'missing' if name is None else repr(name)}. {way_out}")
    scheme = Scheme(name, label=table.text("label") or "")
    if not scheme.label.isprintable():
        raise table.error("label", "should be plain text on one line.")
    if "export_cap_kw" in table.values and name != "export-cap":
        raise table.error("export_cap_kw", f"belongs to export-cap, and not to {name}. Remove it.")
    if "unsold" in table.values and not scheme.checked:
        raise table.error("unsold", f"belongs to a market that checks the network, not to {name}. Remove it.")
    return replace(
        scheme,
        export_cap_kw=table.amount("export_cap_kw", scheme.export_cap_kw),
        unsold=table.text("unsold", *UNSOLD) or scheme.unsold,
    )


def _validated(top: Settings, key: str, model: type[M]) -> M:
    table = section(top, key, *model.model_fields)
    try:
        return model.model_validate(table.values)
    except ValidationError as error:
        fault = error.errors()[0]
        raise table.error(str(fault["loc"][0]), settings.cause_of(fault).lstrip(": ")) from None
