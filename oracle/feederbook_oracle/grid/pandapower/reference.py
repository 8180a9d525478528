"""The reference flow: pandapower's own solver, read from its own result tables."""

from dataclasses import dataclass, replace

import numpy as np
import pandapower
import pandas as pd
from numpy.typing import NDArray

from feederbook_oracle.grid.circuit import DivergedError, Indices, Model, Phasors, Reals
from feederbook_oracle.grid.grid import ReferenceFlow
from feederbook_oracle.grid.pandapower.admittance import Conversion, solved_angles, solved_sequences
from feederbook_oracle.grid.pandapower.circuits import RATED_TABLES, TO_PAIRS, TO_PHASES, drawn_by_node
from feederbook_oracle.grid.pandapower.dc import named_branches
from feederbook_oracle.grid.pandapower.powers import PHASES, POWER_TABLES, Powers, add_loads
from feederbook_oracle.grid.pandapower.schema import label
from feederbook_oracle.grid.pandapower.tables import Net, scratch_copy

_MISMATCH_SHARE = 1e-3
"""Of the largest load. A true solution misses by far less, and a false one by about the load itself."""
_MISMATCH_PU = 1e-6
_ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}


@dataclass(frozen=True, eq=False)
class Change:
    """Loads to put on a network: a row for each, a column per phase."""

    buses: Indices
    drawn_kva: Phasors
    replaces: NDArray[np.bool_]
    """Where the file's own power at that bus and phase gives way."""


def solve(net: Net, conversion: Conversion, model: Model, change: Change, name: str) -> ReferenceFlow:
    three_phase = model is Model.THREE_PHASE
    net = scratch_copy(net)
    _apply(net, conversion, change, three_phase)
    if model is Model.DC:
        return _solve_dc(net, conversion)
    diverged = DivergedError(f"pandapower finds no power flow for {name} at this load.")
    try:
        if three_phase:
            _run_three_phase(net)
        else:
            pandapower.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-9, max_iteration=30)
    except (pandapower.LoadflowNotConverged, ArithmeticError, RuntimeError, np.linalg.LinAlgError) as error:
        raise diverged from error
    flow = _read_results(net, conversion, three_phase)
    if not np.isfinite(flow.voltage_pu).all() or (three_phase and not _balances(net, conversion)):
        raise diverged
    return flow


def _solve_dc(net: Net, conversion: Conversion) -> ReferenceFlow:
    # rundcpp skips asymmetric elements.
    tables = ("asymmetric_load", "asymmetric_sgen")
    if len((powers := Powers.of(net, tables)).buses):
        rows = net.load.iloc[:0].reindex(range(len(powers.buses))).fillna(0.0)
        drawn_mw = powers.drawn_kva.real.sum(axis=1) / 1e3
        rows = rows.assign(bus=powers.buses, p_mw=drawn_mw, scaling=1.0, in_service=True)
        net.load = pd.concat([net.load, rows], ignore_index=True)
    for table in tables:
        net[table] = net[table].iloc[:0]
    pandapower.rundcpp(net)
    slack, supplied_mw = net.gen.slack, np.zeros(len(conversion.node_kv) + 1)
    for sources, results in (net.ext_grid, net.res_ext_grid), (net.gen[slack], net.res_gen[slack]):
        np.add.at(
            supplied_mw, conversion.nodes_of(sources.bus.to_numpy(np.intp)), results.p_mw.to_numpy(float)
        )
    return replace(
        _read_results(net, conversion, three_phase=False),
        voltage_pu=np.ones((len(conversion.buses), 1)),
        loss_kw=0.0,
        angle_degrees=np.abs(solved_angles(net))[named_branches(net, conversion)[1]],
        slack_kw=np.abs(supplied_mw[:-1][conversion.sources]) * 1e3,
    )


def _run_three_phase(net: Net) -> None:
    # It stops at 3e-8 of the base, whatever it is told: 3 W a bus on a base of 100 MVA.
    net.sn_mva = min(net.sn_mva, 1.0)
    # Stored options reach only the Newton steps inside its 30 rounds. Few steps make failure quick.
    # The rounds start flat, as the default start gives NaN where a line ends at a bus out of service,
    # while the steps still need their angles to cross a transformer's phase shift.
    net.user_pf_options = {**net.user_pf_options, "max_iteration": 10, "init_va_degree": "dc"}
    pandapower.runpp_3ph(net, numba=False, tolerance_mva=1e-8, init="flat")


