"""The operator's forecast: readings that are yet to happen, in any meter file or a folder of them."""

import hashlib
import logging
import tomllib
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from feederbook_contracts import InputError
from feederbook_formats.meters.owners import Owners, PeerMeter, files_in, read_meter_file
from feederbook_formats.readings import ReadingFile
from feederbook_formats.tables.header import quoted
from feederbook_formats.tables.table import read_bytes
from feederbook_runtime.meter_options import meter_hints
from feederbook_runtime.session import Session

_log = logging.getLogger(__name__)

# A year's file is parsed once for this many slots, and only they are kept.
_SLOTS_KEPT = 256

_BySlot = dict[int, dict[str, int]]


class _Flags(BaseModel, extra="forbid"):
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


class Forecast:
    """Every file is read for each slot, and parsed again if its content or its flags have changed."""

    def __init__(self, path: Path, session: Session) -> None:
        self._path = path
        self._session = session
        self._parsed: dict[Path, tuple[object, _BySlot]] = {}

    def of(self, slot: int) -> dict[str, int]:
        """Each peer's net export in the slot, by address. A peer with a gap there is left out."""
        first = slot - slot % _SLOTS_KEPT
        files = files_in([self._path])
        self._parsed = {path: self._current(path, range(first, first + _SLOTS_KEPT)) for path in files}
        found: dict[str, int] = {}
        sources: dict[str, Path] = {}
        for path, (_, by_slot) in self._parsed.items():
            for address, energy_wh in by_slot.get(slot, {}).items():
                if (other := sources.setdefault(address, path)) != path and found[address] != energy_wh:
                    who = self._session.name_of(address) or address
                    raise InputError(f"{path.name} and {other.name} differ about {who}. Remove one of them.")
                found[address] = energy_wh
        return found

    def _current(self, path: Path, slots: range) -> tuple[object, _BySlot]:
        beside = path.with_name(f"{path.name}.toml")
        flags = _read_flags(beside)
        key = hashlib.sha256(read_bytes(path)).digest(), flags, slots
        if (known := self._parsed.get(path)) and known[0] == key:
            return known
        try:
            return key, self._parse(path, flags, slots)
        except InputError as error:
            if " --" not in str(error):
                raise
            raise InputError(
                f'{error}\nA forecast takes its flags from {beside.name} beside it, as in: date_order = "dmy"'
            ) from None

    def _parse(self, path: Path, flags: _Flags, slots: range) -> _BySlot:
        session = self._session
        hints = meter_hints(
            columns=_listed(flags.column), **flags.model_dump(exclude={"version", "peer", "column"})
        )
        owners = Owners.of([*session.config.names, *session.keystores.names()], _listed(flags.peer))
        read = read_meter_file(path, hints, session.config.zone, owners)
        by_slot: _BySlot = {}
        rows = self._rows(read) if isinstance(read, ReadingFile) else self._meters(read)
        for slot, address, energy_wh in rows:
            if slot in slots:
                by_slot.setdefault(slot, {})[address] = energy_wh
        return by_slot

    def _meters(self, meters: list[PeerMeter]) -> Iterator[tuple[int, str, int]]:
        """A forecast is an estimate anyway, so an interval that is longer than a slot is split evenly."""
        slot_seconds, seen = self._session.market.parameters.slot_seconds, set()
        for meter in meters:
            if meter.peer is None:
                raise InputError(
                    f"{meter.place}: nothing shows whose it is. Name the file for the peer, or give --peer."
                )
            try:
                address = self._session.address_of(meter.peer)
            except InputError as error:
                raise InputError(f"{meter.place}: {error}") from None
            if address in seen:
                raise InputError(f"{meter.place}: {meter.peer} has another meter. Choose one with --meter.")
            seen.add(address)
            for assumption in meter.series.assumptions:
                _log.warning("%s: %s", meter.place, assumption)
            for each in meter.series.slots(slot_seconds):
                if each.complete:
                    yield each.start // slot_seconds, address, each.export_wh - each.import_wh

    def _rows(self, file: ReadingFile) -> Iterator[tuple[int, str, int]]:
        slot_seconds = self._session.market.parameters.slot_seconds
        one_each = f"Give one row for each peer and slot of {slot_seconds / 60:g} minutes."
        # An hour's energy, taken for a slot's, would pass for a far heavier load.
        gaps = [later - start for start, later in pairwise(sorted({each.start for each in file.readings}))]
        if len(gaps) > 1 and min(gaps) > slot_seconds:
            raise InputError(
                f"{file.name}: its rows are {min(gaps) / 60:g} minutes apart or more. {one_each}"
            )
        address_of, seen = cache(self._session.address_of), set()
        for reading in file.readings:
            if reading.start % slot_seconds:
                raise file.error(reading, f"no slot starts at that time. {one_each}")
            try:
                address = address_of(reading.peer)
            except InputError as error:
                raise file.error(reading, str(error)) from None
            if (address, reading.start) in seen:
                raise file.error(
                    reading, f"{quoted(reading.peer)} has a row for this time already. {one_each}"
                )
            seen.add((address, reading.start))
            if reading.net_export_wh is not None:
                yield reading.start // slot_seconds, address, reading.net_export_wh


def _read_flags(path: Path) -> _Flags:
    if not path.is_file():
        return _Flags()
    try:
        return _Flags.model_validate(tomllib.loads(read_bytes(path).decode("utf-8-sig")))
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path.name}: this is not TOML in UTF-8 ({error}).") from None
    except ValidationError as error:
        raise InputError(
            f"{path.name}: {error.errors()[0]['loc'][0]} is unknown, or has a value of the wrong kind. The "
            f"keys are {', '.join(_Flags.model_fields)}."
        ) from None


def _listed(value: str | list[str]) -> list[str]:
    return [value] if isinstance(value, str) else value
