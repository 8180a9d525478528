"""A power flow's values, in the order of the map's buses and branches."""

import numpy as np

from feederbook_oracle.grid import Flow, Model
from feederbook_oracle.grid.circuit import Reals
from feederbook_web.feeder.views import FeederFlow, FeederGeometry, Values


def flow_view(shape: FeederGeometry, flow: Flow) -> FeederFlow:
    circuit = flow.network.circuit
    row_of = {bus: row for row, bus in enumerate(circuit.buses.tolist())}
    rows = [row_of[bus] for bus in shape.buses]
    voltage_pu = flow.voltage_pu[rows]
    phases = {Model.DC: (), Model.AC: ("abc",), Model.THREE_PHASE: ("a", "b", "c")}[circuit.model]
    unbalance = np.where(np.isnan(voltage_pu).any(axis=1), np.nan, flow.unbalance_percent[rows])
    return FeederFlow(
        voltage_pu={phase: _rounded(voltage_pu[:, column], 4) for column, phase in enumerate(phases)},
        unbalance_percent=_rounded(unbalance, 3) if circuit.model is Model.THREE_PHASE else [],
        loading_percent=_loading(shape, flow),
    )


def _loading(shape: FeederGeometry, flow: Flow) -> dict[str, Values]:
    circuit = flow.network.circuit
    position = {branch.name: at for at, branch in enumerate(shape.branches)}
    branches = np.array([position.get(name, -1) for name in circuit.current_branches], np.intp)
    shown = (branches >= 0) & np.isfinite(circuit.rating_a)
    by_phase = {}
    for phase in np.unique(circuit.current_phases[shown]).tolist():
        rows, worst = shown & (circuit.current_phases == phase), np.full(len(shape.branches), np.nan)
        np.fmax.at(worst, branches[rows], flow.loading_percent[rows])
        by_phase["abcn"[phase] if phase >= 0 else "abc"] = _rounded(worst, 1)
    return by_phase


def _rounded(values: Reals, decimals: int) -> Values:
    finite = np.isfinite(values).tolist()
    return [value if ok else None for value, ok in zip(values.round(decimals).tolist(), finite, strict=True)]
