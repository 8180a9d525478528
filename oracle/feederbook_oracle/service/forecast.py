"""The operator's forecast: readings that are yet to happen, in any meter file or a folder of them."""

import hashlib
import logging
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from feederbook_contracts import InputError
from feederbook_formats.meters.owners import PeerMeter, files_in
from feederbook_formats.readings import ReadingFile
from feederbook_formats.tables.header import quoted
from feederbook_formats.tables.table import read_bytes
from feederbook_oracle.service.flagged_files import flags_of, read_flagged, with_way_to_flags
from feederbook_runtime.session import Session

_log = logging.getLogger(__name__)

# Of a year's file, only this many slots are kept on each side of those asked for.
_SLOTS_KEPT = 256

_BySlot = dict[int, dict[str, int]]


class _Parsed(NamedTuple):
    key: object
    slots: range
    by_slot: _BySlot


class Forecast:
    """Every file is read each time, and parsed again if its content or its flags have changed.

    `others` are the names of customers who are not members. They stand for themselves, and every other
    name for its address. Given `slot_seconds`, it asks nothing of the chain.
    """

    def __init__(
        self, path: Path, session: Session, others: Iterable[str] = (), slot_seconds: int | None = None
    ) -> None:
        self._slot_seconds = slot_seconds or session.market.parameters.slot_seconds
        self._path = path
        self._session = session
        self._others = {name.casefold(): name for name in others}
        self._parsed: dict[Path, _Parsed] = {}

    def of(self, slot: int) -> dict[str, int]:
        """Each peer's net export in the slot. A peer with a gap there is left out."""
        return self.over(range(slot, slot + 1))[slot]

    def over(self, slots: range) -> _BySlot:
        """The same for each of these slots."""
        self._parsed = {path: self._current(path, slots) for path in files_in([self._path])}
        return {slot: self._joined(slot) for slot in slots}

    def _joined(self, slot: int) -> dict[str, int]:
        found: dict[str, int] = {}
        sources: dict[str, Path] = {}
        for path, parsed in self._parsed.items():
            for peer, energy_wh in parsed.by_slot.get(slot, {}).items():
                if (other := sources.setdefault(peer, path)) != path and found[peer] != energy_wh:
                    who = self._session.name_of(peer) or peer
                    raise InputError(f"{path.name} and {other.name} differ about {who}. Remove one of them.")
                found[peer] = energy_wh
        return found

    def _current(self, path: Path, slots: range) -> _Parsed:
        flags = flags_of(path)
        key = hashlib.sha256(read_bytes(path)).digest(), flags
        known = self._parsed.get(path)
        if known and known.key == key and known.slots.start <= slots.start and slots.stop <= known.slots.stop:
            return known
        kept = range(slots.start - _SLOTS_KEPT, slots.stop + _SLOTS_KEPT)
        session = self._session
        names = [*session.config.names, *session.keystores.names(), *self._others.values()]
        read = read_flagged(path, flags, session.config.zone, names)
        by_slot: _BySlot = {}
        try:
            for slot, peer, energy_wh in (
                self._rows(read) if isinstance(read, ReadingFile) else self._meters(read)
            ):
                if slot in kept:
                    by_slot.setdefault(slot, {})[peer] = energy_wh
        except InputError as error:
            raise with_way_to_flags(error, path) from None
        return _Parsed(key, kept, by_slot)

    def _peer(self, name: str) -> str:
        return self._others.get(name.casefold()) or self._session.address_of(name)

    def _meters(self, meters: list[PeerMeter]) -> Iterator[tuple[int, str, int]]:
        """A forecast is an estimate anyway, so an interval that is longer than a slot is split evenly."""
        slot_seconds, seen = self._slot_seconds, set()
        for meter in meters:
            if meter.peer is None:
                raise InputError(
                    f"{meter.place}: nothing shows whose it is. Name the file for the peer, or give --peer."
                )
            try:
                peer = self._peer(meter.peer)
            except InputError as error:
                raise InputError(f"{meter.place}: {error}") from None
            if peer in seen:
                raise InputError(f"{meter.place}: {meter.peer} has another meter. Choose one with --meter.")
            seen.add(peer)
            for assumption in meter.series.assumptions:
                _log.warning("%s: %s", meter.place, assumption)
            for each in meter.series.slots(slot_seconds):
                if each.complete:
                    yield each.start // slot_seconds, peer, each.export_wh - each.import_wh

    def _rows(self, file: ReadingFile) -> Iterator[tuple[int, str, int]]:
        slot_seconds = self._slot_seconds
        one_each = f"Give one row for each peer and slot of {slot_seconds / 60:g} minutes."
        # An hour's energy, taken for a slot's, would pass for a far heavier load.
        gaps = [later - start for start, later in pairwise(sorted({each.start for each in file.readings}))]
        if len(gaps) > 1 and min(gaps) > slot_seconds:
            raise InputError(
                f"{file.name}: its rows are {min(gaps) / 60:g} minutes apart or more. {one_each}"
            )
        peer_of, seen = cache(self._peer), set()
        for reading in file.readings:
            if reading.start % slot_seconds:
                raise file.error(reading, f"no slot starts at that time. {one_each}")
            try:
                peer = peer_of(reading.peer)
            except InputError as error:
                raise file.error(reading, str(error)) from None
            if (peer, reading.start) in seen:
                raise file.error(
                    reading, f"{quoted(reading.peer)} has a row for this time already. {one_each}"
                )
            seen.add((peer, reading.start))
            if reading.net_export_wh is not None:
                yield reading.start // slot_seconds, peer, reading.net_export_wh
