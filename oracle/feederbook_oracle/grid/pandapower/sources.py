"""pandapower's own networks, by name."""

import difflib
import inspect
import json
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandapower
import pandapower.networks

from feederbook_contracts import InputError
from feederbook_oracle.grid.pandapower.decoding import cause_of
from feederbook_oracle.grid.pandapower.tables import Net

ALIASES = {
    "ieee-european-lv": "ieee_european_lv_asymmetric",
    "cigre-lv": "create_cigre_network_lv",
    "cigre-mv": "create_cigre_network_mv",
    "village": "create_synthetic_voltage_control_lv_network:village_1",
    "schutterwald": "lv_schutterwald",
    "oberrhein": "mv_oberrhein",
}


def built_in(source: str) -> Net:
    """Build `name` or `name:argument,key=value`, the same each time."""
    name, _, listed = source.partition(":")
    name, _, preset = ALIASES.get(name, name).partition(":")
    builders = _builders()
    builder = builders.get(name) or builders.get(name.replace("-", "_"))
    if builder is None:
        close = difflib.get_close_matches(name, [*ALIASES, *builders], n=3, cutoff=0.7)
        close = close or [known for known in (*ALIASES, *builders) if name.lower() in known.lower()][:3]
        hint = (
            f"Did you mean {' or '.join(sorted(close))}?"
            if close
            else f"Built-in grids include {', '.join(ALIASES)}."
        )
        raise InputError(f"{source} is neither a file nor a built-in grid. {hint}")

    parameters = inspect.signature(builder).parameters.values()
    known = [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
    takes = f"{name} takes {', '.join(known) or 'no arguments'}."
    arguments: dict[str, Any] = {}
    for position, word in enumerate(filter(None, map(str.strip, (listed or preset).split(",")))):
        key, _, value = word.rpartition("=")
        if not key and position < len(known):
            key = known[position]
        if key not in known:
            raise InputError(f"{source}: there is no place for {word!r}. {takes}")
        arguments[key] = _value(value)
    try:
        with _seeded():
            net = builder(**arguments)
    except Exception as error:
        raise InputError(f"{source}: pandapower cannot build it ({cause_of(error)}). {takes}") from error
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"{source} does not give one grid. Leave out the argument that splits it.")
    return net


def _builders() -> dict[str, Callable[..., Net]]:
    """The functions of `pandapower.networks` that need no argument."""
    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks")
        and all(
            each.default is not each.empty or each.kind is each.VAR_KEYWORD
            for each in inspect.signature(function).parameters.values()
        )
    }


def _value(word: str) -> object:
    try:
        return json.loads(word.lower())
    except ValueError:
        return word


@contextmanager
def _seeded() -> Iterator[None]:
    """The Kerber networks draw their cables from the `random` module."""
    state = random.getstate()
    random.seed(0)
    try:
        yield
    finally:
        random.setstate(state)
