import csv
import io
from decimal import Decimal

import pytest

from feederbook_formats.tables.writing import csv_bytes, csv_text


def test_numbers_stay_numbers():
    assert csv_text(["a"], [[Decimal("-1E-9"), -3, None, "home-1"]]) == "a\n-0.000000001,-3,,home-1\n"


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_cell_is_a_formula_at_any_delimiter(delimiter):
    texts = ["=1+1", "+1", "-A1", "@A1", " =1", "\t=1", "\r=1", "a;=1", 'a;"=1', "a\n=1", "\ufeff=1", "a,=1"]
    text = csv_text(["=name"], [["x", each] for each in texts])
    cells = [cell for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
    assert len(cells) > len(texts)
    assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]


def test_only_a_file_that_needs_the_mark_has_it():
    assert (csv_bytes("a"), csv_bytes("€")) == (b"a", b"\xef\xbb\xbf\xe2\x82\xac")
