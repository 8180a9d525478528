import random
import zipfile
from decimal import Decimal

import openpyxl
import pytest

from feederbook_contracts import InputError
from tests.formats.tables.test_table import read_rows

HEADER = ["Name", "Energy", "Price"]
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            sheet.sheet_state = "hidden" if title == "Hidden" else "visible"
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return workbook


def rewrite(path, part, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    changed = change(parts[part])
    assert changed != parts[part]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (parts | {part: changed}).items():
            archive.writestr(name, content)
    return path


def test_stored_numbers_are_never_ambiguous_and_typed_ones_are_read(workbook):
    path = workbook(Data=[["Title"], [], HEADER, [7, 1.234, "0,5", "a side note"]])
    assert read_rows(path) == [("7", Decimal("1.234"), Decimal("0.5"))]


def test_the_table_is_found_on_any_visible_sheet_and_errors_name_it(workbook):
    path = workbook(Notes=[["Read me"]], Hidden=[HEADER], Data=[HEADER, [], ["a", 1]])
    with pytest.raises(InputError, match=r"t\.xlsx, sheet Data, row 3: price is missing"):
        read_rows(path)


def test_two_sheets_that_hold_the_table_are_refused(workbook):
    with pytest.raises(InputError, match="sheet Tuesday has the same columns"):
        read_rows(workbook(Monday=[HEADER], Tuesday=[HEADER]))


def test_rows_beyond_a_wrongly_declared_extent_are_read(workbook):
    path = rewrite(workbook(Data=[HEADER, ["a", 1, 2]]), SHEET, lambda xml: xml.replace(b"A1:C2", b"A1:A1"))
    assert read_rows(path) == [("a", 1, 2)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml + b" " * 2**24, "unpacks to 16 MiB"),
        (lambda xml: b'<!DOCTYPE x [<!ENTITY a "b">]>' + xml, "XML entities"),
        (lambda xml: ('<!DOCTYPE x [<!ENTITY a "b">]>' + xml.decode()).encode("utf-16"), "XML entities"),
        (lambda xml: xml.replace(b'<row r="2"', b'<row r="2000000000"'), "the sheet has over"),
        (lambda xml: xml[: len(xml) // 2], "damaged"),
    ],
)
def test_a_hostile_or_broken_workbook_is_refused(workbook, monkeypatch, change, message):
    monkeypatch.setattr("feederbook_formats.tables.workbook.MAX_ROWS", 1000)
    with pytest.raises(InputError, match=message):
        read_rows(rewrite(workbook(Data=[HEADER, ["a", 1, 2]]), SHEET, change))


def test_damaged_workbooks_give_rows_or_an_input_error(workbook):
    chance = random.Random(2)
    path = workbook(Data=[HEADER, ["a", 1.5, 2]])
    whole = path.read_bytes()
    refused = 0
    for _ in range(60):
        path.write_bytes(whole)
        part = chance.choice([SHEET, SHEET, "xl/workbook.xml", "xl/styles.xml"])

        def damage(xml):
            start = chance.randrange(len(xml))
            return xml[:start] + chance.choice([b"", b"99", b"--", b"<<"]) + xml[start + 1 :]

        try:
            read_rows(rewrite(path, part, damage))
        except InputError:
            refused += 1
    assert 0 < refused < 60
