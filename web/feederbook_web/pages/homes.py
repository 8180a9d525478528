"""The list of homes, and one home's page."""

import math
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, Literal

from feederbook_contracts import FeederbookError, units
from feederbook_runtime.plots import Plot, Series
from feederbook_web.index.views import LimitsDay, StatementEntry, Status
from feederbook_web.pages.charts import over_slots
from feederbook_web.pages.site import Content, Site

_HOMES, _ORDERS, _PLOTTED, _LISTED = 100, 10, 96, 12


def listing(site: Site, cursor: str | None) -> Content:
    return {"homes": site.queries.peers(cursor, _HOMES), "cursor": cursor}


def content(site: Site, status: Status, who: str, cursor: str | None, day: date | None) -> Content:
    home = site.queries.peer(who)
    entries = site.queries.statement(home.address, limit=_PLOTTED).items
    priced = [entry for entry in reversed(entries) if entry.status.paid and entry.saving_nano is not None]
    return {
        "home": home,
        "orders": site.queries.orders(home.address, cursor, _ORDERS),
        "cursor": cursor,
        "entries": entries[:_LISTED],
        "more_entries": len(entries) > _LISTED,
        "savings": _savings(site, status, priced) if priced else None,
    } | _limits(site, status, home.address, day)


def _limits(site: Site, status: Status, address: str, day: date | None) -> Content:
    """A home with no limit has no such section, unless a day is asked for."""
    try:
        limits, problem = site.limits.of(address, day), None
    except FeederbookError as error:
        limits, problem = site.queries.recorded_limits(address, day), str(error)
    limited = [each for each in limits.slots if each.limit_w is not None]
    held = [each for each in limited if each.limited_by]
    return {
        "limits": limits if limited or day else None,
        "limits_problem": problem,
        "limits_plot": _limits_plot(site, status, limits) if limited else None,
        "earlier": limits.day - timedelta(days=1),
        "later": limits.day + timedelta(days=1),
        "held": held,
        "lowest": min(held, key=lambda each: each.planned_w or 0, default=None),
        "past": [each for each in limits.slots if each.past_limit],
    }


def _limits_plot(site: Site, status: Status, limits: LimitsDay) -> dict[str, Any]:
    slots, is_whole = limits.slots, limits.source == "operator"

    def plot(places: Sequence[str], label: str) -> Plot:
        def series(name: str, watts: list[int | None], kind: Literal["steps", "points", "bars"]) -> Series:
            return Series(name, places, [math.nan if each is None else each / 1000 for each in watts], kind)

        # A line would draw a limit through the slots that have no record.
        shown = [series("Export limit", [each.limit_w for each in slots], "steps" if is_whole else "points")]
        for name, is_past in (("Past the limit", True), ("Metered", False)):
            metered_w = [each.metered_w if each.past_limit == is_past else None for each in slots]
            shown.append(series(name, metered_w, "bars"))
        title = "The limit, and what the meter saw" if is_whole else "The limit, in the slots with a result"
        return Plot("limits", title, label, "Net export (kW)", shown)

    figure = over_slots(plot, [each.starts_at for each in slots], status.slot_seconds or 0, site.zone)
    # Empty series are dropped only here, so that each of the others keeps its colour.
    figure["data"] = [trace for trace in figure["data"] if any(y is not None for y in trace["y"])]
    figure["layout"]["barmode"] = "overlay"
    for trace in figure["data"]:
        if "width" in trace:
            # A bar starts where its slot's step does.
            trace["offset"] = 0
    return figure


def _savings(site: Site, status: Status, entries: list[StatementEntry]) -> dict[str, Any]:
    saved = [(entry.saving_nano or 0) / units.NANO_PER_UNIT for entry in entries]
    return over_slots(
        lambda places, label: Plot(
            "savings",
            "Saved against retail, in the latest slots",
            label,
            f"Saved per slot ({status.currency})",
            [Series("Saved", places, saved, "bars")],
        ),
        [entry.starts_at for entry in entries],
        status.slot_seconds or 0,
        site.zone,
    )
