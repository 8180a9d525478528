"""Fetching each result's record, and auditing it as any peer can: with no grid and no private part."""

import hashlib
import time

from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import Market, NodeError
from feederbook_formats.record import SlotRecord
from feederbook_formats.tariffs import Tariff
from feederbook_runtime.record_source import fetch_record
from feederbook_runtime.session import Session
from feederbook_web.index.database import Database, read_sync_state
from feederbook_web.index.facts import SlotFacts, Verdict
from feederbook_web.index.store import Store, read_facts
from feederbook_web.index.views import CheckView, RecordState

_RECORDS_PER_STEP = 20
_RETRY_SECONDS = (1, 600)


class RecordFollower:
    def __init__(self, session: Session, database: Database, tariff: Tariff | None) -> None:
        self._session, self._database, self._tariff = session, database, tariff
        self._missed_at: dict[int, float] = {}

    def step(self, now: float | None = None) -> bool:
        """Looks for some records that are due at `now`, new ones first. True if there were no more."""
        now = time.time() if now is None else now
        with self._database.reading() as db:
            rows = db.execute(
                "SELECT slot FROM records WHERE retry_at <= ? ORDER BY retry_at, slot DESC LIMIT ?",
                (now, _RECORDS_PER_STEP),
            ).fetchall()
            due = [facts for (slot,) in rows if (facts := read_facts(db, slot))]
            sync = read_sync_state(db)
        if sync.problem:
            return True
        market = Market(self._session.node, sync.address)
        for facts in due:
            verdict, content = self._fetch_and_audit(market, facts)
            retry_at = None
            if content is None:
                # The longer that it has been missing, the less often it is asked for.
                soonest, latest = _RETRY_SECONDS
                missing_seconds = now - self._missed_at.setdefault(facts.slot, now)
                retry_at = now + min(max(missing_seconds / 4, soonest), latest)
            else:
                self._missed_at.pop(facts.slot, None)
            with self._database.writing() as (db, sync):
                Store(db, sync, self._tariff).put_record(facts, verdict, content, retry_at)
        return len(due) < _RECORDS_PER_STEP

    def _fetch_and_audit(self, market: Market, facts: SlotFacts) -> tuple[Verdict, bytes | None]:
        name = f"The record of slot {facts.slot}"
        try:
            content = fetch_record(self._session, facts.slot)
        except NodeError:
            raise
        except FeederbookError as error:
            # Visitors see this, and need not know this machine's folders.
            path = self._session.config.path
            return Verdict(problem=str(error).replace(str(path), path.name)), None
        if hashlib.sha256(content).hexdigest() != facts.digest:
            problem = f"{name} on offer is not the one whose hash is on chain. Tell the operator."
            failure = CheckView(name="hash", outcome="failed", detail=problem)
            return Verdict(state=RecordState.REFUSED, problem=problem, checks=[failure]), None
        try:
            record = SlotRecord.from_bytes(content, name)
        except InputError as error:
            return Verdict(state=RecordState.REFUSED, problem=str(error)), None
        checks = _audit(market, facts, record)
        return (Verdict(), None) if checks is None else (verdict_on(record, checks), content)


def verdict_on(record: SlotRecord, checks: list[CheckView]) -> Verdict:
    cuts = (trade.cut_by for trade in record.trades if trade.cut_by)
    return Verdict(
        state=RecordState.HELD,
        matched_wh=sum(trade.matched_wh for trade in record.trades),
        binding=list({(cut.limit, cut.bus, cut.branch, cut.phase): cut for cut in cuts}.values()),
        checks=checks,
    )


def _audit(market: Market, facts: SlotFacts, record: SlotRecord) -> list[CheckView] | None:
    """None if the chain has dropped that result meanwhile."""
    # Late, since the solvers take a second to import.
    from feederbook_oracle.audit.auditing import audit_record
    from feederbook_oracle.service.reading import read_inputs

    inputs = read_inputs(market, facts.slot)
    if inputs.slot.digest.hex() != facts.digest:
        return None
    try:
        checks = audit_record(record, inputs, facts.trades, None, None).checks
    except (FeederbookError, ArithmeticError, ValueError) as error:
        # One absurd record must not hold up all the others.
        return [CheckView(name="rules", outcome="failed", detail=f"The record makes no sense: {error}")]
    return [CheckView(name=each.name, outcome=each.outcome.value, detail=each.detail) for each in checks]
