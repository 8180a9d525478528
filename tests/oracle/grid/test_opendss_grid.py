"""Synthetic models as grids."""

import pickle
from math import sqrt

import numpy as np
import pytest

from feederbook_contracts import InputError, Order, Phase, Side
from feederbook_contracts.chain import Connection
from feederbook_oracle.decision.deciding import decide
from feederbook_oracle.grid import DivergedError, Limit, Limits, Load, Model, Network, load_grid
from feederbook_oracle.market import Rules, clear
from feederbook_oracle.service.reading import read_inputs
from testkit.chains import embedded_market
from tests.oracle.grid.opendss_models import STREET, flow_of, grid_of, judge, judged_pu

NOMINAL_V = 400 / sqrt(3), 11_000 / sqrt(3)
EXTRAS = {
    "nothing": "",
    "delta loads": "New Load.d bus1=34 conn=delta kv=0.4 kw=6\nNew Load.e phases=1 bus1=34.3.1 kv=0.4 kw=5",
    "two phases": "New Load.d phases=2 bus1=34.2.3.4 kv=0.4 kw=6 model=2",
    "pv": "New PVSystem.pv phases=1 bus1=North.2.4 kv=0.23 kva=5 pmpp=6 irradiance=0.7 pf=0.95",
    "generator": "New Generator.g bus1=North.1.2.3.4 kv=0.4 kw=12 pf=0.9",
    "storage": "New Storage.s phases=1 bus1=34.3.4 kv=0.23 kwrated=5 kva=5 %stored=50 state=charging",
    "capacitor": "New Capacitor.c bus1=34 kv=0.4 kvar=10",
    "ring": "New Line.ring bus1=1.1.2.3.4 bus2=North.1.2.3.4 linecode=four length=0.4 units=km",
    "fuse": "New Fuse.f Line.first ratedcurrent=100",
    "scaled": "Set LoadMult=1.7",
    "regulator": "New RegControl.r transformer=T1 winding=2 vreg=120 band=1 ptratio=2",
    "three windings": "New Transformer.three windings=3 buses=[Source x y] conns=[delta wye wye] "
    "kvs=[11 0.4 0.4] kvas=[50 25 25]\nNew Load.y bus1=y kv=0.4 kw=20",
}


@pytest.mark.parametrize("extra", EXTRAS)
def test_flow_matches_opendss(tmp_path, extra):
    grid = grid_of(tmp_path, STREET + EXTRAS[extra])
    flow, engine = flow_of(grid), judge(tmp_path / "Master.dss")
    np.testing.assert_allclose(flow.voltage_pu, judged_pu(engine, grid, *NOMINAL_V), atol=1e-8, rtol=0)
    assert flow.loss_kw == pytest.approx(engine.Circuit.Losses()[0] / 1000, abs=1e-6)

    for base in [Load("north", Phase.B, -7, 1)], [Load(34, Phase.ABC, 3)], [Load(34, Phase.C, 0)]:
        ours = Network.of(grid, Model.THREE_PHASE, base, [(34, Phase.A)]).solve([-2])
        theirs = grid.reference_flow(Model.THREE_PHASE, base, [Load(34, Phase.A, 2)])
        np.testing.assert_allclose(ours.voltage_pu, theirs.voltage_pu, atol=1e-8, rtol=0)
        np.testing.assert_allclose(ours.unbalance_percent, theirs.unbalance_percent, atol=1e-6)
        assert ours.loading_percent.max() == pytest.approx(theirs.loading_percent.max(), abs=1e-5)


def test_a_numeral_is_the_bus_of_that_name(tmp_path):
    grid = grid_of(tmp_path)
    assert grid.bus(34) == grid.bus("34") == 34
    assert grid.bus_name(grid.bus(" NORTH ")) == "north"
    assert grid.bus(grid.bus("north")) == grid.bus("north")
    for label, words in [
        (0, "not in"),
        (2, "not in"),
        (35, "not in"),
        ("nort", "north?"),
        ("34.1", "mean 34"),
    ]:
        with pytest.raises(InputError, match=words):
            grid.bus(label)
    shop = Load(grid.bus("north"), Phase.ABC, 9, 3)
    assert grid.loads == (Load(34, Phase.A, 4, pytest.approx(4 * np.tan(np.arccos(0.95)))), shop)
    assert grid.warnings == ()


