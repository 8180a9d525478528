"""One table of a homes file, whose errors name the file, the home and the key."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import time
from decimal import Decimal
from pathlib import Path
from typing import Any, Self

from feederbook_formats.toml_section import Section

# Far above any home, and low enough for the solver's tolerances to hold.
LARGEST = 10**6

_CLOCK = re.compile(r"([01]?[0-9]|2[0-3]|24(?=:00)):([0-5][0-9])(?::00)?")


@dataclass(frozen=True, slots=True)
class Settings(Section):
    folder: Path

    def __post_init__(self) -> None:
        if not isinstance(self.values, Mapping):
            raise self.under("", {}, top=True).error(
                self.key, f"should be one table of settings. Begin it with [{self.key}], in single brackets."
            )

    def under(self, key: str, values: Any, *, top: bool = False) -> Self:
        return type(self)(values, self.file, key if top else self.path(key), self.folder)

    def table(self, key: str) -> Self | None:
        return self.under(key, self.values[key]) if key in self.values else None

    def tables(self, key: str) -> list[Self]:
        """A list of tables, or just one."""
        values = self.values.get(key, [])
        values = [values] if isinstance(values, Mapping) else values
        if not isinstance(values, list) or not all(isinstance(each, Mapping) for each in values):
            raise self.error(key, "should be a list of tables. Begin each with its name in [[ ]].")
        return [self.under(f"{key}[{number}]", each) for number, each in enumerate(values, 1)]

    def optional_amount(self, key: str) -> float | None:
        return self.checked(key, self.values[key]) if key in self.values else None

    def amount(self, key: str, default: float | None = None) -> float:
        """A number, zero or more. With no default, it must be given."""
        if (value := self.optional_amount(key)) is not None:
            return value
        if default is None:
            raise self.error(key, "is missing. Add it.")
        return default

    def checked(self, key: str, value: object) -> float:
        if not isinstance(value, int | Decimal) or isinstance(value, bool) or Decimal(value).is_nan():
            raise self.error(key, "should be a number like 2.5, with no quotes and no unit.")
        if not 0 <= value <= LARGEST:
            raise self.error(key, f"is {value}. Give from 0 to {LARGEST:,}, and check its unit.")
        return float(value)

    def flag(self, key: str, *, default: bool) -> bool:
        if not isinstance(value := self.values.get(key, default), bool):
            raise self.error(key, "should be true or false, with no quotes.")
        return value

    def clock(self, key: str) -> time:
        value = self.values.get(key)
        if found := _CLOCK.fullmatch(str(value).strip()):
            return time(int(found[1]) % 24, int(found[2]))
        raise self.error(key, f'is {"missing" if value is None else value}. Give a local time like "07:30".')

    def place(self, key: str) -> Path:
        """A path, from the folder of the file."""
        text: str = self.text(key)
        if not text or not text.isprintable():
            raise self.error(key, "is not a path. Put one with \\ in 'single' quotes.")
        return self.folder / (Path.home() / text[2:] if text.startswith("~/") else text)
