"""The Feeder view, for the dashboard and the report alike.

A page includes `feeder_view.html`, with `feeder.css` and `feeder.js`, and sets `feeder` to its source:
`inline_source(...)` in a report, or `routes_source(...)` beside `routes.feeder_router(...)`.
"""

from feederbook_web.feeder.geometry import geometry as geometry
from feederbook_web.feeder.slots import record_view as record_view
from feederbook_web.feeder.slots import slot_view as slot_view
from feederbook_web.feeder.sources import inline_source as inline_source
from feederbook_web.feeder.sources import routes_source as routes_source
