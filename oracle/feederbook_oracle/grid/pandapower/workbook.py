"""A network as `pandapower.to_excel` saves it, read through the table reader's guards."""

import io
from collections import Counter
from typing import Any

import numpy as np
import openpyxl
import pandas as pd

from feederbook_contracts import FeederbookError, InputError
from feederbook_formats.tables.sheet import Sheet, StoredNumber
from feederbook_formats.tables.workbook import xlsx_sheets
from feederbook_oracle.grid.pandapower import decoding, schema
from feederbook_oracle.grid.pandapower.tables import Net, empty_network, refuse

MAX_SHEET_CELLS = 20_000_000

_ELEMENTS = (*schema.TABLES, *schema.CHARACTERISTICS, *schema.UNSUPPORTED, "characteristic", "controller")
_SETTINGS = ("parameters", "user_pf_options")
_PARAMETERS = ("version", "format_version", "f_hz", "sn_mva", "sn_kva")
_FLAGS = {"true": True, "false": False}
_SAVE = "Save the grid with pandapower.to_excel."


def parse_workbook(content: bytes, name: str) -> Net:
    sheets = _sheets(content, name)
    for needed in ("bus", "parameters"):
        if needed not in sheets:
            raise InputError(
                f"{name} is a workbook, but no pandapower grid: it has no {needed} sheet. {_SAVE}"
            )
    net = empty_network()
    try:
        frames = {title: _frame(sheet) for title, sheet in sheets.items()}
        net.update(_parameters(frames.pop("parameters"), name))
        net.user_pf_options = _first_row(frames.pop("user_pf_options", pd.DataFrame()))
        for table, frame in frames.items():
            if len(frame):
                net[table] = _elements(frame, table, net.get(table, pd.DataFrame()), name)
        return decoding.converted(net)
    except FeederbookError:
        raise
    except Exception as error:
        raise decoding.unreadable(name, error) from error


def _sheets(content: bytes, name: str) -> dict[str, Sheet]:
    visible = iter(xlsx_sheets(name, content))
    # The table reader has checked the file. It is opened again for the sheets' titles and the hidden sheets.
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, keep_links=False)
    sheets: dict[str, Sheet] = {}
    for each in book.worksheets:
        title = each.title.strip().lower()
        sheet = next(visible) if each.sheet_state == "visible" else None
        if title not in (*_ELEMENTS, *_SETTINGS):
            continue
        if sheet is None:
            raise InputError(
                f"{name}: its {title} sheet is hidden. Unhide it, or delete it if it is no part."
            )
        if sheets.setdefault(title, sheet) is not sheet:
            raise InputError(f"{name} has two {title} sheets. Keep one.")
    return sheets


def _frame(sheet: Sheet) -> pd.DataFrame:
    """The first row that is filled names the columns, and the first column is the index."""
    filled = ((number, cells) for number, cells in sheet.rows() if any(cells))
    _, header = next(filled, (0, [""]))
    columns = {at: title.lower() for at, title in enumerate(header) if at and title}
    for title, count in Counter(columns.values()).items():
        if count > 1:
            raise InputError(f"{sheet.name}: {count} columns are named {title}. Keep one.")
    index: list[object] = []
    rows: list[list[object]] = []
    for number, cells in filled:
        if not cells[0]:
            raise InputError(f"{sheet.name}, row {number}: the first cell, its index, is empty. Fill it in.")
        if len(rows) * len(columns) > MAX_SHEET_CELLS:
            raise InputError(f"{sheet.name} has over {MAX_SHEET_CELLS:,} cells. {decoding.SAVE}")
        index.append(_value(cells[0]))
        rows.append(
            [_value(cells[at], title) if at < len(cells) else np.nan for at, title in columns.items()]
        )
    return pd.DataFrame(rows, pd.Index(index, name=header[0].lower() or None), list(columns.values()))


def _value(cell: str, column: str = "") -> object:
    if not cell:
        return np.nan
    if column == "name":
        return str(cell)
    if isinstance(cell, StoredNumber):
        return int(cell) if cell.isdecimal() else float(cell)
    return _FLAGS.get(cell.lower(), cell)


def _first_row(frame: pd.DataFrame) -> dict[str, Any]:
    return {str(key): values[0] for key, values in frame[:1].dropna(axis=1).to_dict("list").items()}


def _parameters(frame: pd.DataFrame, name: str) -> dict[str, Any]:
    """Early releases list them down a column, and later ones along a row."""
    given = _first_row(frame[["parameter"]].T if "parameter" in frame else frame)
    for needed in ("version", "f_hz"):
        if needed not in given:
            raise InputError(f"{name}: its parameters sheet gives no {needed}. {_SAVE}")
    given["version"] = str(given["version"])
    given["format_version"] = str(given.get("format_version", given["version"]))
    return {key: given[key] for key in _PARAMETERS if key in given}


def _elements(frame: pd.DataFrame, table: str, template: pd.DataFrame, name: str) -> pd.DataFrame:
    if frame.index.name in template:
        raise InputError(
            f"{name}: its {table} sheet starts with {frame.index.name}. The first column must be the index."
        )
    # Converting an old release would take any word, and any blank, for true.
    for column in template.select_dtypes(bool).columns.intersection(frame.columns):
        flags = frame[column].astype(object).where(frame[column].notna(), column in ("in_service", "closed"))
        refuse(name, table, ~flags.isin([True, False]), f"needs TRUE or FALSE as its {column}.")
        frame[column] = flags.astype(bool)
    if "object" in frame:
        saved = [
            decoding.parse_object(cell, f"{name}, {table} {index}") if isinstance(cell, str) else None
            for index, cell in frame["object"].items()
        ]
        frame["object"] = pd.Series(saved, frame.index, object)
    return frame.rename_axis(None)
