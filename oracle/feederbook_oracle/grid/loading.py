"""Turns a file, a built-in name or a pandapower network into a `Grid`."""

import json
from pathlib import Path
from typing import Any

from feederbook_contracts import InputError
from feederbook_oracle.grid.grid import Grid
from feederbook_oracle.grid.pandapower.quiet import quietly

MAX_GRID_BYTES = 2**29

_PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_KINDS = "Give a pandapower JSON or Excel file, or an OpenDSS master file."
_SAVE = "Save the grid with pandapower.to_json."


def load_grid(source: str | Path, *, typical_zero_sequence: bool = False) -> Grid:
    """Load a pandapower JSON or Excel file, an OpenDSS model, or one of pandapower's networks by name.

    `source` is a file, a folder with one OpenDSS master file, or a name. A file's format is told by its
    content, and a file is preferred to a network of the same name. A network's arguments follow a colon, as
    in `ieee-european-lv:off_peak_1` or `create_cigre_network_mv:with_der=all`.

    `typical_zero_sequence` fills the blanks in a pandapower grid's zero-sequence data, which the three-phase
    model needs, and `Grid.warnings` then says with what. A grid that cannot be read or used raises an
    `InputError`.
    """
    name = str(source)
    if not name.strip():
        raise InputError("No grid was named. Give a grid's file, or a name such as ieee-european-lv.")
    if _means_a_file(name):
        path = Path(source).expanduser()
        if _is_folder(path):
            path = _master_in(path)
            name = str(path)
        # Read first: a wrong path should not wait for pandapower's import.
        content = _read(path, name)
        if not (content.startswith(_ZIP) or _opens_as_json(content)):
            return _load_script(path, content, name)
        net = _parse(content, name)
    else:
        with quietly():
            from feederbook_oracle.grid.pandapower.sources import built_in

            net = built_in(name)
    return from_pandapower(net, name, typical_zero_sequence=typical_zero_sequence)


def from_pandapower(net: Any, name: str = "the grid", *, typical_zero_sequence: bool = False) -> Grid:
    """A `Grid` from a copy of `net`, a `pandapowerNet`, so that later changes to `net` do not reach it.

    `name` stands for the grid in messages. `typical_zero_sequence` is as in `load_grid`.
    """
    with quietly():
        from pandapower import pandapowerNet

        from feederbook_oracle.grid.pandapower.grid import PandapowerGrid

    if not isinstance(net, pandapowerNet):
        raise InputError(f"{name} is a {type(net).__name__}, not a pandapower network.")
    return PandapowerGrid(net, name, typical_zero_sequence)


def _means_a_file(source: str) -> bool:
    """Anything that exists, and anything that is not shaped like a network's name.

    A folder with no master file does not hide the network of its name.
    """
    try:
        if not source.partition(":")[0].replace("-", "_").isidentifier():
            return True
        return bool(_masters(Path(source))) if Path(source).is_dir() else Path(source).exists()
    except OSError:
        return True


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError:
        return False


def _masters(folder: Path) -> list[Path]:
    """The scripts named as master files, or else those that define a circuit."""
    from feederbook_oracle.grid.opendss import is_opendss

    files = sorted(each for each in folder.iterdir() if each.is_file())
    named = [
        each for each in files if "master" in each.stem.lower() and each.suffix.lower() in (".dss", ".txt")
    ]
    scripts = named or [each for each in files if each.suffix.lower() == ".dss" and _has_circuit(each)]
    return [each for each in scripts if is_opendss(_head(each))]


def _has_circuit(path: Path) -> bool:
    # Without its zero bytes, UTF-16 reads as ASCII.
    return b"circuit." in _head(path).replace(b"\0", b"").lower()


def _master_in(folder: Path) -> Path:
    try:
        masters = _masters(folder)
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}.") from error
    if not masters:
        raise InputError(f"{folder} is a directory with no OpenDSS master file. {_KINDS}")
    if len(masters) > 1:
        listed = ", ".join(each.name for each in masters[:5]) + (", …" if len(masters) > 5 else "")
        raise InputError(f"{folder} has {len(masters)} files that may be its master: {listed}. Name one.")
    return masters[0]


def _head(path: Path) -> bytes:
    """Up to one byte past the limit."""
    content = bytearray()
    with path.open("rb") as stream:
        while len(content) <= MAX_GRID_BYTES and (chunk := stream.read(2**20)):
            content += chunk
    return bytes(content[: MAX_GRID_BYTES + 1])


def _read(path: Path, name: str) -> bytes:
    try:
        content = b"" if (too_large := path.stat().st_size > MAX_GRID_BYTES) else _head(path)
    except FileNotFoundError:
        raise InputError(f"{name}: no such file.") from None
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}.") from error
    if too_large or len(content) > MAX_GRID_BYTES:
        raise InputError(
            f"{name} is larger than {MAX_GRID_BYTES // 2**20} MiB. Save the grid without results or profiles."
        )
    if content.startswith(b"\x80") or path.suffix.lower() in _PICKLE_SUFFIXES:
        raise InputError(f"{name} is a pickle, which is never read because it can run code. {_SAVE}")
    if content.startswith(_OLD_OFFICE):
        raise InputError(f"{name} is an old xls workbook, or one with a password. Save it as plain xlsx.")
    if not content.strip():
        raise InputError(f"{name} is empty. {_KINDS}")
    return content


def _opens_as_json(content: bytes) -> bool:
    return content[:4096].decode(json.detect_encoding(content), "replace").lstrip().startswith(("{", "["))


def _load_script(path: Path, content: bytes, name: str) -> Grid:
    from feederbook_oracle.grid.opendss import is_opendss, load_opendss

    if not is_opendss(content):
        raise InputError(f"{name} is not JSON, a workbook or an OpenDSS model. {_KINDS}")
    return load_opendss(path)


def _parse(content: bytes, name: str) -> Any:
    with quietly():
        if content.startswith(_ZIP):
            from feederbook_oracle.grid.pandapower.workbook import parse_workbook

            return parse_workbook(content, name)
        try:
            text = content.decode(json.detect_encoding(content))
        except UnicodeDecodeError as error:
            raise InputError(
                f"{name} is not UTF-8 or UTF-16 text (at byte {error.start}). {_SAVE}"
            ) from error
        from feederbook_oracle.grid.pandapower.decoding import parse_json

        return parse_json(text, name)
