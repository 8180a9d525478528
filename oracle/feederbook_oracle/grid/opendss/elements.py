"""The elements of the engine's circuit, as plain records. A node is `bus.number`, and `bus.0` is earth."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from feederbook_contracts import InputError
from feederbook_oracle.grid.circuit import Phasors, Reals
from feederbook_oracle.grid.opendss.allowed import CUSTOMERS
from feederbook_oracle.grid.opendss.engine import Engine, phasors

CONSTANT_POWER = "model=1 vminpu=0.001 vmaxpu=1000"
_OUTSIDE_MODELS = {("generator", "6"), ("pvsystem", "3"), ("storage", "3")}
_WOUND = ("transformer", "autotrans")
Pair = tuple[str, str]


def bus_of(node: str) -> str:
    return node.rpartition(".")[0]


def phase_of(node: str) -> int:
    """0 to 2, and 3 for a neutral or earth."""
    return {"1": 0, "2": 1, "3": 2}.get(node.rpartition(".")[2], 3)


@dataclass(frozen=True)
class Customer:
    """A load, PV system, generator or store. Its power is shared evenly by its pairs of nodes."""

    element: str
    nodes: tuple[str, ...]
    pairs: tuple[Pair, ...]
    rated_kv: float
    varies: bool
    """Whether the file gives it another model than constant power."""

    @property
    def bus(self) -> str:
        return bus_of(self.nodes[0])

    @property
    def is_load(self) -> bool:
        return self.element.startswith("load.")

    @property
    def at_constant_power(self) -> str:
        rest = "vlowpu=0" if self.is_load else "balanced=no"
        rest += " limitcurrent=no" * self.element.startswith(("pvsystem.", "storage."))
        return f'edit "{self.element}" {CONSTANT_POWER} {rest}'


@dataclass(frozen=True, eq=False)
class Branch:
    """A line, transformer, reactor or capacitor. Its arrays run over each end's conductors in turn."""

    element: str
    nodes: tuple[str, ...]
    ends: int
    admittance: Phasors
    rating_a: Reals
    """One for each end: infinite if there is none, and empty for what is neither line nor transformer."""
    winding_kv: tuple[float, ...]
    winding_kva: tuple[float, ...]
    is_shunt: bool

    @property
    def label(self) -> str:
        return self.element.replace(".", " ", 1)

    @property
    def buses(self) -> list[str]:
        return [bus_of(node) for node in self.nodes[:: len(self.nodes) // self.ends]]


def read_customers(engine: Engine, name: str) -> list[Customer]:
    customers = []
    for element in _enabled(engine, CUSTOMERS):
        value, phases = engine.Properties.Value, engine.CktElement.NumPhases()
        if engine.CktElement.IsOpen(1, 0):
            raise InputError(
                f"{name}: {element} has an open conductor, which cannot be modelled. Use `Disable {element}`."
            )
        kind, model = element.partition(".")[0], value("model")
        forms_grid = kind in ("pvsystem", "storage") and value("controlmode").lower() == "gfm"
        if forms_grid or (kind, model) == ("generator", "3"):
            raise InputError(
                f"{name}: {element} holds its voltage, which cannot be modelled. Give it a constant power."
            )
        if (kind, model) in _OUTSIDE_MODELS:
            raise InputError(f"{name}: {element} has a user-written model. Give it model=1.")
        nodes = _nodes(engine)
        if value("conn").lower() == "delta":
            pairs = [(nodes[each], nodes[(each + 1) % len(nodes)]) for each in range(phases)]
        else:
            pairs = [(node, nodes[-1]) for node in nodes[:phases]]
        ordered = tuple((b, a) if phase_of(b) < phase_of(a) else (a, b) for a, b in pairs)
        customers.append(Customer(element, nodes, ordered, float(value("kv")), model != "1"))
    return customers


def read_branches(engine: Engine, name: str) -> list[Branch]:
    branches = []
    for element in _enabled(engine, ("line", *_WOUND, "reactor", "capacitor")):
        active, kind, nodes = engine.CktElement, element.partition(".")[0], _nodes(engine)
        ends = active.NumTerminals()
        kv, kva = (_numbers(engine, each) if kind in _WOUND else () for each in ("kvs", "kvas"))
        rating_a = np.full(ends, active.NormalAmps() if active.NormalAmps() > 0 else np.inf)
        if kind in _WOUND:
            if not min(*kv, *kva) > 0:
                raise InputError(f"{name}: {element} has a winding with no kV or no kVA. Give both.")
            # OpenDSS rates the first winding alone; the others follow by their own power and voltage.
            rating_a *= np.divide(kva, kv) * kv[0] / kva[0]
        elif kind != "line":
            rating_a = rating_a[:0]
        admittance = phasors(active.YPrim()).reshape(len(nodes), len(nodes)).T
        is_shunt = False
        if not rating_a.size:
            engine.PDElements.Name(element)
            is_shunt = bool(engine.PDElements.IsShunt())
        branches.append(Branch(element, nodes, ends, admittance, rating_a, kv, kva, is_shunt))
    return branches


def read_sources(engine: Engine) -> dict[str, float]:
    """Each source's nodes, with its rated kV."""
    return {
        node: float(engine.Properties.Value("basekv"))
        for _ in _enabled(engine, ("vsource",))
        for node in _nodes(engine)
        if not node.endswith(".0")
    }


def _enabled(engine: Engine, classes: Sequence[str]) -> Iterator[str]:
    """Makes each of these the engine's active element in turn."""
    for element in engine.Circuit.AllElementNames():
        if element.partition(".")[0].lower() in classes:
            engine.Circuit.SetActiveElement(element)
            if engine.CktElement.Enabled():
                yield element.lower()


def _nodes(engine: Engine) -> tuple[str, ...]:
    active = engine.CktElement
    buses, conductors = [bus.partition(".")[0].lower() for bus in active.BusNames()], active.NumConductors()
    return tuple(f"{buses[at // conductors]}.{number}" for at, number in enumerate(active.NodeOrder()))


def _numbers(engine: Engine, name: str) -> tuple[float, ...]:
    return tuple(map(float, engine.Properties.Value(name).strip("[] ").replace(",", " ").split()))
