"""What the pages share: the frame around them, and the words for what they show."""

from collections.abc import Callable
from datetime import date, datetime
from http import HTTPStatus
from typing import Any
from zoneinfo import ZoneInfo

from fastapi.responses import HTMLResponse

from feederbook_formats.record import RecordedReading
from feederbook_formats.times.local_time import clock_text
from feederbook_web.index.queries import Queries
from feederbook_web.index.views import Status
from feederbook_web.limits import Limits
from feederbook_web.pages.feeder_map import Map, why_not
from feederbook_web.templating import environment

Content = dict[str, Any]
OPENAPI_PATH = "/openapi.json"

_LIMITS = {
    "v_max": ("Highest voltage", "{:.4f} pu"),
    "v_min": ("Lowest voltage", "{:.4f} pu"),
    "max_unbalance": ("Unbalance", "{:.2f}%"),
    "max_loading": ("Loading", "{:.1f}%"),
    "max_current_rise": ("Rise in current", "{:.1f}%"),
    "max_angle": ("Angle", "{:.2f}°"),
    "max_slack": ("Power through the source", "{:.1f} kW"),
}


class Site:
    def __init__(self, queries: Queries, zone: ZoneInfo, feeder: Map | str, limits: Limits) -> None:
        self.queries = queries
        self.zone = zone
        self.feeder = feeder
        self.limits = limits
        self._templates = environment()
        self._templates.globals.update(zone=zone, openapi_url=OPENAPI_PATH)
        self._templates.filters.update(limit=_limit_text, when=self._when, day=self._date)

    def page(self, section: str, template: str, content: Callable[[Status], Content]) -> HTMLResponse:
        """The status is read first, so after a change meanwhile the browser asks for the page again."""
        status = self.queries.status()
        if not status.ready:
            return self._render("waiting.html", section, status, {})
        return self._render(template, section, status, content(status))

    def problem(self, section: str, code: HTTPStatus, title: str, message: str) -> HTMLResponse:
        content = {"title": title, "message": message}
        return self._render("problem.html", section, self.queries.status(), content, code)

    def _render(
        self, template: str, section: str, status: Status, content: Content, code: int = HTTPStatus.OK
    ) -> HTMLResponse:
        frame = {"section": section, "status": status, "has_feeder": not why_not(self.feeder, status)}
        return HTMLResponse(self._templates.get_template(template).render(content | frame), code)

    def _date(self, time: int) -> date:
        return datetime.fromtimestamp(time, self.zone).date()

    def _day(self, time: int) -> str:
        local = datetime.fromtimestamp(time, self.zone)
        return f"{local.day} {local:%b}"

    def _when(self, time: int, beside: int | None = None) -> str:
        """ "15 Jan 14:30", or only the time on the same day as `beside`."""
        same_day = beside is not None and self._day(beside) == self._day(time) and abs(time - beside) < 10**6
        clock = clock_text(time, self.zone)
        return clock if same_day else f"{self._day(time)} {clock}"


def _limit_text(reading: RecordedReading) -> str:
    name, figure = _LIMITS.get(reading.limit, (reading.limit, "{:g}"))
    place = reading.branch or f"bus {reading.bus}"
    phase = f", phase {reading.phase}" if reading.phase else ""
    return f"{name} at {place}{phase} (limit {figure.format(reading.allowed)})"
