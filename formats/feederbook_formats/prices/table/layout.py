"""Finding a price table's header, and what each of its columns holds."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from feederbook_contracts import InputError
from feederbook_formats.prices.units import names_money, unit_in
from feederbook_formats.tables.header import MAX_TITLE_ROWS
from feederbook_formats.tables.sheet import Sheet, search_sheets
from feederbook_formats.tables.titles import ZONE_HEADING, zone_in
from feederbook_formats.tables.words import words
from feederbook_formats.times import rows as time_rows
from feederbook_formats.times.numbered import names_hours, parse_period_number
from feederbook_formats.times.split_dates import with_whole_dates
from feederbook_formats.times.timestamps import is_stamp

_NUMERAL = re.compile(r"[-−+€£$ ]*[0-9.,][0-9.,' ]*(?:[eE][-+]?[0-9]+)?[€£$]?")
_PRICE = re.compile(
    r"price|preis|precio|\bpreco|prix|prezz|prijs|\bpris|pris\b|\bcen[ay]\b|hinta|tarif|\b(?:rate|rrp|lmp|pun)\b"
)
_PERIOD = re.compile(r"\b(?:period[oe]?|interval|quarter|slot|sp|qh|mtu|position)\b")
_END = re.compile(
    r"\b(?:end|ending|ende|to|until|till?|bis|fin|final|fim|hasta|fine|tot|he|(?:eind|slut|loppu|endzeit)\w*"
    r"|end(?:time|date)\w*|(?:period|interval|hour)end\w*)\b"
)
_HOUR_ENDING = re.compile(r"\bhe\b|hour ?end")
_GROUP = re.compile(
    r"(?:area|zone|zona|country|region(?:id)?|sequence|market|node|geoname|mapcode|areaname)\b|\bbzn\b"
)
_UNIT = re.compile(r"\b(?:unit|units|unidad|einheit|unite|eenheid|currency|uom)\b")
_VALUE = re.compile(r"^(?:value|valor|valeur|wert|waarde)")
_LENGTH = re.compile(r"duration|length|resolution|duree|dauer|auflosung")
_MINUTE = re.compile(r"min(?:ut[eo]s?)?")
_NO_PRICE = re.compile(r"\b(?:volume?n?|demand|load|timestamp|utc)\b")
_NOT_DELIVERY = re.compile(r"creat|publi|updat|issue|intraday|retriev|fetch")
_FEWEST_WIDE = 12


@dataclass(frozen=True, slots=True)
class Layout:
    """Columns by index. A wide table has `labels` in place of `hour` and `prices`."""

    sheet: Sheet
    header_row: int
    first_row: int
    names: list[str]
    titles: list[str]
    time: int
    hour: int | None
    end: int | None
    labels: list[int]
    prices: list[int]
    groups: list[int]
    units: list[int]
    length: int | None

    @property
    def place(self) -> str:
        return f"{self.sheet.name}, row {self.header_row}"

    @property
    def time_heading(self) -> str:
        return " ".join(self.names[index] for index in (self.time, self.hour) if index is not None)

    @property
    def minute(self) -> int | None:
        return self._column(_MINUTE) if self.counts_hours else None

    @property
    def zone(self) -> int | None:
        return self._column(ZONE_HEADING)

    def _column(self, heading: re.Pattern[str]) -> int | None:
        return next((index for index, name in enumerate(self.names) if heading.fullmatch(_plain(name))), None)

    @property
    def is_entsoe(self) -> bool:
        return words(self.names[self.time])[:1] == ["mtu"]

    @property
    def is_aemo(self) -> bool:
        return self.time_heading.casefold() == "settlementdate" and "rrp" in map(_plain, self.names)

    @property
    def is_stamped_at_end(self) -> bool:
        """AEMO's SETTLEMENTDATE is the end of its interval."""
        heading = self.time_heading
        return bool(_END.search(_plain(heading))) or heading.casefold() == "settlementdate"

    @property
    def counts_hours(self) -> bool:
        return self.hour is not None and names_hours(self.names[self.hour])

    @property
    def evidence(self) -> tuple[bool, int]:
        named = any(names_price(self.names[index]) for index in self.prices)
        return named or bool(self.labels), sum(map(bool, self.names))


def find_layout(name: str, sheets: Sequence[Sheet], column: str | None) -> Layout:
    """The header that is most like one of prices, among titles, delimiters and worksheets."""

    def best_in(sheet: Sheet) -> Layout | None:
        return max(
            _layouts(with_whole_dates(sheet), column), key=lambda layout: layout.evidence, default=None
        )

    if not (found := search_sheets(sheets, best_in)):
        raise InputError(
            f"{name}: no prices were found. A table needs a header like time,price_eur_mwh above rows like "
            "2027-01-15 14:00,85.5, or a row for each day with a column for each hour."
        )
    best, *others = sorted(found, key=lambda layout: layout.evidence, reverse=True)
    if others and best.sheet.delimiter is None and others[0].evidence[0] == best.evidence[0]:
        raise InputError(f"{best.place}: {others[0].sheet.name} has prices too. Hide or remove one sheet.")
    return best


