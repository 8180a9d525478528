"""Tables of prices: long, with a date and an hour, or wide. ENTSO-E's CSV exports are long ones."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo

from feederbook_contracts import InputError
from feederbook_formats.prices.series import PriceHints, PriceSeries, Quote, choose, price_series
from feederbook_formats.prices.table.layout import Layout, names_price
from feederbook_formats.prices.units import Unit, currency_in, names_money, settle_unit, unit_in
from feederbook_formats.tables.header import quoted
from feederbook_formats.tables.table import Row, table_at
from feederbook_formats.tables.titles import only_zone, without_remarks, zone_in, zone_in_titles
from feederbook_formats.tables.words import words
from feederbook_formats.times import rows as time_rows
from feederbook_formats.times.intervals import Span, TimeSettings
from feederbook_formats.times.numbered import parse_period_number
from feederbook_formats.times.timestamps import resolve_days

_NO_PRICE = {"", "-", "–", "--", "n/e", "n/a", "na", "nan", "null", "none"}
_SUMMARY = re.compile(r"(?:min|max|avg|average|mean|total|sum|media|moyenne|mittel)[^0-9]*", re.IGNORECASE)
_LATER_SEQUENCE = re.compile(r"sequence (?!1\b)[0-9]|intraday")
_AEMO_TIME = timezone(timedelta(hours=10))

_Cell = tuple[Row, int]


def read_price_table(layout: Layout, hints: PriceHints) -> PriceSeries:
    chosen, cells = _choose_series(layout, hints)
    unit = _unit(layout, cells, hints)
    filled = [_is_filled(cell) for cell in cells]
    zone = _zone(layout, cells, hints.timezone)
    settings = TimeSettings(
        layout.place,
        zone,
        for_prices=True,
        date_order=hints.date_order or ("dmy" if layout.is_entsoe else None),
        stamped=hints.stamped,
        heading_edge="end" if layout.is_stamped_at_end else None,
    )
    spans, how = _spans(layout, cells, [1 if has_price else None for has_price in filled], settings)
    quotes = [
        Quote(*span, row.number_at(column), f"row {row.line}")
        for (row, column), span, has_price in zip(cells, spans, filled, strict=True)
        if span and has_price
    ]
    notes = [f"The prices are those of {chosen!r}."] * bool(chosen) + [how]
    if zone and not time_rows.has_zone(cells[0][0].cells[layout.time]):
        notes.append(f"Times are read in {zone}.")
    if empty := sum(bool(span) for span in spans) - len(quotes):
        notes.append(f"Intervals without a price are left out: {empty:,}.")
    kind = "ENTSO-E export" if layout.is_entsoe else "wide table" if layout.labels else "long table"
    return price_series(layout.sheet.name, kind, quotes, unit, notes)


def _is_filled(cell: _Cell) -> bool:
    return cell[0].cells[cell[1]].casefold() not in _NO_PRICE


def _choose_series(layout: Layout, hints: PriceHints) -> tuple[str, list[_Cell]]:
    """A series is one column of prices in the rows of one area. Those with no price do not count."""
    by_group: defaultdict[tuple[str, ...], list[Row]] = defaultdict(list)
    # The old ENTSO-E export names its area in a last heading that has no cells.
    ragged = layout.is_entsoe and "|" in layout.names[-1]
    sheet = replace(layout.sheet, rows=lambda: without_remarks(layout.sheet.rows()))
    for row in table_at(sheet, layout.header_row, layout.labels or layout.prices, ragged=ragged):
        # Files joined end to end repeat their header.
        stamp = row.cells[layout.time]
        is_header = stamp == layout.names[layout.time] != ""
        if row.line >= layout.first_row and not is_header and not _SUMMARY.fullmatch(stamp):
            by_group[tuple(_group_name(layout, row, index) for index in layout.groups)].append(row)
    options: dict[str, tuple[list[Row], list[int]]] = {}
    for group, rows in by_group.items():
        for columns in [layout.labels] if layout.labels else [[index] for index in layout.prices]:
            if any(_is_filled((row, column)) for column in columns for row in rows):
                name = ", ".join(filter(None, [*group, "" if layout.labels else layout.names[columns[0]]]))
                if name in options:
                    raise InputError(f"{layout.place}: {quoted(name)} is there twice. Rename or remove one.")
                options[name] = rows, columns
    if not options:
        raise InputError(
            f"{layout.sheet.name}: the file holds no prices. Export a period for which they are published."
        )
    usual = [name for name in options if not _LATER_SEQUENCE.search(" ".join(words(name)))]
    if not layout.is_entsoe:
        currency = currency_in(hints.unit or "")
        usual = [name for name in options if currency and currency_in(name) == currency]
    chosen = choose(layout.sheet.name, options, hints.column, usual)
    rows, columns = options[chosen]
    return chosen, [(row, column) for row in rows for column in columns]


def _group_name(layout: Layout, row: Row, index: int) -> str:
    """ENTSO-E's coupled auction is Sequence 1 on days that have another, and unmarked on the rest."""
    cell = row.cells[index]
    if layout.names[index].casefold() == "sequence":
        number = re.search(r"[0-9]+", cell)
        return f"Sequence {number[0]}" if number and number[0] != "1" else ""
    return cell


