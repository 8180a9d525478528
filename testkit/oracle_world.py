"""A market on anvil, with what an oracle needs on disk and a faulty proxy between the two."""

import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from feederbook_contracts import Side
from feederbook_contracts.chain import Connection, OrderRequest, SlotState, connect
from feederbook_contracts.chain.sending.durable import DurableSender
from feederbook_deploy.development import development_account
from feederbook_formats.meter_log import MeterLog
from feederbook_oracle import grid as grids
from feederbook_oracle.service.daemon import Oracle, Tuning
from feederbook_runtime.config.settings import load_config
from feederbook_runtime.config.writing import update_config, write_config
from feederbook_runtime.keystore import Keystores
from feederbook_runtime.session import Session
from testkit.chains import Stage, stage_market
from testkit.feeders import pp, quietly, random_feeder_net
from testkit.proxy import FaultyProxy

BOOK = [
    (Side.BUY, 3000, 250_000),
    (Side.BUY, 4000, 240_000),
    (Side.SELL, 2000, 100_000),
    (Side.SELL, 5000, 110_000),
]
"""One order for each of four homes. They make three trades."""

load_grid = cache(grids.load_grid)


def write_grid(path, seed=0):
    with quietly():
        pp.to_json(random_feeder_net(seed, 6), str(path))
    return str(path)


def stage_on(node, source, homes=4, connections=None, **options):
    """A market on that grid, with a peer at each of `connections`, or else of its first homes."""
    grid = load_grid(source)
    connections = connections or [Connection(home.bus, home.phase, 40_000) for home in grid.loads[:homes]]
    return stage_market(node, connections=connections, grid_hash=bytes.fromhex(grid.fingerprint), **options)


