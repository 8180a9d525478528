"""Matching meter files to peers. The market's own table of readings names the peer in each row."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from pathlib import Path

from feederbook_contracts import InputError
from feederbook_formats.meters.reading import format_of, read_every_meter, read_meter
from feederbook_formats.meters.series import Direction, MeterHints, MeterSeries
from feederbook_formats.meters.vocabulary import says
from feederbook_formats.readings import ReadingFile, is_readings_table, read_readings
from feederbook_formats.tables.header import quoted
from feederbook_formats.tables.pipes import rereadable
from feederbook_formats.tables.table import read_bytes, sheets_in

_NOT_METERS = (".toml", ".html", ".htm")


@dataclass(frozen=True, slots=True)
class PeerMeter:
    """A meter's data, and the peer that it belongs to."""

    series: MeterSeries
    peer: str | None
    """An address or a name. None where nothing shows whose meter it is."""
    directions: frozenset[Direction]
    """Those that the file measures. Of any other, the series holds zeros that nobody read."""

    @property
    def place(self) -> str:
        series = self.series
        return f"{series.name}, meter {quoted(series.meter)}" if series.meter else series.name


@dataclass(frozen=True, slots=True)
class Owners:
    """Finds a meter's peer: by `--peer`, or else by a meter or a file that has a peer's name."""

    names: frozenset[str]
    of_all: str | None = None
    by_meter: dict[str, str] = field(default_factory=dict)
    """By the meter's id, in lower case."""

    @classmethod
    def of(cls, names: Iterable[str], peers: Sequence[str] = ()) -> "Owners":
        """Each of `peers` is NAME, or METER=NAME."""
        pairs = {
            (meter.strip().casefold(), name.strip()) for meter, _, name in (p.rpartition("=") for p in peers)
        }
        by_meter = dict(pairs)
        if len(by_meter) < len(pairs) or ("" in by_meter and len(pairs) > 1) or "" in by_meter.values():
            raise InputError("Give --peer NAME once, or --peer METER=NAME once for each meter.")
        return cls(frozenset(names), by_meter.pop("", None), by_meter)

    def named(self, text: str | None) -> str | None:
        """The peer of that name in any letter case, or that address."""
        if not text or text in self.names or (len(text) == 42 and text[:2].lower() == "0x"):
            return text or None
        alike = [name for name in self.names if name.casefold() == text.casefold()]
        return alike[0] if len(alike) == 1 else None


def files_in(paths: Iterable[Path]) -> list[Path]:
    """A folder stands for its files, less hidden ones, a spreadsheet's lock files, settings and reports."""
    files = []
    for path in paths:
        if not path.is_dir():
            files.append(path)
            continue
        try:
            inside = sorted(each for each in path.iterdir() if each.is_file())
        except OSError as error:
            raise InputError(f"{path}: the folder cannot be read ({error.strerror}).") from None
        inside = [each for each in inside if each.name[0] not in ".~" and each.suffix not in _NOT_METERS]
        if not inside:
            raise InputError(f"{path}: the folder holds no files. Put the meter files in it.")
        files += inside
    return list(dict.fromkeys(files))


def read_meter_file(
    path: Path, hints: MeterHints, zone: tzinfo, owners: Owners, *, as_history: bool = False
) -> ReadingFile | list[PeerMeter]:
    """The market's own table, or each meter of any other file. `zone` is the market's.

    `as_history` is for `read_readings`.
    """
    with rereadable(path) as file:
        return _read(file, hints, zone, owners, as_history)


def _read(
    path: Path, hints: MeterHints, zone: tzinfo, owners: Owners, as_history: bool
) -> ReadingFile | list[PeerMeter]:
    data = read_bytes(path)
    if not format_of(data) and is_readings_table(sheets_in(path.name, data, hints.encoding)):
        _refuse_contrary_flags(path, hints, owners)
        return read_readings(
            path, hints.timezone or zone, hints.date_order, hints.encoding, as_history=as_history
        )

    def read(hints: MeterHints) -> list[MeterSeries]:
        return [read_meter(path, hints)] if owners.of_all else list(read_every_meter(path, hints))

    try:
        found = read(hints)
    except InputError as error:
        if hints.timezone or "--timezone" not in str(error):
            raise
        # The market's zone comes last, so that the user is told when the times rest on it.
        found = read(replace(hints, timezone=zone))
        said = f"Its times have no zone, and were read in the market's, {zone}. --timezone gives another."
        found = [replace(series, assumptions=(*series.assumptions, said)) for series in found]
    if not found:
        raise InputError(f"{path.name}: none of its meters has active energy. Check the export.")
    return [
        PeerMeter(series, _owner(path, series, owners, alone=len(found) == 1), _directions(series, hints))
        for series in found
    ]


def _directions(series: MeterSeries, hints: MeterHints) -> frozenset[Direction]:
    """A table's net column is one channel, and measures both."""
    is_net = any(says(name, "net") for name, _ in series.channels) or any(
        column.casefold().replace(" ", "").startswith("net=") for column in hints.columns
    )
    measured: set[Direction] = {direction for _, direction in series.channels}
    if is_net or any(series.import_mws):
        measured.add("import")
    if is_net or any(series.export_mws):
        measured.add("export")
    return frozenset(measured)


def _refuse_contrary_flags(table: Path, hints: MeterHints, owners: Owners) -> None:
    """Readings are final once posted, so a flag that contradicts the table is refused and not ignored."""
    if owners.of_all or hints.meter:
        raise InputError(f"{table.name} names the peer in each row. Leave out --peer and --meter.")
    contrary = {
        "--unit": hints.unit not in (None, "kWh"),
        "--stamped": hints.stamped == "end",
        "--values": hints.values == "register",
        "--column": bool(hints.columns),
    }
    if flags := [flag for flag, given in contrary.items() if given]:
        raise InputError(
            f"{table.name} is a table of peer, start, import_kwh and export_kwh, which holds each slot's own "
            f"kWh by its start. Make the file so, and leave out {' and '.join(flags)}."
        )


def _owner(path: Path, series: MeterSeries, owners: Owners, *, alone: bool) -> str | None:
    if given := owners.of_all or owners.by_meter.get((series.meter or "").casefold()):
        return given
    by_meter, by_file = owners.named(series.meter), owners.named(path.stem) if alone else None
    if by_meter and by_file and by_meter != by_file:
        raise InputError(
            f"{path.name} is named for {by_file}, and its meter for {by_meter}. Say whose it is with --peer."
        )
    return by_meter or by_file
