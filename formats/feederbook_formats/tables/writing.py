"""The CSV that we write. No text in it opens as a formula."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

# A spreadsheet set to another delimiter starts a new cell at a semicolon or a tab, quoted or not.
_FORMULA = re.compile(r'(^|[;\t\r\n])(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])')


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """Numbers are written in full and None as an empty cell. Text that looks like a formula gets a '."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def csv_bytes(text: str) -> bytes:
    """For a file. Spreadsheets take one for UTF-8 only if it starts with the mark."""
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _cell(value: object) -> object:
    if isinstance(value, Decimal):
        return f"{value:f}"
    if value is None or isinstance(value, int | float):
        return value
    # A bare \r would go unquoted and end the row; invisible characters could hide a formula's start.
    text = re.sub(r"\r\n?", "\n", str(value))
    visible = "".join(c for c in text if c in "\t\n" or unicodedata.category(c) not in ("Cc", "Cf"))
    return _FORMULA.sub(r"\1'", visible)
