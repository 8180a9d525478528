"""Which address shows which page."""

import re
from datetime import date
from http import HTTPStatus

from fastapi import APIRouter
from fastapi.responses import HTMLResponse, RedirectResponse, Response

from feederbook_contracts import InputError
from feederbook_formats.tables.header import quoted
from feederbook_web.pages import homes, market, operations
from feederbook_web.pages.feeder_map import why_not
from feederbook_web.pages.site import Content, Site

_YEARS = range(1971, 9999)


def router(site: Site) -> APIRouter:
    pages = APIRouter(include_in_schema=False)

    @pages.get("/")
    def market_page(day: str = "", slot: str = "") -> HTMLResponse:
        return site.page(
            "market", "market.html", lambda status: market.content(site, status, _day(day), _slot(slot))
        )

    @pages.get("/feeder")
    def feeder_page(slot: str = "") -> HTMLResponse:
        if reason := why_not(site.feeder, site.queries.status()):
            return site.problem("feeder", HTTPStatus.OK, "The feeder is not shown here", reason)
        return site.page("feeder", "feeder.html", lambda _: _feeder(site, _slot(slot)))

    @pages.get("/homes")
    def homes_page(cursor: str = "", find: str = "") -> Response:
        if find.strip() and site.queries.status().ready:
            return RedirectResponse(f"/homes/{site.queries.peer(find.strip()).address}", HTTPStatus.SEE_OTHER)
        return site.page("homes", "homes.html", lambda _: homes.listing(site, cursor or None))

    @pages.get("/homes/{peer:path}")
    def home_page(peer: str, cursor: str = "", day: str = "") -> Response:
        if not peer:
            return RedirectResponse("/homes")
        return site.page(
            "homes", "home.html", lambda status: homes.content(site, status, peer, cursor or None, _day(day))
        )

    @pages.get("/operations")
    def operations_page() -> HTMLResponse:
        return site.page("operations", "operations.html", lambda _: operations.content(site))

    return pages


def _feeder(site: Site, slot: int | None) -> Content:
    """With no slot, the map follows the market."""
    # Late, as a dashboard with no grid must start without the grid's libraries.
    from feederbook_web.feeder import routes_source

    summary = None if slot is None else site.queries.slot(slot).summary
    return {"slot": summary, "feeder": routes_source(slot if summary and summary.state.has_result else None)}


def _day(text: str) -> date | None:
    if not text:
        return None
    try:
        if (day := date.fromisoformat(text)).year in _YEARS:
            return day
    except ValueError:
        pass
    raise InputError(f"{quoted(text)} is not a day of this market. Write one like 2027-01-15.")


def _slot(text: str) -> int | None:
    if text and not re.fullmatch(r"[0-9]{1,12}", text):
        raise InputError(f"{quoted(text)} is not a slot's number. The market page lists each day's slots.")
    return int(text) if text else None
