"""Where the map gets its data: the `feeder` of feeder_view.html, and the `source` of `mountFeeder`."""

import base64
import zlib
from collections.abc import Iterable

from pydantic import BaseModel

from feederbook_web.feeder.views import FeederGeometry, FeederSlot, FeederStop


def inline_source(
    shape: FeederGeometry, slots: Iterable[FeederSlot], start: int | None = None
) -> dict[str, object]:
    """All the data, each slot packed by itself. It opens at the slot `start`, or the one most cut."""
    stops, packed, cut_wh = [], {}, {}
    for view in slots:
        stops.append(FeederStop(slot=view.slot, label=view.label, cut=view.unchecked is not None))
        packed[str(view.slot)] = _packed(view)
        matched_wh = sum(trade.matched_wh for trade in view.trades)
        cut_wh[view.slot] = matched_wh - sum(trade.accepted_wh for trade in view.trades), matched_wh
    return {
        "geometry": _packed(shape),
        "stops": [stop.model_dump() for stop in stops],
        "slots": packed,
        "start": max(cut_wh, key=cut_wh.__getitem__, default=None) if start is None else start,
    }


def routes_source(start: int | None = None, prefix: str = "/v1/feeder") -> dict[str, object]:
    """The routes. It opens at the slot `start`, or follows the latest."""
    return {"routes": prefix, "start": start}


def _packed(view: BaseModel) -> str:
    """The same JSON as a route gives, deflated, in base 64."""
    return base64.b64encode(zlib.compress(view.model_dump_json().encode())).decode()
