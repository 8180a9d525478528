import random
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal

import openpyxl
import pytest

from feederbook_contracts import InputError
from feederbook_formats import read_orders
from feederbook_formats.members import read_peers
from feederbook_formats.tables import delimited, table
from feederbook_formats.times.timestamps import join_stamps, resolve_times
from tests.formats.resaved import resavings

ORDERS = [
    ["id", "peer", "bus", "phase", "side", "energy_kwh", "price"],
    ["o1", "Zoë", "906", "a", "sell", "2.4", "-0.06"],
    ["o2", "home 47", "47", "abc", "buy", "1.234", "0.24"],
]
PEERS = [["address", "bus", "phase", "capacity_kw", "name"], ["0x" + "ab" * 20, "7", "b", "9.2", "Müller"]]
SERIES = [["start", "value"], ["2027-01-15 23:45", "0.5"], ["2027-01-16 00:00", "1.234"]]
MIDNIGHT = 1_800_057_600


def orders(path):
    return [(o.id, o.peer, o.bus, o.energy_wh, o.price_micro) for o in read_orders(path).orders]


def peers(path):
    return [(peer.name, peer.bus, peer.capacity_w) for peer in read_peers(path)]


def series(path):
    rows = list(table.read_table(path, ["start", "value"], numeric=["value"]))
    times = resolve_times([row.text("start") for row in rows], UTC)
    return [(start, row.number("value")) for start, row in zip(times, rows, strict=True)]


CASES = [
    (orders, ORDERS, [("o1", "Zoë", 906, 2400, -60_000), ("o2", "home 47", 47, 1234, 240_000)]),
    (peers, PEERS, [("Müller", 7, 9200)]),
    (series, SERIES, [(MIDNIGHT - 900, Decimal("0.5")), (MIDNIGHT, Decimal("1.234"))]),
]


@pytest.mark.parametrize(("read", "rows", "expected"), CASES)
def test_every_saving_reads_like_the_clean_file(tmp_path, read, rows, expected):
    for name, data in resavings(rows):
        (tmp_path / name).write_bytes(data)
        assert read(tmp_path / name) == expected, name


@pytest.mark.parametrize(("read", "rows", "_expected"), CASES)
def test_damaged_files_give_a_result_or_an_error_that_names_the_place(tmp_path, read, rows, _expected):
    chance, files, errors = random.Random(3), list(resavings(rows)), []
    for _ in range(250):
        data = chance.choice(files)[1]
        cut = chance.randrange(len(data))
        junk = chance.choice([b"", b'"', b",", b";", b"\n", b"\0", b"\xff", b"9e999", b"-", data[:cut]])
        (tmp_path / "damaged").write_bytes(data[:cut] + junk + data[cut + chance.choice([0, 1, 5, 999]) :])
        try:
            read(tmp_path / "damaged")
        except InputError as error:
            errors.append(str(error))
    assert 0 < len(errors) < 250
    assert all(error.startswith(("damaged", "row ")) for error in errors)


@pytest.mark.parametrize(("encoding", "name"), [("cp1250", "Łódź"), ("Windows-1251", "Дом")])
def test_a_stated_code_page(tmp_path, encoding, name):
    path = tmp_path / "t.csv"
    text = "\n".join(map(",".join, ORDERS)).replace("Zoë", name)
    for saved_as in (encoding, "utf-8-sig", "utf-16"):
        path.write_bytes(text.encode(saved_as))
        assert read_orders(path, encoding).orders[0].peer == name
    path.write_bytes(text.encode(encoding))
    with pytest.raises(InputError, match="row 2: this is not utf-8 text"):
        read_orders(path, "utf8")
    for wrong in ("klingon", "unicode_escape", "zlib"):
        with pytest.raises(InputError, match="is not an encoding"):
            read_orders(path, wrong)


def test_a_workbook_s_own_dates_and_times_in_two_columns(tmp_path):
    book, day = openpyxl.Workbook(), datetime.fromisoformat("2027-01-15")
    for row in [["Day", "Time"], [day, time(23, 45)], [day.date(), timedelta(days=1)], [day, 1]]:
        book.active.append(row)
    book.active["B4"].number_format = "h:mm"
    book.save(tmp_path / "t.xlsx")
    (sheet,) = table.open_sheets(tmp_path / "t.xlsx")
    days, times = zip(*((row.text_at(0), row.text_at(1)) for row in table.table_at(sheet, 1)), strict=True)
    assert resolve_times(join_stamps(days, times), UTC) == [MIDNIGHT - 900, MIDNIGHT, MIDNIGHT]


def test_columns_by_index():
    sheet = table.sheets_in("t.csv", b'Title\nEAN;00:00;01:00\n="0541";1,234;0,5\n7;2\n')[1]
    first, short = table.table_at(sheet, 2, ragged=True)
    assert (first.text_at(0), first.number_at(1)) == ("0541", Decimal("1.234"))
    with pytest.raises(InputError, match="row 4: 01:00 is missing"):
        short.number_at(2)
    with pytest.raises(InputError, match="row 4: the row has 2 cells"):
        list(table.table_at(sheet, 2))


def test_files_past_a_limit_are_refused_before_their_rows_are_read(tmp_path):
    with (tmp_path / "sparse.csv").open("wb") as file:
        file.truncate(table.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than 2,048 MiB"):
        table.open_sheets(tmp_path / "sparse.csv")
    with pytest.raises(InputError, match="more than 20,000,000 lines"):
        table.sheets_in("t.csv", b"\n" * (delimited.MAX_LINES + 1))
    assert table.sheets_in("t.csv", b"a\n" + b"," * delimited.MAX_LINE_BYTES + b"\n")
    with pytest.raises(InputError, match="longer than 4 MiB"):
        table.sheets_in("t.csv", b"a\n" + b"," * (delimited.MAX_LINE_BYTES + 1))
