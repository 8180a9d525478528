"""Planning, signing and serving export limits."""

import json
import shutil
import stat
import threading
from datetime import date

import pytest
from eth_account import Account
from eth_account.messages import encode_defunct

from feederbook_contracts import FeederbookError, Phase
from feederbook_contracts.chain import Connection
from feederbook_deploy.development import development_account
from feederbook_oracle.service import planner
from feederbook_oracle.service.fleet.supervisor import Fleet
from feederbook_oracle.service.server import health_of
from feederbook_oracle.workers import Workers, workers
from feederbook_runtime.limits_source import NoLimitsError, fetch_limits, verified_limits
from feederbook_runtime.session import Session
from testkit.daemons import Daemon, fetch
from testkit.oracle_world import catch_up, problems, until, warnings
from tests.oracle.service.street import DAY, HOMES, MIDNIGHT, NOON, PLACES, SHOP, peak_pu

pytestmark = pytest.mark.slow

FULL_SUN = dict.fromkeys(HOMES, 5.0)
HOUR = 3600


def planned_days(said):
    return [record.fields["day"][-2:] for record in said("planned")]


def test_a_stranger_can_verify_the_limits_and_a_reader_refuses_any_other(street):
    street.table()
    street.history(FULL_SUN)
    street.configure(names__ada=street.peer(0))
    oracle = street.started()
    with street.served(oracle) as client:
        body = client.get(f"/v1/limits/{street.peer(0).lower()}").content
        missing = [client.get(f"/v1/limits/{x}").status_code for x in (street.peer(SHOP), "nobody", "%00")]
        street.configure(limits_url=str(client.base_url.join("/v1/limits")))
        session = Session.open(street.path)
        ada, nora = (fetch_limits(session, name) for name in ("ada", "Nora"))
        with pytest.raises(NoLimitsError, match="Only a controlled connection"):
            fetch_limits(session, street.peer(SHOP))
    assert missing == [404] * 3

    # As docs/reference/oracle.md gives it.
    message = encode_defunct(b"Feederbook export limits\n" + body[160:-1])
    assert Account.recover_message(message, signature=body[14:146].decode()) == street.stage.oracle.address

    assert (ada.peer, nora.peer) == (street.peer(0), "nora")
    assert [slot.start // HOUR for slot in ada.slots] == list(range(MIDNIGHT + 8, MIDNIGHT + 2 * DAY))
    noon, night = ada.at(NOON * HOUR), ada.at((MIDNIGHT + 22) * HOUR)
    assert (noon.limited_by.limit, noon.final, noon.seconds) == ("v_max", False, HOUR)
    assert (night.export_w, night.limited_by) == (5000, None)
    assert ada.default_w <= noon.export_w < 2500
    assert ada.export_w_at(night.start) == ada.default_w

    right = {"oracle": street.stage.oracle.address, "chain_id": street.node.chain_id}
    right |= {"contract": street.market.address, "peer": street.peer(0), "now": ada.issued_at}
    for content, wrong, cause in [
        (body.replace(b'"export_w":5000', b'"export_w":9000', 1), {}, "not signed by"),
        (body.replace(body[16:146], b"00"), {}, "not signed by"),
        (body, {"oracle": street.stage.meter.address}, "not signed by"),
        (body, {"chain_id": 1}, "another market's"),
        (body, {"contract": street.market.token.address}, "another market's"),
        (body, {"peer": street.peer(1)}, "another peer's"),
        (body, {"now": ada.issued_at + HOUR}, "expired"),
        (b"[]", {}, "no signed statement"),
    ]:
        with pytest.raises(FeederbookError, match=cause):
            verified_limits(content, **right | wrong)


def test_a_limit_rises_only_while_its_result_is_on_chain(street):
    street.table()
    street.history(FULL_SUN)
    oracle = street.started()
    planned = street.statement(oracle, 0).at(NOON * HOUR)
    street.stage.place(0, NOON, "sell", 2000, 100_000)
    street.stage.place(1, NOON, "buy", 2000, 100_000)
    street.stage.close(NOON)
    snapshot, address = street.node.request("evm_snapshot"), street.stage.oracle.address
    street.node.request("anvil_setBalance", address, "0x0")
    oracle.step()
    assert list(oracle.state.records(NOON))
    assert street.statement(oracle, 0).at(NOON * HOUR) == planned

    street.node.request("anvil_setBalance", address, hex(10**20))
    catch_up(oracle)
    sold_wh = street.market.slot(NOON).volume_wh
    raised = planned.model_copy(update={"export_w": planned.export_w + sold_wh, "final": True})
    assert sold_wh > 0
    assert street.statement(oracle, 0).at(NOON * HOUR) == raised
    shutil.rmtree(street.state_dir)
    assert street.statement(street.oracle(), 0).at(NOON * HOUR) == raised

    street.node.request("evm_revert", snapshot)
    street.node.request("anvil_setBalance", address, "0x0")
    oracle.step()
    assert street.statement(oracle, 0).at(NOON * HOUR) == planned
    assert street.statement(street.oracle(), 0).at(NOON * HOUR) == planned


def test_a_new_market_trades_on_its_first_day_and_is_healthy_with_warnings(street, said):
    street.table()
    street.stage.place(0, NOON, "sell", 200, 100_000)
    street.stage.place(SHOP, NOON, "buy", 200, 100_000)
    street.stage.close(NOON)
    oracle = street.started()
    assert street.market.slot(NOON).volume_wh == 200
    assert peak_pu(street.obeying(oracle, NOON, FULL_SUN)) <= 1.10
    assert (health_of(oracle.monitor)["healthy"], list(warnings(oracle))) == (True, ["no_history"])
    assert (len(said("warning")), planned_days(said)) == (1, ["15", "16"])

    first_kw = street.limit_kw(oracle, 0, NOON + DAY)
    street.stage.travel((NOON + 1) * HOUR)
    street.history(FULL_SUN)
    catch_up(oracle)
    assert (warnings(oracle), planned_days(said)) == ({}, ["15", "16"] * 2)
    assert street.limit_kw(oracle, 0, NOON + DAY) > first_kw
    assert street.statement(oracle, 0).at(NOON * HOUR).planned_w == round(1000 * first_kw)


def test_a_published_plan_stays_until_the_customers_change_and_then_only_open_slots_move(street, said):
    street.table()
    street.history(FULL_SUN)
    oracle = street.started()
    before_kw = street.limit_kw(oracle, 0, NOON)
    street.history(dict.fromkeys(HOMES, 1.0))
    catch_up(oracle)
    street.stage.close(NOON)
    oracle = street.started()
    assert planned_days(said) == ["15", "16"]

    newcomer = development_account("nora").address
    street.stage.operator.send(street.stage.calls.admit(newcomer, Connection(5, Phase.B, 15_000)))
    street.configure(names__nora=newcomer)
    catch_up(oracle)
    assert planned_days(said) == ["15", "16"] * 2
    assert [street.limit_kw(oracle, 0, slot) for slot in (NOON, NOON + 1)] == [before_kw, 5]
    by_name, by_address = (street.statement(oracle, each) for each in ("nora", newcomer))
    assert (by_name.peer, by_address.peer, by_name.slots) == ("nora", newcomer, by_address.slots)
    assert newcomer.encode() not in oracle.publisher.answer("nora").body
    assert list(warnings(oracle)) == ["unlisted_loads", "contradicted_connection"]
    assert "row 6: nora is at bus 5, phase a" in warnings(oracle)["contradicted_connection"]

    street.table(controlled=())
    catch_up(oracle)
    assert oracle.publisher.answer("nora").status == 404
    assert oracle.feeder.limits_at((NOON + 3 * DAY) * HOUR) == {}


def test_a_day_with_no_plan_counts_as_at_the_last_default_and_old_scenarios_are_pruned(street):
    street.table()
    street.history(FULL_SUN)
    oracle = street.started()
    default_w, planned_kw = street.statement(oracle, 0).default_w, street.limit_kw(oracle, 0, MIDNIGHT + 22)
    street.stage.travel((MIDNIGHT + 10 * DAY) * HOUR)
    for slot in MIDNIGHT + 22, MIDNIGHT + 22 + 5 * DAY:
        street.meter(slot, {})
    feeder = street.started().feeder
    limit_kw = feeder.history().of_peers([street.peer(0)]).limit_kw
    assert limit_kw[-2:, 0].tolist() == pytest.approx([planned_kw, default_w / 1000])
    assert (feeder.plan(date(2027, 1, 15)), bool(feeder.plan(date(2027, 1, 25)))) == (None, True)
    files = [path for path in feeder.store.folder.rglob("*") if path.is_file()]
    assert {stat.S_IMODE(path.stat().st_mode) for path in files} == {0o600}


def test_a_damaged_file_is_named_and_stops_nothing(street):
    street.table()
    street.history(FULL_SUN)
    folder = street.started().feeder.store.folder
    (readings := street.folder / "readings" / f"{NOON - DAY}.json").write_text("{")
    for path in [folder / "market.json", folder / "published/2027-01-16.json", *folder.glob("plans/*")]:
        path.write_text("{")
    oracle = street.oracle()
    street.trade(oracle, NOON, 0, SHOP, 100)
    assert (problems(oracle), list(warnings(oracle))) == ({}, ["damaged_file"])
    assert str(readings) in warnings(oracle)["damaged_file"]
    assert peak_pu(street.obeying(oracle, NOON + DAY, FULL_SUN)) <= 1.10


def test_a_table_that_breaks_is_a_problem_while_the_published_limits_stay(street):
    street.table()
    oracle = street.started()
    before = street.statement(oracle, "nora").slots
    (street.folder / "connections.csv").write_text("peer,bus,phase,export_kw,controlled\nnora,99,a,5,yes\n")
    catch_up(oracle)
    assert "connections.csv, row 2" in problems(oracle)["inputs"]
    assert (
        street.statement(oracle, "nora").slots == street.statement(street.started(), "nora").slots == before
    )
    street.table()
    catch_up(oracle)
    assert problems(oracle) == {}


def test_clearing_does_not_wait_for_tomorrows_plan_and_one_that_fails_is_a_problem(street, monkeypatch):
    plan, release = planner.plan, threading.Event()

    def held(*arguments):
        if arguments[-2][0] > NOON * HOUR:
            release.wait(60)
            raise ZeroDivisionError
        return plan(*arguments)

    monkeypatch.setattr(planner, "plan", held)
    street.table()
    street.stage.place(0, NOON, "sell", 100, 100_000)
    street.stage.close(NOON)
    oracle = street.oracle(retry_seconds=60)
    until(lambda: oracle.step() or street.state(NOON).has_result)
    assert street.state(NOON).has_result
    release.set()
    catch_up(oracle)
    assert "limits of 2027-01-16 cannot be published" in problems(oracle)["limits"]
    assert street.trade(oracle, NOON + 1, 0, SHOP, 100) == 0.1


def test_limits_are_planned_and_served_while_the_chain_is_down_also_after_a_restart(street):
    street.table()
    street.history(FULL_SUN)
    oracle = street.started()
    before_kw = street.limit_kw(oracle, 0, NOON + DAY)
    street.proxy.down = True
    street.table(sizes_kw={0: 1})
    until(lambda: oracle.step() or street.limit_kw(oracle, 0, NOON + DAY) == 1)
    assert list(problems(oracle)) == ["node"]

    street.table()
    shutil.rmtree(street.state_dir)
    with Daemon(street.path, street.folder / "log") as daemon:
        url = until(lambda: daemon.lines("waiting"))[0]["url"]
        until(lambda: len(daemon.lines("planned")) == 2 and b"warnings" in fetch(url, "/healthz")[1])

        def limit_w():
            body = fetch(url, f"/v1/limits/{street.peer(0)}")[1]
            return street.checked(body, 0).at((NOON + DAY) * HOUR).export_w

        until(lambda: limit_w() == round(1000 * before_kw))
        assert fetch(url, "/healthz")[0] == 503
        street.proxy.heal()
        assert fetch(until(daemon.url), "/v1/limits/nora")[0] == 200
        assert len(daemon.lines("planned")) == 2


def test_a_fleet_serves_the_limits_of_a_market_whose_node_is_down(street):
    street.table()
    expected = street.statement(street.started(), "nora").slots
    street.proxy.down = True
    fleet, stop = Fleet([street.path], Workers(), retries=0), threading.Event()
    (thread := threading.Thread(target=fleet.run, args=(stop,))).start()
    try:
        (member,) = fleet.members
        until(lambda: member.publisher and member.refusal)
        path = f"/markets/{street.market.address}/v1/limits/nora"
        assert street.checked(fetch(member.monitor.url, path)[1], "nora").slots == expected
        street.proxy.heal()
        until(lambda: member.market)
        assert street.checked(fetch(member.monitor.url, path)[1], "nora").slots == expected
    finally:
        stop.set()
        thread.join()


def test_a_worker_in_another_process_plans_the_same_limits(street):
    street.table()
    street.history(FULL_SUN)
    here = street.started()
    expected_w = [slot.export_w for slot in street.statement(here, 0).slots]
    shutil.rmtree(here.feeder.store.folder)
    with workers(count=1) as pool:
        fleet = Fleet([street.path], pool)
        assert fleet.run(threading.Event(), once=True)
    found = street.statement(fleet.members[0], 0).slots
    assert [slot.export_w for slot in found] == pytest.approx(expected_w, abs=1)


def test_a_history_file_gives_the_same_limits_as_the_log(street):
    street.table()
    street.history(FULL_SUN)
    rows = ["peer,start,import_kwh,export_kwh"]
    for path in (street.folder / "readings").glob("*.json"):
        slot = int(path.stem)
        start = f"{date.fromordinal(date(1970, 1, 1).toordinal() + slot // DAY)}T{slot % DAY:02}:00Z"
        logged = json.loads(path.read_text())["net_export_wh"]
        rows += [f"{peer},{start},{max(-wh, 0) / 1000},{max(wh, 0) / 1000}" for peer, wh in logged.items()]
    assert len(rows) == 1 + 6 * DAY * len(PLACES)
    expected = street.statement(street.started(), 0).slots
    shutil.rmtree(street.folder / "readings")
    (street.folder / "history.csv").write_text("\n".join(rows))
    street.configure(limits__history="history.csv")
    oracle = street.started()
    assert (street.statement(oracle, 0).slots, warnings(oracle)) == (expected, {})
