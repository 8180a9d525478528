"""Iberian day-ahead prices as OMIE publishes them: the daily report, and marginalpdbc."""

import re
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from itertools import islice
from typing import NamedTuple
from zoneinfo import ZoneInfo

from feederbook_contracts import InputError
from feederbook_formats.prices.series import PriceHints, PriceSeries, Quote, choose, price_series
from feederbook_formats.prices.units import Unit, settle_unit
from feederbook_formats.tables.header import MAX_TITLE_ROWS, quoted
from feederbook_formats.tables.numerals import COMMA, POINT, parse_number
from feederbook_formats.tables.sheet import Sheet
from feederbook_formats.tables.words import words
from feederbook_formats.times.intervals import TimeSettings
from feederbook_formats.times.numbered import NumberedDays, PeriodNumber, parse_period_number
from feederbook_formats.times.timestamps import is_stamp, resolve_days

_ZONE = "Europe/Madrid"
_SPAIN, _PORTUGAL = "Spain", "Portugal"
_ALIASES = {r"es|esp.*|spanish": _SPAIN, r"pt|portug.*": _PORTUGAL}
_TITLE = re.compile(r"OM(?:IE|EL) ?- ?(?:Mercado|Electricity)", re.IGNORECASE)
_LIST_TITLE = re.compile(r"MARGINALPDBC(?:PT)?", re.IGNORECASE)
_PRICE_ROW = re.compile(r"pre\w+ marginal|marginal price", re.IGNORECASE)
# The list states no unit, and until 2010 OMIE also published in cents per kWh.
_SURELY_PER_MWH = date(2011, 1, 1)


class _Cell(NamedTuple):
    row: int
    day: date
    period: PeriodNumber
    text: str
    unit_text: str


def is_omie(sheet: Sheet) -> bool:
    """Whether the sheet has OMIE's title, and is split at the right delimiter."""
    top = [cells for _, cells in islice((row for row in sheet.rows() if any(row[1])), MAX_TITLE_ROWS)]
    if any(_LIST_TITLE.fullmatch(cells[0]) for cells in top):
        return any(cells[0].isdigit() for cells in top)
    return any(_TITLE.match(cells[0]) and any(map(is_stamp, cells[1:])) for cells in top)


def read_omie(sheet: Sheet, hints: PriceHints) -> PriceSeries:
    """One day, or several days' files joined end to end."""
    asked = " ".join(words(hints.column or ""))
    wanted = next((name for alias, name in _ALIASES.items() if re.fullmatch(alias, asked)), hints.column)
    country = choose(sheet.name, (_SPAIN, _PORTUGAL), wanted, [_SPAIN])
    is_list = any(cells and _LIST_TITLE.fullmatch(cells[0]) for _, cells in sheet.rows())
    cells = list(_list_cells(sheet, country) if is_list else _report_cells(sheet, country, hints))
    if not cells:
        raise InputError(
            f"{sheet.name}: this OMIE file has no marginal prices for {country}. "
            "Download the day-ahead market's price report, or marginalpdbc."
        )
    spans = NumberedDays(
        [cell.day for cell in cells],
        [cell.period for cell in cells],
        [1 if cell.text else None for cell in cells],
        TimeSettings(sheet.name, ZoneInfo(_ZONE), for_prices=True),
        lambda index: f"{sheet.name}, row {cells[index].row}",
    ).spans()
    texts = dict.fromkeys(cell.unit_text for cell in cells)
    units = {text: settle_unit(sheet.name, [text], hints.unit) for text in texts}
    if len({unit.exponent for unit in units.values()}) > 1:
        raise InputError(f"{sheet.name}: the days are not all in one unit. Split the file where it changes.")
    unit = units[cells[0].unit_text]
    quotes = [
        Quote(*span, _price(sheet, cell), f"row {cell.row}")
        for cell, span in zip(cells, spans, strict=True)
        if span and cell.text
    ]
    notes = [f"The prices are those of {country}.", f"OMIE numbers each day's periods in {_ZONE}."]
    if empty := sum(map(bool, spans)) - len(quotes):
        notes.append(f"Intervals without a price are left out: {empty:,}.")
    kind = "OMIE marginalpdbc" if is_list else "OMIE daily report"
    return price_series(sheet.name, kind, quotes, Unit(unit.per_mwh, unit.hundredths, "EUR"), notes)


def _report_cells(sheet: Sheet, country: str, hints: PriceHints) -> Iterator[_Cell]:
    day: date | None = None
    periods: list[PeriodNumber | None] = []
    for row, cells in sheet.rows():
        if not any(cells):
            continue
        place = f"{sheet.name}, row {row}"
        if _TITLE.match(cells[0]):
            day, periods = _report_day(place, cells, hints), []
        elif day and not periods:
            periods = [parse_period_number(cell) for cell in cells[1:]]
        elif day and _PRICE_ROW.match(cells[0]) and ("portug" in cells[0].lower()) == (country == _PORTUGAL):
            labelled = [period for period in periods if period]
            prices = cells[1:]
            if not labelled or any(prices[len(labelled) :]) or len(prices) < len(labelled):
                raise InputError(
                    f"{place}: there are {sum(map(bool, prices))} prices under {len(labelled)} periods. "
                    "Download the file again."
                )
            for period, text in zip(labelled, prices, strict=False):
                yield _Cell(row, day, period, text, cells[0])


def _report_day(place: str, cells: list[str], hints: PriceHints) -> date:
    if "intrad" in " ".join(cells).lower():
        raise InputError(f"{place}: this is an intraday session. Download the day-ahead market's prices.")
    if not (dates := [cell for cell in cells if is_stamp(cell)]):
        raise InputError(f"{place}: the title has no day of delivery. Download the file again.")
    return resolve_days(dates[-1:], hints.date_order or "dmy", lambda _: place)[0]


def _list_cells(sheet: Sheet, country: str) -> Iterator[_Cell]:
    begun = False
    for row, cells in sheet.rows():
        if cells and _LIST_TITLE.fullmatch(cells[0].lstrip("*")):
            begun = True
        elif begun and any(cells) and cells[0] != "*":
            try:
                year, month, day_of_month, number = map(int, cells[:4])
                day = date(year, month, day_of_month)
                portugal, spain, *rest = cells[4:]
                if any(rest) or not 1998 <= year < 2200 or number < 1:
                    raise ValueError(cells)
            except (ValueError, OverflowError):
                raise InputError(
                    f"{sheet.name}, row {row}: this is not year;month;day;period;price;price. "
                    "Download the file again."
                ) from None
            unit = "EUR/MWh" if day >= _SURELY_PER_MWH else ""
            yield _Cell(row, day, PeriodNumber(number, None), spain if country == _SPAIN else portugal, unit)


def _price(sheet: Sheet, cell: _Cell) -> Decimal:
    """OMIE always writes decimals, so the one mark in 4,553 cannot set off thousands."""
    try:
        return parse_number(cell.text, COMMA if COMMA in cell.text else POINT)[0]
    except ValueError:
        raise InputError(
            f"{sheet.name}, row {cell.row}: the price of period {cell.period.number} is "
            f"{quoted(cell.text)}, which is not a number. Download the file again."
        ) from None
