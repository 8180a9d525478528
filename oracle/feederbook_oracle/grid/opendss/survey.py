"""Asks OpenDSS, once, for all that the power flow needs of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import connected_components

from feederbook_contracts import InputError
from feederbook_oracle.grid.circuit import DivergedError, Phasors
from feederbook_oracle.grid.opendss import elements
from feederbook_oracle.grid.opendss.allowed import INVERTER_CONTROLS
from feederbook_oracle.grid.opendss.buses import (
    LIVE,
    Bus,
    nominal_volts,
    number_buses,
    require_place,
    supplied_buses,
)
from feederbook_oracle.grid.opendss.elements import Branch, Customer, bus_of
from feederbook_oracle.grid.opendss.engine import Engine, borrowed, node_volts, phasors, run, solve_closely
from feederbook_oracle.grid.opendss.script import Script

_DECIMALS = 7
"""Of a power in kW: coarser than the solver's noise, so that a stated power comes back as stated."""


@dataclass(frozen=True, eq=False)
class Survey:
    indices: dict[str, int]
    """Of every bus, supplied or not."""
    buses: list[Bus]
    nodes: dict[str, int]
    """The row of each node that is joined to a source."""
    admittance: csr_array
    """In siemens, with the sources' own impedance and without the customers."""
    no_load: Phasors
    loaded: Phasors
    """With the customers at constant power."""
    branches: list[Branch]
    drawn_kva: dict[Customer, complex]
    cut_off: list[Customer]
    load_count: int
    source_buses: tuple[str, ...]
    assumed_v: set[float]
    """Nominal voltages that the file's own bases do not give."""


def survey(script: Script, name: str) -> Survey:
    try:
        with borrowed(name) as engine, np.errstate(all="ignore"):
            return _survey(engine, script, name)
    except DivergedError:
        raise InputError(
            f"OpenDSS finds no solution for {name} with its loads at constant power. "
            "Check the loads' sizes and the lines' lengths and units."
        ) from None


def _survey(engine: Engine, script: Script, name: str) -> Survey:
    run(engine, script.without(INVERTER_CONTROLS))
    names = [bus.lower() for bus in engine.Circuit.AllBusNames()]
    stated_v = _stated_volts(engine, names) if script.says("^set voltagebases=|^setkvbase ") else {}
    customers, load_count = elements.read_customers(engine, name), engine.Loads.Count()

    for customer in customers:
        engine.Text.Command(f'disable "{customer.element}"')
    try:
        solve_closely(engine, name)
    except DivergedError:
        raise InputError(
            f"OpenDSS cannot solve {name} even without its loads. Look for a line or transformer with "
            "no impedance, or a part with no path to earth."
        ) from None
    sources = elements.read_sources(engine)
    nodes, admittance = _energised(engine, sources)
    everywhere = node_volts(engine)
    volts = {node: everywhere[node] for node in nodes}
    branches = [
        each for each in elements.read_branches(engine, name) if any(node in nodes for node in each.nodes)
    ]
    nominal_v, assumed_v = nominal_volts(volts, stated_v, branches, customers, sources)
    indices = number_buses(names)
    buses = supplied_buses(volts, nominal_v, indices, customers)
    if not buses:
        raise InputError(
            f"No bus of {name} has a voltage. Check that its source is enabled, and has the frequency "
            "of the circuit (`Set DefaultBaseFrequency=50`)."
        )

    by_name = {bus.name: bus for bus in buses}
    energised = {bus_of(node) for node in nodes if abs(volts[node]) > LIVE * nominal_v.get(bus_of(node), 1e9)}
    supplied = [customer for customer in customers if customer.bus in energised]
    for customer in supplied:
        require_place(customer, by_name.get(customer.bus), name)
        engine.Text.Command(f"{customer.at_constant_power} enabled=yes")
    solve_closely(engine, name)
    loaded = node_volts(engine)
    return Survey(
        indices=indices,
        buses=buses,
        nodes=nodes,
        admittance=admittance,
        no_load=np.array(list(volts.values())),
        loaded=np.array([loaded[node] for node in nodes]),
        branches=branches,
        drawn_kva={customer: _drawn_kva(engine, customer, loaded, name) for customer in supplied},
        cut_off=[customer for customer in customers if customer.bus not in energised],
        load_count=load_count,
        source_buses=tuple(dict.fromkeys(map(bus_of, sources))),
        assumed_v=assumed_v,
    )


def _stated_volts(engine: Engine, names: Sequence[str]) -> dict[str, float]:
    stated_v = {}
    for position, bus in enumerate(names):
        engine.Circuit.SetActiveBusi(position)
        stated_v[bus] = 1000 * engine.Bus.kVBase()
    return stated_v


def _energised(engine: Engine, sources: Mapping[str, float]) -> tuple[dict[str, int], csr_array]:
    """The nodes that are joined to a source, and OpenDSS's admittance matrix between them."""
    names = [node.lower() for node in engine.Circuit.YNodeOrder()]
    admittance = csr_array(csc_array(engine.YMatrix.getYsparse(), shape=(len(names), len(names))))
    admittance.eliminate_zeros()
    _, parts = connected_components(abs(admittance), directed=False)
    kept = np.flatnonzero(np.isin(parts, parts[[node in sources for node in names]]))
    return {names[old]: new for new, old in enumerate(kept)}, admittance[kept][:, kept]


def _drawn_kva(engine: Engine, customer: Customer, volts: Mapping[str, complex], name: str) -> complex:
    """What OpenDSS has it draw, having checked that its currents are those of an evenly shared power."""
    engine.Circuit.SetActiveElement(customer.element)
    kva, amps = complex(phasors(engine.CktElement.Powers()).sum()), phasors(engine.CktElement.Currents())
    unexplained_a = dict.fromkeys(customer.nodes, 0j)
    for node, current in zip(customer.nodes, amps.tolist(), strict=True):
        unexplained_a[node] += current
    for out, back in customer.pairs:
        current = np.conj(np.divide(1000 * kva / len(customer.pairs), volts[out] - volts.get(back, 0)))
        unexplained_a[out] -= current
        unexplained_a[back] += current
    if not all(abs(each) <= 1e-4 + 1e-5 * np.abs(amps).max() for each in unexplained_a.values()):
        raise InputError(
            f"{name}: {customer.element} does not share a constant power evenly between its phases, so it "
            "cannot be modelled. Give it no rneut, and earth its neutral with a reactor."
        )
    return complex(round(kva.real, _DECIMALS), round(kva.imag, _DECIMALS))
