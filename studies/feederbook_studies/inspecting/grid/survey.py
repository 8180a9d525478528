"""A grid as its own engine solves it, for programs and for people."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np

from feederbook_contracts import Phase
from feederbook_oracle.grid import DivergedError, Grid, Model
from feederbook_oracle.grid.circuit import Reals
from feederbook_runtime.printing import print_line, print_table

_LISTED_WHOLE = 60
_LISTED_OF_MANY = 20


@dataclass(frozen=True, slots=True)
class Extreme:
    value: float
    bus: int
    bus_name: str
    phase: str | None


@dataclass(frozen=True, slots=True)
class Customer:
    """The file's loads at one bus and phase."""

    bus: int
    bus_name: str
    phase: Phase
    power_kw: float
    reactive_kvar: float
    voltage_pu: float | None
    """The lowest of its phases."""


@dataclass(frozen=True, slots=True)
class Solution:
    engine: str
    model: Model
    losses_kw: float
    lowest_voltage: Extreme
    highest_voltage: Extreme
    worst_unbalance: Extreme


@dataclass(frozen=True, slots=True)
class Survey:
    grid: Grid
    solution: Solution | None
    connections: tuple[Customer, ...]
    warnings: tuple[str, ...]


def survey(grid: Grid) -> Survey:
    """A grid with no power flow is still described, since its loads may show what is wrong."""
    try:
        flow = grid.solved_as_filed()
    except DivergedError:
        warning = "The grid has no power flow as it is filed. Check the sizes and units of its loads."
        return Survey(grid, None, tuple(_customers(grid, {})), (*grid.warnings, warning))
    model = Model.THREE_PHASE if flow.voltage_pu.shape[1] == 3 else Model.AC
    circuit = grid.circuit(model)
    buses, voltage_pu = circuit.buses.tolist(), np.where(circuit.bus_terminals < 0, np.nan, flow.voltage_pu)

    def extreme(values: Reals, sign: int) -> Extreme:
        row, column = divmod(int(np.nanargmax(sign * values)), values.shape[1])
        phase = "abc"[column] if values.shape[1] == 3 else None
        return Extreme(float(values[row, column]), buses[row], grid.bus_name(buses[row]), phase)

    unbalance = extreme(np.nan_to_num(flow.unbalance_percent)[:, None], 1)
    solution = Solution(
        flow.engine, model, flow.loss_kw, extreme(voltage_pu, -1), extreme(voltage_pu, 1), unbalance
    )
    return Survey(
        grid, solution, tuple(_customers(grid, dict(zip(buses, voltage_pu, strict=True)))), grid.warnings
    )


def _customers(grid: Grid, voltage_pu: dict[int, Reals]) -> Iterator[Customer]:
    drawn_kva: dict[tuple[int, Phase], complex] = defaultdict(complex)
    for load in grid.loads:
        drawn_kva[grid.bus(load.bus), load.phase] += complex(load.power_kw, load.reactive_kvar)
    for (bus, phase), kva in sorted(drawn_kva.items()):
        own = voltage_pu.get(bus, np.zeros(0))
        own = own[["abc".index(letter) for letter in phase]] if len(own) == 3 else own
        lowest = min(own[np.isfinite(own)].tolist(), default=None)
        yield Customer(bus, grid.bus_name(bus), phase, kva.real, kva.imag, lowest)


def survey_document(found: Survey) -> dict[str, object]:
    grid, solution = found.grid, found.solution
    solved = asdict(solution) if solution else dict.fromkeys(Solution.__dataclass_fields__)
    worst = solution and max(
        solution.lowest_voltage, solution.highest_voltage, key=lambda at: abs(at.value - 1)
    )
    return {
        "buses": grid.bus_count,
        "loads": grid.load_count,
        **solved,
        "worst_voltage": worst and asdict(worst),
        "fingerprint": grid.fingerprint,
        "connections": [asdict(each) for each in found.connections],
        "warnings": found.warnings,
    }


def print_survey(found: Survey, list_all: bool) -> None:
    grid, connections = found.grid, found.connections
    facts = [("Buses", f"{grid.bus_count:,}"), ("Loads", f"{grid.load_count:,}")]
    if solution := found.solution:
        lowest, highest, unbalance = (
            solution.lowest_voltage,
            solution.highest_voltage,
            solution.worst_unbalance,
        )
        balanced = solution.model is Model.AC
        facts += [
            ("Solved by", f"{solution.engine}, {'balanced' if balanced else 'three-phase'}"),
            ("Losses", f"{solution.losses_kw:,.4f} kW"),
            ("Lowest voltage", f"{lowest.value:.4f} pu at {_place(lowest)}"),
            ("Highest voltage", f"{highest.value:.4f} pu at {_place(highest)}"),
            ("Worst unbalance", "none" if balanced else f"{unbalance.value:.2f}% at {_place(unbalance)}"),
        ]
    print_table(("", ""), [*facts, ("Fingerprint", grid.fingerprint[:12])], grid.name)
    print_line()
    if not connections:
        print_line("It has no supplied load, so no connections. Orders may still name any supplied bus.")
        return
    by_phase = {phase: [each.power_kw for each in connections if each.phase is phase] for phase in Phase}
    totals = [(phase, f"{len(kw):,}", f"{sum(kw):z,.3f}") for phase, kw in by_phase.items() if kw]
    print_table(("Phase", "Connections", "kW"), totals)
    print_line()
    if list_all or len(connections) <= _LISTED_WHOLE:
        print_table(_HEADERS, map(_cells, connections), "Connections")
        return
    ranked = sorted(connections, key=lambda each: (each.voltage_pu or 0, -abs(each.power_kw)))
    title = f"The {_LISTED_OF_MANY} connections with the {'lowest voltage' if solution else 'most power'}"
    print_table(_HEADERS, map(_cells, ranked[:_LISTED_OF_MANY]), title)
    print_line(f"For all {len(connections):,}, add --all or --json.")


_HEADERS = ("Bus", "Name", "Phase", "kW", "kvar", "Voltage pu")


def _cells(each: Customer) -> tuple[object, ...]:
    voltage = "" if each.voltage_pu is None else f"{each.voltage_pu:.4f}"
    return each.bus, each.bus_name, each.phase, f"{each.power_kw:z.3f}", f"{each.reactive_kvar:z.3f}", voltage


def _place(at: Extreme) -> str:
    named = "" if at.bus_name == str(at.bus) else f" ({at.bus_name})"
    return f"bus {at.bus}{named}" + (f", phase {at.phase}" if at.phase else "")
