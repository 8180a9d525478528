"""Turns a file, a built-in name or a pandapower network into a `Grid`."""

import json
from pathlib import Path
from typing import Any

from feederbook_contracts import InputError
from feederbook_oracle.grid.grid import Grid
from feederbook_oracle.grid.panda.quiet import quietly

_PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
_SAVE = "Save the grid with pandapower.to_json."


def load_grid(source: str | Path) -> Grid:
    """Load a pandapower JSON file, or one of pandapower's networks by name.

    A network's arguments follow a colon, as in `ieee-european-lv:off_peak_1` or
    `create_cigre_network_mv:with_der=all`. A file comes before a network of the same name.
    """
    name = str(source)
    if not name.strip():
        raise InputError(
            "No grid was named. Give a pandapower JSON file, or a name such as ieee-european-lv."
        )
    # Read first: a wrong path should not wait for pandapower's import.
    text = _read(Path(source).expanduser(), name) if _means_a_file(name) else None
    with quietly():
        from feederbook_oracle.grid.panda import sources

        net = sources.built_in(name) if text is None else sources.parse(text, name)
    return from_pandapower(net, name)


def from_pandapower(net: Any, name: str = "the grid") -> Grid:
    """Take a copy of a `pandapowerNet`. `name` stands for it in messages."""
    with quietly():
        from pandapower import pandapowerNet

        from feederbook_oracle.grid.panda.grid import PandapowerGrid

    if not isinstance(net, pandapowerNet):
        raise InputError(f"{name} is a {type(net).__name__}, not a pandapower network.")
    return PandapowerGrid(net, name)


def _means_a_file(source: str) -> bool:
    """Anything that exists, and anything that is not shaped like a network's name."""
    try:
        return not source.partition(":")[0].replace("-", "_").isidentifier() or Path(source).exists()
    except OSError:
        return True


def _read(path: Path, name: str) -> str:
    if path.is_dir():
        raise InputError(f"{name} is a directory. Give the pandapower JSON file itself.")
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{name}: no such file.") from None
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}.") from error
    if content.startswith(b"\x80") or path.suffix.lower() in _PICKLE_SUFFIXES:
        raise InputError(f"{name} is a pickle, which is never read because it can run code. {_SAVE}")
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError as error:
        raise InputError(f"{name} is not UTF-8 or UTF-16 text (at byte {error.start}). {_SAVE}") from error
    if not text.strip():
        raise InputError(f"{name} is empty. {_SAVE}")
    return text
