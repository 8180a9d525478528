"""What only the operator's files hold: readings, every slot's limits, compliance and the oracle's warnings.

Readings tell what each household uses, so a public dashboard never opens these files.
"""

import math
import threading
from collections import defaultdict
from datetime import date, timedelta

import numpy as np

from feederbook_oracle.decision.compliance import Excess
from feederbook_oracle.grid import Grid
from feederbook_oracle.service.feeder.live import LiveFeeder, stored_market
from feederbook_oracle.service.feeder.watching import stamp
from feederbook_oracle.service.health.warnings import breach_text
from feederbook_oracle.service.state import StateDirectory
from feederbook_runtime.session import Session
from feederbook_web.index.views import BreachView, Compliance, LimitedSlot, LimitsDay, Offender

_BREACHES_LISTED = 10


class OperatorFiles:
    """Safe in any thread. It writes nothing, and asks nothing of the node."""

    def __init__(self, session: Session, grid: Grid) -> None:
        self._session, self._grid = session, grid
        self._lock = threading.Lock()
        self._feeder: LiveFeeder | None = None
        self._seen: object = None
        self._revision = 0

    def revision(self) -> int:
        """It rises when a file that the pages show has changed. Only folders' and files' times are read."""
        feeder, paths = self._feeder, [self._session.config.oracle.readings_dir]
        if feeder:
            store = feeder.store
            paths += [
                store.findings.path,
                store.reinstated.path,
                store.results.folder,
                store.folder / "published",
            ]
        if (seen := ([stamp(path) for path in paths], self._warnings())) != self._seen:
            self._seen, self._revision = seen, self._revision + 1
        return self._revision

    def limits(self, address: str, day: date) -> LimitsDay | None:
        """None if the files are not on this machine, or do not reach back to that day."""
        with self._lock:
            feeder = self._refreshed()
            if feeder is None or day < feeder.day_of(feeder.slots.start * feeder.slot_seconds):
                return None
            # Beyond tomorrow nothing is planned, and the files would give only the last default.
            is_planned = day <= feeder.day_of(feeder.now()) + timedelta(days=1)
            starts = feeder.starts_of(day) if is_planned else []
            history = feeder.history().of_peers([address])
            rows = history.rows_at(np.array(starts, np.int64)).tolist()
            excesses = feeder.compliance.findings.excesses
            past = {each.start for each in excesses if feeder.peer_of(each.peer) == address}
            slots = []
            for start, row in zip(starts, rows, strict=True):
                limit = feeder.limits_at(start).get(address)
                metered_kw = history.net_export_kw[row, 0] if row >= 0 else math.nan
                slots.append(
                    LimitedSlot(
                        starts_at=start,
                        limit_w=limit.export_w if limit else None,
                        planned_w=limit.planned_w if limit else None,
                        limited_by=limit.limited_by if limit else None,
                        metered_w=None if math.isnan(metered_kw) else round(1000 * metered_kw),
                        past_limit=start in past,
                    )
                )
        return LimitsDay(day=day, source="operator", slots=slots)

    def compliance(self) -> Compliance | None:
        """As far as the oracle has judged the readings. None if the files are not on this machine."""
        with self._lock:
            if (feeder := self._refreshed()) is None:
                return None
            findings, by_peer = feeder.compliance.findings, defaultdict[str, list[Excess]](list)
            for each in findings.excesses:
                by_peer[feeder.peer_of(each.peer) or each.peer].append(each)
            members, ignoring = {each.address for each in feeder.market.members}, feeder.ignoring()
            offenders = [
                Offender(
                    label=feeder.label_of(peer),
                    address=peer if peer in members else None,
                    slots=len(own),
                    starts_at=own[-1].start,
                    export_w=own[-1].export_w,
                    limit_w=own[-1].limit_w,
                    asks_left_out=peer in ignoring,
                )
                for peer, own in by_peer.items()
            ]
        return Compliance(
            offenders=sorted(offenders, key=lambda each: (not each.asks_left_out, -each.starts_at)),
            breach_count=len(findings.breaches),
            breaches=[
                BreachView(starts_at=each.start, reading=each.reading, text=breach_text(each))
                for each in reversed(findings.breaches[-_BREACHES_LISTED:])
            ],
            warnings=self._warnings(),
        )

    def _warnings(self) -> list[str]:
        report = StateDirectory(self._session.config.oracle.state_dir).report()
        return [each.message for each in report.warnings] if report else []

    def _refreshed(self) -> LiveFeeder | None:
        """The oracle may first write its files long after the dashboard has started."""
        if self._feeder:
            self._feeder.refresh()
        elif market := stored_market(self._session):
            self._feeder = LiveFeeder(self._session, self._grid, market)
        return self._feeder