def _layouts(sheet: Sheet, column: str | None) -> Iterator[Layout]:
    top = list(islice((row for row in sheet.rows() if any(row[1])), MAX_TITLE_ROWS + 3))
    dated = [any(map(_is_dated, cells)) for _, cells in top]
    for below in range(1, len(top)):
        if dated[below] and not dated[below - 1]:
            at = _above_faulty_rows([cells for _, cells in top[:below]])
            first_row = top[at + 1][0]
            number, names = top[at]
            if at and _is_row_of_units(names, top[at - 1][1]):
                at -= 1
                number, above = top[at]
                names = [f"{name} {unit}".strip() for name, unit in zip(above, names, strict=False)]
            titles = [" ".join(cells) for _, cells in top[:at]]
            sample = [cells + [""] * (len(names) - len(cells)) for _, cells in top[below:]]
            if layout := _layout(sheet, (number, first_row), names, titles, sample, column):
                yield layout
                if layout.evidence[0]:
                    return


def _above_faulty_rows(rows: list[list[str]]) -> int:
    """A first row of prices whose time is misspelt must be refused, not taken for the header."""
    at = len(rows) - 1
    while at and len(rows[at]) == len(rows[at - 1]) < _FEWEST_WIDE and any(map(_NUMERAL.fullmatch, rows[at])):
        at -= 1
    return at if any(map(names_price, rows[at])) else len(rows) - 1


def _is_row_of_units(cells: list[str], above: list[str]) -> bool:
    return not cells[0] and bool(above[0]) and any(map(unit_in, cells)) and sum(map(bool, above)) > 1


def _layout(
    sheet: Sheet,
    rows: tuple[int, int],
    names: list[str],
    titles: list[str],
    sample: list[list[str]],
    column: str | None,
) -> Layout | None:
    first, plain = sample[0], [_plain(name) for name in names]
    every = [index for index in range(len(names)) if not _NOT_DELIVERY.search(plain[index])]
    dated = [index for index in every if _is_dated(first[index]) and not names_price(names[index])]
    # A price in forints can look like a spreadsheet's number for a day.
    dated = [index for index in dated if not _NUMERAL.fullmatch(first[index])] or dated[:1]
    if not dated:
        return None
    timed = [index for index in dated if any(_has_time(cells[index]) for cells in sample)]
    clocks = [index for index in every if time_rows.CLOCK_CELL.fullmatch(first[index])]
    clocks += [
        index
        for index in every
        if not timed and names_hours(names[index]) and not names_price(names[index])
        if time_rows.CLOCK_AS_NUMBER.fullmatch(first[index]) and not parse_period_number(first[index])
    ]
    numbered = [
        index
        for is_named in (_PERIOD.search, names_hours)
        for index in every
        if is_named(plain[index]) and parse_period_number(first[index]) and not names_price(names[index])
    ]
    ends = [index for index in timed or clocks + dated if _END.search(plain[index])]
    starts = [index for index in timed or dated if index not in ends]
    if timed and starts:
        ends += [at for at in clocks if _END.search(plain[at]) and not _HOUR_ENDING.search(plain[at])]
    starts = starts or dated
    time = max(
        starts, key=lambda index: time_rows.has_zone(first[index]) or bool(zone_in(names[index], None))
    )
    hour = (
        None if timed else next(iter([each for each in clocks if each not in ends] + clocks + numbered), None)
    )
    ends = [end for end in ends if end not in (time, hour) and _same_zone(names[end], names[time])]
    labels = [
        index
        for index, name in enumerate(names)
        if parse_period_number(name) or time_rows.CLOCK_CELL.fullmatch(name)
    ]
    labels = labels if len(labels) >= _FEWEST_WIDE and not timed else []

    rest = [index for index in range(len(names)) if index not in {*dated, *clocks, *numbered, *labels}]
    length = next((at for at in rest if _LENGTH.match(plain[at]) and time_rows.parse_length(first[at])), None)
    units = [index for index in rest if _UNIT.search(plain[index]) and not _NUMERAL.fullmatch(first[index])]
    units = [index for index in units if not _PRICE.search(plain[index]) or unit_in(first[index])]
    groups = [
        index for index in rest if _GROUP.search(plain[index]) and _is_group(names[index], first[index])
    ]
    rest = [index for index in rest if names[index] and index not in [*units, *groups, length]]
    numeric = [index for index in rest if any(_NUMERAL.fullmatch(cells[index]) for cells in sample)]
    numeric = [index for index in numeric if not _NO_PRICE.search(plain[index])]
    named = [index for index in rest if names_price(names[index])]
    prices = named or [index for index in numeric if _VALUE.search(plain[index])] or numeric
    prices += [index for index in rest if column and _plain(column) == plain[index] and index not in prices]
    if not (labels or prices):
        return None
    end = None if labels else next(iter(ends), None)
    prices = [] if labels else prices
    return Layout(
        sheet,
        *rows,
        names,
        titles,
        time,
        None if labels else hour,
        end,
        labels,
        prices,
        groups,
        units,
        length,
    )


def _plain(name: str) -> str:
    return " ".join(words(name))


def names_price(name: str) -> bool:
    return bool(_PRICE.search(_plain(name))) or names_money(name)


def _is_dated(cell: str) -> bool:
    return is_stamp(time_rows.split_range(cell)[0])


def _has_time(cell: str) -> bool:
    """A workbook gives every date a midnight, which says nothing."""
    start, end = time_rows.split_range(cell)
    return bool(end or time_rows.time_of_day(start))


def _same_zone(end: str, start: str) -> bool:
    return zone_in(end, None) in (None, zone_in(start, None))


def _is_group(name: str, cell: str) -> bool:
    """PriceArea names an area, and "Market price" does not."""
    if ZONE_HEADING.fullmatch(_plain(name)):
        return False
    return not names_price(name) or bool(
        re.search(r"(?:area|zone|region)$", _plain(name)) and cell[:1].isalpha()
    )
