"""Where a model puts its buses. They only serve a picture, so what cannot be read is left out."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from feederbook_contracts import InputError
from feederbook_oracle.grid.drawing import Point
from feederbook_oracle.grid.opendss.files import Files, decode
from feederbook_oracle.grid.opendss.properties import spelt_out
from feederbook_oracle.grid.opendss.syntax import Word

COMMANDS = ("buscoords", "latlongcoords", "setbusxy")


class Coordinates:
    def __init__(self) -> None:
        self.points: dict[str, Point] = {}
        # Coordinate files have their own size limit, so that they never make a model too large to load.
        self._files = Files()

    def obey(self, command: str, words: list[Word], folder: Path) -> None:
        if command == "setbusxy":
            given = {word.name: word.value for word in spelt_out(words, ("bus", "x", "y"), "SetBusXY")}
            self._place([given.get(name, "") for name in ("bus", "x", "y")])
            return
        if not words:
            raise InputError(f"{command} needs a file's name after it.")
        for line in decode(self._files.read(self._files.named(folder, words[0].value))).split("\n"):
            cells = re.split(r"[\s,]+", line.strip())
            self._place([cells[0], *cells[2:0:-1]] if command == "latlongcoords" else cells[:3])

    def _place(self, cells: Sequence[str]) -> None:
        with suppress(ValueError):
            x, y = map(float, cells[1:])
            if math.isfinite(x) and math.isfinite(y):
                self.points[cells[0].strip("\"'").lower().partition(".")[0]] = x, y
