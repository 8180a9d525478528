"""Which markets `--config` names: one, or a fleet."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from feederbook_contracts import InputError
from feederbook_runtime.config.settings import DEFAULT_PATH, ENVIRONMENT_VARIABLE, config_path

ConfigsOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--config",
        metavar="FILE",
        help="The market's file. By default FEEDERBOOK_CONFIG, else market.toml. "
        "For many markets, repeat it, or name a folder of them.",
    ),
]


def fleet_files(given: Sequence[Path]) -> list[Path]:
    """The files of a fleet, each once, or none for a single market. A folder of one is a fleet too."""
    if not given and (named := os.environ.get(ENVIRONMENT_VARIABLE)):
        given = [Path(named)]
    found = [(path, _markets_in(Path(os.path.expanduser(path)))) for path in given]  # noqa: PTH111
    if len(found) < 2 and not any(inside for _, inside in found):
        return []
    files: dict[str, Path] = {}
    for path, inside in found:
        for file in inside or [config_path(path)]:
            files.setdefault(os.path.realpath(file), file)
    return list(files.values())


def _markets_in(folder: Path) -> list[Path]:
    """NAME/market.toml and NAME.toml, unless the folder is a market's own."""
    if not folder.is_dir() or _may_hold_a_market(folder):
        return []
    try:
        entries = sorted(each for each in folder.iterdir() if not each.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder} cannot be read ({error.strerror}).") from None
    return [
        each if each.suffix == ".toml" else each / DEFAULT_PATH
        for each in entries
        if each.suffix == ".toml" or _may_hold_a_market(each)
    ]


def _may_hold_a_market(folder: Path) -> bool:
    """A folder that cannot be read counts, so that its market is reported and not silently left out."""
    try:
        (folder / DEFAULT_PATH).lstat()
    except FileNotFoundError:
        return folder.is_symlink() and not folder.exists()
    except NotADirectoryError:
        return False
    except OSError:
        pass
    return True