def _apply(net: Net, conversion: Conversion, change: Change, three_phase: bool) -> None:
    # A row per node, and a last one, never set, for unsupplied buses.
    replaced = np.zeros((len(conversion.node_kv) + 1, 3), bool)
    np.logical_or.at(replaced, conversion.nodes_of(change.buses), change.replaces)
    whole = np.zeros(len(replaced), bool)
    whole[conversion.nodes_of(change.buses[change.replaces.all(axis=1)])] = True
    if not three_phase:
        replaced[replaced.any(axis=1)] = True
        net.gen.loc[replaced[conversion.nodes_of(net.gen.bus.to_numpy()), 0], "p_mw"] = 0.0
    buses, drawn_kva = [change.buses], [change.drawn_kva]
    for table in POWER_TABLES if replaced.any() else ():
        powers = Powers.of(net, [table])
        gone = replaced[conversion.nodes_of(powers.buses)]
        gone[powers.delta & three_phase & ~whole[conversion.nodes_of(powers.buses)]] = False
        touched = gone.any(axis=1)
        net[table] = net[table][~touched]
        buses.append(powers.buses[touched])
        drawn_kva.append(np.where(gone, 0, powers.drawn_kva)[touched])
    add_loads(net, np.concatenate(buses), np.concatenate(drawn_kva))


def _read_results(net: Net, conversion: Conversion, three_phase: bool) -> ReferenceFlow:
    suffix, per_phase = ("_3ph", [f"_{phase}" for phase in PHASES]) if three_phase else ("", [""])
    buses = net[f"res_bus{suffix}"].loc[conversion.buses]
    branches: list[str] = []
    loading: list[float] = []
    currents: list[Reals] = [np.zeros((0, 3, len(per_phase)))]
    loss_mw = 0.0
    for table in RATED_TABLES:
        if len(net[table]):
            supplied = (conversion.branch_rows[table].reshape(-1, len(net[table])) >= 0).any(axis=0)
            results = net[f"res_{table}{suffix}"][supplied]
            branches += [label(table, index) for index in results.index]
            loading += results.loading_percent.tolist()
            currents.append(np.full((len(results), 3, len(per_phase)), np.nan))
            for at, end in enumerate(_ENDS[table]):
                currents[-1][:, at] = results[[f"i{phase}_{end}_ka" for phase in per_phase]].to_numpy(float)
            loss_mw += results[[f"pl{phase}_mw" for phase in per_phase]].to_numpy(float).sum()
    return ReferenceFlow(
        engine=f"pandapower {pandapower.__version__}",
        voltage_pu=buses[[f"vm{phase}_pu" for phase in per_phase]].to_numpy(float),
        unbalance_percent=buses.unbalance_percent.to_numpy(float) if three_phase else np.zeros(len(buses)),
        loading_percent=np.array(loading),
        branches=tuple(branches),
        loss_kw=float(loss_mw * 1e3),
        current_a=np.concatenate(currents) * 1e3,
    )


def _balances(net: Net, conversion: Conversion) -> bool:
    """Whether each phase of each node gets the power it draws.

    runpp_3ph tests only the size of the positive sequence's power, and passes a NaN.
    """
    sequences = solved_sequences(net)
    to_phases = TO_PHASES * np.sqrt(3)
    voltage = to_phases @ np.array([each.voltage for each in sequences])
    fed = to_phases @ np.array([each.admittance @ each.voltage for each in sequences])
    wye_kva, delta_kva = drawn_by_node(net, conversion)
    drawn_kva = wye_kva + voltage * (TO_PAIRS.T @ (delta_kva / (TO_PAIRS @ voltage)))
    mismatch_kva = np.abs(voltage * fed.conj() + drawn_kva)[:, ~conversion.sources]
    allowed_kva = _MISMATCH_SHARE * np.abs([wye_kva, delta_kva]).max() + _MISMATCH_PU * net.sn_mva * 1e3
    return bool((mismatch_kva <= allowed_kva).all())
