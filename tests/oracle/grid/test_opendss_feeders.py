"""The three real feeders, against OpenDSS reading the same files itself."""

from dataclasses import replace
from functools import cache
from math import sqrt

import numpy as np
import pytest

from feederbook_contracts import Order, Side
from feederbook_oracle.decision.confirmation import UnconfirmedError, confirm
from feederbook_oracle.grid import Limits, Model
from feederbook_oracle.grid.opendss import load_opendss
from feederbook_oracle.market import Rules, clear
from tests.oracle.grid.opendss_models import flow_of, judge, judged_pu, judged_volts

IEEE, AUSTRALIA, MELBOURNE = (
    "ieee-european-lv/Master.dss",
    "australia-n/Master.dss",
    "melbourne-lv28/Master.txt",
)
NOMINAL_V = {
    IEEE: (416 / sqrt(3), 11_000 / sqrt(3)),
    AUSTRALIA: (415 / sqrt(3), 22_000 / sqrt(3)),
    MELBOURNE: (230, 22_000 / sqrt(3)),
}
_load = cache(load_opendss)


def plain(path, folder):
    """Melbourne without its inverter control, which clearing leaves out."""
    if path.name != "Master.txt":
        return path
    text = path.read_text().replace("Redirect PVInverters.txt", "")
    (folder / "plain.dss").write_text(text.replace("Redirect ", f"Redirect {path.parent}/"))
    return folder / "plain.dss"


@pytest.mark.parametrize(
    ("name", "buses", "loads", "loss_kw", "warned"),
    [
        (IEEE, 907, 55, 0.8803, "placeholder rating of 400 A"),
        (AUSTRALIA, 100, 67, 1.0027, "50 Hz after"),
        (MELBOURNE, 231, 114, 3.1199, "invcontrol.invpvctrl"),
    ],
)
def test_a_feeder_has_its_known_values(shared, name, buses, loads, loss_kw, warned):
    grid = _load(shared / "data/grids" / name)
    assert (grid.bus_count, grid.load_count, len(grid.loads)) == (buses, loads, loads)
    assert grid.solved_as_filed().loss_kw == pytest.approx(loss_kw, abs=5e-5)
    assert any(warned in warning for warning in grid.warnings)


@pytest.mark.parametrize("name", NOMINAL_V)
def test_flow_matches_opendss(shared, tmp_path, name):
    path = shared / "data/grids" / name
    grid = _load(path)
    flow, engine = flow_of(grid), judge(plain(path, tmp_path))
    np.testing.assert_allclose(flow.voltage_pu, judged_pu(engine, grid, *NOMINAL_V[name]), atol=1e-6, rtol=0)
    assert flow.loss_kw == pytest.approx(engine.Circuit.Losses()[0] / 1000, abs=1e-6)


@pytest.mark.parametrize("name", NOMINAL_V)
def test_opendss_confirms_a_congested_slot(shared, tmp_path, name):
    path = shared / "data/grids" / name
    grid, limits = _load(path), Limits(v_max_pu=1.08)
    sellers = [load for load in grid.loads if load.phase == "a"][-8:]
    buyers = [load for load in grid.loads if load.phase == "b"][:8]
    orders = [
        Order(f"{side}{at}", f"{side}{at}", grid.bus_name(home.bus), home.phase, side, 4000, price)
        for side, price, homes in [(Side.SELL, 100_000, sellers), (Side.BUY, 200_000, buyers)]
        for at, home in enumerate(homes)
    ]
    clearing = clear(grid, (), orders, Rules(limits=limits))
    assert 0 < sum(trade.accepted_wh for trade in clearing.trades) < 8 * 4000

    def used_shares(energy_wh):
        """Of each limit, as OpenDSS finds with these energies traded."""
        back = ".4" if name == AUSTRALIA else ""
        added = [
            f"new load.x{order.id} phases=1 kv=0.23 bus1={order.bus}.{' abc'.index(order.phase)}{back} "
            f"kw={energy_wh(order) * (0.004 if order.side is Side.BUY else -0.004)} kvar=0"
            for order in orders
            if energy_wh(order)
        ]
        engine = judge(plain(path, tmp_path), *added)
        pu, (a, b, c) = judged_pu(engine, grid, *NOMINAL_V[name]), judged_volts(engine, grid).T
        turn = np.exp(2j * np.pi / 3)
        unbalance = np.nanmax(100 * np.abs(a + turn**2 * b + turn * c) / np.abs(a + turn * b + turn**2 * c))
        loading = max(
            percent
            for element, percent in zip(
                engine.PDElements.AllNames(), engine.PDElements.AllPctNorm(), strict=True
            )
            if not element.startswith("Reactor")
        )
        return np.nanmax(pu) / 1.08, 0.9 / np.nanmin(pu), unbalance / 2, loading / 100

    assert max(used_shares(lambda order: order.energy_wh)) > 1.01
    assert 0.995 < max(used_shares(lambda order: clearing.accepted_wh[order.id])) <= 1 + 1e-6

    confirm(grid, Model.THREE_PHASE, (), clearing.added, limits)
    more = [replace(load, power_kw=1.1 * load.power_kw) for load in clearing.added]
    with pytest.raises(UnconfirmedError, match="OpenDSS finds"):
        confirm(grid, Model.THREE_PHASE, (), more, limits)
