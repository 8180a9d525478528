"""Reading one table of a TOML file that a person wrote, such as a tariff or a homes file."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from difflib import get_close_matches
from typing import Any, TypeVar

from feederbook_contracts import InputError
from feederbook_formats.times.timestamps import parse_zone

_FLAG = re.compile(r"--(timezone|date-order|unit|stamped|column|encoding|meter|values)\b")

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Section:
    """One TOML table, whose errors name the file and the key."""

    values: Mapping[str, Any]
    file: str
    key: str

    def __post_init__(self) -> None:
        if not isinstance(self.values, Mapping):
            raise InputError(
                f"{self.file}: {self.key} should be a table of settings, like {{ price = 0.25 }}."
            )

    def path(self, key: str) -> str:
        return f"{self.key}.{key}" if self.key else key

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.file}: {self.path(key)} {cause}")

    def allow(self, *known: str) -> None:
        for key in self.values:
            if key not in known:
                near = get_close_matches(key.lower(), known, 1)
                way_out = f"Is {near[0]} meant?" if near else f"Those known here are {', '.join(known)}."
                raise self.error(key, f"is not a setting. {way_out}")

    def require_version(self, known: int) -> None:
        """Raises unless the key `version` is there, and is the whole number `known`."""
        if "version" not in self.values:
            raise InputError(f"{self.file} has no version number. Begin it with: version = {known}")
        if type(version := self.values["version"]) is not int:
            raise self.error("version", f"should be a whole number, with no quotes: version = {known}")
        if version != known:
            cause = f"is {version}, and this Feederbook reads {known}. Upgrade Feederbook."
            raise self.error("version", cause)

    def text(self, key: str, *choices: str) -> Any:
        value = self.values.get(key)
        if value is not None and (not isinstance(value, str) or (choices and value not in choices)):
            raise self.error(key, f"should be {' or '.join(map(repr, choices)) or 'text in quotes'}.")
        return value

    def zone(self) -> tzinfo | None:
        text = self.text("timezone")
        try:
            return None if text is None else parse_zone(text)
        except InputError as error:
            raise InputError(f"{self.file}, {self.path('timezone')}: {as_keys(str(error))}") from None

    def listed(
        self, key: str, parse: Callable[[str], list[T]], default: Sequence[T], example: str
    ) -> list[T]:
        """One item, several between commas, or a list of them."""
        if (value := self.values.get(key)) is None:
            return list(default)
        texts = [str(each) for each in value] if isinstance(value, list) and value else [str(value)]
        try:
            return [item for text in texts for part in text.split(",") for item in parse(part)]
        except ValueError as error:
            raise self.error(key, f"has {str(error)!r}. Write it like {example}.") from None


def as_keys(message: str) -> str:
    """A reader's message for a TOML file, where a key does the work of each flag."""
    return _FLAG.sub(lambda flag: f"the key {flag[1].replace('-', '_')}", message)
