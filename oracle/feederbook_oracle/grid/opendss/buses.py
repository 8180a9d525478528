"""Each bus's index, nominal voltage, and the pair of nodes that a customer on each phase would use."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from math import inf, log, sqrt

from scipy.cluster.hierarchy import DisjointSet

from feederbook_contracts import InputError
from feederbook_oracle.grid.opendss.elements import Branch, Customer, Pair, bus_of, phase_of

_LARGEST_NUMERAL = 10**9 - 1
_FIRST_NAMED = 10**6
LIVE = 0.35
"""The share of its level's voltage above which a node is a live phase."""
_PLAUSIBLE = log(1.2)
"""How far, as a logarithm, a nominal voltage may lie from the voltage at no load."""


@dataclass(frozen=True)
class Bus:
    """A supplied bus."""

    name: str
    index: int
    nominal_v: float
    """From phase to neutral."""
    phases: tuple[Pair | None, ...]


def number_buses(names: Iterable[str]) -> dict[str, int]:
    """A bus named by a numeral has that index. The rest follow by name, well clear of those."""
    names = sorted(names, key=lambda name: (len(name), name) if name.isdecimal() else (10**6, name))
    numerals: dict[int, str] = {}
    for name in names:
        if name.isdecimal() and len(name) < 100:
            numerals.setdefault(int(name), name)
    indices = {name: number for number, name in numerals.items() if number <= _LARGEST_NUMERAL}
    first = max(_FIRST_NAMED, 10 ** len(str(max(indices.values(), default=0))))
    free = (index for index in count(first) if index not in numerals)
    return indices | {name: next(free) for name in names if name not in indices}


def nominal_volts(
    volts: Mapping[str, complex],
    stated_v: Mapping[str, float],
    branches: Sequence[Branch],
    customers: Sequence[Customer],
    sources: Mapping[str, float],
) -> tuple[dict[str, float], set[float]]:
    """Each energised bus's nominal voltage, and those of them that the file's bases do not give.

    A level is what lines join. Without a base that fits it takes the rated voltage of most of its
    customers, or else of its windings and sources.
    """
    peak_v: dict[str, float] = defaultdict(float)
    for node, voltage in volts.items():
        peak_v[bus_of(node)] = max(peak_v[bus_of(node)], abs(voltage))
    levels = DisjointSet(peak_v)
    plant_kv = [(bus_of(node), kv) for node, kv in sources.items()]
    for branch in branches:
        if branch.winding_kv:
            plant_kv += zip(branch.buses, branch.winding_kv, strict=True)
        elif all(bus in peak_v for bus in branch.buses):
            levels.merge(branch.buses[0], branch.buses[-1])
    customer_kv = [(customer.bus, customer.rated_kv) for customer in customers]

    nominal_v: dict[str, float] = {}
    assumed_v = set()
    for level in levels.subsets():
        if (level_v := max(peak_v[bus] for bus in level)) < 1:
            continue
        stated = {bus: stated_v[bus] for bus in level if _fits(stated_v.get(bus, 0), level_v)}
        choices = [list(stated.values()), *(_rated(kv, level, level_v) for kv in (customer_kv, plant_kv))]
        usual_v = Counter(sorted(next(filter(None, choices), [round(level_v, 1)]))).most_common(1)[0][0]
        if not stated:
            assumed_v.add(usual_v)
        nominal_v |= {bus: stated.get(bus, usual_v) for bus in level}
    return nominal_v, assumed_v


def _rated(rated_kv: Sequence[tuple[str, float]], level: set[str], level_v: float) -> list[float]:
    """A rating is from phase to neutral or between phases: whichever fits."""
    readings = (1000 * kv / root for bus, kv in rated_kv if bus in level for root in (1, sqrt(3)))
    return [rated_v for rated_v in readings if _fits(rated_v, level_v)]


def _fits(nominal_v: float, level_v: float) -> bool:
    return 0 < nominal_v < inf and abs(log(level_v / nominal_v)) < _PLAUSIBLE


def supplied_buses(
    volts: Mapping[str, complex],
    nominal_v: Mapping[str, float],
    indices: Mapping[str, int],
    customers: Sequence[Customer],
) -> list[Bus]:
    """The buses that have a live phase, each phase with the node through which its current returns.

    That is the node which the phase's customers use. With no customer, it is the bus's neutral, or else
    earth.
    """
    live, neutrals = set(), defaultdict(list)
    for node, voltage in volts.items():
        if (bus := bus_of(node)) in nominal_v:
            if abs(voltage) > LIVE * nominal_v[bus]:
                live.add(node)
            elif phase_of(node) == 3:
                neutrals[bus].append(node)
    returns: dict[str, str] = {}
    for customer in customers:
        for phase, back in customer.pairs:
            if back.endswith(".0") or back in neutrals[customer.bus]:
                returns.setdefault(phase, back)
    buses = []
    for bus in sorted(nominal_v, key=indices.__getitem__):
        back = min(neutrals[bus], key=lambda node: (len(node), node), default=f"{bus}.0")
        nodes = [f"{bus}.{number}" for number in (1, 2, 3)]
        phases = tuple((node, returns.get(node, back)) if node in live else None for node in nodes)
        if any(phases):
            buses.append(Bus(bus, indices[bus], nominal_v[bus], phases))
    return buses


def require_place(customer: Customer, bus: Bus | None, name: str) -> None:
    """Refuse a customer that is not between a live phase and its return, or between two live phases."""
    phases = [pair for pair in bus.phases if pair] if bus else []
    live = {pair[0] for pair in phases}
    for pair in customer.pairs:
        if pair not in phases and not (pair[0] != pair[1] and live.issuperset(pair)):
            raise InputError(
                f"{name}: {customer.element} lies between nodes {pair[0]} and {pair[1]}, which cannot be "
                "modelled. Connect it between two live phases (nodes 1 to 3), or from one to the same "
                "neutral or earth as the other customers there."
            )
