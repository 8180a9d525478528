"""Collecting a table's values, by meter and by column or register."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import ROUND_HALF_EVEN, Decimal

from feederbook_formats.meters.series import MeterHints
from feederbook_formats.meters.table.heading import Heading, is_total
from feederbook_formats.meters.table.layout import Layout
from feederbook_formats.meters.table.streams import PER_UNIT, Stream, choose_streams, settle_unit
from feederbook_formats.meters.vocabulary import plain, says, says_only, unit_in
from feederbook_formats.tables.header import quoted
from feederbook_formats.tables.numerals import whole_units
from feederbook_formats.tables.sheet import Rows
from feederbook_formats.tables.table import Row, table_at
from feederbook_formats.tables.titles import without_remarks
from feederbook_formats.times.numbered import PeriodNumber
from feederbook_formats.times.rows import TimeCells

MAX_VALUES = 30_000_000
"""Ten years of five-minute data are 1.05 million values for each register."""

_NO_VALUE = {"", "-", "--", "–", "?", "na", "n/a", "nan", "null", "none", "#n/a"}
_MAX_VALUE = 10**15

_Kind = tuple[str, ...]
"""A row's cells that say which register it is for, and last its unit."""


@dataclass(slots=True)
class MeterValues:
    """What a table has for one meter."""

    streams: list[Stream] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    estimated: int = 0
    zeros: int = 0


@dataclass(frozen=True, slots=True)
class _Route:
    """Where the values in one kind of row go: a column, its stream, and the scale between the two."""

    rows: TimeCells
    cells: list[tuple[int, Stream, int]]


