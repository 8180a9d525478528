"""The readings of several files of any kind, as one set."""

from collections.abc import Sequence
from pathlib import Path

from feederbook_contracts import InputError
from feederbook_deploy.meter.checking import Metered, match_readings
from feederbook_deploy.meter.meters import Meters
from feederbook_deploy.meter.resampling import match_meters
from feederbook_formats.meters.owners import Owners, PeerMeter, files_in, read_meter_file
from feederbook_formats.meters.series import MeterHints
from feederbook_formats.readings import ReadingFile
from feederbook_formats.tables.faults import Faults
from feederbook_runtime.arguments import format_slot
from feederbook_runtime.session import Session

# Resampling rounds running totals, so import and export may each differ by a Wh between two exports.
_ROUNDING_WH = 2


def gather(
    session: Session,
    paths: Sequence[Path],
    hints: MeterHints,
    peers: Sequence[str],
    *,
    skip_unknown: bool,
    split_evenly: bool,
) -> Metered:
    """Raises one `InputError` that names every file at fault."""
    known = Meters(session)
    owners = Owners.of(known.names, peers)
    faults = Faults()
    tables: list[ReadingFile] = []
    meters: list[PeerMeter] = []
    for path in files_in(paths):
        with faults.noted():
            read = read_meter_file(path, hints, session.config.zone, owners)
            if isinstance(read, ReadingFile):
                tables.append(read)
            else:
                meters += read
    faults.raise_any()
    _check_owners(known, owners, meters)
    now = session.now()
    parts = [match_readings(session, known, table, now, skip_unknown=skip_unknown) for table in tables]
    parts += match_meters(session, known, meters, now, skip_unknown=skip_unknown, split_evenly=split_evenly)
    return _joined(session, [Metered("", range(0), (), {}, known.notes), *parts])


def _check_owners(known: Meters, owners: Owners, meters: Sequence[PeerMeter]) -> None:
    found = {(meter.series.meter or "").casefold() for meter in meters}
    if unused := sorted(owners.by_meter.keys() - found):
        raise InputError(f"--peer names the meter {unused[0]}, which is in none of the files. Check its id.")
    for meter in meters:
        named = owners.named(meter.series.meter)
        if named and meter.peer and known.find(named) != known.find(meter.peer):
            raise InputError(f"{meter.place} is named for a peer other than {meter.peer}. Check --peer.")


def _joined(session: Session, parts: Sequence[Metered]) -> Metered:
    spans = [part.span for part in parts if part.span]
    if not spans:
        raise InputError("No file has a reading of an admitted peer. Give --peer, or check the export.")
    faults = Faults()
    sources: dict[tuple[int, str], Metered] = {}
    net_export_wh: dict[int, dict[str, int]] = {}
    for part in parts:
        for slot, readings in part.net_export_wh.items():
            for address, energy_wh in readings.items():
                first = sources.setdefault((slot, address), part)
                kept_wh = net_export_wh.setdefault(slot, {}).setdefault(address, energy_wh)
                if abs(energy_wh - kept_wh) > _ROUNDING_WH * (part.resampled or first.resampled):
                    when = format_slot(slot, session.market.parameters, session.config.zone)
                    who = session.name_of(address) or address
                    faults.add(
                        InputError(
                            f"{part.name}: {who} has another reading for {when} in {first.name}. Keep one."
                        )
                    )
    faults.raise_any()
    return Metered(
        "",
        range(min(span.start for span in spans), max(span.stop for span in spans)),
        tuple(sorted({slot for part in parts for slot in part.slots})),
        net_export_wh,
        [note for part in parts for note in part.notes],
        resampled=any(part.resampled for part in parts),
    )
