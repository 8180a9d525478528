from datetime import UTC, datetime
from pathlib import Path

import pytest

from feederbook_contracts.chain import SlotState
from feederbook_contracts.chain.packing import pack_reading
from feederbook_contracts.chain.sending.durable import DurableSender
from feederbook_formats.meter_log import MeterLog
from testkit.chains import trade

SUBMIT = ("meter", "submit", "readings.csv")


@pytest.fixture
def day(desk):
    """In each of three slots, now delivered, home-1 bought 1 kWh from home-2. home-3 did not trade."""
    stage = desk.stage(3)
    slots = range(stage.next_slot(), stage.next_slot() + 3)
    for slot in slots:
        bid, ask = stage.place(0, slot, "buy", 1000, 200_000), stage.place(1, slot, "sell", 1000, 100_000)
        stage.clear(slot, [trade(bid, ask, 1000, 150_000)])
    stage.travel(stage.market.parameters.ends_at(slots[-1]))
    return stage, slots


def start(slot):
    return f"{datetime.fromtimestamp(slot * 900, UTC):%Y-%m-%d %H:%M}"


def write(*rows):
    lines = [f"{peer},{start(slot)},{energies}" for peer, slot, energies in rows]
    Path("readings.csv").write_text("\n".join(["peer,start,import_kwh,export_kwh", *lines]))


def full(slots):
    return [row for slot in slots for row in [("home-1", slot, "1.777,0"), ("home-2", slot, "0.1,0.7")]]


def test_several_slots_settle_in_one_transaction_that_reveals_only_gaps(desk, day):
    stage, slots = day
    write(*full(slots), (stage.peers[2].address.lower(), slots[0], "0.333,0"))
    assert desk.json(*SUBMIT, "--dry-run")["submitted"] == 6
    assert not Path("readings").exists()
    done = desk.json(*SUBMIT)
    assert (done["submitted"], done["settled"]) == (6, list(slots))
    gaps = {line.peer_id: line.gap_wh for line in stage.market.statement(stage.market.slot(slots[0]))}
    assert gaps == {1: 0, 2: 400}

    (transaction,) = done["transactions"]
    sent = desk.node.request("eth_getTransactionByHash", transaction)["input"]
    on_chain = [
        f"{pack_reading(*each):064x}" in sent for each in [(1, -1000), (2, 600), (1, -1777), (3, -333)]
    ]
    assert on_chain == [True, True, False, False]
    whole = dict(zip((peer.address for peer in stage.peers), (-1777, 600, -333), strict=True))
    assert MeterLog(Path("readings")).readings(slots[0]) == whole

    assert desk.json(*SUBMIT) == done | {"submitted": 0, "transactions": []}
    write(("home-2", slots[0], "0,1"))
    assert "differs from the one submitted before" in desk(*SUBMIT).err


def test_a_slot_that_ended_while_the_chain_was_idle_is_settled(desk):
    stage = desk.stage(2)
    slot = stage.next_slot()
    bid, ask = stage.place(0, slot, "buy", 1000, 200_000), stage.place(1, slot, "sell", 1000, 100_000)
    stage.clear(slot, [trade(bid, ask, 1000, 150_000)])
    desk.node.request("evm_increaseTime", 3600)
    write(*full([slot]))
    assert desk.json(*SUBMIT)["settled"] == [slot]


def test_a_missing_reading_is_reported_and_never_zero(desk, day):
    stage, slots = day
    write(("home-1", slots[0], "1,0"), ("home-2", slots[0], "0,"), *full(slots[2:]))
    done = desk.json(*SUBMIT, status=1)
    missing = [(each["slot"], each["name"]) for each in done["missing"]]
    assert sorted(missing) == [(slots[0], "home-2"), (slots[1], "home-1"), (slots[1], "home-2")]
    assert (done["submitted"], done["settled"]) == (3, [slots[2]])
    assert [stage.market.slot(slot).readings_due for slot in slots] == [1, 2, 0]
    said = desk.refusal(*SUBMIT, status=1)
    assert said.startswith(start(slots[0]))
    assert "missing for home-2. Submit it before" in said

    write(("home-2", slots[0], "0,1"))
    assert "readings are due for 1 slot" in desk(*SUBMIT).err
    assert [line.gap_wh for line in stage.market.statement(stage.market.slot(slots[0]))] == [0, 0]


def test_a_doubtful_file_is_refused_whole(desk, day):
    _, slots = day
    faults = {
        ("home-1", slots[0], "1.5,0"): "another reading for this slot in row 2",
        ("home-9", slots[0], "1,0"): "'home-9' is not an admitted peer",
        ("home-3", slots[0] + 1 / 3, "1,0"): "start lies inside the slot",
        ("home-3", slots[2] + 1, "1,0"): "has not ended",
        ("home-3", slots[0], "750,0"): "3000 kW on a connection of 40 kW",
        ("home-3", slots[0], "-1,0"): "negative",
    }
    for row, cause in faults.items():
        write(*full(slots), row)
        said = desk.refusal(*SUBMIT)
        assert said.startswith("readings.csv, row 8: ")
        assert cause in said
    write(*full([slots[0] - 2, slots[0], slots[2]]))
    assert "30 minutes apart" in desk.refusal(*SUBMIT)
    assert not Path("readings").exists()

    write(*full(slots), *full(slots[:1]), ("home-9", slots[0], "1,0"), ("home-1", slots[2] + 1, ","))
    assert "row 8 repeats row 2" in desk(*SUBMIT, "--skip-unknown").err


def test_readings_past_the_deadline_are_reported_each_time(desk, day):
    stage, slots = day
    stage.travel(stage.market.parameters.meter_deadline(slots[0]))
    write(*full(slots))
    assert "the deadline for readings passed" in desk(*SUBMIT, status=1).err
    again = desk.json(*SUBMIT, status=1)
    assert ([each["slot"] for each in again["late"]], again["settled"]) == ([slots[0]] * 2, list(slots))
    assert not any(line.metered for line in stage.market.statement(stage.market.slot(slots[0])))


def test_another_sender_finishing_a_slot_meanwhile_does_no_harm(desk, day, monkeypatch):
    stage, slots = day
    stage.read_meters(slots[0])
    send = DurableSender.send

    def overtaken(sender, call):
        stage.settle(slots[0])
        return send(sender, call)

    monkeypatch.setattr(DurableSender, "send", overtaken)
    write(*full(slots))
    desk(*SUBMIT)
    assert {stage.market.slot(slot).state for slot in slots} == {SlotState.SETTLED}
