"""Grids from OpenDSS models. The engine is imported only when a model is loaded."""

import re
from pathlib import Path

from feederbook_oracle.grid.grid import Grid
from feederbook_oracle.grid.opendss.files import decode

_COMMAND = re.compile(
    r"""^[ \t]*(?:(?:new|edit)[ \t]+(?:object[ \t]*=[ \t]*)?["']?\w+\.|(?:redirect|compile)[ \t]+[^\s=,;])""",
    re.IGNORECASE | re.MULTILINE,
)
_OTHER_FORMATS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x80")


def is_opendss(content: bytes) -> bool:
    """Whether these are the bytes of an OpenDSS script, whatever the file is called."""
    if content.startswith(_OTHER_FORMATS):
        return False
    text = decode(content)
    return not text.lstrip().startswith("{") and bool(_COMMAND.search(text))


def load_opendss(path: str | Path) -> Grid:
    """Read a model from its master file. Nothing is written and no program is run."""
    from feederbook_oracle.grid.opendss.grid import OpenDssGrid
    from feederbook_oracle.grid.opendss.script import read_script

    return OpenDssGrid(read_script(Path(path).expanduser()), str(path))
