"""A sandbox in this process, started in a folder that an earlier one left behind."""

import json
import time
from urllib.request import urlopen

import pytest

from feederbook_client.root import run
from feederbook_contracts import FeederbookError, Side
from feederbook_contracts.chain import OrderRequest, SlotState
from feederbook_deploy.development import travel
from feederbook_deploy.embedded import EmbeddedProvider
from feederbook_deploy.sandbox.folder import claimed
from feederbook_deploy.sandbox.running import run_sandbox
from feederbook_deploy.sandbox.server import RpcServer
from feederbook_formats.meter_log import MeterLog
from feederbook_formats.record import PrivateRecord
from feederbook_oracle.decision.compliance import Findings
from feederbook_oracle.service.feeder.live import LiveFeeder
from feederbook_runtime.arguments import format_time
from feederbook_runtime.config.writing import write_config
from feederbook_runtime.keystore import Keystores
from feederbook_runtime.limits_source import fetch_limits
from feederbook_runtime.session import Session

ADDRESS = "0x" + "11" * 20
STALE = (
    "state/oracle/records/1/old.json",
    "state/readings/1.json",
    "state/readings/limits/old/market.json",
    "wallets/journals/1337-old.sqlite",
)
KEPT = ("notes.txt", "wallets/journals/100-real.sqlite")


def leave_behind(folder):
    with claimed(folder) as place:
        place.clear()
        config = write_config(place.draft, {"market.address": ADDRESS})
        place.publish(config.chain.rpc_url, ADDRESS)


@pytest.fixture(scope="module")
def sandbox(tmp_path_factory):
    folder = tmp_path_factory.mktemp("old sandbox")
    leave_behind(folder)
    for name in STALE + KEPT:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("old")
    password = (folder / "password.txt").read_text().strip()
    Keystores(folder / "wallets").create("home-7", password, b"\x07" * 32, quick=True)
    with run_sandbox(folder) as sandbox:
        yield sandbox


def place_pair(sandbox, ahead=0, energy_wh=500, seller="home-1", firm=True):
    """Firm orders move no power, so they clear without a power flow's wait."""
    slot, calls = sandbox.market.open_slots()[ahead], sandbox.market.calls
    for name, side in ((seller, Side.SELL), ("home-2", Side.BUY)):
        sandbox.sender(name).send(calls.place([OrderRequest(slot, side, energy_wh, 100_000, firm)]))
    return slot


def states(advance):
    return {each.slot: each.state for each in advance.slots}


def refusal(capsys, *args):
    status = run(["sandbox", *map(str, args)])
    return status, capsys.readouterr().err


@pytest.mark.slow
def test_a_restart_drops_the_old_chains_files_and_keeps_keys(sandbox):
    folder = sandbox.config_path.parent
    assert [name for name in STALE + KEPT if (folder / name).exists()] == list(KEPT)
    assert sandbox.market.peers()[6].address == "0x4a62316623ad457F02cDC5D997deD67a383EC569"
    assert sandbox.market.address in sandbox.config_path.read_text()


def test_homes_stand_at_the_feeders_loads(sandbox):
    connections = [(peer.connection.bus, peer.connection.phase) for peer in sandbox.market.peers()]
    # LOAD1, LOAD2 and LOAD55 in the IEEE feeder's own table.
    assert [*connections[:2], connections[-1]] == [(34, "a"), (47, "b"), (906, "a")]
    assert len(set(connections)) == 55


def test_the_next_slot_clears_after_one_advance_and_settles_after_two(sandbox):
    slot, before = place_pair(sandbox), sandbox.node.block().timestamp
    assert states(sandbox.advance(0)) == {}
    assert states(sandbox.advance()) == {slot: SlotState.CLEARED}
    outcome = sandbox.advance()
    assert states(outcome) == {slot: SlotState.SETTLED}
    assert outcome.time >= before + 1800
    assert outcome.next_slot == slot + 2
    lines = sandbox.market.statement(sandbox.market.slot(slot))
    assert [(line.metered, line.gap_wh) for line in lines] == [(True, 0)] * 2


def test_a_long_advance_misses_no_deadline_and_jumps_over_empty_slots(sandbox):
    slots = [place_pair(sandbox, ahead) for ahead in (0, 1, 190)]
    before = sandbox.node.block_number()
    assert states(sandbox.advance(192)) == dict.fromkeys(slots, SlotState.SETTLED)
    assert sandbox.node.block_number() - before < 40


def test_a_cut_is_reported_and_the_traders_meet_their_contracts(sandbox, capsys):
    place_pair(sandbox)
    sandbox.advance(2)
    slot = place_pair(sandbox, energy_wh=10_000, seller="home-55", firm=False)
    assert run(["sandbox", "advance", "--dir", str(sandbox.config_path.parent), "--json"]) == 0
    (cut,) = json.loads(capsys.readouterr().out)["slots"]
    assert (cut["slot"], cut["state"], cut["cut_by"]) == (slot, "cleared", ["v_max"])
    assert cut["cut_kwh"] > 1
    assert cut["traded_kwh"] + cut["cut_kwh"] == pytest.approx(10)
    (private,) = sandbox.config.oracle.state_dir.glob(f"private/{slot}/*.json")
    base = PrivateRecord.read(private).base_case
    assert len(base.scenarios) >= 5
    assert (len(base.limits), base.notices) == (55, ())
    sandbox.advance()
    log, names = MeterLog(sandbox.config.oracle.readings_dir), sandbox.config.names
    traded_wh = round(1000 * cut["traded_kwh"])
    assert [log.readings(slot)[names[home]] for home in ("home-55", "home-2")] == [traded_wh, -traded_wh]


