"""The dashboard as a web application: pages, JSON routes and static files."""

from http import HTTPStatus
from importlib import metadata
from zoneinfo import ZoneInfo

from fastapi import FastAPI, Request
from fastapi.responses import FileResponse, JSONResponse, Response
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from feederbook_contracts import FeederbookError, InputError
from feederbook_web import routes
from feederbook_web.index.queries import NotFoundError, Queries
from feederbook_web.limits import Limits
from feederbook_web.pages import routing
from feederbook_web.pages.feeder_map import Map
from feederbook_web.pages.site import OPENAPI_PATH, Site
from feederbook_web.templating import STATIC, plotly_script


def create_app(queries: Queries, zone: ZoneInfo, feeder: Map | str, limits: Limits | None = None) -> FastAPI:
    """`feeder` is the map, or else the reason that there is none."""
    # FastAPI's own pages for the OpenAPI document load scripts from another host.
    app = FastAPI(
        title="Feederbook",
        version=metadata.version("feederbook"),
        openapi_url=OPENAPI_PATH,
        docs_url=None,
        redoc_url=None,
    )
    site = Site(queries, zone, feeder, limits or Limits(queries))
    app.include_router(routes.router(queries, site.limits))
    if isinstance(feeder, Map):
        app.include_router(feeder.routes)
    app.include_router(routing.router(site))

    @app.get("/static/plotly.min.js", include_in_schema=False)
    def plotly() -> FileResponse:
        # Some megabytes, which change only with the installed package.
        return FileResponse(plotly_script(), headers={"Cache-Control": "max-age=86400"})

    @app.get("/favicon.ico", include_in_schema=False)
    def icon() -> FileResponse:
        return FileResponse(STATIC / "icon.svg")

    app.mount("/static", StaticFiles(directory=STATIC))

    @app.exception_handler(FeederbookError)
    def failed(request: Request, error: FeederbookError) -> Response:
        section = request.url.path.split("/")[1] or "market"
        if isinstance(error, NotFoundError):
            code, title = HTTPStatus.NOT_FOUND, "No such home" if section == "homes" else "No such slot"
        elif isinstance(error, InputError):
            code, title = HTTPStatus.BAD_REQUEST, "That address cannot be read"
        else:
            code, title = HTTPStatus.SERVICE_UNAVAILABLE, "This cannot be shown just now"
        if section == "v1":
            return JSONResponse({"detail": str(error)}, code)
        return site.problem(section, code, title, str(error))

    @app.exception_handler(HTTPException)
    def missing(request: Request, error: HTTPException) -> Response:
        if request.url.path.startswith(("/v1/", "/static/")):
            return JSONResponse({"detail": error.detail}, error.status_code)
        message = "The dashboard has no page at this address. Its views are listed above."
        return site.problem("", HTTPStatus(error.status_code), "No such page", message)

    return app
