"""What the rest of the project asks of a grid, whichever file it came from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from feederbook_contracts import Phase
from feederbook_oracle.grid.circuit import Circuit, Model, Reals
from feederbook_oracle.grid.drawing import Drawing


@dataclass(frozen=True, slots=True)
class Load:
    """A constant power drawn at a `bus`, given by index or name, on a `phase`. `abc` is split evenly.

    `power_kw` and `reactive_kvar` are the totals over the phases used, and negative for export.
    """

    bus: int | str
    phase: Phase
    power_kw: float
    reactive_kvar: float = 0.0


@dataclass(frozen=True, eq=False)
class ReferenceFlow:
    """A power flow by the grid's own engine, which shares no code with ours."""

    engine: str
    voltage_pu: Reals
    """Shaped as `Circuit.bus_terminals`."""
    unbalance_percent: Reals
    """One for each of `Circuit.buses`; zero in the balanced model."""
    loading_percent: Reals
    """One for each of `branches`: its worst end and phase."""
    branches: tuple[str, ...]
    loss_kw: float
    current_a: Reals
    """By branch, end and phase; NaN for the third end of a branch that has two."""
    angle_degrees: Reals = field(default_factory=lambda: np.zeros(0))
    """In the DC model, the size of the angle across each of `DcGauges.branches`."""
    slack_kw: Reals = field(default_factory=lambda: np.zeros(0))
    """In the DC model, the size of the power at each of `DcGauges.source_buses`."""


class Grid(ABC):
    """A grid from `load_grid` or `from_pandapower`. It never changes, so what is derived from it is
    cached."""

    name: str
    """The file or built-in name, for messages."""

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """A SHA-256, in hex, of the electrical data. The same grid gives the same on any machine."""

    @property
    @abstractmethod
    def unbalanced(self) -> bool:
        """Whether the grid's own loads call for the three-phase model."""

    @property
    @abstractmethod
    def loads(self) -> tuple[Load, ...]:
        """The grid's own loads, by bus index: where its customers are."""

    @property
    @abstractmethod
    def warnings(self) -> tuple[str, ...]:
        """Whole sentences on what is uncertain or assumed in the grid, such as placeholder ratings."""

    @property
    @abstractmethod
    def bus_count(self) -> int:
        """The buses in the file, supplied or not."""

    @property
    @abstractmethod
    def load_count(self) -> int:
        """The load elements in the file. One of them may make several of `loads`."""

    def drawing(self) -> Drawing:
        """For the map. A grid that gives none is drawn as its buses alone."""
        return Drawing()

    @abstractmethod
    def bus_name(self, index: int) -> str:
        """The file's name for a bus, or its index as text if it has none."""

    @abstractmethod
    def bus(self, label: int | str) -> int:
        """The index of a bus given by index or name. An unknown, ambiguous or unsupplied bus
        raises an `InputError` whose message reads well after "orders.csv, row 14: "."""

    @abstractmethod
    def circuit(self, model: Model) -> Circuit:
        """The grid under one model, built once. What that model cannot carry raises an `InputError`."""

    @abstractmethod
    def reference_flow(self, model: Model, base: Sequence[Load], added: Sequence[Load]) -> ReferenceFlow:
        """Solve with `base` in place of all that the file has at those connections (the whole bus in
        the balanced model), and `added` on top. Raises `DivergedError` if there is no solution."""

    @abstractmethod
    def solved_as_filed(self) -> ReferenceFlow:
        """The file as its own engine solves it, with nothing replaced. Its rows are those of the
        three-phase circuit if `voltage_pu` has three columns, and of the AC circuit if it has one.
        Raises `DivergedError` if there is no solution."""
