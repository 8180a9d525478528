"""A grid as plain linear algebra: what every loader makes, and all that the power flow reads."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from feederbook_contracts import FeederbookError

Reals = NDArray[np.float64]
Phasors = NDArray[np.complex128]
Indices = NDArray[np.intp]


class DivergedError(FeederbookError):
    """The power flow has no solution: the grid cannot carry this load, or the iteration found none."""


class Model(StrEnum):
    """The equations by which a grid is solved."""

    DC = "dc"
    """Linear, with active power only. It sees no voltage and no losses."""
    AC = "ac"
    """The exact flow of a balanced grid. Single-phase power is spread evenly over the phases."""
    THREE_PHASE = "three-phase"
    """The exact flow of each phase, which also gives unbalance."""


@dataclass(frozen=True, eq=False)
class DcGauges:
    """What only the DC model measures. Each matrix gives its quantity from the state."""

    branches: tuple[str, ...]
    branch_kw: csr_array
    """From each branch's first end (from, or hv) to its second."""
    angle_degrees: csr_array
    """Across each branch, less a transformer's own phase shift."""
    source_buses: Indices
    source_kw: csr_array
    """What each source supplies."""
    voltage_pu: csr_array
    """One at every bus."""


@dataclass(frozen=True, eq=False)
class Circuit:
    """The linear part of a grid, with everything of constant power taken out.

    The state is a vector `v` of node voltages, in any basis that suits the loader (phases,
    neutrals, symmetrical components). A *terminal* is a pair of conductors that can carry a
    load; `u = terminals @ v` is in per unit. Currents `i` fed into the terminals bring in the
    power `u * conj(i)`, in kVA, and move the nodes that no source fixes:

        admittance[free, free] @ (v - no_load)[free] = (terminals.conj().T @ i)[free]

    In the balanced model a bus has one terminal, which carries the power of all three phases.
    The same holds in the DC model, where `v` holds angles and `i` is the active power itself.
    """

    model: Model

    admittance: csr_array
    fixed: NDArray[np.bool_]
    """Nodes that a source holds at their `no_load` voltage."""
    no_load: Phasors

    terminals: csr_array
    terminal_kva: Phasors
    """What the grid file's own loads (negative) and generators (positive) feed in."""

    buses: Indices
    """The supplied buses, by the grid's own index."""
    bus_terminals: Indices
    """A row per bus, a column per phase (one if balanced); -1 where the bus lacks that phase.
    Buses joined by a closed switch share their terminals."""

    currents: csr_array
    """`abs(currents @ v)` is in amperes, a row for each conductor end that could overload."""
    rating_a: Reals
    """The current at 100% loading; infinite where the grid gives none."""
    current_branches: tuple[str, ...]
    """Each row's branch as people read it, such as "line 12" or "transformer 0"."""
    current_phases: Indices
    """Each row's phase, 0 to 2; 3 for a neutral; -1 in the balanced model."""

    losses: csr_array
    """`(v.conj() @ losses @ v).real` is the loss in lines and transformers, in kW."""

    held_terminals: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    """Terminals whose generator holds the voltage at `held_pu` with its reactive power."""
    held_pu: Reals = field(default_factory=lambda: np.zeros(0))

    bus_pairs: Indices | None = None
    """Shaped as `bus_terminals`: the terminals between phases that carry delta loads, or -1."""
    bus_names: dict[int, str] = field(default_factory=dict)
    """The buses that the file knows by a name alone, so that their index would tell a user nothing."""
    dc: DcGauges | None = None
    """Given in the DC model alone."""
