"""Makes the files in this folder. It runs against a checkout of release 802fe85, never against today's code.

    R=path/to/that/checkout
    PYTHONPATH=$R:$R/agents:$R/client:$R/contracts:$R/deploy:$R/formats:$R/oracle:$R/studies:$R/web \\
        python make.py [records] [market] [offline]

The files are evidence of what that release stored, so do not make them again to get a test to pass.
Every grid, order and reading is synthetic. Anyone can derive the keys, which hold play money only.
"""

import gzip
import json
import os
import shutil
import sys
import tempfile
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from feederbook_formats.config import load_config
from feederbook_formats.config_file import write_config
from feederbook_formats.keystore import Keystores
from feederbook_formats.session import Session
from feederbook_oracle.service.report import Task
from tests.chains import START, stage_market
from tests.feeders import pp, quietly, random_feeder_net
from tests.oracle.service.world import BOOK, catch_up

import feederbook_contracts
from feederbook_agents.bidding import Band, CommunityBattery, Outcome, strategy_named
from feederbook_agents.devices import Battery
from feederbook_client.root import run
from feederbook_contracts import Phase, Side
from feederbook_contracts.chain import Connection, Node, OrderRequest
from feederbook_deploy.development import development_account
from feederbook_deploy.embedded import EmbeddedProvider, embedded_node
from feederbook_deploy.sandbox.folder import claimed
from feederbook_formats.readings import MeterLog
from feederbook_oracle.audit import audit_slot
from feederbook_oracle.audit.claim import Claim
from feederbook_oracle.grid import Limits, Load, Model, load_grid
from feederbook_oracle.market import FeeRule, Rules
from feederbook_oracle.market.slot import Slot
from feederbook_oracle.service import decide, posting_calls, read_inputs
from feederbook_oracle.service.daemon import Oracle
from feederbook_studies.simulation.run import run_scenario
from feederbook_studies.simulation.scenario import read_scenario
from feederbook_web.index.following import Index
from tests.oracle.grid.opendss_models import STREET

HERE = Path(__file__).resolve().parent
PANDAPOWER, BALANCED, OPENDSS = "street.json", "balanced.json", "street.dss"


def limits(**tight):
    """Wide enough that only the limits given can bind."""
    return Limits(**{"max_unbalance_percent": 20.0, "max_loading_percent": 300.0, "v_min_pu": 0.8} | tight)


CASES = {
    "block-uncongested": Rules(limits=limits(v_max_pu=1.3)),
    "block-v-max": Rules(limits=limits(v_max_pu=1.035)),
    "block-unbalance-tlc": Rules(limits=limits(max_unbalance_percent=0.6), fee_rule=FeeRule.TLC),
    "block-robust": Rules(limits=limits(v_max_pu=1.04, v_min_pu=0.98), robust=True),
    "block-ac-firm": Rules(model=Model.AC, limits=limits(max_loading_percent=12.0)),
    "bilateral-loading": Rules(mechanism="bilateral", limits=limits(max_loading_percent=25.0)),
    "joint-current-rise": Rules(mechanism="joint", limits=limits(max_current_rise_percent=300.0)),
    "joint-v-min": Rules(mechanism="joint", limits=limits(v_min_pu=1.005)),
    "joint-dc": Rules(
        mechanism="joint", model=Model.DC, limits=limits(max_loading_percent=15.0, max_slack_kw=100.0)
    ),
    "continuous-bec-line-price": Rules(
        mechanism="continuous", limits=limits(v_max_pu=1.04), line_price_micro=2000
    ),
    "continuous-tlc-firm": Rules(
        mechanism="continuous", limits=limits(max_loading_percent=25.0), fee_rule=FeeRule.TLC
    ),
    "block-opendss": Rules(limits=limits(v_max_pu=1.05, max_loading_percent=100.0)),
}


class Killed(BaseException):
    """Stands for a process that is killed: nothing catches it."""


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())


