"""Text that release 802fe85 put in files, hashes, logs and metrics. No rename may change it."""

# ruff: noqa: F811

import hmac
import json
import logging
import re
import shutil
from pathlib import Path

import pytest

from feederbook_client.root import run
from feederbook_deploy.development import development_account, travel
from feederbook_formats import read_orders
from feederbook_oracle.service.health.monitor import Monitor
from feederbook_oracle.service.health.report import Task
from tests.release.stored import (  # noqa: F401
    HOME_2,
    JOURNAL,
    JOURNALS,
    MARKET,
    NEXT_SLOT,
    SETTLED_SLOT,
    chain,
    journal_rows,
    session,
    stored,
)

TASKS = {
    "node",
    "role",
    "gas",
    "pending",
    "state",
    "clear",
    "finish",
    "release",
    "rebuild",
    "stalled",
    "start",
}
NOTES = {
    "buy 1.25 --price 0.2 --slot next": "3fdca03b73129d70173e9631",
    f"sell 2 --price 0.1 --firm --counterparty {HOME_2}": "16dbf413f9ad3bd53795c27b",
    "withdraw 2": "fae831d228fd9f5d1dc81f45",
    "withdraw all": "884621c77b12c07b82bc5d46",
    "deposit 1": "01a0fbd9f26605989a9417c2",
    "orders import orders.csv": "82495f06db3f8350cde94018",
}


class Killed(BaseException):
    """Stands for a process that is killed: nothing catches it."""


def kill():
    raise Killed


def logged(capsys, status=0):
    """The log of an oracle that does all that is due."""
    assert run(["oracle", "run", "--once"]) == status, capsys.readouterr().err
    return [json.loads(line) for line in capsys.readouterr().err.splitlines()]


def events(lines):
    return {line["event"] for line in lines}


def test_a_killed_command_leaves_the_releases_note_name_and_journal_key(chain):
    Path("orders.csv").write_text("slot,side,energy_kwh,price\nnext,buy,1,0.2\n")
    chain.before_send, names = kill, {}
    for command in NOTES:
        shutil.rmtree(JOURNALS)
        with pytest.raises(Killed):
            run(command.split())
        (note,) = JOURNALS.glob("*.json")
        names[command] = note.name
        assert [key for key, _, _ in journal_rows(JOURNAL)] == [
            f"errand-{json.loads(note.read_bytes())['id']}-0"
        ]
    assert names == {command: f"unfinished-{digest}.json" for command, digest in NOTES.items()}


def test_the_same_key_gives_the_same_salt(session, capsys):
    key, purpose = bytes(development_account("oracle").key), f"feederbook record salt 1 1337 {MARKET}"
    secret = hmac.digest(key, purpose.encode(), "sha256")

    def salt_of(slot):
        (path,) = Path("oracle", "private", str(slot)).iterdir()
        return json.loads(path.read_bytes())["salt"]

    assert salt_of(SETTLED_SLOT) == "defd2c1cd69db85ebb03a57b350e7b424fab9de9c96cd7c03383a160085dcf68"
    travel(session.node, session.market.parameters.closes_at(NEXT_SLOT))
    logged(capsys)
    for slot in (SETTLED_SLOT, NEXT_SLOT):
        assert salt_of(slot) == hmac.digest(secret, slot.to_bytes(4), "sha256").hex()


def test_the_oracle_logs_a_slots_events_by_their_names(session, capsys):
    times = session.market.parameters
    travel(session.node, times.closes_at(NEXT_SLOT))
    lines = logged(capsys)
    assert events(lines) >= {"decided", "mined", "cleared", "settled", "stopped"}
    (cleared,) = (line for line in lines if line["event"] == "cleared")
    assert cleared.keys() >= {"time", "level", "message", "market", "slot", "record"}
    assert [cleared[name] for name in ("orders", "trades", "matched_wh", "accepted_wh")] == [1, 0, 0, 0]

    travel(session.node, times.meter_deadline(NEXT_SLOT + 1))
    shutil.rmtree(Path("oracle", "records"))
    # Another forecast for the first slot gives another record than the one that was posted.
    forecast = Path("forecasts", "ada.csv")
    forecast.write_text(forecast.read_text().replace(",2\n", ",2.5\n"))
    assert events(logged(capsys)) >= {"voided", "rebuilt", "lost"}

    assert run(["oracle", "run", "--once", "--wallet", "home-1"]) == 2
    assert json.loads(capsys.readouterr().err)["event"] == "fatal"


def test_the_oracle_logs_what_it_recovers_and_its_problems_by_their_names(session, chain, capsys):
    travel(session.node, session.market.parameters.closes_at(NEXT_SLOT))
    chain.before_send = kill
    with pytest.raises(Killed):
        run(["oracle", "run", "--once"])
    chain.before_send = None
    assert "recovered" in events(logged(capsys))

    travel(session.node, session.market.parameters.closes_at(NEXT_SLOT + 1))
    Path("oracle", "private", str(NEXT_SLOT + 1)).write_text("a file in the way of a folder")
    assert [line["task"] for line in logged(capsys, 1) if line["event"] == "problem"] == ["clear"]


@pytest.mark.parametrize(
    "event",
    ["started", "over", "reorg", "nudged", "overtaken", "replacing", "abandoned", "emptied", "released"],
)
def test_an_event_that_takes_long_to_bring_about_is_still_named_in_the_source(event):
    sources = (Path(__file__).parents[2] / "oracle").rglob("*.py")
    assert any(
        re.search(rf'\(\s*([\w.]+,\s*)?"{event}",\s*(f?"|message|str\()', each.read_text())
        for each in sources
    )


def test_a_problems_task_has_the_same_values():
    assert {task.value for task in Task} >= TASKS


def test_the_metrics_have_the_same_names_and_labels():
    text = Monitor(MARKET, 1, 120, in_fleet=True).metrics().decode()
    series = {line.rpartition(" ")[0] for line in text.splitlines() if not line.startswith("#")}
    market = f'market="{MARKET}"'
    plain = [
        "healthy",
        "unfinished_slots",
        "block",
        "block_time_seconds",
        "step_time_seconds",
        "gas_money_wei",
    ]
    plain += ["gas_used_total", "decide_seconds_count", "decide_seconds_sum"]
    counted = ["cleared", "settled", "voided", "released", "overtaken", "reorg", "nudged", "rebuilt", "lost"]
    expected = [
        *(f"{name}{{{market}}}" for name in plain),
        *(f'events_total{{event="{event}",{market}}}' for event in counted),
        *(f'{name}{{{market},task="{task}"}}' for name in ("problems", "failures_total") for task in TASKS),
        f'decide_seconds_bucket{{le="+Inf",{market}}}',
    ]
    assert {f"feederbook_oracle_{each}" for each in expected} - series == set()


def test_a_warning_about_a_file_reaches_a_handler_on_the_feederbook_formats_logger(tmp_path, monkeypatch):
    path, heard, handler = tmp_path / "orders.csv", [], logging.Handler()
    path.write_bytes("id,peer,bus,phase,side,energy_kwh,price\n1,Müller,2,a,buy,1,0.2\n".encode("cp1252"))
    handler.emit = heard.append
    monkeypatch.setattr(logging.getLogger("feederbook_formats"), "handlers", [handler])
    assert read_orders(path).orders[0].peer == "Müller"
    assert ["Windows-1252" in record.getMessage() for record in heard] == [True]
