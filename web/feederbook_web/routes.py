"""The JSON routes under /v1. They only read."""

from collections.abc import Callable, Coroutine
from datetime import date
from http import HTTPStatus
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute

from feederbook_contracts import FeederbookError, InputError
from feederbook_formats.record import SlotRecord
from feederbook_web.index import views
from feederbook_web.index.queries import MAX_PER_PAGE, NotFoundError, Queries
from feederbook_web.limits import Limits

Cursor = Annotated[str | None, Query(description="The `next` of the page before.")]
Limit = Annotated[int, Query(ge=1, le=MAX_PER_PAGE, description="The most items on the page.")]
Who = Annotated[str, Path(description="A peer's id, address or name.")]


class Problem(views.View):
    detail: str
    """The cause, and the way out."""


class _Route(APIRoute):
    """Answers a failure with a `Problem`, whatever the app does for its pages."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def answer(request: Request) -> Response:
            status = HTTPStatus.UNPROCESSABLE_ENTITY
            try:
                return await handle(request)
            except NotFoundError as error:
                status, detail = HTTPStatus.NOT_FOUND, str(error)
            except InputError as error:
                detail = str(error)
            except FeederbookError as error:
                status, detail = HTTPStatus.SERVICE_UNAVAILABLE, str(error)
            except RequestValidationError as error:
                detail = " ".join(f"{fault['loc'][-1]}: {fault['msg']}." for fault in error.errors())
            return JSONResponse(Problem(detail=detail).model_dump(), status)

        return answer


def router(queries: Queries, limits: Limits | None = None) -> APIRouter:
    routes = APIRouter(
        prefix="/v1",
        route_class=_Route,
        responses={
            404: {"model": Problem, "description": "No such peer, slot or record."},
            422: {"model": Problem, "description": "A parameter cannot be used."},
            503: {"model": Problem, "description": "The index cannot be read."},
        },
    )

    @routes.get("/status")
    def status() -> views.Status:
        """The market, and how current the index is. Poll it, and read the rest when `revision` changes."""
        return queries.status()

    @routes.get("/operations")
    def operations() -> views.Operations:
        """The oracle's lag, voided slots, missing readings, gas and audits."""
        return queries.operations()

    _add_slots(routes, queries)
    _add_peers(routes, queries)
    _add_limits(routes, limits or Limits(queries))
    return routes


def _add_limits(routes: APIRouter, limits: Limits) -> None:
    @routes.get("/peers/{peer}/limits")
    def peer_limits(peer: Who, day: date | None = None) -> views.LimitsDay:
        """Its export limits on one day. The operator's own dashboard adds its readings."""
        return limits.of(peer, day)

    @routes.get("/compliance")
    def compliance() -> views.Compliance:
        """Who exported past a limit, when the network's limits were broken, and the oracle's warnings."""
        if found := limits.compliance():
            return found
        raise NotFoundError("Readings are private, so only the operator's own dashboard has this.")


def _add_slots(routes: APIRouter, queries: Queries) -> None:
    @routes.get("/slots")
    def slots(cursor: Cursor = None, limit: Limit = 50) -> views.Page[views.SlotSummary]:
        """The slots that have had orders, newest first."""
        return queries.slots(cursor, limit)

    @routes.get("/days/{day}")
    def day(day: date) -> views.Day:
        """The slots with orders on one day of the market's time zone."""
        return queries.day(day)

    @routes.get("/slots/{slot}")
    def slot(slot: int) -> views.SlotDetail:
        """One slot, with its orders, its trades and its audit."""
        return queries.slot(slot)

    @routes.get("/slots/{slot}/record")
    def record(slot: int) -> SlotRecord:
        """The oracle's public record, if its hash is the one on chain."""
        if found := queries.record(slot):
            return found
        summary = queries.slot(slot).summary
        if not summary.state.has_result:
            raise NotFoundError(f"Slot {slot} is {summary.state} and has no result, so it has no record.")
        raise NotFoundError(summary.record_problem or f"The record of slot {slot} has not come yet.")


def _add_peers(routes: APIRouter, queries: Queries) -> None:
    @routes.get("/peers")
    def peers(cursor: Cursor = None, limit: Limit = 50) -> views.Page[views.PeerView]:
        """Every wallet ever admitted, by id."""
        return queries.peers(cursor, limit)

    @routes.get("/peers/{peer}")
    def peer(peer: Who) -> views.PeerView:
        """Its connection, balance, totals and savings."""
        return queries.peer(peer)

    @routes.get("/peers/{peer}/orders")
    def orders(peer: Who, cursor: Cursor = None, limit: Limit = 20) -> views.Page[views.ExplainedOrder]:
        """Its orders, newest first, each with why it got what it got."""
        return queries.orders(peer, cursor, limit)

    @routes.get("/peers/{peer}/statement")
    def statement(peer: Who, cursor: Cursor = None, limit: Limit = 50) -> views.Page[views.StatementEntry]:
        """What each closed slot came to, newest first."""
        return queries.statement(peer, cursor, limit)

    @routes.get(
        "/peers/{peer}/statement.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}}
    )
    def statement_csv(
        peer: Who,
        first: Annotated[date | None, Query(alias="from", description="The first local day.")] = None,
        last: Annotated[date | None, Query(alias="to", description="The last local day.")] = None,
    ) -> Response:
        """The file that `feederbook statement --csv` writes. By default it is of all time."""
        name = f"statement-{queries.peer(peer).id}.csv"
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        return Response(queries.statement_csv(peer, first, last), media_type="text/csv", headers=headers)