def write_json(path, value):
    def plain(each):
        return each.hex() if isinstance(each, bytes) else [each.start, each.stop]

    write(path, json.dumps(value, indent=1, default=plain) + "\n")


def staged(node, grid, places):
    connections = [Connection(bus, Phase(phase), 100_000, 20_000) for bus, phase in places]
    return stage_market(node, connections=connections, grid_hash=bytes.fromhex(grid.fingerprint))


def make_grids():
    street, balanced = random_feeder_net(0, 6), random_feeder_net(1, 6)
    balanced.asymmetric_load = balanced.asymmetric_load.iloc[:0]
    with quietly():
        pp.create_loads(balanced, range(2, 8), 0.001)
        for name, net in (PANDAPOWER, street), (BALANCED, balanced):
            # The library of standard types is a third of the file, and no line here uses it.
            net.std_types = {kind: {} for kind in net.std_types}
            write(HERE / "grids" / name, json.dumps(json.loads(pp.to_json(net))))
    write(HERE / "grids" / OPENDSS, STREET)


def make_records():
    make_grids()
    os.chdir(HERE / "grids")
    street, balanced, four_wire = map(load_grid, (PANDAPOWER, BALANCED, OPENDSS))
    near, far = four_wire.bus("34"), four_wire.bus("North")
    places = {
        street: [(home.bus, home.phase) for home in street.loads],
        balanced: [(home.bus, home.phase) for home in balanced.loads],
        four_wire: [(near, "a"), (near, "b"), (near, "abc"), (far, "c"), (far, "b"), (far, "abc")],
    }
    stages = {grid: staged(embedded_node(START), grid, at) for grid, at in places.items()}
    for name, rules in CASES.items():
        grid = four_wire if "opendss" in name else balanced if rules.model else street
        stage, energies_wh = stages[grid], (3000, 4000, 2500, 3500, 4500, 2000)
        market, number = stage.market, stage.next_slot()
        for peer, price_micro in enumerate((250_000, 220_000, 190_000, 80_000, 100_000, 120_000)):
            terms = {"firm": "firm" in name and peer in (0, 5)}
            if rules.mechanism == "bilateral":
                terms["counterparty"] = stage.peers[(peer + 3) % 6].address
            stage.place(peer, number, "buy" if peer < 3 else "sell", energies_wh[peer], price_micro, **terms)
        stage.close(number)
        base = [Load(places[grid][1][0], Phase(places[grid][1][1]), 1.5, 0.4)]
        decision = decide(grid, read_inputs(market, number), base, rules, stage.oracle.secret(name))
        stage.oracle.send_all(posting_calls(market, decision))

        record, inputs, folder = decision.record, read_inputs(market, number), HERE / "records" / name
        write(folder / "record.json", record.to_bytes())
        write(folder / "private.json", decision.private.to_bytes())
        chain = asdict(inputs) | {"posted": [asdict(trade) for trade in market.trades(inputs.slot)]}
        chain["slot"] = {key: value for key, value in chain["slot"].items() if not key.startswith("_")}
        write_json(folder / "chain.json", chain)

        audit = audit_slot(market, number, record, grid, decision.private)
        envelope = Slot.of(grid, base, inputs.orders, Claim.of(record, inputs.orders).rules).envelope
        readings = envelope.readings(envelope.base, np.arange(len(envelope.excess(envelope.base))))
        details = {check.name: check.detail for check in audit.checks}
        expected = {
            "grid": {street: PANDAPOWER, balanced: BALANCED, four_wire: OPENDSS}[grid],
            "outcomes": {check.name: check.outcome for check in audit.checks},
            "nothing withheld": details["nothing withheld"],
            "checks": [f"{each.limit}|{each.bus}|{each.branch}|{each.phase}" for each in readings],
        }
        write_json(folder / "expected.json", expected)
        weighed = record.certificate.multipliers if record.certificate else ()
        print(name, [readings[each.check].limit.value for each in weighed], details["nothing withheld"])
        print("   ", [(trade.matched_wh, trade.accepted_wh) for trade in record.trades])
        print("   ", [check for check in audit.checks if check.outcome != "passed"])