@pytest.mark.slow
def test_weeks_later_the_history_is_fresh_a_roof_is_at_its_limit_and_nobody_is_blamed(sandbox):
    sandbox.advance(96 * 9)
    times, zone = sandbox.market.parameters, sandbox.config.zone
    slots = sandbox.market.open_slots()
    noon = next(slot for slot in slots if format_time(times.starts_at(slot), zone).endswith("12:00"))
    sandbox.advance(noon - slots.start)
    place_pair(sandbox, energy_wh=2000, firm=False)
    session, address = Session(sandbox.config, sandbox.node), sandbox.config.names["home-20"]
    limit = fetch_limits(session, address).at(times.starts_at(noon))
    assert [each.traded_wh for each in sandbox.advance(2).slots] == [2000]

    assert limit.limited_by.limit == "v_max"
    assert MeterLog(sandbox.config.oracle.readings_dir).readings(noon)[address] == limit.export_w // 4
    feeder = LiveFeeder.open(session)
    assert feeder.findings() == Findings()
    base = feeder.base_case(times.starts_at(noon + 2))
    assert base.notices == ()
    assert min(base.credit_w) > 0
    assert max(base.credit_w) > 8000


def test_slots_close_and_settle_with_no_advance(sandbox):
    slot, times = place_pair(sandbox), sandbox.market.parameters
    for moment, state in ((times.closes_at(slot), "cleared"), (times.ends_at(slot), "settled")):
        travel(sandbox.node, moment - 1)
        give_up = time.monotonic() + 60
        while sandbox.market.slot(slot).state != state:
            assert time.monotonic() < give_up
            time.sleep(0.1)


def test_the_clock_waits_for_an_oracle_that_cannot_post(sandbox, monkeypatch):
    monkeypatch.setattr("feederbook_deploy.sandbox.clock._ORACLE_PASSES", 2)
    market, operator, roles = sandbox.market, sandbox.sender("operator"), sandbox.market.roles()
    slot = place_pair(sandbox)
    operator.send(market.calls.set_roles(ADDRESS, roles.meter))
    with pytest.raises(FeederbookError, match="has not caught up"):
        sandbox.advance(96)
    assert sandbox.node.block().timestamp < market.parameters.clear_deadline(slot)
    operator.send(market.calls.set_roles(roles.oracle, roles.meter))
    travel(sandbox.node, market.parameters.clear_deadline(slot))
    sandbox.advance(0)
    assert market.slot(slot).state is SlotState.VOIDED


def test_the_oracle_serves_on_a_port_of_its_own(sandbox):
    report = json.loads((sandbox.config.oracle.state_dir / "status.json").read_text())
    assert sandbox.config.oracle.port == 0
    with urlopen(f"{report['url']}/metrics") as answer:
        assert sandbox.market.address in answer.read().decode()


def test_a_second_sandbox_leaves_the_first_alone(sandbox, capsys, tmp_path):
    status, message = refusal(capsys, "--dir", sandbox.config_path.parent)
    assert (status, "is running in" in message) == (2, True)
    assert sandbox.config_path.exists()
    status, message = refusal(capsys, "--dir", tmp_path, "--port", sandbox.url.rpartition(":")[2])
    assert (status, "is in use" in message) == (2, True)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["market.toml", "wallets", "state", "password.txt", "sandbox.json"])
def test_files_of_others_are_never_touched(capsys, tmp_path, name):
    (tmp_path / name).write_text("mine")
    status, message = refusal(capsys, "--dir", tmp_path)
    assert (status, f"{name} is not a sandbox's" in message) == (2, True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_a_real_market_file_in_an_old_sandbox_folder_is_kept(capsys, tmp_path):
    leave_behind(tmp_path)
    write_config(tmp_path / "market.toml", {"market.address": "0x" + "22" * 20}, replace=True)
    status, message = refusal(capsys, "--dir", tmp_path)
    assert (status, "never overwritten" in message) == (2, True)
    assert "22" * 20 in (tmp_path / "market.toml").read_text()


def test_advance_moves_no_other_chain(sandbox, capsys, tmp_path):
    chain, before = EmbeddedProvider(), sandbox.market.open_slots().start
    with RpcServer() as server:
        server.start(chain.make_request)
        for url, words in ((server.url, "is a real one"), (sandbox.url, "another sandbox's")):
            write_config(tmp_path / "m.toml", {"chain.rpc_url": url, "market.address": ADDRESS}, replace=True)
            status, message = refusal(capsys, "advance", "--config", tmp_path / "m.toml")
            assert (status, words in message) == (2, True)
    assert chain.make_request("eth_blockNumber", [])["result"] == "0x0"
    assert sandbox.market.open_slots().start == before


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ((), "needs a folder"),
        (("--dir", __file__), "it is a file"),
        (("advance", "--dir", "absent"), "feederbook sandbox --dir absent"),
        (("advance", "--", "-1"), "forward only"),
        (("advance", "10001"), "up to 10,000"),
    ],
)
def test_bad_input_gets_a_sentence(capsys, args, words):
    status, message = refusal(capsys, *args)
    assert (status, words in message) == (2, True)