class ValueReader:
    """One pass finds the meters and their registers, and a second reads only the values that count."""

    def __init__(self, heading: Heading, layout: Layout, hints: MeterHints) -> None:
        self._heading, self._layout, self._hints = heading, layout, hints
        wide = layout.wide
        self._periods = (
            {column: PeriodNumber(at, wide.seconds) for column, at in wide.positions.items()} if wide else {}
        )
        self._width = max(column for column, name in enumerate(heading.names) if name) + 1
        # A day's row may be shorter or longer than the header, if nothing comes after its values.
        is_ragged = self._width - 1 in self._periods
        sheet = replace(heading.sheet, rows=self._data_rows)
        self._table = table_at(sheet, heading.row, layout.values, ragged=is_ragged)
        self._is_ragged = is_ragged
        self.meters: dict[str, dict[_Kind, None]] = {}
        if layout.meter is None and layout.unit is None and not layout.kinds:
            self.meters[""] = {("",): None}
        else:
            for row in self._table:
                self.meters.setdefault(self._meter(row), {})[self._kind(row)] = None

    def read(self, meters: Iterable[str]) -> dict[str, MeterValues]:
        by_meter = {meter: MeterValues() for meter in meters}
        routes = {meter: self._routes(list(self.meters[meter]), found) for meter, found in by_meter.items()}
        count = 0
        for row in self._table:
            meter = self._meter(row)
            if meter in routes and (route := routes[meter].get(self._kind(row))):
                self._take(row, route, by_meter[meter])
                if (count := count + len(route.cells)) > MAX_VALUES:
                    raise row.error(f"the file has more than {MAX_VALUES:,} values. Split it.")
        return by_meter

    def _data_rows(self) -> Rows:
        """The header and its rows, less totals and the headers of exports that were joined."""
        heading, date = self._heading, self._layout.stamp.date
        headers = []
        for number, cells in without_remarks(heading.sheet.rows()):
            if number <= heading.row:
                headers.append(cells)
                if number == heading.row:
                    yield number, heading.names
            elif (date < len(cells) and cells[date][:1].isdigit()) or not (
                cells in headers or is_total(cells)
            ):
                yield number, cells

    def _meter(self, row: Row) -> str:
        if (column := self._layout.meter) is None:
            return ""
        if not (meter := row.text_at(column)):
            raise row.error(f"{self._table.label(column)} is missing. Fill it in, or remove the row.")
        return meter

    def _kind(self, row: Row) -> _Kind:
        unit = self._layout.unit
        return *map(row.text_at, self._layout.kinds), "" if unit is None else row.text_at(unit)

    def _routes(self, kinds: Sequence[_Kind], found: MeterValues) -> dict[_Kind, _Route]:
        heading, layout = self._heading, self._layout
        columns = layout.values[:1] if layout.wide else layout.values
        streams: dict[tuple[str, bool, int], Stream] = {}
        rows: dict[tuple[str, bool], TimeCells] = {}
        offers = []
        for kind, register in zip(kinds, _register_names(kinds), strict=True):
            for column in columns:
                header = heading.names[column]
                label = f"{register} | {header} | {kind[-1]}"
                unit = unit_in(kind[-1]) or unit_in(register) or unit_in(header)
                if layout.wide:
                    name = register or "values"
                else:
                    name = f"{register} {header}".strip() if len(columns) > 1 else register or header
                is_power = bool(unit_in(kind[-1]) and unit and unit.is_power)
                shared = rows.setdefault((register, is_power), TimeCells())
                stream = Stream(name, label, header, bool(register), unit, shared)
                offers.append((kind, column, unit, streams.setdefault((register, is_power, column), stream)))
        found.streams = choose_streams(heading, list(streams.values()), self._hints, found.assumptions)
        if left := [stream.name for stream in streams.values() if stream.is_foreign]:
            found.notes.append(f"Not energy at the connection, so left out: {', '.join(left[:12])}.")
        routes: dict[_Kind, _Route] = {}
        for kind, column, stated, stream in offers:
            if stream in found.streams:
                stream.unit = settle_unit(heading, stream.name, stated, self._hints, found.notes)
                cells = routes.setdefault(kind, _Route(stream.rows, [])).cells
                scale = int(Decimal(PER_UNIT).scaleb(stream.unit.exponent))
                cells += [(each, stream, scale) for each in self._periods or [column]]
        return routes

    def _take(self, row: Row, route: _Route, found: MeterValues) -> None:
        layout, rows, cells = self._layout, route.rows, route.cells
        status = " ".join(map(row.text_at, layout.statuses))
        is_zero, is_missing = (status and says(status, word) for word in ("nothing_used", "missing"))
        found.estimated += bool(status) and says(status, "estimated")
        if self._periods:
            cells = self._with_extra_hour(row, cells)
            rows.periods += [self._periods[column] for column, _, _ in cells]
        for column, stream, scale in cells:
            if row.cells[column].casefold() in _NO_VALUE:
                stream.values.append(0 if is_zero else None)
                found.zeros += bool(is_zero)
                continue
            if abs(number := row.number_at(column)) > _MAX_VALUE:
                text = quoted(row.cells[column])
                raise row.error(f"{self._table.label(column)} is {text}, which no meter reads. Mend it.")
            value = whole_units(number, scale, ROUND_HALF_EVEN)
            stream.values.append(None if is_missing and not value else value)
        times = len(cells) if self._periods else 1
        rows.lines += [row.line] * times
        rows.stamps += [row.text_at(layout.stamp.date)] * times
        for texts, index in (
            (rows.clocks, layout.stamp.clock if layout.ordinal is None else layout.ordinal),
            (rows.end_stamps, layout.end.date if layout.end else None),
            (rows.end_clocks, layout.end.clock if layout.end else None),
            (rows.lengths, layout.length),
        ):
            if index is not None:
                texts.append(row.text_at(index))
        if layout.minute is not None:
            rows.clocks[-1] += f":{row.text_at(layout.minute):0>2}"
        if layout.zone is not None:
            rows.zones += [row.text_at(layout.zone)] * times

    def _with_extra_hour(
        self, row: Row, cells: list[tuple[int, Stream, int]]
    ) -> list[tuple[int, Stream, int]]:
        if not self._is_ragged or len(row.cells) == self._width:
            return cells
        extra = range(self._width, len(row.cells))
        for column in extra:
            number, step = self._periods[column - 1]
            self._periods.setdefault(column, PeriodNumber(number + 1, step))
        return [*cells, *((column, *cells[0][1:]) for column in extra)]


def _register_names(kinds: Sequence[_Kind]) -> list[str]:
    """Each kind's name: those of its cells that have a meaning, or that tell it from the others."""
    named = [
        ["" if says_only(cell, "estimated") or says_only(cell, "measured") else cell for cell in kind[:-1]]
        + [kind[-1] if kind[-1] and not unit_in(kind[-1]) else ""]
        for kind in kinds
    ]
    varies = [len(set(map(plain, cells))) > 1 for cells in zip(*named, strict=True)]
    meanings = ("import", "export", "consumption", "generation", "net", "foreign", "foreign_unit", "register")
    spellings: dict[str, str] = {}
    names = (
        " ".join(
            cell
            for cell, is_needed in zip(cells, varies, strict=True)
            if cell and (is_needed or says(cell, *meanings) or unit_in(cell))
        )
        for cells in named
    )
    return [spellings.setdefault(plain(name), name) for name in names]
