"""One private OpenDSS engine, lent to one caller at a time and emptied after each."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import opendssdirect
from opendssdirect import DSSException

from feederbook_contracts import InputError
from feederbook_oracle.grid.circuit import DivergedError, Phasors
from feederbook_oracle.grid.opendss.allowed import CLASSES

Engine = Any
_LOCK = threading.Lock()
_TOLERANCE_PU = 1e-10
_ROUNDING_PU = 1e-8


class Statement(NamedTuple):
    text: str
    """A command that has passed the allow-list, spelt in full."""
    place: str
    element: str = ""
    """The `class.name` that it is about, if any."""


@dataclass(frozen=True)
class Vocabulary:
    """The engine's own names, in its own order, on which abbreviations and positional values depend."""

    commands: tuple[str, ...]
    options: tuple[str, ...]
    classes: tuple[str, ...]
    properties: dict[str, tuple[str, ...]]


@cache
def _private() -> Engine:
    # The library keeps this switch for the whole process, and a new context would change directory.
    opendssdirect.Basic.AllowChangeDir(False)
    return opendssdirect.NewContext()


@contextmanager
def borrowed(name: str) -> Iterator[Engine]:
    """Lend the empty engine. Its errors are reported as faults of the model called `name`."""
    with _LOCK:
        engine = _private()
        basic = engine.Basic
        for switch in basic.AllowChangeDir, basic.AllowEditor, basic.AllowDOScmd, basic.AllowForms:
            switch(False)
        try:
            yield engine
        except DSSException as error:
            raise InputError(f"{name}: {_complaint(error)}") from None
        finally:
            engine.Text.Command("clear")


@cache
def vocabulary() -> Vocabulary:
    with borrowed("OpenDSS") as engine:
        engine.Text.Command("new circuit.empty")
        properties = {}
        for kind in CLASSES:
            # A control with nothing to control is an error, but is made all the same.
            with suppress(DSSException):
                engine.Text.Command(f"new {kind}.empty")
            properties[kind] = _lower(engine.Element.AllPropertyNames())
        executive = engine.Executive
        return Vocabulary(
            commands=_lower(map(executive.Command, range(1, executive.NumCommands() + 1))),
            options=_lower(map(executive.Option, range(1, executive.NumOptions() + 1))),
            classes=_lower(engine.Basic.Classes()),
            properties=properties,
        )


def run(engine: Engine, statements: Iterable[Statement]) -> None:
    for statement in statements:
        try:
            engine.Text.Command(statement.text)
        except DSSException as error:
            raise InputError(f"{statement.place}: {_complaint(error)}") from None


def solve_closely(engine: Engine, name: str) -> None:
    """Solve with the controls held, to far finer than OpenDSS does by default."""
    # Near a switch of almost no impedance, rounding error exceeds the first tolerance, so there are two.
    for tolerance in _TOLERANCE_PU, _ROUNDING_PU:
        engine.Text.Command(f"set controlmode=off loadmodel=powerflow algorithm=normal {tolerance=}")
        engine.YMatrix.SolutionInitialized(False)
        engine.Solution.Solve()
        if engine.Solution.Converged():
            break
    require_solution(engine, name)


def require_solution(engine: Engine, name: str) -> None:
    if not engine.Solution.Converged() or not np.isfinite(engine.Circuit.AllBusVolts()).all():
        raise DivergedError(f"OpenDSS finds no solution for {name}: the grid cannot carry this load.")


def phasors(pairs: Iterable[float]) -> Phasors:
    return np.array(pairs, np.float64).view(np.complex128)


def node_volts(engine: Engine) -> dict[str, complex]:
    """By `bus.node`."""
    volts = phasors(engine.Circuit.AllBusVolts()).tolist()
    return dict(zip(_lower(engine.Circuit.AllNodeNames()), volts, strict=True))


def _lower(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(name.lower() for name in names)


def _complaint(error: Exception) -> str:
    words = " ".join(str(error.args[-1]).split())
    return f"OpenDSS says: {words if len(words) <= 400 else words[:150] + ' … ' + words[-250:]}"
