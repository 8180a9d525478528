import json
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from feederbook_client.order_file import read_own_orders
from feederbook_client.root import run
from feederbook_contracts import InputError
from feederbook_runtime.arguments import parse_slots
from feederbook_runtime.config.settings import DeploymentSettings

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"


@pytest.fixture
def plan(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("home.toml", "tariff.toml"):
        Path(name).write_text((EXAMPLES / name).read_text())

    def plan(line, status=0):
        code = run(["plan", "home.toml", *line.split()])
        out, err = capsys.readouterr()
        assert code == status, err
        return err if status else json.loads(out) if "--json" in line else " ".join(out.split())

    return plan


def test_the_table_has_the_bill_beside_the_bill_with_no_planning(plan):
    Path("home.toml").write_text(
        'version = 1\ntimezone = "Europe/Madrid"\ntariff = "tariff.toml"\nload = 1\n'
        "battery = { capacity_kwh = 4, power_kw = 2, efficiency = 1 }"
    )
    # 8 hours at 0.12, 12 at 0.22 and 4 at 0.34; the battery moves the last four to the night.
    text = plan("--day 2027-01-15")
    assert "17:00 21:00 0.340 0.060 1.00 -1.00 0.0 - 21:00" in text
    assert "Slots of 15 minutes with the same prices and powers share a row." in text
    assert "This plan 24.00 0.00 4.08 No planning 24.00 0.00 4.96 Planning saves 0.88 EUR." in text


@pytest.mark.parametrize(("day", "hours"), [("2027-03-28", 23), ("2027-01-15", 24), ("2027-10-31", 25)])
def test_the_wallet_reads_the_orders_back_into_the_plans_slots(plan, day, hours):
    slots = plan(f"--day {day} --orders orders.csv --json")["homes"][0]["slots"]
    assert len(slots) == 4 * hours
    parameters, zone = DeploymentSettings().on_chain, ZoneInfo("America/New_York")

    def read(slot_seconds):
        return read_own_orders(
            "orders.csv", lambda text: parse_slots(text, parameters, 0, zone), str, ("any",), slot_seconds
        )

    with pytest.raises(InputError, match="15"):
        read(1800)
    file = read(900)
    for slot in slots:
        number = datetime.fromisoformat(slot["start"]).timestamp() // 900
        net_wh = sum(o.energy_wh * (1 if o.side == "buy" else -1) for o in file.requests if o.slot == number)
        assert net_wh == pytest.approx(250 * slot["net_import_kw"], abs=parameters.min_order_wh)


def test_a_trip_that_is_too_long_writes_no_orders(plan):
    home = Path("home.toml")
    home.write_text(home.read_text().replace("energy_kwh = 12", "energy_kwh = 45"))
    assert "home, car: the trip at 2027-01-15 07:30 needs 45" in plan("--day 2027-01-15 --orders o.csv", 2)
    assert not Path("o.csv").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--day soon", "'soon' is not a day"),
        ("--day 2027-01", "not one whole day"),
        ("--day 2027-03-28 --slot-minutes 120", "has 23 hours"),
        ("--home bo", "no home named bo"),
        ("--orders home.toml", "would replace home.toml"),
        ("--orders grid.json", "would replace grid.json"),
    ],
)
def test_a_bad_flag_is_explained(plan, line, message):
    assert message in plan(line, 2)
