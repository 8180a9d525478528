"""What a decision knows of the feeder, apart from its readings."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from feederbook_contracts import InputError
from feederbook_formats.base_case import Customer, Margin
from feederbook_oracle.grid import Connection, Grid, Limits, Load, Model
from feederbook_oracle.grid.cases import CaseChecks
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.grid.exact import exact_model
from feederbook_oracle.market import Rules

MARGIN = Margin(voltage_pu=0.002, share=0.04)
"""Tomorrow is never quite one of the scenarios. This much room is kept for the difference."""


@dataclass(frozen=True, eq=False)
class FeederSetup:
    """A grid, its customers, and the `rules` that give its model, its limits and the slot's length.

    `customers` are every known meter, members or not. Their order does not matter.
    """

    grid: Grid
    rules: Rules
    customers: tuple[Customer, ...]
    power_factor: float = 0.95
    """Of every draw, lagging. A grid file's own is often a placeholder, so it is never used for a meter."""
    auction_room_pu: float = 0.0
    """Export limits keep this much further inside the voltage limits, so that asks fit where limits bind."""

    def __post_init__(self) -> None:
        if not (math.isfinite(self.power_factor) and 0.5 <= self.power_factor <= 1):
            raise InputError(
                f"The power factor is {self.power_factor:g}. Give one from 0.5 to 1, such as 0.95."
            )

    @cached_property
    def model(self) -> Model:
        """The model of the limits. It is never DC, which sees no voltage."""
        if self.rules.model in (Model.AC, Model.THREE_PHASE):
            return Model(self.rules.model)
        return exact_model(self.grid, [Load(each.bus, each.phase, 0) for each in self.customers])

    @cached_property
    def everyone(self) -> tuple[Customer, ...]:
        """The customers by peer, and then a stand-in for each load of the grid file that has none.

        A load that shares its bus with a generator or is wired between phases gets none, and stays as filed.
        """
        listed = {(each.bus, each.phase) for each in self.customers}
        circuit, drawn_kva = self.grid.circuit(self.model), defaultdict[int | str, complex](complex)
        for (bus, _), kva in self._filed_kva.items():
            drawn_kva[bus] += kva
        fed_kva = np.where(circuit.bus_terminals >= 0, circuit.terminal_kva[circuit.bus_terminals], 0)
        at_bus = dict(zip(circuit.buses.tolist(), fed_kva.sum(axis=1).tolist(), strict=True))
        unlisted = [
            Customer(
                peer=f"the load at bus {self.grid.bus_name(int(bus))}, phase {phase}",
                bus=int(bus),
                phase=phase,
                export_kw=0,
                filed_kvar_per_kw=round(kva.imag / kva.real, 9),
            )
            for (bus, phase), kva in self._filed_kva.items()
            if (bus, phase) not in listed and kva.real > 0 and abs(at_bus[bus] + drawn_kva[bus]) < 1e-6
        ]
        return (*sorted(self.customers, key=lambda each: each.peer), *unlisted)

    @cached_property
    def filed_import_kw(self) -> Reals:
        """For each of `everyone`, its share of what the grid file draws at its connection."""
        places = connections_of(self.everyone)
        sharing = defaultdict[Connection, int](int)
        for place in places:
            sharing[place] += 1
        return np.array([max(self._filed_kva.get(each, 0j).real, 0) / sharing[each] for each in places])

    @property
    def has_unlisted_loads(self) -> bool:
        return not {(each.bus, each.phase) for each in self.customers}.issuperset(self._filed_kva)

    def checks(self, margin: Margin = MARGIN, customers: Sequence[Customer] = ()) -> CaseChecks:
        """The checks that export limits must keep, at `customers` or else `everyone`.

        A current's rise is a limit on trades alone.
        """
        limits = replace(self.rules.limits, max_current_rise_percent=None)
        return CaseChecks.of(
            self.grid, self.model, connections_of(customers or self.everyone), within(limits, margin)
        )

    @cached_property
    def _filed_kva(self) -> dict[Connection, complex]:
        filed = defaultdict[Connection, complex](complex)
        for load in self.grid.loads:
            filed[Connection(load.bus, load.phase)] += complex(load.power_kw, load.reactive_kvar)
        return dict(sorted(filed.items()))


def connections_of(customers: Sequence[Customer]) -> list[Connection]:
    return [Connection(each.bus, each.phase) for each in customers]


def kvar_per_kw(customers: Sequence[Customer], power_factor: float) -> Reals:
    """The reactive power of each customer's draw."""
    usual = round(math.tan(math.acos(power_factor)), 9)
    return np.array(
        [usual if each.filed_kvar_per_kw is None else each.filed_kvar_per_kw for each in customers]
    )


def within(limits: Limits, margin: Margin) -> Limits:
    """`limits`, tightened by `margin`. A narrow voltage band keeps at least half of its width."""
    voltage_pu = min(margin.voltage_pu, (limits.v_max_pu - limits.v_min_pu) / 4)
    return replace(
        limits,
        v_min_pu=round(limits.v_min_pu + voltage_pu, 9),
        v_max_pu=round(limits.v_max_pu - voltage_pu, 9),
        max_unbalance_percent=round(limits.max_unbalance_percent * (1 - margin.share), 9),
        max_loading_percent=round(limits.max_loading_percent * (1 - margin.share), 9),
    )
