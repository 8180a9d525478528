"""A pandapower network as a `Grid`."""

import difflib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import pandas as pd

from feederbook_contracts import FeederbookError, InputError, Phase
from feederbook_oracle.grid.circuit import Circuit, Model
from feederbook_oracle.grid.drawing import Drawing
from feederbook_oracle.grid.grid import Grid, Load, ReferenceFlow
from feederbook_oracle.grid.pandapower import assumptions, reference, tables, three_phase
from feederbook_oracle.grid.pandapower.admittance import Conversion, convert
from feederbook_oracle.grid.pandapower.circuits import build_circuit
from feederbook_oracle.grid.pandapower.dc import build_dc_circuit
from feederbook_oracle.grid.pandapower.drawing import bus_points, drawing_of
from feederbook_oracle.grid.pandapower.powers import PHASES, Powers, fold_into_loads
from feederbook_oracle.grid.pandapower.quiet import quietly
from feederbook_oracle.grid.pandapower.tables import Net

_LOAD_TABLES = ("load", "asymmetric_load")


class PandapowerGrid(Grid):
    """Holds a copy of the network, so later changes to the original do not reach it."""

    def __init__(self, net: Net, name: str, typical_zero_sequence: bool = False) -> None:
        self.name = name
        self._conversions: dict[Model, Conversion] = {}
        self._circuits: dict[Model, Circuit] = {}
        with self._blaming_the_file():
            self._as_given = tables.electrical_copy(net, name)
            supplied = assumptions.supply_zero_sequence(self._as_given) if typical_zero_sequence else ()
            self._warnings = (*supplied, *assumptions.placeholder_ratings(self._as_given))
            self._named = _buses_by_name(net.bus)
            self._points = bus_points(net)
            self._load_count = sum(len(net.get(table, ())) for table in _LOAD_TABLES)
            self._net = tables.scratch_copy(self._as_given)
            fold_into_loads(self._net)
        self._supplied = frozenset(self._conversion(Model.AC).buses.tolist())

    @cached_property
    def fingerprint(self) -> str:
        return tables.fingerprint(self._as_given)

    @cached_property
    def unbalanced(self) -> bool:
        powers = Powers.of(self._as_given)
        return not self._supplied.isdisjoint(powers.buses[~powers.even].tolist())

    @cached_property
    def loads(self) -> tuple[Load, ...]:
        powers = Powers.of(self._as_given, _LOAD_TABLES)
        return tuple(load for load in powers.as_loads() if load.bus in self._supplied)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._warnings

    @property
    def bus_count(self) -> int:
        return len(self._as_given.bus)

    @property
    def load_count(self) -> int:
        return self._load_count

    def drawing(self) -> Drawing:
        return drawing_of(self._as_given, self._points)

    def bus_name(self, index: int) -> str:
        return self._names.get(index, str(index))

    def bus(self, label: int | str) -> int:
        if label in self._supplied:
            return int(label)
        index = self._find(str(label).strip())
        if index not in self._supplied:
            raise InputError(f"bus {label} is not supplied in {self.name}: it is out of service or cut off.")
        return index

    def circuit(self, model: Model) -> Circuit:
        model = Model(model)
        if model not in self._circuits:
            with self._blaming_the_file():
                conversion = self._conversion(model)
                self._circuits[model] = (
                    build_dc_circuit(self._net, conversion, self.name)
                    if model is Model.DC
                    else build_circuit(self._net, conversion, model)
                )
        return self._circuits[model]

    def reference_flow(self, model: Model, base: Sequence[Load], added: Sequence[Load]) -> ReferenceFlow:
        model, loads = Model(model), [*base, *added]
        used = np.array([[load.phase in (phase, Phase.ABC) for phase in PHASES] for load in loads], bool)
        used = used.reshape(-1, 3)
        kva = np.array([complex(load.power_kw, load.reactive_kvar) for load in loads], complex)
        change = reference.Change(
            buses=np.array([self.bus(load.bus) for load in loads], np.intp),
            drawn_kva=used * (kva / used.sum(axis=1))[:, None],
            replaces=used & (np.arange(len(loads)) < len(base))[:, None],
        )
        conversion = self._conversion(model)
        with quietly():
            return reference.solve(self._net, conversion, model, change, self.name)

    def solved_as_filed(self) -> ReferenceFlow:
        return self.reference_flow(Model.THREE_PHASE if self.unbalanced else Model.AC, (), ())

    def _conversion(self, model: Model) -> Conversion:
        model = Model.AC if model is Model.DC else model
        if model not in self._conversions:
            with self._blaming_the_file():
                if model is Model.THREE_PHASE:
                    three_phase.check_elements(self._net, self.name)
                conversion = convert(self._net, three_phase=model is Model.THREE_PHASE)
                tables.check_admittances(self._net, conversion.unsound_rows(), self.name)
                if model is Model.THREE_PHASE:
                    three_phase.check_earthing(self._net, conversion, self.name)
            self._conversions[model] = conversion
        return self._conversions[model]

    def _find(self, label: str) -> int:
        indices = self._as_given.bus.index
        if label.isdecimal() and int(label) in indices:
            return int(label)
        named = self._named.get(label, [])
        if len(named) > 1:
            listed = ", ".join(map(str, named[:5])) + (", …" if len(named) > 5 else "")
            raise InputError(
                f"{len(named)} buses of {self.name} are named {label!r}. Use an index: {listed}."
            )
        if named and not (label.isdecimal() and self._numbers_clash):
            return named[0]
        gaps = "" if len(indices) == indices[-1] - indices[0] + 1 else ", with gaps"
        where = f"is not in {self.name} (its buses are {indices[0]}–{indices[-1]}{gaps})."
        if label.lstrip("-").isdecimal():
            raise InputError(f"bus {label} {where}")
        close = difflib.get_close_matches(label, self._named, n=1)
        raise InputError(f"bus {label!r} {where}" + (f" Did you mean {close[0]!r}?" if close else ""))

    @cached_property
    def _names(self) -> dict[int, str]:
        return {index: name for name, buses in self._named.items() if name for index in buses}

    @cached_property
    def _numbers_clash(self) -> bool:
        """Whether some bus is named with another's index. Then a number can only mean an index."""
        indices = self._as_given.bus.index
        return any(
            name.isdecimal() and int(name) in indices and buses != [int(name)]
            for name, buses in self._named.items()
        )

    @contextmanager
    def _blaming_the_file(self) -> Iterator[None]:
        """pandapower meets bad data with exceptions of every kind."""
        try:
            with quietly():
                yield
        except FeederbookError:
            raise
        except Exception as error:
            cause = " ".join(str(error).split()).rstrip(".")
            raise InputError(
                f"{self.name}: pandapower cannot build a circuit from it ({type(error).__name__}: {cause}). "
                "pandapower's diagnostic may find the element at fault."
            ) from error


def _buses_by_name(buses: pd.DataFrame) -> dict[str, list[int]]:
    named: dict[str, list[int]] = {}
    if "name" in buses:
        names = buses["name"].dropna()
        for index, name in zip(names.index, names, strict=True):
            named.setdefault(str(name).strip(), []).append(int(index))
    return named
