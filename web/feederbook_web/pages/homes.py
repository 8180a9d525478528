"""The list of homes, and one home's page."""

from typing import Any

from feederbook_contracts import units
from feederbook_runtime.plots import Plot, Series
from feederbook_web.index.views import StatementEntry, Status
from feederbook_web.pages.charts import over_slots
from feederbook_web.pages.site import Content, Site

_HOMES, _ORDERS, _PLOTTED, _LISTED = 100, 10, 96, 12


def listing(site: Site, cursor: str | None) -> Content:
    return {"homes": site.queries.peers(cursor, _HOMES), "cursor": cursor}


def content(site: Site, status: Status, who: str, cursor: str | None) -> Content:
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
    }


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
