"""Reading a scenario file. docs/reference/scenarios.md has its keys."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from feederbook_agents.devices.files import read_toml
from feederbook_agents.devices.settings import Settings
from feederbook_contracts import InputError
from feederbook_studies.simulation.scenario import keys
from feederbook_studies.simulation.scenario.building import KEYS, BuiltScenario, Sources, build
from feederbook_studies.simulation.scenario.terms import read_schemes
from feederbook_studies.simulation.schemes import Scheme
from feederbook_studies.simulation.world import World

VERSION = 1


@dataclass(frozen=True, slots=True, eq=False)
class Variant:
    """One point of a sweep. `values` are the swept keys, and are empty where there is no sweep."""

    values: Mapping[str, object]
    _world: World = field(repr=False)

    def world(self) -> World:
        """Its days are made when asked for."""
        return self._world


@dataclass(frozen=True, slots=True)
class Scenario:
    name: str
    schemes: tuple[Scheme, ...]
    variants: tuple[Variant, ...]
    digest: str
    """A SHA-256 of the settings and of all that was read from other files."""
    currency: str
    """Empty where no tariff names one."""
    synthetic: bool
    """Whether any home or device was drawn from the seed."""
    notes: tuple[str, ...]
    """What had to be assumed, in sentences. Show them to the user."""
    first_version: "Scenario | None" = None
    """What the same file meant to a run folder of version 1, where a market had no export limits."""


def read_scenario(path: str | os.PathLike[str], overrides: Mapping[str, object] | None = None) -> Scenario:
    """Checks every variant over its whole period, and raises `InputError` naming the file and the key.

    `overrides` are by dotted key, as in `{"pv.share": 0.8}`. None removes a key.
    """
    file = Path(path)
    document = keys.overridden(read_toml(file), overrides or {}, file.name)
    file = file.absolute()
    top = Settings(document, file.name, "", file.parent)
    top.require_version(VERSION)
    top.allow("version", "name", "schemes", "sweep", *KEYS)
    name, schemes = top.text("name") or file.stem, read_schemes(top)
    sources, variants, built = Sources(), list[Variant](), list[BuiltScenario]()
    for values in keys.combinations(top):
        own = keys.with_values({key: document[key] for key in KEYS if key in document}, values, file.name)
        try:
            built.append(each := build(own, file, sources))
        except InputError as error:
            # A fault at the first point is most likely no fault of the sweep's, unless it names a swept key.
            if not variants and not any(key in str(error) for key in values):
                raise
            at = ", ".join(f"{key} = {keys.plain(value)}" for key, value in values.items())
            raise InputError(f"{error} (The sweep was at {at}.)") from None
        shown = {key: keys.plain(value) for key, value in values.items()}
        variants.append(Variant(shown, each.world))

    def scenario_of(schemes: tuple[Scheme, ...]) -> Scenario:
        is_limited = any(each.limited for each in schemes)
        identity = [
            name,
            repr(schemes),
            [list(each.values) for each in variants],
            [each.digest + each.history_digest * is_limited for each in built],
        ]
        notes = (note for each in built for note in each.history_notes * is_limited + each.notes)
        return Scenario(
            name=name,
            schemes=schemes,
            variants=tuple(variants),
            digest=hashlib.sha256(keys.canonical(identity)).hexdigest(),
            currency=_currency(top, built),
            synthetic=any(each.synthetic for each in built),
            notes=tuple(dict.fromkeys(notes)),
        )

    earlier = tuple(
        replace(each, unsold="checked") if each.unsold == "limited" else each
        for each in schemes
        if "schemes" in document or each.name != "limits"
    )
    return replace(scenario_of(schemes), first_version=scenario_of(earlier))


def _currency(top: Settings, built: list[BuiltScenario]) -> str:
    named = sorted({currency for each in built for currency in each.currencies})
    if len(named) > 1:
        raise InputError(f"{top.file}: its tariffs are in {' and '.join(named)}. Give them one currency.")
    return named[0] if named else ""
