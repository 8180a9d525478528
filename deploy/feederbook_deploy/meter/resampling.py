"""Resamples meters' own files to slots. Readings are final, so any fault stops the submission."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence

from feederbook_contracts import InputError
from feederbook_contracts.chain import SlotState
from feederbook_deploy.meter.checking import Metered, check_size
from feederbook_deploy.meter.meters import Meter, Meters
from feederbook_formats.meters.owners import PeerMeter
from feederbook_formats.meters.series import SlotEnergy
from feederbook_formats.tables.faults import Faults
from feederbook_runtime.arguments import format_slot, format_time
from feederbook_runtime.printing import counted
from feederbook_runtime.session import Session

_RECENT_SECONDS = 28 * 24 * 3600
"""How far back the oracle's scenarios look."""


def match_meters(
    session: Session,
    known: Meters,
    meters: Sequence[PeerMeter],
    now: int,
    *,
    skip_unknown: bool = False,
    split_evenly: bool = False,
) -> list[Metered]:
    """One for each known customer's meter. Raises one `InputError` that names the meters at fault."""
    faults, owned, strangers = Faults(), [], []
    for meter in meters:
        with faults.noted():
            if peer := _owner(known, meter):
                owned.append((meter, peer))
            elif skip_unknown:
                strangers.append(f"{meter.place}: left out, as it is no admitted peer's.")
            else:
                raise _unknown(meter)
    wanted = _wanted_slots(session, [meter for meter, _ in owned], now)
    waiting = _waiting_positions(session, wanted[0], now)
    matched = [Metered("", range(0), (), {}, strangers)] if strangers else []
    for meter, peer in owned:
        with faults.noted():
            metered = _match(session, meter, peer, wanted, now, split_evenly=split_evenly)
            positions = {slot: waiting.get(slot, {}).get(peer.peer, 0) for slot in metered.net_export_wh}
            _require_traded_direction(session, meter, positions)
            matched.append(metered)
    faults.raise_any()
    return matched


def _owner(known: Meters, meter: PeerMeter) -> Meter | None:
    try:
        return known.find(meter.peer) if meter.peer else None
    except InputError as error:
        raise InputError(f"{meter.place}: {error}") from None


def _unknown(meter: PeerMeter) -> InputError:
    if meter.peer:
        cause = f"{meter.peer} is not an admitted peer. Admit it, list it in the connections table"
    else:
        flag = f"--peer {meter.series.meter}=NAME" if meter.series.meter else "--peer NAME"
        cause = f"nothing shows whose it is. Give {flag}, name the file for the peer"
    return InputError(f"{meter.place}: {cause}, or leave it out with --skip-unknown.")


def _span(session: Session, meter: PeerMeter, now: int) -> range:
    """The delivered slots that the meter's data touches, since the market or the scenarios' days began."""
    times, series = session.market.parameters, meter.series
    earliest = min(session.market.deployment.first_slot, times.slot_at(now - _RECENT_SECONDS))
    first = max(times.slot_at(series.start), earliest)
    return range(first, min(times.slot_at(series.end - 1) + 1, times.slot_at(now)))


def _wanted_slots(session: Session, meters: Sequence[PeerMeter], now: int) -> tuple[set[int], set[int]]:
    """The two sets of slots to take from a meter history. The rest is not needed, and is personal data.

    The first has the slots with orders that are unfinished, or whose deadline for readings has not passed.
    The second has all those of the recent days that the oracle's scenarios come from.
    """
    market, times = session.market, session.market.parameters
    spans = [(meter, span) for meter in meters if (span := _span(session, meter, now))]
    if not spans:
        return set(), set()
    whole = range(min(span.start for _, span in spans), max(span.stop for _, span in spans))
    recent = whole[bisect_left(whole, now, key=times.meter_deadline) :]
    last = set(range(max(whole.start, times.slot_at(now - _RECENT_SECONDS)), whole.stop))
    return {*market.slots(whole, unfinished=True), *market.slots(recent)}, last


def _waiting_positions(session: Session, slots: set[int], now: int) -> dict[int, dict[str, int]]:
    """Sold less bought, by slot and address, wherever a reading would still count."""
    market, positions = session.market, {}
    for number in market.slots(range(min(slots), max(slots) + 1), unfinished=True) if slots else ():
        book = market.book(number)
        if book.slot.state is SlotState.CLEARED and now < book.slot.meter_deadline:
            contracted = book.contracted_wh()
            positions[number] = {address: contracted[address] for address in book.readings_due}
    return positions


