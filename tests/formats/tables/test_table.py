from decimal import Decimal

import pytest

from feederbook_contracts import InputError
from feederbook_formats.tables import table

PLAIN = "name,energy,price\nZoë,1.5,0.25\nBo,1200,-3\n"
EXPECTED = [("Zoë", Decimal("1.5"), Decimal("0.25")), ("Bo", 1200, -3)]


def read_rows(path):
    rows = table.read_table(path, ["name", "energy", "price"], numeric=["energy", "price"])
    return [(row.text("name"), row.number("energy"), row.number("price")) for row in rows]


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "t.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_rows(path)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_every_unicode_encoding_reads_alike(read, encoding, caplog):
    assert read(PLAIN.encode(encoding)) == EXPECTED
    assert not caplog.records


def test_a_windows_code_page_is_read_with_a_warning(read, caplog):
    assert read(PLAIN.encode("cp1252")) == EXPECTED
    assert "t.csv is not UTF-8" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("\n", "\r\n") + "\x1a",
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace("ë", "e\u0308"),
        PLAIN.replace("\n", ",\n"),
        PLAIN.replace("1200", "1\xa0200").replace("Bo", "\uff22o").replace("-3", "-\uff13"),
        "sep=:\n" + PLAIN.replace(",", ":"),
        "Monday; energy, price\n\n,,\n" + PLAIN.replace("\nBo", "\n , ,\nBo"),
        ' PRICE , Name ,note,Energy\n "0.25" , Zoë ,"two\nlines",1.5\n−3,Bo,,1 200\n',
        'name,energy,price\nZoë,"1,5","0,25 €"\nBo,"1.200,0",-$3\n',
    ],
)
def test_every_dialect_reads_alike(read, text):
    assert read(text) == EXPECTED


@pytest.mark.parametrize(
    ("rows", "energy"),
    [
        ("a;1,234;1\nb;0,5;1", "1.234"),
        ("a;1,234;0,5", "1.234"),
        ("a;1.234;0,5", "1234"),
        ("a;1.234;0.5", "1.234"),
        ("a;1,234;0.5\nb;2,5;0.5", "1.234"),
        ("a;1,234;1\nb;1,000,000;1", "1234"),
    ],
)
def test_an_ambiguous_number_is_settled_by_its_column_then_its_file(read, rows, energy):
    assert read(f"name;energy;price\n{rows}")[0][1] == Decimal(energy)


def test_a_point_is_decimal_between_commas(read):
    assert read("name,energy,price\na,1.234,1")[0][1] == Decimal("1.234")


@pytest.mark.parametrize(
    "text",
    [
        "name;energy;price\na;1,234;1",
        "name;energy;price\na;1.234;1",
        "name;energy;price\na;1,234;1\nb;0,5;1\nc;0.5;1",
        'name,energy,price\na,"1,234",1',
        'name,energy,price\na,1.234,"0,5"',
    ],
)
def test_a_number_that_nothing_settles_is_refused(read, text):
    with pytest.raises(InputError, match=r"row 2: energy is .* Write 1\.2340 or 1234\."):
        read(text)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "t.csv: the file is empty"),
        ("a,1,2\n", "row 1: there is no header"),
        ("Title\nname,energy\n", "row 2: the header has no column price"),
        ("name,energy,price,Price\n", "row 1: the column price is there twice"),
        ('sep=,\nTitle\n\nname,energy,price,note\na,1,1,"x\ny"\n\nb,?,1,\n', "row 8: energy is '\\?'"),
        ('name,energy,price,note\na,1,1,"open\nb,1,1,\n', "row 2: a quote"),
        ('name,energy,price,note\na,1,1,"open\nb,1,1,"open\nc,1,1,\n', "row 2: a quote"),
        ("name,energy,price,note\na,1,5,0.2,\n", "row 2: the row has 5 cells"),
        pytest.param(PLAIN + "x" * 200_000, "row 4: a cell is longer", id="long cell"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "this is binary data"),
        (PLAIN.encode("utf-16")[:-1], "row 3: the text is damaged"),
        (PLAIN.encode() + b"Ren\xe9,1,1", "row 4: the text is damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old xls workbook"),
    ],
)
def test_a_bad_file_is_named_with_its_true_row(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_missing_file_and_a_folder_are_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: there is no such file"):
        read_rows(tmp_path / "gone.csv")
    with pytest.raises(InputError, match="this is a folder"):
        read_rows(tmp_path)


def test_a_file_over_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(table, "MAX_FILE_BYTES", len(PLAIN.encode()) - 1)
    with pytest.raises(InputError, match="larger than"):
        read(PLAIN)
