"""What the operator sees after the readings, and what becomes of a home that exports past its limit."""

import json
import time

import pytest

from feederbook_client.root import run
from feederbook_deploy.development import development_account
from feederbook_runtime.keystore import Keystores
from testkit.oracle_world import catch_up, problems, warnings
from tests.oracle.service.street import DAY, HOMES, NOON, PLACES, SHOP, peak_pu

pytestmark = pytest.mark.slow

FULL_SUN = dict.fromkeys(HOMES, 5.0)


@pytest.fixture
def command(street, capsys):
    def ran(*words, status=0):
        capsys.readouterr()
        code, (out, err) = run([*map(str, words), "--config", str(street.path)]), capsys.readouterr()
        assert code == status, err
        return err if status else json.loads(out) if "--json" in words else " ".join(out.split())

    street.table()
    street.history(FULL_SUN)
    street.configure(names__ada=street.peer(0))
    key = bytes(development_account("meter").key)
    Keystores(street.folder / "wallets").create("meter", "correct horse", key, quick=True)
    return ran


def submit(street, command, slot, export_kw):
    street.stage.travel(max(street.market.parameters.ends_at(slot), street.node.block().timestamp + 1))
    start = time.strftime("%Y-%m-%dT%H:%MZ", time.gmtime(slot * 3600))
    powers = {street.peer(peer): export_kw.get(peer, -0.3) for peer in PLACES}
    rows = [f"{peer},{start},{max(-kw, 0)},{max(kw, 0)}\n" for peer, kw in powers.items()]
    (path := street.folder / "readings.csv").write_text("peer,start,import_kwh,export_kwh\n" + "".join(rows))
    command("meter", "submit", path)


def test_a_home_past_its_limit_is_shown_and_its_asks_are_left_out_until_it_is_reinstated(
    street, command, said
):
    oracle = street.started()
    allowed_kw = street.obeying(oracle, NOON, FULL_SUN)
    real_kw = allowed_kw | {0: 5.0, 1: allowed_kw[1] + 0.1}
    submit(street, command, NOON, real_kw)
    found = command("operator", "compliance", "--json")
    catch_up(oracle)
    street.proxy.down = True
    assert command("operator", "compliance", "--json") == found
    street.proxy.heal()
    ada = {"peer": street.peer(0), "name": "ada"}
    when = {"slot": NOON, "start": "2027-01-15T12:00:00+00:00"}
    assert found["ignoring"] == [ada]
    assert found["excesses"] == [ada | when | {"export_kw": 5.0, "limit_kw": allowed_kw[0]}]
    (breach,) = found["breaches"]
    assert (breach["slot"], breach["reading"]["limit"], breach["unmetered"]) == (NOON, "v_max", 0)
    assert breach["reading"]["value"] == pytest.approx(peak_pu(real_kw), abs=1e-4)
    assert problems(oracle) == {}
    assert "ada (1 slot)" in warnings(oracle)["ignored_limit"]
    assert "high voltage of 1.11" in warnings(oracle)["network_breach"]
    assert [record.fields["kind"] for record in said("warning")] == ["ignored_limit", "network_breach"]
    assert "Counted as uncontrolled: ada" in command("operator", "compliance")
    assert command("operator", "compliance", "--since", "2027-01-16", "--json")["excesses"] == []
    assert "Give a date" in command("operator", "compliance", "--since", "soon", status=2)

    others = HOMES[1:]
    assert peak_pu(street.obeying(oracle, NOON + DAY, FULL_SUN, others)) <= 1.10
    assert street.trade(oracle, NOON + 8, 0, SHOP, 100) == 0
    (record,) = oracle.state.records(NOON + 8)
    assert [each.reason for each in record.left_out] == ["ignored_limit"]

    assert "no admitted peer" in command("operator", "reinstate", "nobody", status=2)
    assert "nothing has changed" in command("operator", "reinstate", "nora")
    assert command("operator", "reinstate", "ada", "--json") == {
        "peer": ada["peer"],
        "reinstated": True,
        "slots": 1,
    }
    assert street.trade(oracle, NOON + 9, 0, SHOP, 100) == 0.1
    assert "ignored_limit" not in warnings(oracle)

    submit(street, command, NOON + DAY, FULL_SUN | dict.fromkeys(others, 0))
    catch_up(oracle)
    street.stage.travel((NOON + 40 * DAY) * 3600)
    assert "ada (1 slot)" in warnings(street.started())["ignored_limit"]


def test_neither_an_impossible_reading_nor_one_that_was_replaced_blames_a_home(street, command):
    oracle = street.started()
    allowed_kw = street.obeying(oracle, NOON, FULL_SUN)
    submit(street, command, NOON, allowed_kw | {0: 56})
    catch_up(oracle)
    assert list(warnings(oracle)) == ["impossible_reading"]
    assert "ada (56.0 kW" in warnings(oracle)["impossible_reading"]
    submit(street, command, NOON, allowed_kw | {"nora": 4})
    catch_up(oracle)
    assert oracle.feeder.ignoring() == {"nora"}
    submit(street, command, NOON, allowed_kw)
    catch_up(oracle)
    assert warnings(oracle) == {}
    assert "No reading shows export past a limit" in command("operator", "compliance")


def test_a_home_is_judged_by_the_limit_that_it_could_have_been_told(street, command):
    oracle = street.started()
    before_kw = street.obeying(oracle, NOON, FULL_SUN)
    # Half an hour before noon the limits fall, so a statement with the old ones still holds at noon.
    street.stage.travel((NOON - 1) * 3600 + 1800)
    street.table(controlled=(0, 1, 2))
    catch_up(oracle)
    assert street.limit_kw(oracle, 0, NOON) < before_kw[0] - 0.5
    for slot in NOON, NOON + 1:
        street.meter(slot, before_kw | {1: 0, 2: 0})
    street.stage.travel((NOON + 2) * 3600)
    catch_up(oracle)
    assert [(x.peer, x.start // 3600) for x in oracle.feeder.findings().excesses] == [
        (street.peer(0), NOON + 1)
    ]
