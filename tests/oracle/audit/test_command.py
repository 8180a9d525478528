import json
import shutil
import time
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import pytest

from feederbook_oracle.decision import recording
from feederbook_oracle.service.server import listening
from feederbook_oracle.service.state import StateDirectory
from testkit.oracle_world import catch_up, write_grid
from tests.oracle.audit.books import MECHANISMS
from tests.oracle.audit.oracles import V_MAX_PU, Forger, closed_book

ON_GRID = {"grid", "base case", "limits", "readings", "loss shares", "nothing withheld", "replay"}


def cleared(world, mechanism="block"):
    world.configure(oracle__mechanism=mechanism, grid__v_max_pu=V_MAX_PU)
    slot = closed_book(world, mechanism)
    world.forecast(slot, {1: 0.123456})
    catch_up(oracle := world.oracle())
    return slot, oracle


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_each_mechanism_goes_through_the_daemon_and_passes_its_audit(world, audit, mechanism):
    slot, oracle = cleared(world, mechanism)
    (record,) = oracle.state.records(slot)
    assert record.rules.mechanism == mechanism
    assert any(0 < trade.accepted_wh < trade.matched_wh for trade in record.trades)
    world.wind_up(oracle)
    found = audit(slot)
    assert (found["failed"], found["not_run"]) == ({}, {})
    assert mechanism == "continuous" or found["passed"]["nothing withheld"].startswith("By the certificate")


def test_a_peer_audits_what_the_daemon_serves_and_never_gets_the_private_part(world, audit, run):
    slot, oracle = cleared(world)
    digest = world.market.slot(slot).digest
    private = json.loads(oracle.state.private_path(slot, digest).read_bytes())
    with listening(0, world.market, oracle.state, oracle.monitor) as url:
        world.configure(oracle__state_dir="nowhere", records_url=f"{url}/v1/records")
        found = audit(slot)
        assert (found["failed"], set(found["not_run"])) == ({}, ON_GRID | {"export limits"})
        code, out, _ = run(slot)
        assert (code, out.splitlines()[-1]) == (0, "9 passed, 8 not run. No finding.")

        with urlopen(f"{url}/v1/records/{slot}") as answer:
            served = answer.read().decode()
        assert private["salt"] not in served
        assert str(private["base"][0]["power_kw"]) not in served
        refused = [(method, f"/v1/records/{slot}", 501) for method in ("PUT", "POST", "DELETE")]
        refused += [
            ("GET", path, 404) for path in (f"/v1/private/{slot}", f"/private/{slot}/{digest.hex()}.json")
        ]
        for method, path, status in refused:
            with pytest.raises(HTTPError, match=str(status)) as error:
                urlopen(Request(url + path, method=method))
            error.value.close()


def test_a_regulator_brings_the_files(world, audit, run, tmp_path):
    forger = Forger(world)
    slot = forger.post()
    (record := tmp_path / "record.json").write_bytes(forger.record().to_bytes())
    (private := tmp_path / "private.json").write_bytes(forger.private.to_bytes())
    shutil.rmtree(world.state_dir)
    start = time.strftime("%Y-%m-%d %H:%M", time.gmtime(world.market.parameters.starts_at(slot)))

    assert (
        len(audit(start, "--record", record, "--private", private, "--grid", world.grid_source)["passed"])
        == 16
    )
    found = audit(slot, "--record", record, "--grid", world.grid_source)
    assert found["not_run"]["limits"] == "It needs the private part."
    other = write_grid(tmp_path / "other.json", 1)
    assert set(audit(slot, "--record", record, "--private", private, "--grid", other)["failed"]) == {"grid"}
    world.configure(grid__v_max_pu=1.1)
    assert "cleared with v_max_pu = 1.03" in run(slot, "--record", record)[2]


def test_a_failure_to_certify_is_recorded_and_stops_nothing(world, audit, monkeypatch):
    monkeypatch.setattr(recording, "certify", lambda *_: 1 / 0)
    slot, oracle = cleared(world)
    (record,) = oracle.state.records(slot)
    assert record.certificate.failure == "It met a ZeroDivisionError."
    assert "the audit's own bound" in audit(slot)["passed"]["nothing withheld"]


def test_what_cannot_be_audited_gets_a_sentence(world, run):
    def refused(*arguments):
        code, out, err = run(*arguments)
        assert (code, out, err.count("\n")) == (2, "", 1)
        return err

    assert "has no slot 12" in refused(12)
    assert "has no slot" in refused(9_999_999_999)
    assert "is 96 slots" in refused("yesterday")
    assert "is still open" in refused("next")
    slot = world.closed_book()
    assert "had no orders" in refused(slot - 1)
    assert "waits for its result" in refused(slot)
    world.stage.void(slot)
    assert "is void" in refused(slot)

    forger = Forger(world)
    slot = forger.post()
    path = StateDirectory(world.state_dir).record_path(slot, world.market.slot(slot).digest)
    path.write_bytes(path.read_bytes()[:-9])
    assert "is cut short" in refused(slot)
    path.write_bytes(forger.record().model_copy(update={"slot": 5}).to_bytes())
    assert "is the record of slot 5" in refused(slot, "--record", path)
    path.unlink()
    assert "cannot be read" in refused(slot, "--record", path)
    code, out, err = run(slot)
    assert (code, out) == (1, "")
    assert "has no records_url" in err
