"""Today's code opens one file of each format that release 802fe85 stored. `802fe85/make.py` made them."""

# ruff: noqa: F811

import gzip
import json
from contextlib import closing
from datetime import UTC, date
from importlib import metadata
from pathlib import Path

import pytest

from feederbook_agents.bidding import Band, CommunityBattery, strategy_named
from feederbook_agents.devices import Battery, Horizon, read_homes
from feederbook_client.root import run
from feederbook_contracts import InputError, Side
from feederbook_contracts.chain import Balance, OrderRequest, Outcome, SlotState
from feederbook_contracts.chain.abi import Artifact
from feederbook_deploy.development import development_account, development_sender
from feederbook_deploy.sandbox.folder import claimed
from feederbook_formats.meter_log import MeterLog
from feederbook_formats.record import PrivateRecord
from feederbook_formats.tariffs import read_tariff
from feederbook_oracle.service.forecast import Forecast
from feederbook_oracle.service.state import StateDirectory
from feederbook_runtime.config.settings import load_config
from feederbook_runtime.keystore import Keystores
from feederbook_studies.reports.writing import check_report
from feederbook_studies.simulation import read_simulation
from feederbook_studies.simulation.run.runner import run_scenario, unwatched
from feederbook_studies.simulation.scenario.reading import read_scenario
from feederbook_web.index.following import Index
from testkit.chains import START, UNIT, Stage, trade
from tests.release.stored import (  # noqa: F401
    AUTOPILOT,
    HOME_1,
    HOME_2,
    JOURNALS,
    KILLED_BUY,
    MARKET,
    NEXT_SLOT,
    RECORD_HASH,
    SETTLED_SLOT,
    chain,
    journal_rows,
    session,
    stored,
)

pytestmark = pytest.mark.usefixtures("stored")


def printed(capsys, *arguments):
    assert run([*arguments, "--json"]) == 0, capsys.readouterr().err
    return json.loads(capsys.readouterr().out)


def test_the_markets_settings():
    config = load_config(Path("market.toml"))
    assert (config.name, config.currency, str(config.zone)) == ("Synthetic street", "EURe", "Europe/Berlin")
    assert (config.chain.chain_id, config.market.address, config.names) == (1337, MARKET, {"ada": HOME_1})
    assert (config.grid.v_max_pu, config.oracle.mechanism, config.wallets.default) == (
        1.08,
        "block",
        "home-1",
    )
    assert config.oracle.state_dir.resolve() == Path("oracle").resolve()


def test_a_tariff():
    # START is 08:00 UTC on a Friday.
    morning, evening = (START, START + 900), (START + 10 * 3600, START + 10 * 3600 + 900)
    prices = read_tariff(Path("tariff.toml")).prices([morning, evening])
    assert [(each.retail_micro, each.feed_in_micro) for each in prices] == [
        (220_000, 50_000),
        (340_000, 50_000),
    ]


def test_a_homes_file():
    day = read_homes(Path("home.toml")).home().day(Horizon.of_day(date(2027, 1, 15), UTC))
    assert (day.battery.capacity_kwh, day.battery.charge_kw, day.battery.start_kwh) == (6, 3, 2)
    assert (day.import_limit_kw, list(day.load_kw)) == (12, [0.4] * 24)


def test_a_keystore():
    keystores = Keystores("wallets")
    assert keystores.names() == ["home-1", "home-2", "operator", "oracle"]
    assert keystores.address("home-1") == HOME_1
    assert keystores.unlock("operator", Path("password.txt")).key == development_account("operator").key


def test_a_forecast_with_its_flags(session):
    # The first rows say 2 and 3. By the flags these are kW, for quarter hours that end at a time in UTC.
    forecast = Forecast(Path("forecasts"), session)
    assert [forecast.of(SETTLED_SLOT + step) for step in (-1, 0, 1)] == [{}, {HOME_1: -500}, {HOME_1: -750}]


def test_the_meters_readings():
    readings = MeterLog(Path("readings")).readings(SETTLED_SLOT)
    assert (readings[HOME_1], readings[HOME_2]) == (-3100, -4000)
    assert sorted(readings.values()) == [-4000, -3100, 1500, 5000]


