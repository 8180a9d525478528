"""A pipe can be read once, and some files are read more often."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from feederbook_formats.atomic import write_whole
from feederbook_formats.tables.table import read_bytes


@contextmanager
def rereadable(path: Path) -> Iterator[Path]:
    """The file itself, or for a pipe or a terminal a private copy of the same name."""
    if not (path.is_fifo() or path.is_char_device()):
        yield path
        return
    with TemporaryDirectory(prefix="feederbook-") as folder:
        write_whole(copy := Path(folder, path.name), read_bytes(path))
        yield copy
