"""The block paper's feeder and its four trades, and how much of them the market accepts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

from feederbook_contracts import Order, Phase, Side
from feederbook_oracle.grid import Grid, Limits, Load, Model, Network, from_pandapower
from feederbook_oracle.grid.pandapower.quiet import quietly
from feederbook_oracle.market import Clearing, Rules, clear
from feederbook_oracle.market.mechanisms.bilateral import BILATERAL
from feederbook_oracle.market.slot import Slot
from feederbook_oracle.market.threads import one_thread
from feederbook_studies.papers.block_auction.change_limits import ChangeEnvelope

Pair = tuple[int, int]
"""The seller's bus and the buyer's, counted from 1 as in the paper."""

PAIRS = ((5, 24), (7, 17), (15, 3), (19, 32))

_AMPLE_KW = 10_000
"""More than any pair gets, so that the network alone decides."""
_LOAD_FACTORS = {Phase.A: 1.0, Phase.B: 1.2, Phase.C: 0.8}
_LOOSE_PERCENT = 45.0
"""A voltage change or an unbalance that the feeder collapses before it reaches."""


@dataclass(frozen=True, slots=True)
class Criteria:
    """The paper's limits on VUF, ΔI and ΔV, in percent. None lifts a limit."""

    unbalance: float | None
    current: float | None
    voltage: float | None


@dataclass(frozen=True, slots=True)
class Case:
    """Sellers are on phase a, and buyers on a or, if `cross`, on b.

    `live` takes the market's own limits, on the rise of |I| and on one voltage band for all buses.
    """

    criteria: Criteria
    cross: bool = False
    live: bool = False
    pairs: tuple[Pair, ...] = PAIRS
    asked_kw: int = _AMPLE_KW


@dataclass(frozen=True, slots=True)
class Cleared:
    """Each sequence follows the case's pairs."""

    power_kw: Sequence[float]
    cut_by: Sequence[str | None]
    tlc_kw: Sequence[tuple[float, float]]
    """The seller's and the buyer's loss coefficient, times the power that each feeds in."""
    share_kw: Sequence[float]
    added_loss_kw: float
    warnings: Sequence[str]

    @property
    def total_kw(self) -> float:
        return sum(self.power_kw)


@cache
def feeder() -> tuple[Grid, tuple[Load, ...]]:
    """The grid and its base case. As in the paper, each phase is a whole copy of the one-line feeder.

    So 12.66 kV stands between phase and neutral, the source is stiff, and no phase induces in another.
    """
    with quietly():
        from pandapower.networks import case33bw

        net = case33bw()
    net.bus["vn_kv"] *= math.sqrt(3)
    line = net.line
    net.line = line.assign(r0_ohm_per_km=line.r_ohm_per_km, x0_ohm_per_km=line.x_ohm_per_km, c0_nf_per_km=0.0)
    net.ext_grid = net.ext_grid.assign(s_sc_max_mva=1e8, rx_max=0.1, x0x_max=1.0, r0x0_max=0.1)
    base = tuple(
        Load(load.bus, phase, factor * 1000 * load.p_mw, factor * 1000 * load.q_mvar)
        for load in net.load.itertuples()
        for phase, factor in _LOAD_FACTORS.items()
    )
    return from_pandapower(net, "case33bw"), base


@cache
def base_voltages_pu() -> dict[str, list[float]]:
    """For each phase, by bus."""
    return dict(zip("abc", _base_network().solve().voltage_pu.T.tolist(), strict=True))


def base_unbalance_percent() -> float:
    return float(_base_network().solve().unbalance_percent.max())


def _base_network() -> Network:
    grid, base = feeder()
    return Network.of(grid, Model.THREE_PHASE, base)


@cache
def solve(case: Case) -> Cleared:
    clearing = _clear(case)
    marginal = {each.peer: each.per_kwh for each in clearing.loss_coefficients}
    # In a slot of an hour, a kWh is a kW.
    power_kw = [trade.accepted_wh / 1000 for trade in clearing.trades]
    return Cleared(
        power_kw=power_kw,
        cut_by=[cut.limit.value if cut else None for cut in clearing.cut_by],
        tlc_kw=[
            (marginal[trade.sell] * kw, -marginal[trade.buy] * kw)
            for trade, kw in zip(clearing.trades, power_kw, strict=True)
        ],
        share_kw=[trade.loss_wh / 1000 for trade in clearing.trades],
        added_loss_kw=clearing.cleared.loss_kw - clearing.base.loss_kw,
        # The warning that the feeder has no ratings is dropped, as the study's current limit needs none.
        warnings=[each for each in clearing.warnings if each not in feeder()[0].warnings],
    )


def one_by_one(case: Case) -> list[Case]:
    """Each pair with the feeder to itself."""
    return [replace(case, pairs=(pair,)) for pair in case.pairs]


def name_of(pair: Pair) -> str:
    return f"{pair[0]}→{pair[1]}"


def _clear(case: Case) -> Clearing:
    (grid, base), criteria = feeder(), case.criteria
    change_pu = (criteria.voltage or _LOOSE_PERCENT) / 100
    voltages_pu = [pu for phase in base_voltages_pu().values() for pu in phase]
    limits = Limits(
        v_min_pu=min(voltages_pu) - change_pu,
        v_max_pu=max(voltages_pu) + change_pu,
        max_unbalance_percent=criteria.unbalance or _LOOSE_PERCENT,
        max_current_rise_percent=criteria.current,
    )
    rules = Rules(mechanism="bilateral", slot_minutes=60, limits=limits)
    orders = [order for pair in case.pairs for order in _orders(pair, case)]
    if case.live:
        return clear(grid, base, orders, rules)
    with one_thread():
        slot = Slot.of(grid, base, orders, rules)
        return BILATERAL.clear(replace(slot, envelope=ChangeEnvelope(slot.network, limits, change_pu)))


def _orders(pair: Pair, case: Case) -> tuple[Order, Order]:
    """A pair's two orders. Each names the other, as the paper gives the pairs and no prices."""
    seller, buyer = map(str, pair)
    energy_wh, phase = 1000 * case.asked_kw, Phase.B if case.cross else Phase.A
    return (
        Order(seller, seller, pair[0] - 1, Phase.A, Side.SELL, energy_wh, 0, counterparty=buyer),
        Order(buyer, buyer, pair[1] - 1, phase, Side.BUY, energy_wh, 0, counterparty=seller),
    )