@dataclass
class World:
    """The stage reaches the node directly. Only oracles go through the proxy."""

    stage: Stage
    proxy: FaultyProxy
    folder: Path
    grid_source: str

    def __post_init__(self):
        self.node, self.market = self.stage.node, self.stage.market
        self.path, self.state_dir = self.folder / "market.toml", self.folder / "oracle"
        (self.folder / "password").write_text("correct horse")
        key = bytes(development_account("oracle").key)
        Keystores(self.folder / "wallets").create("oracle", "correct horse", key, quick=True)
        settings = {
            "timezone": "UTC",
            "chain.rpc_url": self.proxy.url,
            "chain.chain_id": self.node.chain_id,
            "chain.confirmations": 0,
            "market.address": self.market.address,
            "grid.source": self.grid_source,
            "wallets.password_file": "password",
            "oracle.port": 0,
            "oracle.poll_seconds": 0.1,
        }
        write_config(self.path, settings)

    def configure(self, **settings):
        """`chain__confirmations=2` sets chain.confirmations."""
        update_config(self.path, {name.replace("__", "."): value for name, value in settings.items()})

    def oracle(self, *, node_timeout=10, retries=0, sending=(), **tuning):
        """As after a restart. It posts one trade a chunk, and tries again at once."""
        config = load_config(self.path)
        session = Session(config, connect(config.chain.rpc_url, node_timeout, retries))
        options = {"max_fee_wei": config.chain.max_fee_wei, "timeout_seconds": 10} | dict(sending)
        journal = config.oracle.state_dir / "transactions.sqlite"
        sender = DurableSender(session.node, development_account("oracle"), journal, **options)
        tuning = Tuning(**{"retry_seconds": 0, "trades_per_chunk": 1} | tuning)
        return Oracle(session, sender, tuning, grid=load_grid(config.grid.source))

    def peer(self, peer):
        """A member's address, by its place in `stage.peers`. A name stands for itself."""
        return peer if isinstance(peer, str) else self.stage.peers[peer].address

    def connections(self, rows):
        """Writes and configures the table. A row is (peer, bus, phase, export_kw, controlled)."""
        lines = [",".join(map(str, (self.peer(peer), *rest))) + "\n" for peer, *rest in rows]
        (self.folder / "connections.csv").write_text("peer,bus,phase,export_kw,controlled\n" + "".join(lines))
        self.configure(limits__connections="connections.csv")

    def log(self, slot, net_export_wh):
        """Adds readings, by peer, to those that the oracle's scenarios come from."""
        MeterLog(self.folder / "readings").add(slot, {self.peer(k): wh for k, wh in net_export_wh.items()})

    def open_book(self, slot=None):
        slot = slot or self.stage.next_slot()
        for peer, order in zip(self.stage.peers, BOOK, strict=True):
            peer.send(self.stage.calls.place([OrderRequest(slot, *order)]))
        return slot

    def closed_book(self):
        self.stage.close(slot := self.open_book())
        return slot

    def state(self, slot):
        return self.market.slot(slot).state

    def events(self, *names):
        return self.market.events(
            range(self.market.deployment.first_block, self.node.block_number() + 1), names
        )

    def forecast(self, slot, kwh_by_peer):
        """Writes and configures a forecast of what these peers import."""
        start = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(self.market.parameters.starts_at(slot)))
        rows = [f"{self.stage.peers[peer].address},{start},{kwh},0\n" for peer, kwh in kwh_by_peer.items()]
        (self.folder / "forecast.csv").write_text("peer,start,import_kwh,export_kwh\n" + "".join(rows))
        self.configure(oracle__forecast_file="forecast.csv")

    def contradicting_forecasts(self, slot):
        """Two files that differ about this slot alone, so that it cannot be cleared."""
        (self.folder / "forecasts").mkdir()
        for kwh in 1, 2:
            self.forecast(slot, {0: kwh})
            (self.folder / "forecast.csv").rename(self.folder / f"forecasts/{kwh}.csv")
        self.configure(oracle__forecast_file="forecasts")

    def wind_up(self, oracle, *, voided=()):
        """Meters what is cleared, lets the oracle finish, and checks that nothing is lost."""
        self.proxy.heal()
        catch_up(oracle)
        for slot in self.market.slots(unfinished=True):
            if self.state(slot) is SlotState.CLEARED:
                self.stage.read_meters(slot)
        catch_up(oracle)
        assert oracle.monitor.report().problems == ()
        assert self.check_ledger() == sorted(voided)
        for slot in set(self.market.slots()) - set(voided):
            assert oracle.state.record_bytes(slot, self.market.slot(slot).inputs_hash)

    def check_ledger(self):
        """Every slot was cleared exactly once or voided, and the money adds up. Returns the voided."""
        market, events = self.market, self.events()

        def slots(name):
            return sorted(event.values["slot"] for event in events if event.name == name)

        assert sorted(slots("SlotCleared") + slots("SlotVoided")) == market.slots() != []
        assert slots("SlotSettled") == slots("SlotCleared")
        balances = [market.operator_balance(), *(peer.balance for peer in market.peers())]
        assert {balance.locked_nano for balance in balances} == {0}
        assert sum(balance.free_nano for balance in balances) == market.token.balance_nano(market.address)
        lines = [event.values["line"] for event in events if event.name == "PeerSettled"]
        assert sum(line.bought_nano - line.sold_nano for line in lines) == 0
        volume_wh = sum(market.slot(slot).volume_wh for slot in slots("SlotCleared"))
        assert sum(line.bought_wh for line in lines) == sum(line.sold_wh for line in lines) == volume_wh
        return slots("SlotVoided")


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not come about"
        time.sleep(0.01)
    return result


def catch_up(oracle):
    deadline = time.monotonic() + 60
    while not oracle.step():
        assert time.monotonic() < deadline, oracle.monitor.report()
        time.sleep(0.01)


def warnings(oracle):
    return {warning.kind: warning.message for warning in oracle.monitor.report().warnings}


def problems(oracle):
    return {problem.task: problem.message for problem in oracle.monitor.report().problems}
