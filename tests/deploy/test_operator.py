import tomllib
from pathlib import Path

from feederbook_contracts import Phase
from feederbook_contracts.chain import Caps, Connection, Prices
from feederbook_deploy.development import development_account
from feederbook_runtime.config.settings import load_config
from feederbook_runtime.config.writing import update_config
from testkit.chains import UNIT, trade
from testkit.feeders import built_in_net

HEADER = "address,bus,phase,capacity_kw,firm_export_kw,name"


def address(number):
    return f"0x{number:040}"


def write_peers(*rows):
    Path("peers.csv").write_text("\n".join([HEADER, *rows]))


def test_a_file_of_peers_is_batched_and_can_be_repeated(desk):
    market = desk.stage(0).market
    rows = [f"{address(i)},{i},B,9.2,,flat {i}" for i in range(2, 31)]
    write_peers(f"{address(1)},{built_in_net('ieee_european_lv_asymmetric').bus.name[0]},abc,20,1.5,", *rows)
    assert desk.json("operator", "admit", "peers.csv", "--dry-run")["transactions"] == []
    assert (market.peers(), load_config().names) == ([], {})
    assert len(desk.json("operator", "admit", "peers.csv")["transactions"]) == 1
    assert market.peer(address(1)).connection == Connection(0, Phase.ABC, 20_000, 1500)
    assert desk.json("operator", "admit", "peers.csv")["transactions"] == []

    write_peers(f"{address(2)},2,b,11,,flat two", rows[1])
    assert "0 admitted, 1 changed, 1 unchanged" in desk("operator", "admit", "peers.csv").out
    listed = desk.json("operator", "peers")["peers"]
    assert (len(listed), listed[1]["name"], listed[1]["capacity_kw"]) == (30, "flat two", 11)
    assert "flat 2" not in load_config().names


def test_one_bad_row_stops_all_and_each_is_named(desk):
    market = desk.stage(1).market
    write_peers(
        f"{address(1)},34,a,9,,good",
        f"{address(2)},912,a,9,,",
        f"{address(1)},35,a,9,,",
        f"{address(3)},35,a,9,,home-1",
        f"{market.address},35,a,9,,",
        "0x12,35,a,9,,",
    )
    said = desk.refusal("operator", "admit", "peers.csv").splitlines()
    causes = ["bus 912 is not in", "twice", "stands for", "the market's address", "not an address"]
    for row, (line, cause) in enumerate(zip(said, causes, strict=True), 3):
        assert line.startswith(f"peers.csv, row {row}: ")
        assert cause in line
    write_peers(f"{address(1)},34,a,9,10,")
    assert "row 2: the firm export is 10 kW" in desk.refusal("operator", "admit", "peers.csv")
    assert "--capacity-kw" in desk.refusal("operator", "admit", address(1))


def test_peers_are_not_admitted_by_another_grid_s_buses(desk):
    desk.stage(0)
    update_config(desk.path, {"grid.source": "simple_four_bus_system"})
    write_peers(f"{address(1)},2,abc,9,,")
    assert "not the grid that the market was deployed on" in desk.refusal("operator", "admit", "peers.csv")


def test_suspending_and_roles(desk):
    stage = desk.stage(1)
    market, meter = stage.market, development_account("meter").address
    for command, suspended in (("suspend", True), ("resume", False)):
        desk("operator", command, "home-1")
        assert market.peers()[0].suspended is suspended
    said = desk.refusal("operator", "suspend", "home-1", "--wallet", "meter", status=1)
    assert "Only the operator" in said

    desk("operator", "rotate", "--oracle", address(7))
    assert (market.roles().oracle, market.roles().meter) == (address(7), meter)
    assert load_config().oracle.wallet == address(7)

    desk("operator", "hand-over", "meter")
    assert market.roles().operator == stage.operator.address
    desk("operator", "hand-over", "--cancel")
    assert "not offered" in desk.refusal("operator", "accept", "--wallet", "meter", status=1)
    desk("operator", "hand-over", "meter")
    desk("operator", "accept")
    assert market.roles().operator == meter
    desk("operator", "suspend", "home-1")


