"""The map's JSON routes."""

import threading
from datetime import date, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException

from feederbook_contracts import InputError
from feederbook_formats.record import PrivateRecord, SlotRecord
from feederbook_oracle.grid import Grid
from feederbook_oracle.service.state import StateDirectory
from feederbook_runtime.arguments import format_time
from feederbook_web.feeder.geometry import geometry
from feederbook_web.feeder.slots import record_view
from feederbook_web.feeder.views import FeederDay, FeederGeometry, FeederSlot, FeederStop
from feederbook_web.index.queries import NotFoundError, Queries
from feederbook_web.index.views import RecordState, SlotSummary
from feederbook_web.routes import Problem

_Responses = dict[int | str, dict[str, Any]]
_UNKNOWN: _Responses = {404: {"model": Problem, "description": "There is no such slot, or no record of it."}}
_UNSHOWN: _Responses = _UNKNOWN | {409: {"model": Problem, "description": "It does not fit this grid."}}


def feeder_router(grid: Grid, queries: Queries, state_dir: Path | None) -> APIRouter:
    """Serves /v1/feeder. The base cases come from `state_dir`, the oracle's, if they can be read there."""
    routes = APIRouter(prefix="/v1/feeder", tags=["feeder"])
    # A grid keeps what it derives, and is not made for two threads at once.
    solving = threading.Lock()

    @routes.get("", summary="The feeder's shape")
    def feeder_geometry() -> FeederGeometry:
        with solving:
            return geometry(grid)

    @routes.get("/day", summary="The slots of one day that the map can show", responses=_UNKNOWN)
    def feeder_day(day: date | None = None, slot: int | None = None) -> FeederDay:
        """The day given, or else that of `slot`, or else that of the latest result."""
        zone = ZoneInfo(queries.status().timezone)
        if day is None and slot is not None:
            day = datetime.fromtimestamp(queries.slot(slot).summary.starts_at, zone).date()
        found = queries.day(day)
        stops = [_stop(each, zone) for each in found.slots if each.record is RecordState.HELD]
        return FeederDay(day=found.day, slots=stops, earlier=found.previous, later=found.next)

    @routes.get("/slots/{slot}", summary="One slot's power flows, checked and unchecked", responses=_UNSHOWN)
    def feeder_slot(slot: int) -> FeederSlot:
        detail, record = queries.slot(slot), queries.record(slot)
        if record is None:
            raise NotFoundError(
                f"Slot {slot} has no record from the oracle, so it has no power flow to show."
            )
        label = format_time(detail.summary.starts_at, ZoneInfo(queries.status().timezone))
        owners = {order.id: order.peer for order in detail.orders}
        names = {order.peer: owners[order.id] for order in record.orders if order.id in owners}
        try:
            with solving:
                return record_view(grid, record, _private(state_dir, record), label=label, names=names)
        except InputError as error:
            raise HTTPException(409, str(error)) from None

    return routes


def _stop(slot: SlotSummary, zone: ZoneInfo) -> FeederStop:
    return FeederStop(
        slot=slot.slot,
        label=format_time(slot.starts_at, zone),
        cut=slot.accepted_wh < (slot.matched_wh or 0),
        revision=f"{slot.lag_seconds}.{slot.matched_wh}.{slot.accepted_wh}.{slot.value_nano}.{slot.fee_nano}",
    )


def _private(state_dir: Path | None, record: SlotRecord) -> PrivateRecord | None:
    if state_dir is None:
        return None
    try:
        return PrivateRecord.read(StateDirectory(state_dir).private_path(record.slot, record.digest()))
    except InputError:
        return None
