"""The oracle's ordinary work."""

import math
import re
import stat

import pytest

from feederbook_contracts.chain import SlotState
from feederbook_formats.record import PrivateRecord
from feederbook_oracle.service.health.status import read_status
from feederbook_oracle.service.server import health_of
from feederbook_oracle.service.slot_tracker import SlotTracker
from feederbook_runtime.session import Session
from testkit.chains import UNIT
from testkit.oracle_world import catch_up, problems, warnings
from testkit.proxy import SEND


def private_of(world, oracle, slot):
    return PrivateRecord.read(oracle.state.private_path(slot, world.market.slot(slot).inputs_hash))


def test_a_slot_is_cleared_at_its_close_with_its_record_stored_first_and_settled_when_metered(world):
    oracle, slot = world.oracle(), world.open_book()
    assert oracle.step()
    assert world.proxy.sent == []

    stored = []
    world.proxy.before = lambda method, _: method == SEND and stored.append(list(oracle.state.records(slot)))
    world.stage.close(slot)
    assert oracle.step()
    cleared = world.market.slot(slot)
    assert (cleared.state, cleared.trade_count) == (SlotState.CLEARED, 3)
    assert [record.digest() for record in stored[0]] == [cleared.inputs_hash]
    assert private_of(world, oracle, slot).opens(stored[0][0])
    assert stat.S_IMODE(oracle.state.private_path(slot, cleared.digest).stat().st_mode) == 0o600

    assert oracle.step()
    world.stage.read_meters(slot)
    assert oracle.step()
    assert world.state(slot) is SlotState.SETTLED
    world.wind_up(oracle)


def test_a_slot_waits_for_its_confirmations(world):
    world.configure(chain__confirmations=2)
    oracle, slot = world.oracle(idle_seconds=math.inf), world.closed_book()
    for _ in range(2):
        assert not oracle.step()
        assert world.proxy.sent == []
        world.node.request("evm_mine")
    assert oracle.step()
    assert world.state(slot) is SlotState.CLEARED
    world.wind_up(oracle)


@pytest.mark.slow
def test_an_idle_chain_is_made_to_close_confirm_and_settle_a_slot(world, said, monkeypatch):
    world.configure(chain__confirmations=2)
    slot, times = world.open_book(), world.market.parameters
    oracle = world.oracle()
    for due, state in (times.closes_at(slot), "cleared"), (times.meter_deadline(slot), "settled"):
        monkeypatch.setattr(SlotTracker, "clock", lambda tracker, due=due: max(due, tracker.head.timestamp))
        world.node.request("evm_setNextBlockTimestamp", due)
        catch_up(oracle)
        assert world.state(slot) == state
    assert len(said("nudged")) == 3 + 1
    assert "4 peers had no reading" in said("settled")[0].message
    world.wind_up(oracle)


def test_the_clock_runs_on_from_the_latest_block(world):
    tracker = SlotTracker(world.market)
    world.node.request("evm_mine")
    tracker.advance()
    assert tracker.head.timestamp < tracker.clock() < tracker.clock()


@pytest.mark.slow
def test_slots_that_wait_for_the_meter_cost_no_requests(world):
    oracle, counts = world.oracle(), []
    for _ in range(3):
        world.closed_book()
        catch_up(oracle)
        oracle.step()
        world.node.request("evm_mine")
        asked = []
        world.proxy.before = lambda method, _, asked=asked: asked.append(method)
        oracle.step()
        counts.append(len(asked))
    assert len(set(counts)) == 1
    world.wind_up(oracle)


@pytest.mark.slow
def test_idle_locks_are_released_only_for_a_peer_who_is_short_without_them(world):
    stage, slot = world.stage, world.open_book()
    short = stage.place(0, slot, "buy", 1000, 50_000)
    stage.place(1, slot, "buy", 1000, 50_000)
    stage.peers[0].send(stage.calls.withdraw(stage.peers[0].address, 99 * UNIT))
    stage.close(slot)
    catch_up(oracle := world.oracle())
    assert [str(entry.id) for entry in world.market.book(slot).entries if entry.released] == [short]
    assert stage.balance(0).free_nano == 100_000_000
    world.wind_up(oracle)


