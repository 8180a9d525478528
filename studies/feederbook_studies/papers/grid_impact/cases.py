"""The cases of Dynge and others: each is planned a day ahead and then solved by an exact flow."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from feederbook_agents.community import (
    Community,
    CommunityPlan,
    FlowCheck,
    LossFit,
    check_flow,
    fit_losses,
    plan_lp,
)
from feederbook_agents.community.plan import Reals
from feederbook_agents.community.sharing import local_import_kw
from feederbook_agents.devices import HomeDay, Trip, Vehicle
from feederbook_agents.planning.hems import plan_home
from feederbook_contracts import InputError
from feederbook_oracle.grid import Grid
from feederbook_oracle.market.threads import one_thread
from feederbook_studies.papers.grid_impact.inputs import FEED_IN_SHARE

_POWER_FACTOR = 0.98
_FLAT_ENERGY, _FLAT_NETWORK = 0.05, 0.03
_CAR_KWH, _CAR_LEAVES_KWH, _CAR_RETURNS_KWH = 50.0, 35.0, (20.0, 30.0)
_CAR_AWAY_HOURS = 8, 18
_CAR_EFFICIENCY = 0.96**0.5
_CHARGER_KW = 7.4

Days = Sequence[Sequence[HomeDay]]


class Case(StrEnum):
    REFERENCE = "reference"
    REFERENCE_MARKET = "reference, market"
    PV = "pv"
    PV_MARKET = "pv, market"
    BATTERIES = "batteries"
    BATTERIES_MARKET = "batteries, market"
    LOSSES_PRICED = "batteries, market, losses priced"
    FLAT_TARIFF = "batteries, market, flat tariff"
    CARS = "cars, market"


@dataclass(frozen=True, eq=False)
class Tally:
    """One case over the period. The arrays have a value for each hour."""

    import_kw: Reals
    """The homes' net demand together, without the grid's losses."""
    loss_kw: Reals
    traded_kw: Reals
    cost: float
    hours_past_a_limit: int

    @property
    def loss_kwh(self) -> float:
        return float(self.loss_kw.sum())

    @property
    def traded_kwh(self) -> float:
        return float(self.traded_kw.sum())

    @property
    def peak_import_kw(self) -> float:
        return float(self.import_kw.max())


@dataclass(frozen=True, eq=False)
class _Solved:
    """`local_kw` is what each home takes from the others."""

    community: Community
    plan: CommunityPlan
    flow: FlowCheck
    local_kw: Reals


def run_cases(grid: Grid, days: Days, seed: int) -> tuple[dict[Case, Tally], LossFit]:
    """`days` are hourly and hold the homes with their PV and batteries. Other cases derive from them.

    As in the paper, the losses that are priced are fitted to the whole period of the PV case.
    """
    with_pv = _without_batteries(days)
    bare = [replace(home, pv_kw=0 * home.pv_kw) for home in with_pv]
    flat = [list(map(_on_flat_tariff, homes)) for homes in days]
    returns_kwh = np.random.default_rng(seed).uniform(*_CAR_RETURNS_KWH, len(with_pv)).tolist()
    cars = [list(map(_car_for_battery, homes, returns_kwh)) for homes in days]
    with one_thread():
        pv = _alone(grid, with_pv)
        fit = fit_losses(pv.community, [(pv.plan, pv.flow)])
        return {
            Case.REFERENCE: _tally([_alone(grid, bare)]),
            Case.REFERENCE_MARKET: _tally([_trading(grid, bare)]),
            Case.PV: _tally([pv]),
            Case.PV_MARKET: _tally([_trading(grid, with_pv)]),
            Case.BATTERIES: _tally(_alone(grid, homes) for homes in days),
            Case.BATTERIES_MARKET: _tally(_trading(grid, homes) for homes in days),
            Case.LOSSES_PRICED: _tally(_trading(grid, homes, fit) for homes in days),
            Case.FLAT_TARIFF: _tally(_trading(grid, homes) for homes in flat),
            Case.CARS: _tally(_trading(grid, homes) for homes in cars),
        }, fit


def _alone(grid: Grid, homes: Sequence[HomeDay]) -> _Solved:
    community = Community(tuple(homes), grid, power_factor=_POWER_FACTOR)
    schedules = tuple(map(plan_home, homes))
    plan = CommunityPlan("alone", schedules, sum(schedule.bill for schedule in schedules))
    return _Solved(community, plan, _flow(community, plan), np.zeros_like(plan.net_import_kw))


def _trading(grid: Grid, homes: Sequence[HomeDay], losses: LossFit | None = None) -> _Solved:
    community = Community(tuple(homes), grid, power_factor=_POWER_FACTOR)
    plan = plan_lp(community, losses)
    return _Solved(community, plan, _flow(community, plan), local_import_kw(community, plan))


def _flow(community: Community, plan: CommunityPlan) -> FlowCheck:
    flow = check_flow(community, plan)
    if flow.collapsed:
        raise InputError(
            f"The feeder's voltage collapses in {len(flow.collapsed)} hours under these homes. "
            "Check that their load is in kWh, or give smaller homes."
        )
    return flow


def _tally(solved: Iterable[_Solved]) -> Tally:
    parts = list(solved)
    return Tally(
        import_kw=np.concatenate([each.plan.net_import_kw.sum(axis=0) for each in parts]),
        loss_kw=np.concatenate([each.flow.loss_kw for each in parts]),
        traded_kw=np.concatenate([each.local_kw.clip(0).sum(axis=0) for each in parts]),
        cost=sum(sum(map(each.community.bill, each.plan.net_import_kw - each.local_kw)) for each in parts),
        hours_past_a_limit=sum(len({found.step for found in each.flow.breaches}) for each in parts),
    )


def _without_batteries(days: Days) -> list[HomeDay]:
    """Each home over the whole period: with no store, no day's plan depends on another's."""
    return [
        replace(
            own[0],
            horizon=replace(own[0].horizon, count=sum(day.horizon.count for day in own)),
            load_kw=np.concatenate([day.load_kw for day in own]),
            pv_kw=np.concatenate([day.pv_kw for day in own]),
            retail=np.concatenate([day.retail for day in own]),
            feed_in=np.concatenate([day.feed_in for day in own]),
            battery=None,
        )
        for own in zip(*days, strict=True)
    ]


def _on_flat_tariff(home: HomeDay) -> HomeDay:
    energy = np.full(home.horizon.count, _FLAT_ENERGY)
    return replace(home, retail=energy + _FLAT_NETWORK, feed_in=FEED_IN_SHARE * energy)


def _car_for_battery(home: HomeDay, returns_kwh: float) -> HomeDay:
    """The car leaves at least 70% full and comes back at least 40 to 60% full. It may feed the grid."""
    if home.battery is None:
        return home
    leaves, returns = (home.horizon.starts[hour] for hour in _CAR_AWAY_HOURS)
    car = Vehicle(
        _CAR_KWH,
        _CHARGER_KW,
        _CHARGER_KW,
        _CAR_EFFICIENCY,
        _CAR_EFFICIENCY,
        reserve_kwh=returns_kwh,
        trips=(Trip(leaves, returns, _CAR_LEAVES_KWH - returns_kwh),),
    )
    return replace(home, battery=None, vehicles=(car,))
