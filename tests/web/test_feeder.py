"""The map's data, against the grid's own engine."""

import json

import numpy as np
import pytest

from feederbook_oracle.grid import Load, Model, from_pandapower
from feederbook_oracle.market import Rules, clear
from feederbook_web.feeder import geometry, inline_source, slot_view
from feederbook_web.feeder.layout import as_tree
from testkit.books import ask, bid, random_book
from testkit.feeders import case33bw, ieee_european, random_feeder, random_feeder_net
from tests.oracle.grid.opendss_models import grid_of


def view_of(grid, orders, base=(), **rules):
    rules = Rules(**rules)
    clearing = clear(grid, base, orders, rules)
    return clearing, slot_view(grid, base, orders, clearing, rules)


def table(by_phase):
    return np.array(list(by_phase.values()), float).T


def assert_flow_is(grid, flow, reference):
    """To half of the last decimal given, and the two engines' agreement."""
    np.testing.assert_allclose(table(flow.voltage_pu), reference.voltage_pu, rtol=0, atol=0.52e-4)
    if reference.voltage_pu.shape[1] == 3:
        np.testing.assert_allclose(flow.unbalance_percent, reference.unbalance_percent, rtol=0, atol=0.7e-3)
    names = [branch.name for branch in geometry(grid).branches]
    worst = np.nanmax(table(flow.loading_percent), axis=1)[[names.index(name) for name in reference.branches]]
    np.testing.assert_allclose(worst, reference.loading_percent, rtol=0, atol=0.052)


@pytest.mark.parametrize("kind", ["three-phase", "balanced", "opendss"])
def test_both_flows_are_those_of_the_grids_own_engine(kind, tmp_path):
    grid, seller, buyer, kwh = {
        "three-phase": lambda: (random_feeder(), (13, "a"), (9, "b"), 12),
        "balanced": lambda: (case33bw(), (24, "abc"), (17, "abc"), 200),
        "opendss": lambda: (grid_of(tmp_path), (34, "b"), (34, "c"), 4),
    }[kind]()
    base = [Load(*buyer, 1.5, 0.2)]
    clearing, view = view_of(grid, [ask("s", kwh, 0.1, *seller), bid("b", kwh, 0.2, *buyer)], base)
    (trade,) = view.trades
    assert 0 < trade.accepted_wh < trade.matched_wh == 1000 * kwh
    for case, energy_wh in (view.checked, trade.accepted_wh), (view.unchecked, trade.matched_wh):
        added = [Load(*seller, -energy_wh / 250), Load(*buyer, energy_wh / 250)]
        assert_flow_is(grid, case.flow, grid.reference_flow(clearing.model, base, added))
    assert "broken" in {each.state for each in view.unchecked.readings}
    assert "broken" not in {each.state for each in view.checked.readings}
    shape, cut_by = geometry(grid), clearing.cut_by[0]
    assert (shape.buses[trade.seller.bus], shape.buses[trade.buyer.bus]) == (seller[0], buyer[0])
    if cut_by.bus is None:
        assert shape.branches[trade.cut_by.branch].name == cut_by.branch
    else:
        assert shape.buses[trade.cut_by.bus] == cut_by.bus


def test_a_firm_order_moves_no_power():
    grid, orders = random_feeder(), [ask("s", 1, 0.1, 13, "a", firm=True), bid("b", 1, 0.2, 9, "b")]
    _, view = view_of(grid, orders)
    assert view.unchecked is None
    assert_flow_is(grid, view.checked.flow, grid.reference_flow(Model.THREE_PHASE, (), [Load(9, "b", 4)]))


def test_an_unchecked_flow_may_have_no_solution():
    _, view = view_of(random_feeder(), [ask("s", 900, 0.1, 2, "a"), bid("b", 900, 0.2, 13, "b")])
    assert view.unchecked.flow is None
    assert view.checked.flow is not None


def test_the_dc_model_gives_loading_alone():
    _, view = view_of(case33bw(), [ask("s", 5, 0.1, 24), bid("b", 5, 0.2, 17)], model=Model.DC)
    flow = view.checked.flow
    assert (flow.voltage_pu, flow.unbalance_percent, list(flow.loading_percent)) == ({}, [], ["abc"])
    assert "dc model" in view.notes[0]


def placed(points):
    net = random_feeder_net(0, 2)
    net.bus["geo"] = [each and json.dumps({"coordinates": each}) for each in points]
    return geometry(from_pandapower(net))


def test_coordinates_keep_their_shape_and_a_bus_without_any_joins_its_neighbour():
    shape = placed([None, (1000, 500), (1400, 500), (1200, 600)])
    assert (shape.laid_out, shape.x, shape.y) == (False, [0, 0, 1, 0.5], [0, 0, 0, 0.25])


def test_a_degree_of_longitude_is_half_as_long_at_sixty_north():
    shape = placed([(10, 59.99), (10.02, 59.99), (10.02, 60.01), (10, 60.01)])
    assert (max(shape.x), max(shape.y)) == (0.5, 1)


@pytest.mark.parametrize("points", [[None] * 4, [(0, 0)] * 4, [None, None, None, (1, 2)]])
def test_too_few_coordinates_give_a_tree(points):
    shape = placed(points)
    assert shape.laid_out
    assert len(set(zip(shape.x, shape.y, strict=True))) == 4
    assert shape.x[shape.sources[0]] == 0


@pytest.mark.parametrize("reach", [1, 5, 3000])
def test_no_branch_of_a_tree_crosses_another(reach):
    rng, count = np.random.default_rng(reach), 3000
    parents = {bus: int(rng.integers(max(0, bus - reach), bus)) for bus in range(1, count)}
    neighbours = [[] for _ in range(count)]
    for bus, parent in parents.items():
        neighbours[bus].append(parent)
        neighbours[parent].append(bus)
    points, owners = as_tree(neighbours, [0]), {}
    assert len(set(points)) == count
    for bus, parent in parents.items():
        (x0, y0), (x1, y1) = points[parent], points[bus]
        for cell in [(x0, y) for y in range(y1, y0)] + [(x, y1) for x in range(x0 + 1, x1 + 1)]:
            assert owners.setdefault(cell, parent) == parent


def test_a_day_of_the_ieee_feeder_is_under_a_megabyte():
    grid = ieee_european()
    _, view = view_of(grid, random_book(grid, 1, 6))
    assert view.unchecked.flow
    # Each slot is packed by itself, so copies weigh as much as any others.
    day = [view.model_copy(update={"slot": slot}) for slot in range(24)]
    assert len(json.dumps(inline_source(geometry(grid), day))) < 1_000_000