def test_the_oracles_state_directory():
    state = StateDirectory(Path("oracle"))
    (record,) = state.records(SETTLED_SLOT)
    assert record.digest().hex() == RECORD_HASH
    assert [each.accepted_wh for each in record.trades] == [2000, 1000, 4000]
    private = PrivateRecord.from_bytes(state.private_path(SETTLED_SLOT, record.digest()).read_bytes(), "it")
    assert private.digest().hex() == record.base_commitment
    assert [(load.bus, load.phase, load.power_kw) for load in private.base] == [(2, "a", 2.0)]
    report = state.report()
    assert (report.market, report.block, report.caught_up) == (MARKET, 20, True)
    assert [(each.task, each.slot) for each in report.problems] == [("clear", SETTLED_SLOT + 1)]


def test_the_audit_finds_the_oracles_record_and_passes_it(chain, capsys):
    checks = printed(capsys, "audit", str(SETTLED_SLOT))["checks"]
    outcomes = {check["name"]: check["outcome"] for check in checks}
    assert {outcomes[name] for name in ("hash", "book", "terms", "trades", "fees")} == {"passed"}


def test_a_journal_repeats_nothing_that_was_mined_and_finishes_what_was_pending(session):
    sender, market = session.sender(), session.market
    (pending,) = sender.pending()
    assert (pending.key, pending.call.label) == ("errand-1c05527d51d9cd44-0", "placeOrders")
    assert [(each.key, each.outcome) for each in sender.recover()] == [(pending.key, Outcome.SUCCEEDED)]
    assert [order.energy_wh for order in market.book(NEXT_SLOT).orders if order.peer == HOME_1] == [1250]
    assert session.node.nonce(HOME_1) == 3

    receipt = sender.send(market.calls.withdraw(HOME_1, 1_500_000_000), key="errand-46f52861f811e284-0")
    assert receipt.succeeded
    assert session.node.nonce(HOME_1) == 3
    assert market.token.balance_nano(HOME_1) == 1_500_000_000


def test_a_command_that_the_release_left_unfinished_is_finished_and_not_repeated(session, capsys):
    placed = printed(capsys, *KILLED_BUY)
    assert [order["id"] for order in placed["orders"]] == [f"{NEXT_SLOT}-1-0"]
    orders = [order for order in session.market.book(NEXT_SLOT).orders if order.peer == HOME_1]
    assert [(order.energy_wh, order.price_micro) for order in orders] == [(1250, 200_000)]
    assert journal_rows()[-1] == ("errand-1c05527d51d9cd44-0", "placeOrders", "succeeded")
    assert not list(JOURNALS.glob("unfinished-*"))


def test_an_autopilot_goes_on_from_its_state(chain, capsys):
    (path,) = Path("wallets", "autopilot").iterdir()
    before = json.loads(path.read_bytes())
    # With half the power, a plan made afresh could not give the stored set-points.
    Path("home.toml").write_text(
        Path("home.toml").read_text().replace("\ncharge_kw = 3", "\ncharge_kw = 1.5")
    )
    assert len(printed(capsys, *AUTOPILOT, "--ahead", "3")["orders"]) == 1

    assert list(path.parent.iterdir()) == [path]
    after = json.loads(path.read_bytes())
    assert after["slots"][str(NEXT_SLOT + 1)]["stores"]["battery"] == {"power_kw": 3.0, "stored_kwh": 3.425}
    assert after["slots"].keys() == before["slots"].keys() | {str(NEXT_SLOT + 2)}
    assert sorted(after["awaited"]) == [NEXT_SLOT, NEXT_SLOT + 1, NEXT_SLOT + 2]
    assert after["strategy"]["memory"] == before["strategy"]["memory"]


def test_a_strategys_state(stored):
    strategy = strategy_named("zip")
    strategy.restore(json.loads((stored / "states/strategy.json").read_bytes()))
    assert strategy.quote(Side.BUY, Band(80_000, 300_000)) == 268_765


def test_a_community_batterys_state(stored):
    battery = CommunityBattery(
        Battery(capacity_kwh=20, charge_kw=8, discharge_kw=8), lambda _: Band(80_000, 300_000), UTC
    )
    battery.restore(json.loads((stored / "states/battery.json").read_bytes()))
    assert (battery.stored_wh, battery.export_wh(2_000_016)) == (1425, -1500)
    assert battery.waiting == (OrderRequest(2_000_017, Side.BUY, 2000, 165_028),)


