"""The operations page."""

from typing import Any

from feederbook_contracts import FeederbookError
from feederbook_runtime.plots import Plot, Series
from feederbook_web.index.views import Operations
from feederbook_web.pages.charts import over_slots
from feederbook_web.pages.site import Content, Site


def content(site: Site) -> Content:
    operations = site.queries.operations()
    return {"operations": operations, "lag": _lag(site, operations)} | _compliance(site, operations)


def _compliance(site: Site, operations: Operations) -> Content:
    """Without the operator's files, the warnings are those of the latest public record."""
    try:
        if compliance := site.limits.compliance():
            return {"compliance": compliance, "warnings": compliance.warnings}
    except FeederbookError as error:
        return {"compliance": None, "warnings": [f"The operator's files cannot be used. {error}"]}
    record = site.queries.record(operations.cleared[0].slot) if operations.cleared else None
    return {"compliance": None, "warnings": record.warnings if record else ()}


def _lag(site: Site, operations: Operations) -> dict[str, Any] | None:
    slots = [each for each in reversed(operations.cleared) if each.lag_seconds is not None]
    if not slots:
        return None
    lags = [each.lag_seconds or 0 for each in slots]
    limits = {} if operations.clear_seconds is None else {"Deadline": operations.clear_seconds}
    return over_slots(
        lambda places, label: Plot(
            "lag",
            "Oracle lag, in the latest slots",
            label,
            "From closing to the result (s)",
            [Series("Lag", places, lags, "points")],
            limits,
        ),
        [each.starts_at for each in slots],
        slots[0].ends_at - slots[0].starts_at,
        site.zone,
    )
