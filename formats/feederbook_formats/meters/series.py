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
    """Settles what a meter file leaves open. Each field stands for a command-line flag.

    - `timezone`: the zone of times for which the file states none.
    - `date_order`: whether 03/04/2027 has the day or the month first.
    - `unit`: such as "kWh" or "W". One that contradicts the file is refused.
    - `stamped`: whether a lone time is its interval's start or its end.
    - `meter`: the id of the meter to read, where the file has several.
    - `columns`: the columns or registers to read, each as NAME, import=NAME, export=NAME or net=NAME.
    - `encoding`: the code page of a text file, such as "cp1250".
    - `values`: whether the numbers are each interval's energy, or a register's running total.
    """

    timezone: tzinfo | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    unit: str | None = None
    stamped: Literal["start", "end"] | None = None
    meter: str | None = None
    columns: tuple[str, ...] = ()
    encoding: str | None = None
    values: Literal["interval", "register"] | None = None


@dataclass(frozen=True, slots=True)
class Gap:
    """From `start` to `end`, in Unix seconds, some or all data is missing. `cause` says why, in words."""

    start: int
    end: int
    cause: str


@dataclass(frozen=True, slots=True)
class Duplicate:
    """An interval that `channel` gives twice. Equal values count once, and `conflicting` ones leave a gap."""

    start: int
    end: int
    channel: str
    conflicting: bool


@dataclass(frozen=True, slots=True)
class Reset:
    """The register `channel` fell from `before_mws` at `start` to `after_mws` at `end`. It leaves a gap."""

    start: int
    end: int
    channel: str
    before_mws: int
    after_mws: int


@dataclass(frozen=True, slots=True)
class SlotEnergy:
    """The energy from and to the grid in the slot that begins at `start`, in Unix seconds."""

    start: int
    import_wh: int
    export_wh: int
    complete: bool
    """False where a gap or an end of the file falls in the slot. Do not post such a slot as a reading."""
    spread: bool
    """True where an interval reaches beyond the slot, and was shared out evenly over its time."""


@dataclass(frozen=True, slots=True)
class MeterSeries(Intervals):
    """One meter's intervals, in order and with no overlap. They hold all the energy that the file shows.

    `starts`, `ends`, `import_mws` and `export_mws` have an entry for each interval, of which there is at
    least one. Times are Unix seconds, and energy is in milliwatt-seconds (3,600,000 to the Wh). `name` is
    the file's, `shape` is its format in words, and `meter` is the meter's id if the file gives one.
    `channels` holds the name and direction of each column or register that was read.
    """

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
        """All the energy taken from the grid."""
        return Decimal(sum(self.import_mws)) / MWS_PER_KWH

    @property
    def export_kwh(self) -> Decimal:
        """All the energy fed into the grid."""
        return Decimal(sum(self.export_mws)) / MWS_PER_KWH

    def slots(self, slot_seconds: int, origin: int = 0) -> Iterator[SlotEnergy]:
        """Resample to slots of `slot_seconds`, and yield those that have any data, in order.

        Slots start at the Unix time `origin`, and at whole numbers of slots before and after it.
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
