import json
from pathlib import Path

import pytest

from feederbook_client.root import run
from feederbook_contracts.chain import Balance, SlotState, connect
from feederbook_deploy.development import development_account
from feederbook_runtime.keystore import Keystores
from testkit.chains import ROOT, START, UNIT, anvil
from testkit.oracle_world import World, stage_on, write_grid
from testkit.proxy import FaultyProxy

EXAMPLE = ROOT / "examples/community.toml"


def only_at(hour, kw):
    return [kw * (each == hour) for each in range(24)]


THREE = f"""version = 1
timezone = "UTC"
tariff = {{ retail = {{ price = 0.30 }}, feed_in = {{ price = 0.10 }} }}
[[homes]]
name = "home-1"
pv = {only_at(12, 4)}
[[homes]]
name = "home-2"
load = {only_at(12, 3)}
[[homes]]
name = "home-3"
load = {only_at(18, 1)}
battery = {{ capacity_kwh = 1, power_kw = 1, efficiency = 1 }}
"""


@pytest.fixture
def feederbook(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FEEDERBOOK_CONFIG", raising=False)

    def call(*args, status=0):
        code = run([str(arg) for arg in args])
        out, err = capsys.readouterr()
        assert code == status, err
        return err if status else json.loads(out) if "--json" in args else out

    return call


@pytest.mark.slow
def test_a_plan_goes_through_import_clearing_and_settlement(feederbook, tmp_path):
    Path("three.toml").write_text(THREE)
    report = feederbook("community", "three.toml", "--day", "2027-01-16", "--orders", "plan.csv", "--json")
    # The 4 kWh of noon go to home-2 and to the battery of home-3, at 0.20.
    market_nano = [-800_000_000, 600_000_000, 200_000_000]
    assert [round(member["market"] * UNIT) for member in report["members"]] == market_nano

    with anvil() as url, FaultyProxy(url) as proxy:
        source = write_grid(tmp_path / "grid.json")
        stage = stage_on(connect(url), source, homes=3)
        world = World(stage, proxy, tmp_path, source)
        for name in ("home-1", "home-2", "home-3"):
            Keystores("wallets").create(name, "correct horse", development_account(name).key, quick=True)
            assert feederbook("orders", "import", "plan.csv", "--wallet", name, "--json")["placed"] == 4
        oracle, noon = world.oracle(trades_per_chunk=10), (START + 28 * 3600) // 900
        fees_nano = [0, 0, 0]
        for slot in range(noon, noon + 4):
            stage.close(slot)
            oracle.step()
            assert world.state(slot) is SlotState.CLEARED
        for slot in range(noon, noon + 4):
            step = slot - noon + 48
            metered = [round(-250 * member["net_import_kw"][step]) for member in report["members"]]
            stage.read_meters(slot, dict(enumerate(metered)))
            stage.settle(slot)
            for peer in range(3):
                [line] = stage.market.statement(stage.market.slot(slot), peer + 1)
                fees_nano[peer] += line.fee_nano
        assert [stage.balance(peer) for peer in range(3)] == [
            Balance(100 * UNIT - paid - fee, 0) for paid, fee in zip(market_nano, fees_nano, strict=True)
        ]
        assert stage.market.operator_balance().free_nano == sum(fees_nano)


@pytest.mark.parametrize(("day", "hours"), [("2027-03-28", 23), ("2027-10-31", 25)])
def test_days_on_which_the_clocks_change_have_all_their_hours(feederbook, day, hours):
    Path("three.toml").write_text(THREE.replace("UTC", "Europe/Madrid").replace(str(only_at(12, 3)), "1"))
    report = feederbook("community", "three.toml", "--day", day, "--json")
    assert len(set(report["starts"])) == 4 * hours
    assert report["members"][1]["alone"] == pytest.approx(0.3 * hours)


@pytest.mark.parametrize(
    ("more", "options", "words"),
    [
        (
            "[[homes.vehicles]]\ncapacity_kwh = 9\ncharge_kw = 3\n"
            'trips = [{ leaves = "08:00", returns = "09:00", energy_kwh = 12 }]',
            (),
            ("home-3", "08:00"),
        ),
        (f"pv = {[0] * 22}", (), ("home-3", "22:00")),
        ("", ("--price-losses",), ("Pricing losses needs a grid",)),
        ("", ("--method", "admm"), ("admm needs a grid",)),
        ("", ("--method", "admm", "--price-losses"), ("only with the method lp",)),
    ],
)
def test_bad_input_is_named_and_makes_no_orders(feederbook, more, options, words):
    Path("three.toml").write_text(THREE + more)
    error = feederbook("community", "three.toml", "--orders", "plan.csv", *options, status=2)
    assert [word for word in words if word not in error] == []
    assert not Path("plan.csv").exists()


def test_the_example_runs_by_every_method(feederbook):
    options = "community", EXAMPLE, "--day", "2027-01-15", "--slot-minutes", 60
    lp, central, admm = (
        feederbook(*options, "--method", method, "--json") for method in ("lp", "branch-flow", "admm")
    )
    for report in lp, central, admm:
        assert report["flow"]["holds"]
        assert all(member["bill"] < member["alone"] for member in report["members"])
    assert admm["objective"] == pytest.approx(central["objective"], rel=1e-3)
    assert central["flow"]["loss_kwh"] < lp["flow"]["loss_kwh"]
    text = feederbook(*options, "--price-losses")
    assert f"{lp['flow']['loss_kwh']:.3f}" in next(line for line in text.splitlines() if "before  " in line)


def test_what_members_buy_adds_up_to_what_they_sell(feederbook):
    # Three homes share 1 kWh, and a third of it is no whole number of Wh.
    buyers = "".join(f'[[homes]]\nname = "b{number}"\nload = {only_at(12, 1)}\n' for number in range(3))
    Path("four.toml").write_text(THREE.split("pv =")[0] + f"pv = {only_at(12, 1)}\n" + buyers)
    seller, *others = feederbook("community", "four.toml", "--day", "2027-01-16", "--json")["members"]
    assert (seller["sold_kwh"], [each["bought_kwh"] for each in others]) == (1, [0.334, 0.333, 0.333])
    assert [each["bill"] for each in others] == pytest.approx([others[0]["bill"]] * 3, abs=2e-9)


def test_a_methods_figures_are_printed_in_words_and_with_units(feederbook):
    options = "--day", "2027-01-15", "--slot-minutes", 120, "--method", "branch-flow"
    text = " ".join(feederbook("community", EXAMPLE, *options).split())
    assert "at most 0.0000 EUR Unphysical losses before repair 0.000 kVA Programs solved 1" in text