class Recorder(EmbeddedProvider):
    """Keeps each request that changes the chain. Sent to a fresh chain, they give the same blocks."""

    def __init__(self):
        super().__init__(START)
        self.history, self.kills = [], False

    def make_request(self, method, params):
        if method in ("anvil_setBalance", "evm_mine", "eth_sendRawTransaction"):
            if self.kills:
                raise Killed
            self.history.append([method, *params])
        return super().make_request(method, params)


TARIFF = """\
version = 1
currency = "EUR"
timezone = "UTC"

[retail]
price = 0.22

[[retail.periods]]
days = "mon-fri"
hours = "17:00-21:00"
price = 0.34

[feed_in]
price = 0.05
"""
HOME = """\
version = 1
timezone = "UTC"
tariff = "tariff.toml"
import_limit_kw = 12
load = 0.4

[battery]
capacity_kwh = 6
charge_kw = 3
discharge_kw = 3
start_kwh = 2
"""
# A run's digest covers the bits of its profiles. These round numbers are the same on every processor.
SCENARIO = """\
version = 1
timezone = "Europe/Madrid"
start = 2025-06-20
days = 2
slot_minutes = 240
strategy = "zip"
grid = "../grids/street.json"
tariff = { retail = 0.30, feed_in = 0.05 }
schemes = ["block"]

[[homes]]
name = "roof"
bus = 6
load = 0.5
pv = { kw = [0, 0, 0, 0, 0, 0, 0, 0, 3, 3, 3, 3, 4, 4, 4, 4, 1, 1, 1, 1, 0, 0, 0, 0] }

[[homes]]
name = "shop"
bus = 3
load = 2
"""


def stamp(time):
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M")


def make_market():
    """A market's folder after one settled slot, a round of an autopilot, and a `buy` that was killed."""
    folder = HERE / "market"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    os.chdir(folder)
    node = Node(recorder := Recorder(), "the embedded chain")
    Session.open = classmethod(lambda cls, path=None, **_: cls(load_config(path), node))
    grid = load_grid(f"../grids/{PANDAPOWER}")
    stage = staged(node, grid, [(home.bus, home.phase) for home in grid.loads[:4]])
    market, slot = stage.market, stage.next_slot()

    write(folder / "password.txt", "play money only\n")
    for name in ("home-1", "home-2", "oracle", "operator"):
        key = bytes(development_account(name).key)
        Keystores("wallets").create(name, "play money only", key, quick=name != "operator")
    settings = {
        "name": "Synthetic street",
        "currency": "EURe",
        "timezone": "Europe/Berlin",
        "chain.chain_id": node.chain_id,
        "chain.confirmations": 0,
        "market.address": market.address,
        "grid.source": f"../grids/{PANDAPOWER}",
        "grid.v_max_pu": 1.08,
        "wallets.default": "home-1",
        "wallets.password_file": "password.txt",
        "oracle.port": 0,
        "oracle.forecast_file": "forecasts",
        "names.ada": stage.peers[0].address,
    }
    write_config(folder / "market.toml", settings)
    ends = [market.parameters.ends_at(slot + step) for step in range(4)]
    rows = "".join(f"{stamp(end)},{2 + step}\n" for step, end in enumerate(ends))
    write(folder / "forecasts" / "ada.csv", f"time,import\n{rows}")
    write(
        folder / "forecasts" / "ada.csv.toml", 'version = 1\ntimezone = "UTC"\nunit = "kW"\nstamped = "end"\n'
    )
    write(folder / "tariff.toml", TARIFF)
    write(folder / "home.toml", HOME)
    rows = "".join(f"{stamp(START - hour * 3600)},0.8,0\n" for hour in range(120, 0, -1))
    write(folder / "history.csv", f"start,import_kwh,export_kwh\n{rows}")

    session = Session.open()
    oracle = Oracle(session, session.sender("oracle", journal=folder / "oracle" / "transactions.sqlite"))
    for peer, order in zip(stage.peers, BOOK, strict=True):
        peer.send(stage.calls.place([OrderRequest(slot, *order)]))
    stage.close(slot)
    catch_up(oracle)
    readings = dict(enumerate((-3100, -4000, 1500, 5000)))
    stage.read_meters(slot, readings)
    MeterLog(folder / "readings").add(slot, {stage.peers[peer].address: wh for peer, wh in readings.items()})
    catch_up(oracle)
    oracle.monitor.fail(Task.CLEAR, slot + 1, "A synthetic problem.", may_pass=False)
    oracle.keep_state()
    with closing(Index(session)) as index:
        index.sync()

    flags = "--history history.csv --timezone UTC --budget 5 --ahead 2 --strategy zip --wallet home-2 --once"
    assert run(["autopilot", "home.toml", *flags.split()]) == 0
    assert run(["withdraw", "1.5"]) == 0
    recorder.kills = True
    with suppress(Killed):
        sys.exit(run(["buy", "1.25", "--price", "0.2", "--slot", "next"]))
    for lock in folder.rglob("*.lock"):
        lock.unlink()
    history = {"start": START, "head": node.block().hash.hex(), "requests": recorder.history}
    write(HERE / "chain.json.gz", gzip.compress(json.dumps(history).encode(), mtime=0))
    for artifact in (Path(feederbook_contracts.__file__).parent / "artifacts").glob("*.json"):
        write(HERE / "artifacts" / f"{artifact.name}.gz", gzip.compress(artifact.read_bytes(), mtime=0))


