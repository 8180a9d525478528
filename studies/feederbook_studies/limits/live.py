"""A day's limits on the operator's market."""

from pathlib import Path

from feederbook_oracle.decision.limits import plan_limits
from feederbook_oracle.service.feeder.live import LiveFeeder
from feederbook_runtime.session import Session
from feederbook_studies.limits.day import PlannedDay, parse_day


def live_day(config: Path | None, when: str) -> PlannedDay:
    """The limits that the oracle has published, or else those that it would work out. Nothing is written."""
    session = Session.open(config)
    feeder, zone = LiveFeeder.open(session), session.config.zone
    now = feeder.now()
    day = feeder.day_of(parse_day(when, now, zone).start)
    if not 0 <= (day - feeder.day_of(now)).days <= 1:
        feeder = LiveFeeder(session, feeder.grid, feeder.market, day)
    setup, published = feeder.setup(), feeder.plan(day)
    starts = feeder.starts_of(day)
    limits = published or plan_limits(setup, feeder.history(), starts, feeder.forecast(starts))
    notes = tuple(each.detail for each in feeder.notices())
    return PlannedDay(setup, limits, zone, notes, published=published is not None)
