"""`headroom` and `clear --why`, from files and on a live market."""

import json
import math

import pytest

from feederbook_client.root import run
from feederbook_contracts.chain import connect
from feederbook_oracle.grid import Load, Model
from testkit.chains import anvil
from testkit.oracle_world import World, catch_up, load_grid, stage_on, write_grid
from testkit.proxy import FaultyProxy


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    return write_grid(tmp_path_factory.mktemp("grid") / "grid.json")


@pytest.fixture(autouse=True)
def feederbook(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FEEDERBOOK_CONFIG", raising=False)
    for module in ("studies.headroom.case", "studies.clear.command"):
        monkeypatch.setattr(f"feederbook_{module}.load_grid", load_grid)
    monkeypatch.setattr("feederbook_oracle.service.configured.load_grid", load_grid)
    rows = "s,sam,7,a,sell,20,0.1\nb,bea,1,abc,buy,20,0.2\n"
    (tmp_path / "orders.csv").write_text(f"id,peer,bus,phase,side,energy_kwh,price\n{rows}")

    def command(line, status=0):
        code = run(line.split())
        out, err = capsys.readouterr()
        assert code == status, err
        return err if status else json.loads(out) if "--json" in line else " ".join(out.split())

    return command


def by_place(document):
    return {(each["bus"], each["phase"]): each for each in document["connections"]}


def test_a_seller_who_was_cut_has_no_headroom_left_and_hears_the_same_limit(feederbook, grid):
    files = f"--grid {grid} --orders orders.csv"
    why = feederbook(f"clear {files} --why s --json")
    found = feederbook(f"headroom {files} --json")
    assert set(by_place(found)) == {(7, "a"), (1, "abc")} | {(x.bus, x.phase) for x in load_grid(grid).loads}
    seller, (reason,) = by_place(found)[7, "a"], why["reasons"]
    assert seller["peers"] == ["sam"]
    assert seller["export"]["energy_kwh"] < 0.02 < found["traded_kwh"] == reason["fitted_kwh"] < 20
    assert seller["export"]["limited_by"]["limit"] == reason["limit"]["limit"]
    assert f"{why['filled_kwh']:.3f} kWh fitted" in feederbook(f"clear {files} --why s")
    assert "no order 'x' in orders.csv" in feederbook(f"clear {files} --why x", 2)


def test_the_table_says_whether_its_figures_hold_together(feederbook, grid):
    assert "if no other connection adds anything" in feederbook(f"headroom --grid {grid}")
    assert "hold together" in feederbook(f"headroom --grid {grid} --simultaneous")
    assert (
        "dc model sees no voltage" in feederbook(f"headroom --grid {grid} --model dc --json")["warnings"][-1]
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Name a grid with --grid"),
        ("--orders orders.csv", "--orders needs --grid"),
        ("--grid g --slot next", "Give one kind"),
        ("--config market.toml --v-max 1.05", "those of its file"),
    ],
)
def test_flags_that_cannot_go_together(feederbook, flags, message):
    assert message in feederbook(f"headroom {flags}", 2)


def test_a_live_slot_stands_on_its_base_case_its_trades_and_the_capacities(feederbook, grid, tmp_path):
    with anvil() as url, FaultyProxy(url) as proxy:
        world = World(stage_on(connect(url), grid), proxy, tmp_path, grid)
        world.configure(grid__v_max_pu=1.06)
        slot = world.open_book()
        world.forecast(slot, {3: 1})
        assert "not cleared yet" in feederbook(f"headroom --slot {slot} --json")["warnings"][0]
        assert "for one slot" in feederbook("headroom --slot tomorrow", 2)
        world.stage.close(slot)
        catch_up(world.oracle())
        world.forecast(slot, {3: 3})
        found = feederbook(f"headroom --slot {slot} --json")
        entries = world.market.book(slot).entries
        assert f"sold {entries[2].filled_wh / 1000:.3f} kWh" in feederbook(f"why {entries[2].id}")

    assert len(found["connections"]) == 4
    buyer, seller = (by_place(found)[each.order.bus, each.order.phase] for each in entries[::3])
    assert buyer["import"] == {"power_kw": 28, "energy_kwh": 7, "limited_by": {"limit": "capacity"}}
    assert seller["export"]["limited_by"]["limit"] == "v_max"
    feeder, at = load_grid(grid), (seller["bus"], seller["phase"])
    signs = {"buy": 0.004, "sell": -0.004}
    traded = [Load(e.order.bus, e.order.phase, signs[e.order.side] * e.filled_wh) for e in entries]
    # With no readings a member draws what the grid file gives, and one of them its forecast.
    drawn_kw = {(load.bus, load.phase): load.power_kw for load in feeder.loads[:4]} | {at: 4}
    base = [Load(*place, kw, kw * math.tan(math.acos(0.95))) for place, kw in drawn_kw.items()]
    fits, more = (
        feeder.reference_flow(
            Model.THREE_PHASE, base, [*traded, Load(*at, -seller["export"]["power_kw"] - kw)]
        ).voltage_pu.max()
        for kw in (0, 0.05)
    )
    assert fits - 3e-6 <= 1.06 < more


def test_orders_are_read_in_the_encoding_that_is_named(feederbook, grid, tmp_path):
    orders = tmp_path / "orders.csv"
    orders.write_bytes(orders.read_text().replace("sam", "Łucja").encode("cp1250"))
    found = feederbook(f"headroom --grid {grid} --orders orders.csv --encoding cp1250 --json")
    assert by_place(found)[7, "a"]["peers"] == ["Łucja"]
    assert "for the file of --orders" in feederbook(f"headroom --grid {grid} --encoding cp1250", 2)
