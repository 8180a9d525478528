"""The page around the feeder's map."""

from feederbook_web.feeder import routes_source
from feederbook_web.pages.site import Content, Site


def content(site: Site, slot: int | None) -> Content:
    """With no slot, the map follows the market."""
    summary = None if slot is None else site.queries.slot(slot).summary
    return {"slot": summary, "feeder": routes_source(slot if summary and summary.state.has_result else None)}
