"""The Feeder view, for the dashboard and the report alike.

A page includes `feeder_view.html`, with `feeder.css` and `feeder.js`, and sets `feeder` to its source:
`inline_source(...)` in a report, or `routes_source(...)` beside `routes.feeder_router(...)`.
"""

from feederbook_web.feeder.geometry import geometry
from feederbook_web.feeder.slots import record_view, slot_view
from feederbook_web.feeder.sources import inline_source, routes_source

__all__ = ["geometry", "inline_source", "record_view", "routes_source", "slot_view"]
