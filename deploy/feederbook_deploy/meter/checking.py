"""Matches a table's readings to peers and slots. Readings are final, so any fault stops the submission."""

from dataclasses import dataclass
from itertools import pairwise

from feederbook_contracts import InputError
from feederbook_contracts.units import kwh
from feederbook_deploy.meter.meters import Meter, Meters
from feederbook_formats.readings import Reading, ReadingFile
from feederbook_formats.tables.faults import Faults
from feederbook_formats.tables.header import quoted
from feederbook_runtime.arguments import format_slot, format_time
from feederbook_runtime.session import Session

# A peer may use more than it may trade, but a reading past both of these is in Wh, or is a running total.
_TIMES_CAPACITY = 10
_ALWAYS_PLAUSIBLE_W = 100_000


@dataclass(frozen=True, slots=True)
class Metered:
    name: str
    span: range
    """From the file's first delivered slot to its last."""
    slots: tuple[int, ...]
    """Those in the span that had orders, less a long history's finished ones."""
    net_export_wh: dict[int, dict[str, int]]
    """By slot, and a member's address or another customer's name. A reading that is missing has no entry."""
    notes: list[str]
    resampled: bool = False


def match_readings(
    session: Session, known: Meters, file: ReadingFile, now: int, *, skip_unknown: bool = False
) -> Metered:
    """Raises one `InputError` that names the rows at fault."""
    faults, notes = Faults(), []
    peers, strangers = _peers_named(session, known, file)
    for reading in strangers if not skip_unknown else ():
        cause = (
            f"{_shown(reading.peer)} is not an admitted peer's address or name. Correct it, admit it, "
            "list it in the connections table, or leave its rows out with --skip-unknown."
        )
        faults.add(file.error(reading, cause))
    if strangers:
        notes.append(f"{file.name}: left out the rows of {len(strangers)} who are not admitted peers.")

    rows: dict[int, dict[str, Reading]] = {}
    repeats = []
    for reading in file.readings:
        if (peer := peers.get(reading.peer)) is None:
            continue
        try:
            if (slot := _delivered_slot(session, reading, now)) is None:
                continue
            check_size(session, reading.net_export_wh or 0, peer)
            first = rows.setdefault(slot, {}).setdefault(peer.peer, reading)
            if first.net_export_wh != reading.net_export_wh:
                raise InputError(
                    f"{reading.peer} has another reading for this slot in row {first.row}. Keep one."
                )
            repeats += [(reading.row, first.row)] * (first is not reading)
        except InputError as error:
            faults.add(file.error(reading, str(error)))
    faults.raise_any()
    if not rows:
        raise InputError(
            f"{file.name} has no reading of an admitted peer in a delivered slot. Check the export."
        )
    if repeats:
        more = f", and {len(repeats) - 1} more rows repeat others" * (len(repeats) > 1)
        notes.append(f"{file.name}: row {repeats[0][0]} repeats row {repeats[0][1]}{more}. Each counts once.")
    _check_interval(session, file, sorted(rows))
    net_export_wh = {
        slot: {
            address: row.net_export_wh for address, row in by_peer.items() if row.net_export_wh is not None
        }
        for slot, by_peer in rows.items()
    }
    span = range(min(rows), max(rows) + 1)
    return Metered(file.name, span, tuple(session.market.slots(span)), net_export_wh, notes)


def _peers_named(
    session: Session, known: Meters, file: ReadingFile
) -> tuple[dict[str, Meter], list[Reading]]:
    """Peers by how the file spells them, and the first row of each that is none."""
    wallets = set(session.keystores.names())
    peers, strangers = {}, []
    for reading in {each.peer: each for each in reversed(file.readings)}.values():
        who, meter = reading.peer, None
        try:
            meter = known.find(who)
        except InputError as error:
            if who[:2].lower() == "0x" or who in session.config.names or who in wallets:
                raise file.error(reading, str(error)) from None
        if meter:
            peers[who] = meter
        else:
            strangers.append(reading)
    return peers, sorted(strangers, key=lambda reading: reading.row)


def _shown(peer: str) -> str:
    return peer if len(peer) == 42 else quoted(peer)


def _delivered_slot(session: Session, reading: Reading, now: int) -> int | None:
    """None for an empty row of a slot to come, as in an export of a day that is not over."""
    times, zone = session.market.parameters, session.config.zone
    slot = times.slot_at(reading.start)
    if times.starts_at(slot) != reading.start:
        raise InputError(
            f"start lies inside the slot {format_slot(slot, times, zone)}. "
            f"Give one row for each whole slot of {times.slot_seconds / 60:g} minutes, by its start."
        )
    if times.ends_at(slot) <= now:
        return slot
    if reading.net_export_wh is None:
        return None
    raise InputError(
        f"the slot {format_slot(slot, times, zone)} has not ended: the chain's time is "
        f"{format_time(now, zone)}. Submit it later, or check that start is each interval's start, "
        f"in {zone} or with an offset."
    )


def check_size(session: Session, net_export_wh: int, peer: Meter) -> None:
    power_w = abs(net_export_wh) * 3600 // session.market.parameters.slot_seconds
    if power_w > max(_TIMES_CAPACITY * peer.capacity_w, _ALWAYS_PLAUSIBLE_W):
        size = f" on a connection of {kwh(peer.capacity_w)} kW" * bool(peer.capacity_w)
        raise InputError(
            f"this is {kwh(power_w)} kW{size}. "
            "Give the slot's own energy in kWh: not Wh, and not the meter's running total."
        )


def _check_interval(session: Session, file: ReadingFile, slots: list[int]) -> None:
    """Half-hourly readings start on quarter hours too, but each holds the energy of two slots."""
    steps = {later - earlier for earlier, later in pairwise(slots)}
    if len(slots) < 3 or len(steps) > 1 or steps == {1}:
        return
    if set(session.market.slots(range(slots[0], slots[-1]), unfinished=True)) - set(slots):
        minutes = session.market.parameters.slot_seconds / 60
        raise InputError(
            f"{file.name}: its readings are {steps.pop() * minutes:g} minutes apart, and slots last "
            f"{minutes:g}. Give a row for each slot, with that slot's energy alone."
        )
