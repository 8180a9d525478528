"""The market page: one day, and one slot of it."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

from feederbook_client.household import OrderState
from feederbook_runtime.plots import COLOURS
from feederbook_web.index.views import Day, SlotDetail, SlotSummary, Status
from feederbook_web.pages.charts import over_slots
from feederbook_web.pages.site import Content, Site
from feederbook_web.plots.figures import figure_of
from feederbook_web.plots.market import SlotTotals, curves_plot, energy_plot, prices_plot

_MAX_AHEAD = 200


def content(site: Site, status: Status, day: date | None, slot: int | None) -> Content:
    """With neither a day nor a slot, the page follows the market."""
    queries, following = site.queries, day is None and slot is None
    if slot is None:
        shown = queries.day(day)
        slot = _featured(shown)
        detail = None if slot is None else queries.slot(slot)
    else:
        detail = queries.slot(slot)
        shown = queries.day(datetime.fromtimestamp(detail.summary.starts_at, site.zone).date())
    cleared = [each for each in shown.slots if each.state.has_result]
    recorded = [each for each in cleared if each.matched_wh is not None]
    accepted_wh = sum(each.accepted_wh for each in cleared)
    return {
        "following": following,
        "day": shown,
        "rows": [*(_later(site, shown) if following else ()), *reversed(shown.slots)],
        "detail": detail,
        "curves": detail and _curves(detail, status.currency),
        "figures": _figures(site, status, cleared) if cleared else [],
        "accepted_wh": accepted_wh,
        "cut_wh": sum((each.matched_wh or 0) - each.accepted_wh for each in recorded) if recorded else None,
        "unrecorded": len(cleared) - len(recorded),
        "price_micro": round(sum(each.value_nano for each in cleared) / accepted_wh) if accepted_wh else None,
        "fee_nano": sum(each.fee_nano for each in cleared),
    }


def _featured(day: Day) -> int | None:
    cleared = [each for each in day.slots if each.state.has_result]
    return cleared[-1].slot if cleared else day.slots[0].slot if day.slots else None


def _later(site: Site, day: Day) -> list[SlotSummary]:
    """A new order must show at once, even if its slot is past midnight."""
    if day.next is None or not day.slots:
        return []
    return [each for each in site.queries.slots(limit=_MAX_AHEAD).items if each.slot > day.slots[-1].slot]


def _curves(detail: SlotDetail, currency: str) -> dict[str, Any] | None:
    orders = [order for order in detail.orders if order.state is not OrderState.CANCELLED]
    if not orders:
        return None
    figure = figure_of(curves_plot(orders, currency, detail.summary.price_micro))
    figure["layout"]["xaxis"]["rangemode"] = "tozero"
    for line in figure["layout"]["shapes"]:
        # The curves meet on the right, and are furthest apart on the left.
        line["label"]["textposition"] = "start"
    return figure


def _figures(site: Site, status: Status, slots: Sequence[SlotSummary]) -> list[dict[str, Any]]:
    def totals(places: Sequence[str]) -> list[SlotTotals]:
        return [
            SlotTotals(place, each.matched_wh, each.accepted_wh, each.price_micro, each.fee_nano)
            for place, each in zip(places, slots, strict=True)
        ]

    axis = [each.starts_at for each in slots], slots[0].ends_at - slots[0].starts_at, site.zone
    energy = over_slots(lambda places, label: energy_plot(totals(places), label), *axis)
    # Accepted in front of matched, so that what shows of the grey is what was cut.
    accepted, matched = energy["data"]
    energy["data"] = [matched | {"marker": {"color": COLOURS[-1], "opacity": 0.55}}, accepted]
    energy["layout"]["barmode"] = "overlay"
    prices = over_slots(lambda places, label: prices_plot(totals(places), status.currency, label), *axis)
    return [energy, prices]
