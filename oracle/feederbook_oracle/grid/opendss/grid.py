"""An OpenDSS model as a `Grid`."""

import difflib
from collections.abc import Iterator, Sequence
from functools import cached_property

from feederbook_contracts import InputError, Phase
from feederbook_oracle.grid.circuit import Circuit, Model
from feederbook_oracle.grid.drawing import Drawing, Link
from feederbook_oracle.grid.grid import Grid, Load, ReferenceFlow
from feederbook_oracle.grid.opendss import reference
from feederbook_oracle.grid.opendss.circuit import build_circuit, require_agreement
from feederbook_oracle.grid.opendss.elements import phase_of
from feederbook_oracle.grid.opendss.script import Script
from feederbook_oracle.grid.opendss.survey import survey
from feederbook_oracle.grid.opendss.warnings import warnings


class OpenDssGrid(Grid):
    """Holds the whole script and no engine, so it pickles and outlives its files."""

    def __init__(self, script: Script, name: str) -> None:
        self.name = name
        self._script = script
        self._survey = survey(script, name)
        self._circuit = build_circuit(self._survey)
        require_agreement(self._circuit, self._survey, name)
        self._names = {index: bus for bus, index in self._survey.indices.items()}
        self._supplied = {bus.index: bus for bus in self._survey.buses}

    @cached_property
    def fingerprint(self) -> str:
        return self._script.fingerprint

    @property
    def unbalanced(self) -> bool:
        return True

    @cached_property
    def loads(self) -> tuple[Load, ...]:
        return tuple(self._loads())

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return tuple(warnings(self._script, self._survey, self.name))

    @property
    def bus_count(self) -> int:
        return len(self._names)

    @property
    def load_count(self) -> int:
        return self._survey.load_count

    def drawing(self) -> Drawing:
        indices = self._survey.indices
        ends = {branch.label: dict.fromkeys(branch.buses) for branch in self._survey.branches}
        links = (Link(name, tuple(indices[bus] for bus in buses)) for name, buses in ends.items())
        return Drawing(
            links=tuple(link for link in links if len(link.buses) > 1),
            sources=tuple(indices[bus] for bus in self._survey.source_buses),
            points={indices[bus]: point for bus, point in self._script.points.items() if bus in indices},
        )

    def bus_name(self, index: int) -> str:
        return self._names.get(index, str(index))

    def bus(self, label: int | str) -> int:
        text, indices = str(label).strip().lower(), self._survey.indices
        index = indices.get(text, int(text) if text.isdecimal() and len(text) < 100 else -1)
        if index not in self._names:
            close = [text.partition(".")[0]] if text.partition(".")[0] in indices else []
            close = close or ([] if text.isdecimal() else difflib.get_close_matches(text, indices, n=1))
            hint = (
                f"Did you mean {close[0]}?" if close else f"`feederbook inspect grid {self.name}` lists some."
            )
            raise InputError(f"bus {label} is not in {self.name}. {hint}")
        if index not in self._supplied:
            raise InputError(f"bus {label} is not supplied in {self.name}: it is switched off or cut off.")
        return index

    def circuit(self, model: Model) -> Circuit:
        self._require_three_phase(model)
        return self._circuit

    def reference_flow(self, model: Model, base: Sequence[Load], added: Sequence[Load]) -> ReferenceFlow:
        self._require_three_phase(model)
        placed = [[(self._supplied[self.bus(load.bus)], load) for load in loads] for loads in (base, added)]
        return reference.at_constant_power(self._script, self._survey, placed[0], placed[1], self.name)

    def solved_as_filed(self) -> ReferenceFlow:
        return reference.as_filed(self._script, self._survey, self.name)

    def _require_three_phase(self, model: Model) -> None:
        if Model(model) is not Model.THREE_PHASE:
            raise InputError(
                f"{self.name} is an OpenDSS model, which is given conductor by conductor and has no "
                f"{model} form. Use the three-phase model."
            )

    def _loads(self) -> Iterator[Load]:
        for customer, kva in self._survey.drawn_kva.items():
            if not customer.is_load:
                continue
            bus = self._supplied[self._survey.indices[customer.bus]]
            phases = sorted(
                {"abc"[phase_of(node)] for pair in customer.pairs for node in pair if phase_of(node) < 3}
            )
            between_phases = any(pair not in bus.phases for pair in customer.pairs)
            # Only a base case for the whole bus takes the place of a load between phases.
            for phase in (
                shares := ["abc"] if len(phases) == 3 or (between_phases and all(bus.phases)) else phases
            ):
                yield Load(bus.index, Phase(phase), kva.real / len(shares), kva.imag / len(shares))