def _require_traded_direction(session: Session, meter: PeerMeter, positions_wh: Mapping[int, int]) -> None:
    """Utilities often give out consumption alone, which would charge a seller for all that it sold."""
    for direction, verb, sign in ("export", "sold", 1), ("import", "bought", -1):
        traded = [slot for slot, position_wh in positions_wh.items() if position_wh * sign > 0]
        if traded and direction not in meter.directions:
            when = format_slot(min(traded), session.market.parameters, session.config.zone)
            raise InputError(
                f"{meter.place}: it has no values for {direction}, and {meter.peer} {verb} in the slot "
                f"{when}. They are not taken as zero. Give a file with both directions, or a table of peer, "
                "start, import_kwh and export_kwh."
            )


def _match(
    session: Session,
    meter: PeerMeter,
    peer: Meter,
    wanted: tuple[set[int], set[int]],
    now: int,
    *,
    split_evenly: bool,
) -> Metered:
    times, zone, series = session.market.parameters, session.config.zone, meter.series
    span, (ordered, last) = _span(session, meter, now), wanted
    kept: dict[int, SlotEnergy] = {}
    for each in series.slots(times.slot_seconds):
        slot = times.slot_at(each.start)
        if each.complete and times.ends_at(slot) > now:
            raise InputError(
                f"{meter.place}: it has values until {format_time(series.end, zone)}, and the chain's time "
                f"is {format_time(now, zone)}. Check --timezone and --stamped, and that it is no forecast."
            )
        if each.complete and slot in span and (slot in ordered or slot in last):
            kept[slot] = each
    if not span:
        raise InputError(
            f"{meter.place}: its data runs from {format_time(series.start, zone)} to "
            f"{format_time(series.end, zone)}, which is no delivered slot of this market. Check the export."
        )
    notes = [f"{meter.place}: {assumption}" for assumption in series.assumptions]
    if spread := [slot for slot, each in kept.items() if each.spread]:
        notes.append(_spread_note(session, meter, spread, ordered, split_evenly=split_evenly))
    readings = {}
    for slot, each in kept.items():
        try:
            check_size(session, each.export_wh - each.import_wh, peer)
        except InputError as error:
            raise InputError(f"{meter.place}, {format_slot(slot, times, zone)}: {error}") from None
        if split_evenly or not each.spread:
            readings[slot] = {peer.peer: each.export_wh - each.import_wh}
    notes += _findings(session, meter, times.starts_at(min(ordered | last | {span.stop})))
    slots = tuple(sorted(slot for slot in ordered if slot in span))
    return Metered(meter.place, span, slots, readings, notes, resampled=True)


def _spread_note(
    session: Session, meter: PeerMeter, spread: Sequence[int], ordered: set[int], *, split_evenly: bool
) -> str:
    """For slots whose energy is an estimate. Without `split_evenly`, one that had orders raises."""
    times, slots = session.market.parameters, counted(len(spread), "slot")
    if split_evenly:
        return f"{meter.place}: longer intervals were split evenly over {slots}."
    if traded := ordered.intersection(spread):
        raise InputError(
            f"{meter.place}: its intervals reach beyond the slot "
            f"{format_slot(min(traded), times, session.config.zone)}, whose energy would be an estimate. "
            f"Export intervals of {times.slot_seconds / 60:g} minutes, or accept the estimate with "
            "--split-evenly."
        )
    return (
        f"{meter.place}: its intervals reach beyond {slots} with no orders, which are left out of the "
        "oracle's scenarios. To keep them as an estimate, add --split-evenly."
    )


def _findings(session: Session, meter: PeerMeter, since: int) -> list[str]:
    """Gaps, which include conflicts and resets, and duplicates, in the part of the file that counts."""
    notes, zone = [], session.config.zone
    if gaps := [gap for gap in meter.series.gaps if gap.end > since]:
        first = gaps[0]
        notes.append(
            f"{meter.place}: {counted(len(gaps), 'gap')}, first from {format_time(first.start, zone)} to "
            f"{format_time(first.end, zone)} ({first.cause}). A slot that a gap touches has no reading."
        )
    if twice := [each for each in meter.series.duplicates if each.end > since and not each.conflicting]:
        notes.append(
            f"{meter.place}: {counted(len(twice), 'duplicate')}, first at "
            f"{format_time(twice[0].start, zone)}. Each counts once."
        )
    return notes
