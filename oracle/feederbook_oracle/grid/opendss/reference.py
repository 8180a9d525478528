"""OpenDSS's own solution of a model, built afresh each time so that no flow depends on an earlier one."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from feederbook_contracts import InputError, Phase
from feederbook_oracle.grid.grid import Load, ReferenceFlow
from feederbook_oracle.grid.opendss import engine as dss
from feederbook_oracle.grid.opendss.allowed import INVERTER_CONTROLS
from feederbook_oracle.grid.opendss.buses import Bus
from feederbook_oracle.grid.opendss.circuit import checked
from feederbook_oracle.grid.opendss.elements import CONSTANT_POWER, Pair, bus_of, phase_of
from feederbook_oracle.grid.opendss.script import Script
from feederbook_oracle.grid.opendss.survey import Survey
from feederbook_oracle.grid.opendss.syntax import Word

_TURN = np.exp(2j * np.pi / 3)
Placed = Sequence[tuple[Bus, Load]]


def as_filed(script: Script, survey: Survey, name: str) -> ReferenceFlow:
    with dss.borrowed(name) as engine:
        dss.run(engine, script.statements)
        dss.require_solution(engine, name)
        return _read(engine, survey)


def at_constant_power(
    script: Script, survey: Survey, base: Placed, added: Placed, name: str
) -> ReferenceFlow:
    replaced = {pair for bus, load in base for pair in _pairs(bus, load.phase, name)}
    emptied = {bus.name for bus, load in base if load.phase == Phase.ABC}
    drawn_kva: dict[Pair, complex] = defaultdict(complex)
    for bus, load in (*base, *added):
        for pair in (pairs := _pairs(bus, load.phase, name)):
            drawn_kva[pair] += complex(load.power_kw, load.reactive_kvar) / len(pairs)

    commands = [f'disable "{customer.element}"' for customer in survey.cut_off]
    for customer, kva in survey.drawn_kva.items():
        if customer.bus not in emptied and replaced.isdisjoint(customer.pairs):
            commands.append(customer.at_constant_power)
            continue
        commands.append(f'disable "{customer.element}"')
        for pair in customer.pairs:
            if customer.bus not in emptied and pair not in replaced:
                drawn_kva[pair] += kva / len(customer.pairs)
    nominal_kv = {bus.name: bus.nominal_v / 1000 for bus in survey.buses}
    commands += [
        f"new load.feederbook:{number} phases=1 {Word('bus1', out + back[back.rindex('.') :])} status=fixed "
        f"kv={nominal_kv[bus_of(out)]} kw={kva.real} kvar={kva.imag} {CONSTANT_POWER} vlowpu=0"
        for number, ((out, back), kva) in enumerate(drawn_kva.items())
        if kva
    ]
    with dss.borrowed(name) as engine:
        dss.run(engine, script.without(INVERTER_CONTROLS))
        for command in commands:
            engine.Text.Command(command)
        dss.solve_closely(engine, name)
        return _read(engine, survey)


def _pairs(bus: Bus, phase: Phase, name: str) -> list[Pair]:
    pairs = [pair for letter, pair in zip("abc", bus.phases, strict=True) if pair and letter in phase]
    if len(pairs) < len(phase):
        raise InputError(f"bus {bus.name} of {name} has no phase {phase}.")
    return pairs


def _read(engine: dss.Engine, survey: Survey) -> ReferenceFlow:
    """Its `current_a` has a fourth phase, for the neutral."""
    volts = dss.node_volts(engine)
    across_v = [
        [volts[pair[0]] - volts.get(pair[1], 0) if pair else np.nan for pair in bus.phases]
        for bus in survey.buses
    ]
    voltage = np.array(across_v, np.complex128) / np.array([[bus.nominal_v] for bus in survey.buses])
    a, b, c = voltage.T
    with np.errstate(all="ignore"):
        unbalance = 100 * np.abs(a + _TURN**2 * b + _TURN * c) / np.abs(a + _TURN * b + _TURN**2 * c)

    branches = [branch for branch in survey.branches if branch.rating_a.size]
    current_a = np.full((len(branches), max([3, *(branch.ends for branch in branches)]), 4), np.nan)
    loading = np.zeros(len(branches))
    for row, branch in enumerate(branches):
        engine.Circuit.SetActiveElement(branch.element)
        amps = np.abs(dss.phasors(engine.CktElement.Currents())).tolist()
        for at in checked(branch):
            end, phase = at * branch.ends // len(amps), phase_of(branch.nodes[at])
            current_a[row, end, phase] = max(amps[at], current_a[row, end, phase])
            loading[row] = max(loading[row], 100 * amps[at] / branch.rating_a[end])
    return ReferenceFlow(
        engine="OpenDSS",
        voltage_pu=np.abs(voltage),
        unbalance_percent=np.nan_to_num(unbalance),
        loading_percent=loading,
        branches=tuple(branch.label for branch in branches),
        loss_kw=engine.Circuit.Losses()[0] / 1000,
        current_a=current_a,
    )
