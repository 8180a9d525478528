"""The operator's private log of meter readings, which the oracle's scenarios come from."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from feederbook_contracts import FeederbookError
from feederbook_formats.atomic import write_whole


class DamagedLogError(FeederbookError):
    """A slot's file holds something other than its readings."""


class _Entry(BaseModel, extra="forbid", strict=True):
    version: Literal[1]
    slot: int
    net_export_wh: dict[str, int]


class MeterLog:
    """Whole readings by a member's address or another customer's name: one private file a slot."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def add(self, slot: int, net_export_wh: Mapping[str, int]) -> None:
        """Joins those that the slot has. A peer's later reading replaces its earlier one."""
        known = self.readings(slot)
        if (joined := known | dict(net_export_wh)) != known:
            entry = _Entry(version=1, slot=slot, net_export_wh=joined)
            write_whole(self.path(slot), entry.model_dump_json().encode())

    def readings(self, slot: int) -> dict[str, int]:
        path = self.path(slot)
        try:
            entry = _Entry.model_validate_json(path.read_bytes())
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise FeederbookError(f"{path} cannot be read ({error.strerror}). Check its owner.") from None
        except ValidationError:
            entry = None
        if entry is None or entry.slot != slot:
            raise DamagedLogError(
                f"{path} is not slot {slot}'s readings in version 1. Remove it, and submit them again."
            )
        return entry.net_export_wh

    def set_aside(self, slot: int) -> None:
        """Renames the slot's damaged file, so that readings can be added again."""
        path = self.path(slot)
        try:
            path.replace(path.with_name(f"{path.name}.damaged"))
        except OSError as error:
            raise FeederbookError(f"{path} cannot be renamed ({error.strerror}). Check its owner.") from None

    def path(self, slot: int) -> Path:
        return self.folder / f"{slot}.json"