def make_offline():
    strategy, band = strategy_named("zip", 7), Band(80_000, 300_000)
    for filled_wh in (1000, 0, 400):
        quote = strategy.quote(Side.BUY, band)
        strategy.observe(Outcome(Side.BUY, band, quote, 1000, filled_wh, (180_000,)))
    write_json(HERE / "states" / "strategy.json", strategy.state())
    print("next quote", strategy.quote(Side.BUY, band))
    battery = CommunityBattery(Battery(capacity_kwh=20, charge_kw=8, discharge_kw=8), lambda _: band, UTC)
    noon = START // 900 + 16
    battery.order(noon)
    battery.record(noon, 1500, 240_000_000, [160_000])
    battery.order(noon + 1)
    write_json(HERE / "states" / "battery.json", battery.state())
    print(battery.stored_wh, battery.waiting)

    shutil.rmtree(HERE / "sandbox", ignore_errors=True)
    with claimed(HERE / "sandbox") as sandbox:
        url, address = "http://127.0.0.1:8545", "0x" + "11" * 20
        write_config(sandbox.draft, {"chain.rpc_url": url, "market.address": address})
        sandbox.publish(url, address)

    folder = HERE / "simulation"
    shutil.rmtree(folder, ignore_errors=True)
    write(folder / "street.toml", SCENARIO)
    os.chdir(folder)

    @contextmanager
    def killed_after_a_day(done, total):
        def advance():
            raise Killed

        yield advance

    with suppress(Killed):
        run_scenario(read_scenario("street.toml"), Path("unfinished"), watch=killed_after_a_day)
    run_scenario(read_scenario("street.toml"), Path("finished"))
    with tempfile.TemporaryDirectory() as scratch:
        report = Path(scratch, "report.html")
        assert run(["simulate", "street.toml", "--out", "finished", "--report", str(report)]) == 0
        # The whole page is megabytes of script. Only its head tells that it is a report.
        write(HERE / "report-head.html", report.read_text().partition("</title>")[0] + "</title>\n")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("records", "market", "offline"):
        {"records": make_records, "market": make_market, "offline": make_offline}[part]()
