"""A slot of the operator's market, as its oracle sees it."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from feederbook_contracts import InputError
from feederbook_contracts.chain import Slot
from feederbook_formats.members import W_PER_KW
from feederbook_formats.record import PrivateRecord
from feederbook_oracle.decision.base_case import central_loads
from feederbook_oracle.decision.recording import base_of
from feederbook_oracle.grid import Connection, Load
from feederbook_oracle.service.feeder.live import LiveFeeder
from feederbook_oracle.service.state import StateDirectory
from feederbook_runtime.arguments import format_slots, parse_slots
from feederbook_runtime.session import Session
from feederbook_studies.headroom.case import Case

_CENTRAL = (
    "These figures are for the central scenario. The auction keeps a margin in every scenario, so it may "
    "accept less."
)


def live_case(config: Path | None, when: str) -> Case:
    session = Session.open(config)
    market, zone = session.market, session.config.zone
    slots = parse_slots(when, market.parameters, session.now(), zone)
    if len(slots) != 1:
        raise InputError(
            f"Headroom is for one slot, and {when} has {len(slots)}. Give a time, such as 14:30."
        )
    feeder = LiveFeeder.open(session)
    capacity_kw: dict[Connection, float] = defaultdict(float)
    peers: dict[Connection, list[str]] = defaultdict(list)
    for peer in market.peers():
        if not peer.suspended:
            at = Connection(peer.connection.bus, peer.connection.phase)
            capacity_kw[at] += peer.connection.capacity_w / W_PER_KW
            peers[at].append(session.name_of(peer.address) or peer.address)
    if not peers:
        raise InputError("This market has no active peer, so no connection. Run: feederbook operator admit")
    book = market.book(slots.start)
    base, warnings = _base(feeder, book.slot)
    if book.orders and not (book.slot.state.has_result or book.slot.state.finished):
        warnings = ("This slot has orders that are not cleared yet. They are not counted.", *warnings)
    return Case(
        grid=feeder.grid,
        rules=feeder.rules,
        base=base,
        traded=tuple(
            replace(each.order, energy_wh=each.filled_wh) for each in book.entries if each.filled_wh
        ),
        capacity_kw=dict(capacity_kw),
        peers=dict(peers),
        slot=slots.start,
        when=format_slots(slots, market.parameters, zone),
        warnings=(*warnings, _CENTRAL),
    )


def _base(feeder: LiveFeeder, slot: Slot) -> tuple[tuple[Load, ...], tuple[str, ...]]:
    """The central scenario that the slot was cleared on, else the one that it would have now."""
    warnings: tuple[str, ...] = ()
    if slot.inputs_hash:
        path = StateDirectory(feeder.config.oracle.state_dir).private_path(slot.number, slot.inputs_hash)
        try:
            return tuple(base_of(PrivateRecord.read(path))), ()
        except InputError as error:
            warnings = (f"{error} The base case is today's, and may not be the one that was cleared on.",)
    base = feeder.base_case(slot.starts_at)
    return central_loads(base), (*warnings, *(each.detail for each in (*base.notices, *feeder.notices())))