def test_the_dashboards_index_answers_before_it_reads_the_chain_and_then_follows_it(session):
    with closing(Index(session)) as index:
        (summary,) = index.queries.slots().items
        assert (summary.slot, summary.state) == (SETTLED_SLOT, SlotState.SETTLED)
        assert (summary.order_count, summary.trade_count, summary.accepted_wh) == (4, 3, 7000)
        assert index.queries.record(SETTLED_SLOT).digest().hex() == RECORD_HASH
        assert len(index.queries.slot(SETTLED_SLOT).trades) == 3
        assert [entry.slot for entry in index.queries.statement("ada").items] == [SETTLED_SLOT]
        index.sync()
        assert [each.slot for each in index.queries.slots().items] == [NEXT_SLOT + 1, NEXT_SLOT, SETTLED_SLOT]


def test_a_sandbox_knows_its_folder_by_the_mark(stored):
    with claimed(stored / "sandbox") as folder:
        assert folder.config.is_file()
    (stored / "sandbox/sandbox.json").unlink()
    with pytest.raises(InputError, match="is not a sandbox's"), claimed(stored / "sandbox"):
        pass


def test_a_finished_simulation_is_read_and_not_run_again(stored):
    folder = stored / "simulation"

    def forbidden(done, total):
        pytest.fail("It was simulated again.")

    again = run_scenario(read_scenario(folder / "street.toml"), folder / "finished", watch=forbidden)
    for simulation in (read_simulation(folder / "finished"), again):
        (row,) = simulation.summary.itertuples()
        assert (row.scheme, row.bills_nano, row.traded_kwh) == ("block", 20_794_567_630, 36.0)
        assert simulation.trades.accepted_wh.sum() == 36_000


def test_a_simulation_goes_on_from_its_checkpoint(stored, monkeypatch):
    folder, days = stored / "simulation", []
    # Only the same release resumes a run. The file's format is what is tested here.
    version = metadata.version
    monkeypatch.setattr(metadata, "version", lambda name: "0.1.0" if name == "feederbook" else version(name))

    def watch(done, total):
        days.append((done, total))
        return unwatched(done, total)

    simulation = run_scenario(read_scenario(folder / "street.toml"), folder / "unfinished", watch=watch)
    assert days == [(1, 2)]
    assert simulation.trades.accepted_wh.sum() == 36_000
    assert simulation.summary.bills_nano.item() == pytest.approx(20_794_567_630, abs=100)


def test_a_report_is_known_by_its_generator_tag_and_may_be_replaced(stored):
    report = stored / "report-head.html"
    check_report(report)
    report.write_text(report.read_text().replace("Feederbook report 1", "Another program"))
    with pytest.raises(InputError, match="is not a Feederbook report"):
        check_report(report)


def test_a_market_deployed_from_the_releases_bytecode_trades(stored, session):
    market, node = session.market, session.node
    artifact = Artifact(json.loads(gzip.decompress((stored / "artifacts/Market.json.gz").read_bytes())))
    requests = json.loads(gzip.decompress((stored / "chain.json.gz").read_bytes()))["requests"]
    assert len(artifact.bytecode) > 20_000
    assert sum(artifact.bytecode.hex() in str(request) for request in requests) == 1

    names = ("operator", "oracle", "meter", "home-3", "home-4")
    operator, oracle, meter, *peers = (development_sender(node, name) for name in names)
    stage = Stage(node, market, operator, oracle, meter, peers)
    slot, before = NEXT_SLOT + 2, [stage.balance(peer).free_nano for peer in (0, 1)]
    bid, ask = stage.place(0, slot, "buy", 2000, 250_000), stage.place(1, slot, "sell", 3000, 100_000)
    stage.clear(slot, [trade(bid, ask, 2000, 175_000, 4_000_000, 4_000_000)])
    stage.read_meters(slot, {0: -2000, 1: 1500})
    stage.settle(slot)
    # 2 kWh at 0.175 is 0.35, and each pays a fee of 0.004. The seller is 0.5 kWh short, at 0.30.
    assert stage.balance(0) == Balance(before[0] - 354_000_000, 0)
    assert stage.balance(1) == Balance(before[1] + 196_000_000, 0)
    peers[1].send(market.calls.withdraw(peers[1].address, 100 * UNIT))
    assert market.token.balance_nano(peers[1].address) == 100 * UNIT
