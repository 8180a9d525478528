"""Excel workbooks, whose size and XML are checked before openpyxl opens them."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import islice
from typing import IO, Any
from xml.parsers import expat

import openpyxl

from feederbook_contracts import InputError
from feederbook_formats.tables.sheet import Rows, Sheet, StoredNumber
from feederbook_formats.times.spelling import DAY_S, clock_of_seconds

MAX_UNPACKED_BYTES = 2**31
# Real sheets pack about ten to one. Small ones may pack as they like.
MAX_INFLATION = 200
_SMALL_BYTES = 2**23
MAX_ROWS = 2**20
MAX_CELLS = 100_000_000
MAX_CELL_CHARACTERS = 2**17
_BATCH_ROWS = 256
# 24:00, in a cell that shows a time of day, is held as the calendar's first day.
_DAY_ONE = date(1900, 1, 1)


def xlsx_sheets(name: str, data: bytes) -> list[Sheet]:
    """The visible worksheets. A formula gives the value that was saved with it."""
    with _reading(name):
        _check_archive(name, data)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    names = [f"{name}, sheet {sheet.title}" if len(visible) > 1 else name for sheet in visible]
    return [Sheet(name, partial(_rows, name, sheet)) for name, sheet in zip(names, visible, strict=True)]


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # They are about styles and extensions that would be lost on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can make openpyxl raise nearly anything.
        raise InputError(
            f"{name}: this is not an xlsx workbook, or it is damaged. Save it again as xlsx or CSV."
        ) from error


def _check_archive(name: str, data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # The declared sizes can be trusted: zipfile never reads past them.
        unpacked = sum(part.file_size for part in archive.infolist())
        if unpacked > min(MAX_UNPACKED_BYTES, max(_SMALL_BYTES, MAX_INFLATION * len(data))):
            raise InputError(
                f"{name}: the workbook unpacks to {unpacked / 2**20:,.0f} MiB. The limit is "
                f"{MAX_INFLATION} times its size, and {MAX_UNPACKED_BYTES // 2**20:,} MiB. Save it as CSV."
            )
        for part in archive.infolist():
            with archive.open(part) as content:
                if _has_doctype(content):
                    raise InputError(
                        f"{name}: the workbook declares XML entities or a document type, "
                        "which no spreadsheet writes. Ask for the table as CSV."
                    )


def _has_doctype(content: IO[bytes]) -> bool:
    """Entities can be declared only before the first element, so parsing stops there."""

    class PrologueEndError(Exception):
        pass

    def stop(is_doctype: bool, *_: object) -> None:
        raise PrologueEndError(is_doctype)

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = partial(stop, True)
    parser.StartElementHandler = partial(stop, False)
    try:
        with suppress(expat.ExpatError):  # Pictures and the like are not XML.
            while chunk := content.read(2**20):
                parser.Parse(chunk)
    except PrologueEndError as end:
        return bool(end.args[0])
    return False


def _rows(name: str, sheet: Any) -> Rows:
    # Some programs declare a wrong extent, and openpyxl would drop the rows beyond it.
    sheet.reset_dimensions()
    source = enumerate(sheet.iter_rows(values_only=True), start=1)
    cells = 0
    while True:
        # In batches, so that the caller's own code never runs inside `_reading`.
        with _reading(name):
            batch = list(islice(source, _BATCH_ROWS))
        if not batch:
            return
        for number, values in batch:
            cells += len(values)
            if number > MAX_ROWS or cells > MAX_CELLS:
                raise InputError(
                    f"{name}: the sheet has over {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Save it as CSV."
                )
            # One long string can be shared by every cell, and costs nothing in the file.
            if any(isinstance(value, str) and len(value) > MAX_CELL_CHARACTERS for value in values):
                raise InputError(
                    f"{name}, row {number}: a cell is longer than {MAX_CELL_CHARACTERS:,} characters. "
                    "Shorten it."
                )
            yield number, [_text(value) for value in values]


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, timedelta):
        return clock_of_seconds(round(value.total_seconds()))
    if isinstance(value, datetime) and value.date() == _DAY_ONE:
        return clock_of_seconds(DAY_S + value.hour * 3600 + value.minute * 60 + value.second)
    if isinstance(value, date | time):
        return value.isoformat()
    return str(value).strip()
