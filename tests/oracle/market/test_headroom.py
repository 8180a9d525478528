import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from feederbook_contracts import InputError, Side
from feederbook_oracle.grid import Connection, Limit, Limits, Load, Model, Network
from feederbook_oracle.market import Rules, clear
from feederbook_oracle.market.headroom import Bound, headroom_alone, headroom_together
from testkit.books import ask, bid, random_book
from testkit.feeders import random_feeder

RULES = Rules(limits=Limits(0.97, 1.04))
WAYS = {"to_export": -1, "to_import": 1}


@pytest.fixture(scope="module")
def grid():
    return random_feeder(1, 4)


def homes(grid):
    return sorted(Connection(load.bus, load.phase) for load in grid.loads)


def excesses(flow, limits=RULES.limits):
    """How far each limit is passed, as a share of it. A flow may be ours or pandapower's."""
    return {
        Limit.V_MAX: np.nanmax(flow.voltage_pu) / limits.v_max_pu - 1,
        Limit.V_MIN: 1 - np.nanmin(flow.voltage_pu) / limits.v_min_pu,
        Limit.UNBALANCE: (flow.unbalance_percent.max() - limits.max_unbalance_percent) / 100,
        Limit.LOADING: (np.nanmax(flow.loading_percent) - limits.max_loading_percent) / 100,
    }


def broken_in_pandapower(grid, added):
    flow = grid.reference_flow(Model.THREE_PHASE, (), added)
    return {limit for limit, excess in excesses(flow).items() if excess > 3e-6}


def cleared(grid, rules=RULES):
    book = random_book(grid, 3, 3)
    clearing = clear(grid, (), book, rules)
    assert clearing.added
    return [replace(order, energy_wh=clearing.accepted_wh[order.id]) for order in book], clearing.added


def combinations(found):
    """Every way for each connection to export its share, import it, or rest, as kW fed in."""
    choices = [(each.to_export.power_kw, 0, -each.to_import.power_kw) for each in found.connections]
    return np.array(list(itertools.product(*choices)))


@pytest.mark.parametrize("trading", [False, True])
def test_pandapower_finds_that_the_figure_fits_and_a_little_more_breaks_the_named_limit(grid, trading):
    traded, added = cleared(grid) if trading else ((), ())
    found = headroom_alone(grid, (), RULES, traded)
    assert [each.connection for each in found.connections] == homes(grid)
    for each, (way, sign) in itertools.product(found.connections[trading::2], WAYS.items()):
        room = getattr(each, way)
        assert room.power_kw == pytest.approx(room.energy_wh * 4 / 1000)
        fits, more = (Load(*each.connection, sign * (room.power_kw + kw)) for kw in (0, 0.05))
        assert not broken_in_pandapower(grid, [*added, fits])
        assert room.limited_by.limit in broken_in_pandapower(grid, [*added, more])


@pytest.mark.parametrize("trading", [False, True])
def test_shares_hold_in_every_combination_and_none_can_grow(grid, trading):
    traded, added = cleared(grid) if trading else ((), ())
    found = headroom_together(grid, (), RULES, traded)
    places = homes(grid)
    network = Network.of(grid, Model.THREE_PHASE, (), places)
    start_kw = np.array([-sum(x.power_kw for x in added if (x.bus, x.phase) == at) for at in places])

    def worst(shares):
        tried = [(max(excesses(network.solve(start_kw + kw)).values()), *kw) for kw in combinations(shares)]
        excess, *fed_kw = max(tried)
        return excess, [*added, *(Load(*at, -kw) for at, kw in zip(places, fed_kw, strict=True))]

    excess, loads = worst(found)
    assert excess <= 0
    assert not broken_in_pandapower(grid, loads)
    for number, way in itertools.product(range(len(places)), WAYS):
        grown = list(found.connections)
        room = getattr(grown[number], way)
        grown[number] = replace(grown[number], **{way: replace(room, power_kw=room.power_kw + 1)})
        excess, loads = worst(replace(found, connections=grown))
        assert excess > 0
    assert broken_in_pandapower(grid, loads)


def test_shares_behind_one_limit_are_equal_and_a_small_connection_leaves_more(grid):
    at = [Connection(1, "abc"), Connection(2, "abc")]
    rules = Rules(limits=Limits(max_loading_percent=40))
    equal = headroom_together(grid, (), rules, (), dict.fromkeys(at, math.inf)).connections
    assert equal[0].to_import == equal[1].to_import
    assert equal[0].to_import.limited_by.branch == "transformer 0"
    large, small = headroom_together(grid, (), rules, (), {at[0]: math.inf, at[1]: 4}).connections
    assert (small.to_import.power_kw, small.to_import.limited_by) == (4, Bound.CAPACITY)
    assert 4 + large.to_import.power_kw == pytest.approx(2 * equal[0].to_import.power_kw, rel=0.01)


def test_capacity_is_less_what_was_traded_that_way(grid):
    at = homes(grid)[0]
    (own,) = headroom_alone(grid, (), RULES, [ask("s", 0.3, 0, *at)], {at: 2}).connections
    assert (own.to_export.energy_wh, own.to_import.energy_wh) == (200, 500)
    with pytest.raises(InputError, match="0 kW or more"):
        headroom_alone(grid, (), RULES, (), {at: math.nan})


def test_a_counter_flow_gives_room_unless_it_may_fail_or_is_firm(grid):
    at = homes(grid)[-1]

    def export_wh(traded, **rules):
        found = headroom_alone(grid, (), replace(RULES, **rules), traded, {at: math.inf})
        return found.connections[0].to_export.energy_wh

    draw = bid("b", 0.5, 0, *at)
    assert export_wh([draw]) == export_wh([]) + 500
    assert export_wh([draw], robust=True) == export_wh([replace(draw, firm=True)]) == export_wh([])
    assert export_wh([replace(draw, side=Side.SELL)], robust=True) == export_wh([]) - 500


def test_a_current_rise_is_measured_from_the_base_case_and_not_from_the_trades(grid):
    at, rules = homes(grid)[-1], Rules(limits=Limits(max_current_rise_percent=100))
    before, after = (
        headroom_alone(grid, (), rules, traded, {at: math.inf}).connections[0].to_import
        for traded in ([], [bid("b", 0.02, 0, *at)])
    )
    assert (after.energy_wh, after.limited_by.limit) == (before.energy_wh - 20, Limit.CURRENT_RISE)


def test_trades_that_break_a_limit_leave_nothing(grid):
    found = headroom_alone(grid, (), RULES, [ask("s", 12, 0, *homes(grid)[-1])])
    assert {getattr(each, way).energy_wh for each in found.connections for way in WAYS} == {0}
    assert found.connections[0].to_export.limited_by.violated
    assert "already break a limit" in found.warnings[-1]


def test_with_no_limit_in_reach_the_flow_itself_ends_the_search(grid):
    rules = Rules(limits=Limits(0, 1.9, 1e3, 1e9))
    (far,) = headroom_alone(grid, (), rules, (), {homes(grid)[-1]: math.inf}).connections
    assert far.to_import.limited_by is Bound.COLLAPSE
