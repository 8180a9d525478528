"""Australian NEM12 files: a channel for each suffix of a connection (NMI), and a row for each day."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta, timezone
from itertools import islice
from pathlib import Path

from feederbook_contracts import InputError
from feederbook_formats.meters.alignment import add_up_to_longest
from feederbook_formats.meters.channels import Channel, Interval, assemble, choose_meter, listed
from feederbook_formats.meters.nem12.records import ACTUAL, DAY_MINUTES, Day, Records, opens_a_file
from feederbook_formats.meters.series import MWS_PER_WH, Duplicate, Gap, MeterHints, MeterSeries
from feederbook_formats.tables.header import MAX_TITLE_ROWS, quoted
from feederbook_formats.tables.sheet import Sheet, search_sheets
from feederbook_formats.tables.table import ZIP_SIGNATURE, open_sheets, sheets_in

_MARKET_TIME = timezone(timedelta(hours=10))
_DAY_SECONDS = 60 * DAY_MINUTES
_MAX_VALUES = 20_000_000
_FIRST_RECORD = re.compile(
    rb"(?:^|[\r\n])[^0-9A-Za-z\r\n]{0,20}"
    rb"(?:100(?:[.,]0+)?\W{1,40}NEM1[23]\b|2[05]0\W{1,40}\w[^\r\n]{8,400}?[,;\t|][ \"]*[km]?(?:wh|varh)\b)",
    re.IGNORECASE,
)
# A suffix's first letter. The main meter comes first, then the mean of both meters, then the check meter.
_LETTERS = {"import": "EDF", "export": "BAC", "net": "N"}
_ROLES = {letter: role for role, letters in _LETTERS.items() for letter in letters}
_ESTIMATES = {"E": "estimated", "S": "substituted", "F": "substituted for good"}

_Days = dict[date, list[Day]]


def is_nem12(data: bytes) -> bool:
    """Whether the file, as text or as a workbook, opens with a record of NEM12 or NEM13."""
    if not data.startswith(ZIP_SIGNATURE):
        return bool(_FIRST_RECORD.search(data[:65_536].replace(b"\0", b"")))
    with suppress(InputError):  # The table reader will say what is wrong with it.
        return any(map(_holds_nem12, sheets_in("", data)))
    return False


def read_nem12(path: Path, hints: MeterHints) -> MeterSeries:
    """The only connection, or the one that the hints name."""
    records, connections = _connections(path, hints)
    nmi = choose_meter(path.name, connections, hints.meter)
    return _Connection(records, nmi, connections[nmi], hints).series()


def read_every_nem12(path: Path, hints: MeterHints) -> Iterator[MeterSeries]:
    """Each connection that has active energy."""
    records, connections = _connections(path, hints)
    return (
        _Connection(records, nmi, streams, hints).series()
        for nmi, streams in connections.items()
        if len(connections) == 1 or any(map(_is_active, streams.values()))
    )


def _holds_nem12(sheet: Sheet) -> bool:
    rows = (cells for _, cells in sheet.rows() if any(cells))
    return any(map(opens_a_file, islice(rows, MAX_TITLE_ROWS)))


def _is_active(days: _Days) -> bool:
    return any(day.stream.wh_per_unit for versions in days.values() for day in versions)


def _connections(path: Path, hints: MeterHints) -> tuple[Records, dict[str, dict[str, _Days]]]:
    found = search_sheets(
        open_sheets(path, hints.encoding), lambda sheet: sheet if _holds_nem12(sheet) else None
    )
    if not found:
        raise InputError(f"{path.name}: it has no whole 100 or 200 record of NEM12. Ask for the file again.")
    if len(found) > 1 and found[0].delimiter is None:
        raise InputError(f"{found[0].name}: {found[1].name} is NEM12 too. Hide or remove one of the sheets.")
    records, values = Records(found[0]), 0
    connections: dict[str, dict[str, _Days]] = {}
    for day in records.days():
        if (values := values + len(day.cells)) > _MAX_VALUES:
            raise records.error(day.row, f"the file has more than {_MAX_VALUES:,} values. Split it.")
        streams = connections.setdefault(day.stream.nmi, {})
        streams.setdefault(day.stream.suffix, {}).setdefault(day.date, []).append(day)
    if not connections:
        raise InputError(f"{path.name}: this NEM12 file has no readings (300 records). Check the export.")
    return records, connections


@dataclass(slots=True)
class _Connection:
    records: Records
    nmi: str
    streams: dict[str, _Days]
    hints: MeterHints
    notes: list[str] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    duplicates: list[Duplicate] = field(default_factory=list)
    flags: Counter[str] = field(default_factory=Counter)
    known: dict[int, dict[str, int]] = field(default_factory=dict)
    """Values already parsed, by the size of their unit."""

    def series(self) -> MeterSeries:
        roles = self._chosen() if self.hints.columns else self._roles()
        self.notes.append("Times are UTC+10 all year, as in every NEM12 file.")
        if left_out := sorted(self.streams.keys() - roles.keys()):
            self.notes.append(f"Left out, as reactive, apparent or not needed: {', '.join(left_out)}.")
        configured: dict[date, set[str]] = {}
        for suffix in roles:
            for when, versions in self.streams[suffix].items():
                for day in versions:
                    # A record that does not list its own suffix shows nothing about the others.
                    trusted = suffix in day.stream.configuration
                    configured.setdefault(when, set()).update(day.stream.configuration if trusted else roles)
        channels = [
            each for suffix, role in roles.items() for each in self._channels(suffix, role, configured)
        ]
        if not self.hints.columns:
            self.gaps += self._absences(roles, configured)
        if any(channel.intervals for channel in channels):
            self.gaps += add_up_to_longest(channels)
        return assemble(
            self.records.sheet.name,
            "NEM12",
            channels,
            meter=self.nmi,
            notes=self.notes,
            assumptions=self._assumptions(roles, set().union(*configured.values())),
            gaps=self.gaps,
            duplicates=self.duplicates,
        )

    def _roles(self) -> dict[str, str]:
        active = [suffix for suffix, days in self.streams.items() if _is_active(days)]
        if unknown := [suffix for suffix in active if suffix[0] not in _ROLES]:
            raise InputError(
                f"{self.records.sheet.name}: the suffix {quoted(unknown[0])} does not show which way its "
                f"energy flows. Name each channel to read, as in --column import={unknown[0]}."
            )
        roles = {}
        for suffix in active:
            letters = _LETTERS[_ROLES[suffix[0]]]
            if not any(better + suffix[1:] in active for better in letters[: letters.index(suffix[0])]):
                roles[suffix] = _ROLES[suffix[0]]
        if not roles:
            raise InputError(
                f"{self.records.sheet.name}: {self.nmi} has no channel in Wh, kWh or MWh. Check the export."
            )
        return {suffix: role for suffix, role in roles.items() if role != "net"} or roles

    def _chosen(self) -> dict[str, str]:
        roles, active = {}, [suffix for suffix, days in self.streams.items() if _is_active(days)]
        for column in self.hints.columns:
            role, _, suffix = (part.strip() for part in column.upper().rpartition("="))
            role = role.lower() or _ROLES.get(suffix[:1], "")
            if suffix not in active or role not in _LETTERS:
                raise InputError(
                    f"{self.records.sheet.name}: --column is {quoted(column)}. Give one of {listed(active)}, "
                    "alone or after import=, export= or net=."
                )
            roles[suffix] = role
        return roles

    def _channels(self, suffix: str, role: str, configured: dict[date, set[str]]) -> list[Channel]:
        days = self.streams[suffix]
        intervals: list[Interval] = []
        for versions in days.values():
            for day in self._latest(versions):
                intervals += self._intervals(day, signed=role == "net")
        # On a day when the connection had no such channel, nothing flowed through it.
        lacking = [when for when in configured.keys() - days.keys() if suffix not in configured[when]]
        if lacking:
            self.notes.append(f"On {len(lacking):,} of the days, the connection had no channel {suffix}.")
            intervals += self._zeros(lacking)
        if role != "net":
            return [Channel(suffix, "import" if role == "import" else "export", intervals)]
        return [
            Channel(suffix, "import", [(start, end, max(net, 0)) for start, end, net in intervals]),
            Channel(suffix, "export", [(start, end, max(-net, 0)) for start, end, net in intervals]),
        ]

    def _zeros(self, days: list[date]) -> Iterator[Interval]:
        """In the intervals of the channels that those days do have."""
        for when in days:
            present = (day for each in self.streams.values() for day in each.get(when, ()))
            seconds = 60 * min(day.stream.minutes for day in present if day.stream.wh_per_unit)
            first = _midnight(when)
            yield from ((at, at + seconds, 0) for at in range(first, first + _DAY_SECONDS, seconds))

    def _latest(self, versions: list[Day]) -> list[Day]:
        """Several only where nothing shows which is the update. Any conflict between them leaves a gap."""
        latest = versions
        if all(day.updated for day in versions):
            newest = max(day.updated or 0 for day in versions)
            latest = [day for day in versions if day.updated == newest]
        latest = [day for day in latest if set(day.flags) == {ACTUAL}] or latest
        if len(latest) < len(versions):
            day, first = latest[0], _midnight(latest[0].date)
            self.duplicates.append(Duplicate(first, first + _DAY_SECONDS, day.stream.suffix, False))
            self.notes.append("Where a day is given twice, its later update replaces the earlier.")
        return latest

    def _intervals(self, day: Day, *, signed: bool) -> Iterator[Interval]:
        if (wh := day.stream.wh_per_unit) is None:
            raise self.records.error(
                day.stream.row, f"{day.stream.suffix} is in {day.stream.unit} here, and in energy elsewhere."
            )
        self.flags.update(day.flags)
        start, seconds = _midnight(day.date), 60 * day.stream.minutes
        for energy in self.records.energies(day, wh * MWS_PER_WH, self.known.setdefault(wh, {})):
            if energy is None:
                self.gaps.append(Gap(start, start + seconds, f"null data for {day.stream.suffix}"))
            elif energy < 0 and not signed:
                raise self.records.error(
                    day.row,
                    f"{day.stream.suffix} has a negative value, which NEM12 forbids. If it is import less "
                    f"export, say so with --column net={day.stream.suffix}.",
                )
            else:
                yield start, start + seconds, energy
            start += seconds

    def _absent(self, roles: dict[str, str], configured: Collection[str]) -> list[str]:
        """The connection's main channels for which the file has neither data nor a stand-in."""
        held = {(role, suffix[1:]) for suffix, role in roles.items()}
        return sorted(
            each
            for each in configured
            if each[0] in "EB" and held.isdisjoint({(_ROLES[each[0]], each[1:]), ("net", each[1:])})
        )

    def _absences(self, roles: dict[str, str], configured: dict[date, set[str]]) -> Iterator[Gap]:
        """Energy that was metered and left out of the file is unknown, and must not settle as zero."""
        for when, suffixes in configured.items():
            if absent := self._absent(roles, suffixes):
                first = _midnight(when)
                yield Gap(first, first + _DAY_SECONDS, f"no data for {', '.join(absent)}")

    def _assumptions(self, roles: dict[str, str], configured: Collection[str]) -> Iterator[str]:
        counts = [f"{self.flags[flag]:,} {word}" for flag, word in _ESTIMATES.items() if self.flags[flag]]
        if counts:
            yield f"Values that were not measured count as they stand: {', '.join(counts)}."
        if not self.hints.columns and (absent := self._absent(roles, configured)):
            flags = " ".join(f"--column {suffix}" for suffix in roles)
            yield (
                f"The connection has {', '.join(absent)} too, which the file lacks, so those days are gaps. "
                f"Export every channel or, if nothing flowed there, give {flags}."
            )


def _midnight(day: date) -> int:
    return int(datetime.combine(day, time(), _MARKET_TIME).timestamp())