def test_prices_and_caps_change_only_as_given(desk):
    market = desk.stage(0).market
    first = market.open_slots().start
    assert "above its cap" in desk.refusal("operator", "set-prices", "--shortfall", "0.6")
    assert "at most 8.388608" in desk.refusal("operator", "set-caps", "--fee", "8.388609")
    desk("operator", "set-caps", "--shortfall", "0.7")
    desk("operator", "set-prices", "--shortfall", "0.6", "--from", str(first + 4))
    assert market.slot(first + 3).prices == Prices()
    assert market.slot(first + 4).prices == Prices(shortfall_micro=600_000)
    assert market.slot(first).caps == Caps(shortfall_micro=700_000)


def test_the_account_is_funded_and_drawn(desk):
    market = desk.stage(0).market
    assert "mint 5.00" in desk.refusal("operator", "fund", "5", status=1)
    assert "steps of 0.000001" in desk.refusal("operator", "mint", "0.0000001")
    desk("operator", "mint", "5")
    desk("operator", "fund", "2")
    assert desk.json("operator", "fund", "2")["free"] == 4
    assert desk.json("operator", "draw", "1.5", "--to", address(9))["free_nano"] == 2.5 * UNIT
    assert market.token.balance_nano(address(9)) == 1.5 * UNIT
    assert desk.json("operator", "draw", "all")["amount"] == 2.5


def test_overdue_slots_are_voided_or_settled_by_any_wallet(desk):
    stage = desk.stage(2)
    slot = stage.next_slot()
    bid, ask = stage.place(0, slot, "buy", 1000, 200_000), stage.place(1, slot, "sell", 1000, 100_000)
    stage.place(0, slot + 1, "buy", 1000, 200_000)
    stage.clear(slot, [trade(bid, ask, 1000, 150_000)])
    assert desk.json("operator", "finish")["transactions"] == []
    stage.travel(stage.market.parameters.meter_deadline(slot))
    assert [each["waits_for"] for each in desk.json("operator", "show")["unfinished"]] == [
        "payout",
        "voiding",
    ]
    done = desk.json("operator", "finish", "--wallet", "oracle")
    assert (done["settled"], done["voided"], len(done["transactions"])) == ([slot], [slot + 1], 1)
    assert stage.balance(0).locked_nano == 0


def test_a_household_s_file_holds_nothing_private(desk, desk_url):
    desk.stage(1)
    update_config(desk.path, {"chain.rpc_url": f"{desk_url}/?key=hush"})
    assert "hush" not in desk.refusal("operator", "household-config")
    text = desk("operator", "household-config", "--rpc-url", desk_url).out
    assert set(tomllib.loads(text)) == {"version", "name", "currency", "timezone", "chain", "market"}
    assert "hush" not in text
    assert "home-1" in desk.json("operator", "household-config", "--rpc-url", desk_url, "--names")["names"]


def test_a_household_s_file_says_where_records_are_or_the_operator_is_told(desk):
    desk.stage(0)
    assert "cannot run `why`" in desk("operator", "household-config").err
    printed = desk("operator", "household-config", "--records-url", "https://example.org/v1/records")
    assert tomllib.loads(printed.out)["records_url"] == "https://example.org/v1/records"
    assert "cannot run" not in printed.err
    assert "records_url" in desk.refusal("operator", "household-config", "--records-url", "records")


def test_peers_are_read_in_a_stated_code_page_and_listed_with_exact_money(desk):
    desk.stage(1)
    text = f"address,bus,phase,capacity_kw,name\n{address(9)},34,a,9,Łódź\n"
    Path("peers.csv").write_bytes(text.encode("cp1250"))
    desk("operator", "admit", "peers.csv", "--encoding", "cp1250")
    first, second = desk.json("operator", "peers")["peers"]
    assert (first["free"], first["free_nano"], second["name"]) == (100, 100 * UNIT, "Łódź")