def _zone(layout: Layout, cells: Sequence[_Cell], flag: tzinfo | None) -> tzinfo | None:
    """The zone in the heading, in a column of its own or in a title, else the flag's."""
    if layout.is_aemo:
        return _AEMO_TIME
    if (column := layout.zone) is not None:
        return (
            zone_in(layout.time_heading, None) or only_zone({row.cells[column] for row, _ in cells}) or flag
        )
    return zone_in(layout.time_heading, zone_in_titles(layout.titles) or flag)


def _unit(layout: Layout, cells: Sequence[_Cell], hints: PriceHints) -> Unit:
    stated = {" ".join(cell[0].cells[index] for index in layout.units) for cell in cells if _is_filled(cell)}
    if len(stated) > 1:
        first, second = map(quoted, sorted(stated)[:2])
        raise InputError(f"{layout.place}: some prices are in {first} and some in {second}. Split the file.")
    in_rows = stated.pop()
    heading = " ".join(layout.names) if layout.labels else layout.names[cells[0][1]]
    # A title's unit must not take the place of a coin that the heading names.
    titles = [f"{heading} {title}" for title in layout.titles if names_money(title) and unit_in(title)]
    # The kWh in "Energy (kWh)" is not the unit of a price.
    own = heading if names_price(heading) or "/" in heading or "per" in words(heading) else ""
    unit = settle_unit(layout.place, [f"{own} {in_rows}", own, *titles], hints.unit)
    if not unit.hundredths and (coin := unit_in(f"{heading} kWh")) and coin.hundredths:
        raise InputError(f"{layout.place}: {quoted(heading)} is in cents. Give --unit ct/kWh.")
    return replace(unit, currency=currency_in(in_rows) or unit.currency or currency_in(heading))


def _spans(
    layout: Layout, cells: Sequence[_Cell], values: Sequence[int | None], settings: TimeSettings
) -> tuple[Sequence[Span | None], str]:
    """When each cell's price holds, and a sentence on how it was read. Lone stamps default to starts."""
    texts = _time_cells(layout, cells)
    times = time_rows.RowTimes(layout.sheet.name, texts, settings)
    if texts.clocks and (parse_period_number(texts.clocks[0]) or times.has_numbered_hours()):
        times.read_numbered(values, counts_hours=layout.counts_hours)
        return times.given, "Periods are numbered from each day's midnight."
    for index, label in enumerate(texts.clocks):
        if not time_rows.CLOCK_CELL.fullmatch(label) and not time_rows.CLOCK_AS_NUMBER.fullmatch(label):
            raise InputError(
                f"{times.place(index)}: {quoted(label)} is not a time of day. Write it like 14:30."
            )
    if texts.clocks:
        texts.stamps = list(map(str, resolve_days(texts.stamps, settings.date_order, times.place)))
    times.read_stamped(values)
    if times.given:
        return times.given, "Each price has its start and its end."
    edge = times.edge or "start"
    distinct = sorted({time for time in times.instants if time is not None})
    return times.spans(distinct, edge), f"A time is its interval's {edge} (--stamped changes that)."


def _time_cells(layout: Layout, cells: Sequence[_Cell]) -> time_rows.TimeCells:
    def column(index: int | None) -> list[str]:
        return [] if index is None else [row.text_at(index) for row, _ in cells]

    clocks = [layout.names[index] for _, index in cells] if layout.labels else column(layout.hour)
    if (minutes := column(layout.minute)) and clocks[0].isdigit():
        clocks = [f"{hour}:{minute:0>2}" for hour, minute in zip(clocks, minutes, strict=True)]
    lengths = column(layout.length)
    return time_rows.TimeCells(
        lines=[row.line for row, _ in cells],
        stamps=column(layout.time),
        clocks=clocks,
        end_stamps=column(layout.end),
        lengths=lengths if all(map(time_rows.parse_length, set(lengths))) else [],
    )
