"""The [meters] table: homes as the DSO's meter files show them.

A meter sees only the connection, so its import stands for the load and its export for the PV.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

import numpy as np

from feederbook_agents.devices.home import Floats
from feederbook_agents.devices.profiles import Recorded
from feederbook_agents.devices.settings import Settings
from feederbook_contracts import InputError
from feederbook_formats.meters import MeterHints
from feederbook_formats.meters.owners import Owners, PeerMeter, files_in, read_meter_file
from feederbook_formats.readings import ReadingFile
from feederbook_formats.tables.faults import Faults
from feederbook_formats.toml_section import as_keys
from feederbook_runtime.arguments import format_time
from feederbook_studies.simulation.population.connections import ConnectionRow
from feederbook_studies.simulation.scenario.values import naming

KEYS = ("connections", "files", "timezone", "date_order", "unit", "stamped", "column", "encoding", "values")

_SHOWN = 5


@dataclass(frozen=True, slots=True)
class MeterProfiles:
    """One home's metered import as `load`, and its export as `pv`, which is None if it has none."""

    load: Recorded
    pv: Recorded | None


def read_meters(
    table: Settings, peers: Sequence[ConnectionRow], zone: tzinfo, notes: list[str]
) -> dict[str, MeterProfiles]:
    """Each peer's readings, which may be spread over several files."""
    owners = Owners(
        frozenset(each.peer for each in peers),
        by_meter={each.meter.casefold(): each.peer for each in peers if each.meter},
    )
    hints, parts, strangers = _hints(table), defaultdict(list), []
    assumed: dict[str, list[str]] = defaultdict(list)
    paths, faults = _files(table), Faults()
    with naming(table, "files"):
        for path in paths:
            with faults.noted():
                found = read_meter_file(path, hints, zone, owners)
                each = _of_table(found) if isinstance(found, ReadingFile) else _of_meters(found, assumed)
                for label, direction, recorded in each:
                    names = (label, path.stem) if label is None else (label,)
                    if peer := _peer(owners, names):
                        parts[peer, direction].append(recorded)
                    else:
                        strangers.append(recorded.name)
        faults.raise_any()
        if missing := [each.peer for each in peers if (each.peer, "import") not in parts]:
            unowned = f" No peer owns {_some(strangers)}." if strangers else ""
            raise InputError(
                f"there are no readings of import for {_some(missing)}.{unowned} Name each file for its "
                "peer, or give the meter's id in a column meter of the connections."
            )
        joined = {key: _joined(*key, each, zone) for key, each in parts.items()}
    notes += [f"{_some(files)}: {as_keys(assumption)}" for assumption, files in assumed.items()]
    if strangers:
        notes.append(f"Readings of no peer in the connections were left out: {_some(strangers)}.")
    exports = {peer: kw for (peer, way), kw in joined.items() if way == "export" and (kw.kw > 0).any()}
    return {each.peer: MeterProfiles(joined[each.peer, "import"], exports.get(each.peer)) for each in peers}


def _peer(owners: Owners, labels: Sequence[str | None]) -> str | None:
    found = (owners.named(label) or owners.by_meter.get(label.casefold()) for label in labels if label)
    return next((peer for peer in found if peer in owners.names), None)


def _files(table: Settings) -> list[Path]:
    if not (listed := table.values.get("files")):
        raise table.error("files", "is missing. Name a folder of meter files, a file, or a list of them.")
    paths = [
        table.under(table.key, {"files": each}, top=True).place("files")
        for each in (listed if isinstance(listed, list) else [listed])
    ]
    connections = table.place("connections").resolve()
    with naming(table, "files"):
        return [path for path in files_in(paths) if path.resolve() != connections]


def _hints(table: Settings) -> MeterHints:
    column = table.values.get("column", [])
    return MeterHints(
        timezone=table.zone(),
        date_order=table.text("date_order", "dmy", "mdy"),
        unit=table.text("unit", "W", "kW", "Wh", "kWh"),
        stamped=table.text("stamped", "start", "end"),
        columns=tuple(map(str, column if isinstance(column, list) else [column])),
        encoding=table.text("encoding"),
        values=table.text("values", "interval", "register"),
    )


def _of_meters(
    meters: Sequence[PeerMeter], assumed: dict[str, list[str]]
) -> Iterator[tuple[str | None, str, Recorded]]:
    for meter in meters:
        series = meter.series
        for assumption in series.assumptions:
            assumed[assumption].append(series.name)
        starts, ends = np.array(series.starts, np.float64), np.array(series.ends, np.float64)
        gaps = [(gap.start, gap.end) for gap in series.gaps]
        for direction in sorted(meter.directions):
            energy_mws = np.array(
                series.import_mws if direction == "import" else series.export_mws, np.float64
            )
            recorded = Recorded.of(meter.place, starts, ends, energy_mws / (ends - starts) / 1e6, gaps)
            yield meter.peer or (series.meter if len(meters) > 1 else None), direction, recorded


def _of_table(file: ReadingFile) -> Iterator[tuple[str | None, str, Recorded]]:
    """The table gives only starts, so a peer's readings last as long as its two closest lie apart."""
    by_peer: dict[str, dict[int, int | None]] = defaultdict(dict)
    for reading in file.readings:
        if by_peer[reading.peer].setdefault(reading.start, reading.net_export_wh) != reading.net_export_wh:
            raise file.error(reading, f"{reading.peer} has another reading for this time. Keep one.")
    for peer, readings in by_peer.items():
        if len(readings) < 2:
            continue
        times = sorted(readings)
        starts, energy_wh = np.array(times, np.float64), np.array([readings[at] for at in times], np.float64)
        seconds = np.diff(starts).min()
        for direction, sign in ("import", -1), ("export", 1):
            kw = (sign * energy_wh).clip(0) * 3.6 / seconds
            yield peer, direction, Recorded.of(f"{file.name}, peer {peer}", starts, starts + seconds, kw, [])


def _joined(peer: str, direction: str, parts: Sequence[Recorded], zone: tzinfo) -> Recorded:
    """Files may overlap where they agree."""
    if len(parts) == 1:
        return parts[0]
    edges: Floats = np.unique(np.concatenate([part.edges for part in parts]))
    kw, name = np.full(len(edges) - 1, np.nan), _some([part.name for part in parts])
    for part in parts:
        own = np.concatenate([[np.nan], part.kw, [np.nan]])[np.searchsorted(part.edges, edges[:-1], "right")]
        if (differs := np.abs(own - kw) > 1e-6).any():
            when = format_time(int(edges[differs.argmax()]), zone)
            raise InputError(f"{name} differ on the {direction} of {peer} at {when}. Keep the right one.")
        kw = np.where(np.isnan(kw), own, kw)
    return Recorded(name, edges, kw)


def _some(names: Sequence[str]) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(names[:_SHOWN]) + (f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else "")
