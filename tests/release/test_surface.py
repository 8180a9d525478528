"""A program written against release 802fe85 keeps working: nothing that it taught is lost or changed."""

import enum
from dataclasses import dataclass, make_dataclass
from pathlib import Path

import pytest
import typer
from pydantic import create_model

from tests.release.surface import (
    PARTS,
    abi_entries,
    breaks,
    command_entries,
    object_entries,
    read_snapshot,
    setting_entries,
)

RELEASED = read_snapshot(Path(__file__).parent / "802fe85" / "surface.txt")


@pytest.mark.parametrize("part", sorted(RELEASED.keys() | PARTS.keys()))
def test_the_releases_surface_still_stands(part):
    found = breaks(RELEASED[part], PARTS[part]())
    assert not found, "\n".join(["This breaks programs written for release 802fe85:", *found])


def between(before, after, entries=object_entries):
    return breaks(entries("x", before), entries("x", after))


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a=0, b=1, c=2, d=3, *, e=4: 0, []),
        (lambda a, b=1: 0, ["x(c) is missing"]),
        (lambda z, b=1, *, c=2: 0, ["x(a) is missing", "x(z) is required, and was not"]),
        (lambda a, b=1, *, c=2, d: 0, ["x(d) is required, and was not"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["x(b): position was 1, and is 2"]),
        (lambda a, *, b=1, c=2: 0, ["x(b): position was 1, and is absent"]),
        (lambda a, /, b=1, *, c=2: 0, ["x(a): keyword was True, and is absent"]),
        (lambda a, b=5, *, c=2: 0, ["x(b): default was 1, and is 5"]),
        (lambda a, b, *, c=2: 0, ["x(b) is required, and was not", "x(b): default was 1, and is absent"]),
    ],
)
def test_a_function_may_only_gain_optional_parameters(changed, expected):
    assert between(lambda a, b=1, *, c=2: 0, changed) == expected


def test_swapped_fields_are_a_break():
    assert between(make_dataclass("A", ["a", "b"]), make_dataclass("A", ["b", "a"])) == [
        "x(a): position was 0, and is 1",
        "x(b): position was 1, and is 0",
    ]


def test_a_class_keeps_its_members_and_its_bases():
    class BeforeError(ValueError):
        def __init__(self):
            self.code = 1

        @property
        def place(self): ...

        def explain(self): ...

    class AfterError(Exception):
        def __init__(self): ...

        def place(self): ...

    assert between(BeforeError, AfterError) == [
        "x is a ValueError is missing",
        "x.code is missing",
        "x.explain is missing",
        "x.place: attribute was True, and is absent",
    ]


def test_a_class_may_be_renamed_and_gain_members():
    @dataclass
    class Before:
        a: int

    @dataclass
    class After:
        a: float
        b: int = 0

        def added(self, needed): ...

    assert between(Before, After) == []


def test_an_enum_keeps_its_members_and_their_values():
    before, after = enum.Enum("E", {"A": 1, "B": 2}), enum.Enum("E", {"A": 3, "C": 2})
    assert between(before, after) == ["x.A: value was 1, and is 3", "x.B is missing"]


def test_a_command_keeps_its_flags():
    def command(function):
        app = typer.Typer(add_completion=False)
        app.command()(function)
        return typer.main.get_command(app)

    def before(file: str, fast: bool = False, slot: int = 1): ...

    def after(path: str, other: str, fast: bool = False, added: int = 1): ...

    assert between(command(before), command(after), command_entries) == [
        "x(--slot) is missing",
        "x(argument 2) is required, and was not",
    ]


def test_settings_keep_their_keys():
    before, after = create_model("A", port=(int, 1)), create_model("A", url=(str, ...), added=(int, 0))
    assert between(before, after, setting_entries) == [
        "x(port) is missing",
        "x(url) is required, and was not",
    ]


def test_an_event_keeps_its_types_and_topics():
    def event(kind, indexed):
        return [
            {"type": "event", "name": "Paid", "inputs": [{"name": "a", "type": kind, "indexed": indexed}]}
        ]

    before = event("uint32", True)
    assert between(before, event("uint64", True), abi_entries) == ["x event Paid(uint32) is missing"]
    assert between(before, event("uint32", False), abi_entries) == [
        "x event Paid(uint32): inputs was uint32 indexed a, and is uint32 a"
    ]
