"""How long each page and route of the dashboard takes with a year of slots, against a day.

python -m benchmarks.dashboard [DAYS] [RUNS]

The slots are synthetic: one slot of four orders, really cleared, then repeated every 15 minutes and
written straight into the index. Now and then one is voided, unmetered, or fails its audit.
"""

import asyncio
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import httpx
from fastapi import FastAPI

from feederbook_contracts.chain import Connection, OrderId, SlotState
from feederbook_formats.record import PrivateRecord
from feederbook_oracle.decision.deciding import decide
from feederbook_oracle.grid import Limits, load_grid
from feederbook_oracle.market import Rules
from feederbook_oracle.service.posting import posting_calls
from feederbook_oracle.service.reading import read_inputs
from feederbook_oracle.service.state import StateDirectory
from feederbook_runtime.config.settings import load_config
from feederbook_runtime.config.writing import write_config
from feederbook_runtime.session import Session
from feederbook_web.app import create_app
from feederbook_web.feeder.routes import feeder_router
from feederbook_web.index.facts import SlotFacts
from feederbook_web.index.following import Index
from feederbook_web.index.store import Store, read_facts, read_verdict
from feederbook_web.index.views import CheckView
from feederbook_web.pages.feeder_map import Map
from testkit.chains import embedded_market
from testkit.oracle_world import write_grid

MOST = 2
SLOTS_PER_DAY = 96
BOOK = [
    (3, "sell", 4000, 100_000),
    (2, "sell", 600, 150_000),
    (1, "buy", 900, 210_000),
    (0, "buy", 9000, 250_000),
]


def market_with_one_slot(folder: Path) -> tuple[Session, int]:
    grid = load_grid(source := write_grid(folder / "grid.json"))
    connections = [Connection(home.bus, home.phase, 40_000) for home in grid.loads[:4]]
    stage = embedded_market(connections=connections, grid_hash=bytes.fromhex(grid.fingerprint))
    slot = stage.next_slot()
    for peer, *order in BOOK:
        stage.place(peer, slot, *order)
    stage.close(slot)
    decision = decide(
        grid, read_inputs(stage.market, slot), [], Rules(limits=Limits(v_max_pu=1.02)), bytes(32)
    )
    StateDirectory(folder / "oracle").save(decision.record, decision.private)
    stage.oracle.send_all(posting_calls(stage.market, decision))
    stage.read_meters(slot)
    stage.settle(slot)
    write_config(folder / "market.toml", {"market.address": stage.market.address, "grid.source": source})
    return Session(load_config(folder / "market.toml"), stage.node), slot


def repeated(facts: SlotFacts, slot: int, seconds: int) -> SlotFacts:
    text = facts.model_dump_json().replace(f'"{facts.slot}-', f'"{slot}-')
    copy = SlotFacts.model_validate_json(text)
    copy.slot, copy.cleared_at = slot, (facts.cleared_at or 0) + (slot - facts.slot) * seconds + slot % 40
    copy.orders = [replace(each, id=OrderId.parse(each.order.id)) for each in copy.orders]
    copy.lines = [replace(line, slot=slot, metered=slot % 48 != 7) for line in copy.lines]
    copy.readings_due = sum(not line.metered for line in copy.lines)
    if slot % 48 == 5:
        copy.state, copy.digest, copy.cleared_at, copy.trades, copy.lines = (
            SlotState.VOIDED,
            None,
            None,
            [],
            [],
        )
        copy.orders = [replace(each, filled_wh=0, value_nano=0, fee_nano=0) for each in copy.orders]
    return copy


def fill(index: Index, model: int, slots: range) -> None:
    index.sync()
    record = index.queries.record(model)
    with index.database.writing() as (db, sync):
        store, facts, passed = Store(db, sync, None), read_facts(db, model), read_verdict(db, model)
        assert record and facts and passed and sync.terms  # noqa: PT018
        failed = passed.model_copy(update={"checks": [CheckView(name="fees", outcome="failed", detail="")]})
        times, content = sync.terms.parameters, record.to_bytes()
        store.remove_slot(model)
        for slot in slots:
            store.put_slot(copy := repeated(facts, slot, times.slot_seconds))
            if copy.digest:
                own = content.replace(b'"%d-' % model, b'"%d-' % slot).replace(
                    b":%d," % model, b":%d," % slot
                )
                store.put_record(copy, failed if slot % 48 == 9 else passed, own)
        sync.now = times.ends_at(slots[-1])


def paths(slot: int, day: str) -> list[str]:
    return [
        *("/", f"/?slot={slot}", f"/?day={day}", "/homes", "/homes/1", "/operations"),
        *("/feeder", "/v1/feeder", "/v1/feeder/day", f"/v1/feeder/slots/{slot}"),
        *("/v1/status", "/v1/operations", "/v1/slots", f"/v1/slots?cursor={slot}", f"/v1/days/{day}"),
        *(f"/v1/slots/{slot}", f"/v1/slots/{slot}/record", "/v1/peers", "/v1/peers/1"),
        *("/v1/peers/1/orders", "/v1/peers/1/statement", f"/v1/peers/1/statement.csv?from={day}&to={day}"),
    ]


async def medians(apps: list[FastAPI], path: str, runs: int) -> list[float]:
    """Interleaved, so that a busy moment slows all alike. The first round only warms the caches."""
    clients = [httpx.AsyncClient(transport=httpx.ASGITransport(app)) for app in apps]
    seconds: list[list[float]] = [[] for _ in apps]
    for _ in range(runs + 1):
        for client, taken in zip(clients, seconds, strict=True):
            start = time.perf_counter()
            answer = await client.get(f"http://127.0.0.1{path}")
            taken.append(time.perf_counter() - start)
            answer.raise_for_status()
    return [statistics.median(taken[1:]) for taken in seconds]


def main(days: int = 365, runs: int = 75) -> int:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        session, model = market_with_one_slot(Path(folder))
        stop = (model // SLOTS_PER_DAY + 1 + days) * SLOTS_PER_DAY
        apps, state = [], StateDirectory(session.config.oracle.state_dir)
        grid = load_grid(session.config.grid.source)
        private = PrivateRecord.read(next(state.folder.glob("private/*/*.json")))
        for count in (1, days):
            print(f"Writing {count * SLOTS_PER_DAY:,} slots.", file=sys.stderr)
            index = stack.enter_context(closing(Index(session, Path(folder, f"{len(apps)}.sqlite"))))
            fill(index, model, range(stop - count * SLOTS_PER_DAY, stop))
            assert index.queries.status().slot_count == count * SLOTS_PER_DAY
            # The private part is kept under the hash of its record.
            state.save(index.queries.record(stop - 10), private)
            feeder = Map(feeder_router(grid, index.queries, state.folder), grid.fingerprint)
            apps.append(create_app(index.queries, session.config.zone, feeder))
        day = datetime.fromtimestamp((stop - 1) * 900, UTC).date().isoformat()
        print(f"{'':<58}{'1 day':>10}{f'{days} days':>11}")
        ratios = []
        for path in paths(stop - 10, day):
            short, long = asyncio.run(medians(apps, path, runs))
            ratios.append(long / short)
            print(f"{path:<58}{short * 1000:7.1f} ms {long * 1000:7.1f} ms  {ratios[-1]:.2f}×")
        megabytes = index.database.path.stat().st_size / 1e6
    met = max(ratios) <= MOST
    print(f"Medians of {runs} runs. The larger index is {megabytes:.0f} MB.")
    print(f"The worst ratio, {max(ratios):.2f}×, is {'within' if met else 'over'} the limit of {MOST}×.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