def test_scenarios_are_the_forecast_and_the_meters_less_the_trades_that_they_bear_out(world):
    stage, first = world.stage, world.stage.next_slot()
    stage.place(0, first, "buy", 300, 250_000, firm=True)
    stage.place(1, first, "buy", 400, 250_000)
    stage.place(2, first, "sell", 700, 100_000)
    stage.close(first)
    catch_up(oracle := world.oracle())
    assert [each.name for each in private_of(world, oracle, first).base_case.scenarios] == ["no history"]

    world.log(first, {0: -500, 1: -500, 2: 900, 3: -100})
    for days in range(1, 5):
        world.log(first - 96 * days, dict.fromkeys(range(4), -50))
    stage.close(second := world.open_book(first + 96))
    world.forecast(second, {3: 0.75})
    catch_up(oracle := world.oracle())
    private = private_of(world, oracle, second)
    base, peers = private.base_case, [each.peer for each in private.base_case.customers]
    low_w = {x.name: [x.low_w[peers.index(world.peer(peer))] for peer in range(4)] for x in base.scenarios}
    # A quarter of an hour: 500 Wh is 2 kW.
    assert low_w["2027-01-15"] == [-2000, -400, 800, -400]
    assert (base.central, low_w["forecast"][3]) == ("forecast", -3000)
    # The grid file's homes draw 0.3 kvar a kW, and a meter's draw takes the market's power factor of 0.95.
    assert private.base[peers.index(world.peer(3))].reactive_kvar == pytest.approx(3 * 0.3287, abs=1e-3)
    assert private.salt != private_of(world, oracle, first).salt
    world.wind_up(oracle)


def test_a_market_with_no_table_trades_and_is_warned_once_that_export_is_unchecked(world, said):
    oracle = world.oracle()
    for _ in range(2):
        slot = world.closed_book()
        catch_up(oracle)
        assert world.market.slot(slot).volume_wh == 7000
        (record,) = oracle.state.records(slot)
        assert any("export beyond trades is unchecked" in each for each in record.warnings)
    kinds = ["no_history", "unchecked_export", "unlisted_loads"]
    assert sorted(record.fields.get("kind") for record in said("warning")) == kinds
    health = health_of(oracle.monitor)
    assert (health["healthy"], sorted(each["kind"] for each in health["warnings"])) == (True, kinds)
    assert sorted(each.kind for each in read_status(Session.open(world.path)).warnings) == kinds


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["oracle,2027-01-15 10:07"], "row 2: no slot starts at that time"),
        ([f"oracle,2027-01-15 {hour}:00" for hour in (10, 11, 12)], "60 minutes apart"),
        (["nobody,2027-01-15 10:00"], "row 2: .nobody. is not an address"),
    ],
)
def test_a_forecast_that_cannot_be_used_is_a_problem_from_the_start(world, rows, cause):
    world.forecast(0, {})
    with (world.folder / "forecast.csv").open("a") as file:
        file.writelines(f"{row},1,0\n" for row in rows)
    catch_up(oracle := world.oracle())
    assert re.search(cause, problems(oracle)["inputs"])


@pytest.mark.parametrize("setting", ["oracle__forecast_file", "limits__connections", "limits__history"])
def test_a_file_that_cannot_be_read_at_the_start_keeps_no_slot_from_being_voided(world, setting):
    overdue = world.closed_book()
    due = world.closed_book()
    (world.folder / "broken.csv").write_text("peer,start\n1,2\n")
    world.configure(**{setting: "broken.csv"})
    catch_up(oracle := world.oracle())
    assert world.state(overdue) is SlotState.VOIDED
    if setting == "limits__history":
        assert "broken.csv" in warnings(oracle)["damaged_file"]
        assert world.state(due) is SlotState.CLEARED
    else:
        assert "broken.csv" in problems(oracle)["inputs"]
        assert world.state(due) is SlotState.CLOSED


def test_nothing_is_posted_while_its_record_cannot_be_stored(world):
    oracle, slot = world.oracle(), world.closed_book()
    world.state_dir.mkdir(exist_ok=True)
    (world.state_dir / "records").touch()
    oracle.step()
    assert "cannot be written" in problems(oracle)["clear"]
    assert (world.state(slot), world.proxy.sent) == (SlotState.CLOSED, [])
    (world.state_dir / "records").unlink()
    world.wind_up(oracle)
