"""Telling the kinds of price file apart, by their content."""

import os
from contextlib import suppress
from pathlib import Path

from feederbook_contracts import InputError
from feederbook_formats.prices.entsoe_xml import read_entsoe_xml
from feederbook_formats.prices.omie import is_omie, read_omie
from feederbook_formats.prices.series import PriceHints, PriceSeries
from feederbook_formats.prices.table.layout import find_layout
from feederbook_formats.prices.table.reading import read_price_table
from feederbook_formats.tables.sheet import Sheet
from feederbook_formats.tables.table import read_bytes, sheets_in

_BEFORE_XML = b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n"


def read_prices(path: str | os.PathLike[str], hints: PriceHints | None = None) -> PriceSeries:
    """Read prices from an OMIE file, an ENTSO-E export, or a CSV or xlsx table.

    The content of the file at `path` decides its format. `hints` settles what it leaves open, such as its
    unit or time zone. A file that is faulty or still unclear raises an `InputError`, which names the place,
    the cause and the flag that would settle it.
    """
    return prices_in(Path(path).name, read_bytes(path), hints or PriceHints())


def prices_in(name: str, data: bytes, hints: PriceHints) -> PriceSeries:
    """`read_prices` for a file that has been read already."""
    if data[:1024].lstrip(_BEFORE_XML).startswith(b"<"):
        return read_entsoe_xml(name, data, hints)
    sheets = sheets_in(name, data, hints.encoding)
    if omie := next(filter(_is_omie, sheets), None):
        return read_omie(omie, hints)
    return read_price_table(find_layout(name, sheets, hints.column), hints)


def _is_omie(sheet: Sheet) -> bool:
    with suppress(InputError):  # Text may be well formed with one delimiter and not another.
        return is_omie(sheet)
    return False
