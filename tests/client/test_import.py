from pathlib import Path

import pytest

from feederbook_runtime.config.writing import update_config
from testkit.chains import ROOT, START

NEXT = START // 900 + 1
HEADER = "slot,side,energy_kwh,price\n"


def imported(feederbook, text, *options):
    Path("orders.csv").write_text(text)
    return feederbook.json("orders", "import", "orders.csv", *options)


def test_local_and_iso_times_name_the_same_slot_and_other_peers_are_counted(feederbook):
    report = imported(
        feederbook,
        "Peer;Start;Side;Energy (kWh);Price;Firm;Counterparty\n"
        "home-1;15.01.2027 12:00;buy;1,5;0,2;yes;\n"
        "home-2;whenever;buy;1;1;;\n"
        "home-1;12:15;buy;0;1;;\n"
        f"{feederbook.stage.peers[0].address.lower()};2027-01-15T11:00:00Z;Sell;0,25;-0,1;;home-2\n",
    )
    assert report["left_out"] == {"already_placed": 0, "closed": 0, "other_peers": 1, "no_energy": 1}
    orders = feederbook.stage.market.book(NEXT + 11).orders
    assert [(o.side, o.energy_wh, o.price_micro, o.firm, o.counterparty) for o in orders] == [
        ("buy", 1500, 200_000, True, None),
        ("sell", 250, -100_000, False, feederbook.stage.peers[1].address),
    ]


def test_the_file_that_clear_reads_needs_a_slot(feederbook):
    text = (ROOT / "examples/orders.csv").read_text()
    Path("orders.csv").write_text(text)
    assert "with --slot next" in feederbook("orders", "import", "orders.csv", status=2)
    error = feederbook("orders", "import", "orders.csv", "--slot", "next", status=2)
    assert "no row has the peer home-1" in error
    report = imported(feederbook, text.replace("home-906", "home-1"), "--slot", "next")
    assert ([order["energy_kwh"] for order in report["orders"]], report["left_out"]["other_peers"]) == (
        [2.4],
        11,
    )


@pytest.mark.parametrize(
    ("row", "status", "sentence"),
    [
        ("next,buy,9.5,0.1", 1, "row 3: Your orders to buy in the slot 2027-01-15 09:15-09:30 would come"),
        ("2027-03-28 02:30,buy,1,0.1", 2, "row 3: There is no 02:30"),
        ("08:00,buy,1,0.1", 1, "add --skip-closed"),
        ("10:00,buy,-1,0.1", 2, "row 3: energy_kwh is negative"),
        ("10:00,buy,0.0004,0.1", 2, "row 3: The smallest order"),
        ("10:00,buy,1,100", 1, "These 2 orders lock 100.20 EURe and you have 100.00 free"),
        ("next,sell,0.1,1\n" * 16, 1, "row 18: You may have 16 open orders"),
    ],
)
def test_one_bad_row_stops_them_all(feederbook, row, status, sentence):
    Path("orders.csv").write_text(f"{HEADER}next,buy,1,0.1\n{row}\n")
    assert sentence in feederbook("orders", "import", "orders.csv", status=status)
    assert feederbook.proxy.sent == []


def test_a_plan_for_slots_of_another_length_is_refused(feederbook):
    Path("orders.csv").write_text(f"slot_minutes,{HEADER}15,next,buy,1,0.1\n60,10:00,buy,1,0.1\n")
    sentence = "row 3: this order is for a slot of 60 minutes, and the market's last 15"
    assert sentence in feederbook("orders", "import", "orders.csv", status=2)
    assert feederbook.proxy.sent == []


def test_an_import_waits_for_a_transaction_that_its_journal_does_not_know(feederbook):
    def one_pending(method, params, answer):
        if method == "eth_getTransactionCount" and params[1] == "pending":
            return {"result": hex(int(answer["result"], 16) + 1)}
        return None

    feederbook.proxy.after = one_pending
    Path("orders.csv").write_text(f"{HEADER}next,buy,1,0.1\n")
    assert "waiting to be mined" in feederbook("orders", "import", "orders.csv", status=1)
    assert feederbook.proxy.sent == []


def test_a_second_import_places_only_what_is_new(feederbook):
    row = "10:00,buy,1,0.1\n"
    assert imported(feederbook, HEADER + 2 * row)["placed"] == 2
    assert imported(feederbook, HEADER + 2 * row)["placed"] == 0
    assert imported(feederbook, HEADER + 3 * row + "08:00,buy,1,1\n", "--skip-closed")["placed"] == 1
    assert imported(feederbook, HEADER + row, "--again")["placed"] == 1
    assert len(feederbook.stage.market.book(NEXT + 3).orders) == 4


def test_a_stated_code_page_finds_the_peer_s_own_rows(feederbook):
    update_config(Path("market.toml"), {"names.Łódź": feederbook.stage.peers[0].address})
    Path("orders.csv").write_bytes(f"peer,{HEADER}Łódź,next,buy,1,0.2\n".encode("cp1250"))
    assert feederbook.json("orders", "import", "orders.csv", "--encoding", "cp1250")["placed"] == 1
