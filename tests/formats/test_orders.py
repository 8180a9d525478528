import random
from pathlib import Path

import pytest

from feederbook_contracts import InputError, Order, Phase, Side
from feederbook_formats import read_orders

HEADER = "id,peer,bus,phase,side,energy_kwh,price"
EXAMPLE = Path(__file__).parents[2] / "examples" / "orders.csv"


@pytest.fixture
def read(tmp_path):
    def read(*rows, header=HEADER):
        path = tmp_path / "orders.csv"
        path.write_text("\n".join([header, *rows]), encoding="utf-8")
        return read_orders(path)

    return read


def test_orders_keep_the_files_order_and_know_their_rows(read):
    book = read(
        "z,ann,34,A,Buy,1.5,0.2,TRUE,bob,a note",
        "",
        "a,bob,Mill Lane,abc,sell,0,-0.03,,,",
        header=f"{HEADER},firm,counterparty,note",
    )
    assert book.orders == (
        Order("z", "ann", 34, Phase.A, Side.BUY, 1500, 200_000, firm=True, counterparty="bob"),
        Order("a", "bob", "Mill Lane", Phase.ABC, Side.SELL, 0, -30_000),
    )
    assert book.place("a") == "orders.csv, row 4"


def test_a_header_alone_is_an_empty_book(read):
    assert read().orders == ()


def test_the_example_is_a_book_that_crosses():
    orders = read_orders(EXAMPLE).orders
    bids = [order.price_micro for order in orders if order.side is Side.BUY]
    asks = [order.price_micro for order in orders if order.side is Side.SELL]
    assert max(bids) > min(asks)


@pytest.mark.parametrize(("written", "bus"), [("34.0", 34), ("007", 7), ("34.5", "34.5"), ("R12", "R12")])
def test_a_bus_is_an_index_where_it_reads_as_one(read, written, bus):
    assert read(f"o,ann,{written},a,buy,1,1").orders[0].bus == bus


@pytest.mark.parametrize(
    ("side", "energy", "price", "energy_wh", "price_micro"),
    [
        ("buy", "1.2349", "0.1234569", 1234, 123_456),
        ("sell", "1.2349", "0.1234561", 1234, 123_457),
        ("buy", "0.0009", "-0.1234561", 0, -123_457),
        ("sell", "1e-3", "-0.1234569", 1, -123_456),
        ("sell", "2.9999999999999996", "0.30000000000000004", 3000, 300_000),
        ("buy", "0.6999999999999993", "0.09999999999999998", 700, 100_000),
        ("sell", "-5.551115123125783e-17", "5.551115123125783e-17", 0, 0),
        ("buy", "2.9999999", "0.0999999999", 2999, 99_999),
    ],
)
def test_rounding_favours_the_owner_once_float_noise_is_off(
    read, side, energy, price, energy_wh, price_micro
):
    (order,) = read(f"o,ann,1,a,{side},{energy},{price}").orders
    assert (order.energy_wh, order.price_micro) == (energy_wh, price_micro)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("o2,bob,1,d,buy,1,0.1", "phase is 'd'. Write a, b, c or abc"),
        ("o2,bob,1,a,hold,1,0.1", "side is 'hold'. Write buy or sell"),
        ("o1,bob,1,a,buy,1,0.1", "id 'o1' is a duplicate of row 2"),
        ("o2,bob,1,a,buy,-0.0001,0.1", "energy_kwh is negative"),
        ("o2,bob,1,a,buy,,0.1", "energy_kwh is missing"),
        ("o2,bob,1,a,buy,NaN,0.1", "energy_kwh is 'NaN'"),
        ("o2,bob,1,a,buy,1_0,0.1", "energy_kwh is '1_0'"),
        ("o2,bob,1,a,buy,1e999,0.1", "energy_kwh is '1e999', beyond the limit"),
        ("o2,bob,1,a,buy,1,-inf", "price is '-inf'"),
        ("o2,bob,1,a,buy,1,", "price is missing"),
        (",bob,1,a,buy,1,0.1", "id is missing"),
        ("o2,,1,a,buy,1,0.1", "peer is missing"),
        ("o2,#N/A,1,a,buy,1,0.1", "peer is #N/A"),
        ("o2,bob,,a,buy,1,0.1", "bus is missing"),
        ("o2,bob,1,a,buy,1", "the row has 6 cells and the header has 7"),
        ("o2,bob,1,a,buy,1,5,0.1", "the row has 8 cells and the header has 7"),
    ],
)
def test_a_bad_row_is_named_with_its_cause(read, row, cause):
    with pytest.raises(InputError) as error:
        read("o1,ann,1,a,sell,1,0.1", row)
    assert str(error.value).startswith(f"orders.csv, row 3: {cause}")


def test_firm_must_be_yes_or_no(read):
    with pytest.raises(InputError, match="row 2: firm is 'maybe'"):
        read("o,ann,1,a,buy,1,1,maybe", header=f"{HEADER},firm")


@pytest.mark.parametrize("name", ["frim", "is_firm", "counterpart", "Counterparty ID", "conterparty"])
def test_a_near_miss_of_an_optional_column_is_refused(read, name):
    with pytest.raises(InputError, match=f"row 1: the column '{name}' looks like"):
        read(header=f"{HEADER},{name}")


def test_a_missing_column_is_named_with_its_likely_spelling(read):
    with pytest.raises(
        InputError, match=r"row 1: the header has no column energy_kwh\. Is 'energy_wh' meant"
    ):
        read(header=HEADER.replace("kwh", "wh"))


def test_damaged_files_give_orders_or_an_input_error(tmp_path):
    chance = random.Random(2)
    text = EXAMPLE.read_text()
    seeds = [text.encode(), text.encode("utf-16"), text.replace(",", ";").replace(".", ",").encode()]
    pieces = [*(bytes([byte]) for byte in b',;\t"\n\r\0.-e9 \xff\x81'), b"sep=", b"1,234", b"9" * 5000, b""]
    path = tmp_path / "orders.csv"
    accepted, refusals = 0, []
    for _ in range(1000):
        data = bytearray(chance.choice(seeds))
        for _ in range(chance.randint(1, 3)):
            start = chance.randrange(len(data))
            data[start : start + chance.choice([0, 1, 1, 9])] = chance.choice(pieces)
        path.write_bytes(data)
        try:
            accepted += bool(read_orders(path).orders)
        except InputError as error:
            refusals.append(str(error))
    assert accepted > 20
    assert len(refusals) > 20
    assert all(message.startswith("orders.csv") for message in refusals)
