"""A meter's data, whichever file it came from, and the flags that settle what a file leaves open.

Times are Unix seconds. Energy is in milliwatt-seconds ("mws"), in which both a metered Wh and a mean
power over any whole number of seconds are exact integers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo
from decimal import Decimal
from typing import Literal

from feederbook_formats.times.intervals import Intervals

MWS_PER_WH = 3_600_000
MWS_PER_KWH = 1000 * MWS_PER_WH

Direction = Literal["import", "export"]


@dataclass(frozen=True, slots=True)
class MeterHints:
    """The flags, one field each. A file that speaks for itself needs none."""

    timezone: tzinfo | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    unit: str | None = None
    stamped: Literal["start", "end"] | None = None
    meter: str | None = None
    columns: tuple[str, ...] = ()
    """The value columns or registers to read, each as NAME, import=NAME, export=NAME or net=NAME."""
    encoding: str | None = None
    values: Literal["interval", "register"] | None = None


@dataclass(frozen=True, slots=True)
class Gap:
    """A time for which some or all of the data is missing."""

    start: int
    end: int
    cause: str


@dataclass(frozen=True, slots=True)
class Duplicate:
    """A time given more than once. Equal values count once; conflicting ones leave a gap."""

    start: int
    end: int
    channel: str
    conflicting: bool


@dataclass(frozen=True, slots=True)
class Reset:
    """A cumulative register that fell between two readings, which leaves a gap."""

    start: int
    end: int
    channel: str
    before_mws: int
    after_mws: int


@dataclass(frozen=True, slots=True)
class SlotEnergy:
    start: int
    import_wh: int
    export_wh: int
    complete: bool
    """False where a gap or an end of the file falls in the slot. Such a slot is no reading."""
    spread: bool
    """True where an interval reaches beyond the slot, and was shared out evenly over its time."""


@dataclass(frozen=True, slots=True)
class MeterSeries(Intervals):
    """Intervals in order, at least one, with no overlap. They hold all the energy that the file shows."""

    name: str
    shape: str
    meter: str | None
    starts: tuple[int, ...]
    ends: tuple[int, ...]
    import_mws: tuple[int, ...]
    export_mws: tuple[int, ...]
    gaps: tuple[Gap, ...] = ()
    """In order, with no overlap."""
    duplicates: tuple[Duplicate, ...] = ()
    resets: tuple[Reset, ...] = ()
    channels: tuple[tuple[str, Direction], ...] = ()
    notes: tuple[str, ...] = ()
    """What the file says of itself, in sentences."""
    assumptions: tuple[str, ...] = ()
    """What the file does not say and was taken to be so, in sentences. Show them to the user."""

    @property
    def import_kwh(self) -> Decimal:
        return Decimal(sum(self.import_mws)) / MWS_PER_KWH

    @property
    def export_kwh(self) -> Decimal:
        return Decimal(sum(self.export_mws)) / MWS_PER_KWH

    def slots(self, slot_seconds: int, origin: int = 0) -> Iterator[SlotEnergy]:
        """Each slot that has any data, in order. One of them would start at `origin`.

        It is the running total that is rounded to Wh, so the slots add up to the file's total.
        """
        before_import = before_export = 0
        gaps = iter(self.gaps)
        gap = next(gaps, None)
        for start, covered, imported, exported, spread in self._running_totals(slot_seconds, origin):
            while gap and gap.end <= start:
                gap = next(gaps, None)
            complete = covered == slot_seconds and not (gap and gap.start < start + slot_seconds)
            import_wh, export_wh = _nearest_wh(imported), _nearest_wh(exported)
            yield SlotEnergy(start, import_wh - before_import, export_wh - before_export, complete, spread)
            before_import, before_export = import_wh, export_wh

    def _running_totals(self, seconds: int, origin: int) -> Iterator[tuple[int, int, int, int, bool]]:
        slot = self.start - (self.start - origin) % seconds
        covered = imported = exported = 0
        spread = False
        for start, end, taken, given in zip(
            self.starts, self.ends, self.import_mws, self.export_mws, strict=True
        ):
            at = start
            while at < end:
                if at >= slot + seconds:
                    yield slot, covered, imported, exported, spread
                    slot, covered, spread = at - (at - origin) % seconds, 0, False
                until = min(end, slot + seconds)
                imported += share(taken, start, end, at, until)
                exported += share(given, start, end, at, until)
                covered += until - at
                spread |= until - at < end - start
                at = until
        yield slot, covered, imported, exported, spread


def share(energy: int, start: int, end: int, part_start: int, part_end: int) -> int:
    """A part's even share of an interval's energy. The shares of adjoining parts add up exactly."""
    return energy * (part_end - start) // (end - start) - energy * (part_start - start) // (end - start)


def _nearest_wh(energy_mws: int) -> int:
    return (energy_mws + MWS_PER_WH // 2) // MWS_PER_WH
