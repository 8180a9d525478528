"""Which index file a dashboard takes. Two must not share one, since savings depend on each one's tariff."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import BinaryIO

from feederbook_contracts import InputError
from feederbook_contracts.locks import take_flock
from feederbook_runtime.config.settings import Config


@contextmanager
def claimed_index(config: Config, path: Path | None) -> Iterator[Path]:
    """`path`, or else the first of ADDRESS.sqlite, ADDRESS-2.sqlite and so on that no dashboard holds."""
    if (address := config.market.address) is None:
        raise InputError(
            f"{config.path} has no market.address. Ask the operator for it, or if that is you, "
            "run: feederbook deploy"
        )
    try:
        is_folder = path and path.is_dir()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Move it with --index FILE.") from None
    if path and is_folder:
        raise InputError(f"{path} is a folder. Give --index a file, such as {path / 'index.sqlite'}.")
    for number in count(1):
        name = f"{address}-{number}.sqlite" if number > 1 else f"{address}.sqlite"
        index = path or config.path.parent / "dashboard" / name
        with _lock_file(index) as lock:
            if take_flock(lock.fileno()):
                yield index
                return
        if path:
            raise InputError(f"Another dashboard is using {path}. Give --index another file.")


def _lock_file(index: Path) -> BinaryIO:
    try:
        index.parent.mkdir(parents=True, exist_ok=True)
        return index.with_name(f"{index.name}.lock").open("ab")
    except OSError as error:
        raise InputError(
            f"The index cannot be kept in {index.parent} ({error.strerror}). Move it with --index FILE."
        ) from None
