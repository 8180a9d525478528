"""A meter file that no command line comes with, such as a history or a forecast: its flags lie beside it."""

import tomllib
from collections.abc import Iterable
from datetime import tzinfo
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from feederbook_contracts import InputError
from feederbook_formats.meters.owners import Owners, PeerMeter, read_meter_file
from feederbook_formats.readings import ReadingFile
from feederbook_formats.tables.table import read_bytes
from feederbook_runtime.meter_options import meter_hints


class Flags(BaseModel, extra="forbid"):
    """What `meter submit` takes as flags, from FILE.toml beside the file."""

    version: Literal[1] = 1
    peer: str | list[str] = []
    column: str | list[str] = []
    timezone: str | None = None
    date_order: str | None = None
    unit: str | None = None
    stamped: str | None = None
    meter: str | None = None
    encoding: str | None = None
    values: str | None = None


def read_flagged(
    path: Path, flags: Flags, zone: tzinfo, names: Iterable[str], *, as_history: bool = False
) -> ReadingFile | list[PeerMeter]:
    """The plain table, or each meter with the one of `names` that it belongs to, if that shows."""
    try:
        hints = meter_hints(
            columns=_listed(flags.column), **flags.model_dump(exclude={"version", "peer", "column"})
        )
        return read_meter_file(
            path, hints, zone, Owners.of(names, _listed(flags.peer)), as_history=as_history
        )
    except InputError as error:
        raise with_way_to_flags(error, path) from None


def with_way_to_flags(error: InputError, path: Path) -> InputError:
    """Where an error asks for a flag, it also says where flags go."""
    if " --" not in str(error):
        return error
    return InputError(
        f'{error}\nThis file takes its flags from {path.name}.toml beside it, as in: date_order = "dmy"'
    )


def flags_of(file: Path) -> Flags:
    path = file.with_name(f"{file.name}.toml")
    if not path.is_file():
        return Flags()
    try:
        return Flags.model_validate(tomllib.loads(read_bytes(path).decode("utf-8-sig")))
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path.name}: this is not TOML in UTF-8 ({error}).") from None
    except ValidationError as error:
        raise InputError(
            f"{path.name}: {error.errors()[0]['loc'][0]} is unknown, or has a value of the wrong kind. The "
            f"keys are {', '.join(Flags.model_fields)}."
        ) from None


def _listed(value: str | list[str]) -> list[str]:
    return [value] if isinstance(value, str) else value