def test_the_neutral_can_be_what_cuts_a_trade(tmp_path):
    grid = grid_of(tmp_path, STREET.replace("normamps=90", "normamps=30").replace("kw=9 kvar=3", "kw=0.1"))
    orders = [
        Order("s", "s", "North", Phase.B, Side.SELL, 1500, 1),
        Order("b", "b", "North", Phase.C, Side.BUY, 1500, 2),
    ]
    limits = Limits(v_min_pu=0.5, v_max_pu=1.5, max_unbalance_percent=20)
    (cut,) = clear(grid, (), orders, Rules(limits=limits)).cut_by
    assert (cut.limit, cut.phase) == (Limit.LOADING, "n")


def test_transformer_windings_are_rated_as_opendss_rates_the_first(tmp_path):
    circuit = grid_of(tmp_path).circuit(Model.THREE_PHASE)
    ratings = circuit.rating_a[np.array(circuit.current_branches) == "transformer t1"]
    assert ratings == pytest.approx([110 / sqrt(3) / 11] * 3 + [110 / sqrt(3) / 0.4] * 4)


def test_what_an_open_line_cuts_off_is_unsupplied(tmp_path):
    grid = grid_of(tmp_path, STREET + "Open Line.second 1")
    with pytest.raises(InputError, match="not supplied"):
        grid.bus("north")
    assert (grid.bus_count, grid.load_count, len(grid.loads)) == (4, 2, 1)
    assert "no source reaches load.shop" in grid.warnings[0]
    theirs = grid.reference_flow(Model.THREE_PHASE, (), ())
    np.testing.assert_allclose(flow_of(grid).voltage_pu, theirs.voltage_pu, atol=1e-8)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (STREET.replace(" normamps=90", ""), "400 A stands for line.first and line.second"),
        (STREET.replace(" kvas=[100 100]", ""), "1000 kVA stands for transformer.t1"),
        (STREET.replace("Set VoltageBases=[11 0.4]", ""), "230 V"),
        (STREET + EXTRAS["regulator"], "regcontrol.r"),
        (STREET + EXTRAS["two phases"], "load.d at constant power"),
        (STREET + "Solve mode=yearly number=99999999", "snapshot"),
        (STREET + "New Load.one kw=5", "load.one again"),
    ],
    ids=lambda value: value[-30:],
)
def test_what_is_assumed_draws_a_warning(tmp_path, text, words):
    (warning,) = grid_of(tmp_path, text).warnings
    assert words in warning


@pytest.mark.parametrize("model", [Model.AC, Model.DC])
def test_other_models_are_refused(tmp_path, model):
    with pytest.raises(InputError, match="Use the three-phase model"):
        grid_of(tmp_path).circuit(model)


def test_a_flow_with_no_solution_leaves_no_trace(tmp_path):
    grid = grid_of(tmp_path)
    before = grid.reference_flow(Model.THREE_PHASE, (), ())
    with pytest.raises(DivergedError):
        grid.reference_flow(Model.THREE_PHASE, (), [Load("north", Phase.A, 900)])
    assert np.array_equal(grid.reference_flow(Model.THREE_PHASE, (), ()).voltage_pu, before.voltage_pu)


def test_a_slot_is_decided_on_a_pickled_grid_whose_files_are_gone(tmp_path):
    (tmp_path / "street.txt").write_text(STREET)
    grid = pickle.loads(pickle.dumps(load_grid(tmp_path / "street.txt")))
    (tmp_path / "street.txt").unlink()
    stage = embedded_market(
        connections=[Connection(34, Phase.A, 40_000), Connection(grid.bus("north"), Phase.B, 40_000)],
        grid_hash=bytes.fromhex(grid.fingerprint),
    )
    slot = stage.next_slot()
    stage.place(0, slot, "buy", 5000, 250_000)
    stage.place(1, slot, "sell", 5000, 100_000)
    stage.close(slot)
    rules = Rules(limits=Limits(v_max_pu=1.05))
    decision = decide(grid, read_inputs(stage.market, slot), (), rules, bytes(32))
    assert 0 < decision.clearing.trades[0].accepted_wh < 5000
    assert decision.clearing.cut_by[0].place == "bus north, phase b"
