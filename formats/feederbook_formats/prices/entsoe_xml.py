"""ENTSO-E's price document (A44), as its API and its XML export give it."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC
from decimal import Decimal
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from feederbook_contracts import InputError
from feederbook_formats.prices.series import PriceHints, PriceSeries, Quote, choose, price_series
from feederbook_formats.prices.units import settle_unit
from feederbook_formats.tables.header import quoted
from feederbook_formats.times.timestamps import resolve_times

MAX_XML_BYTES = 2**27
MAX_XML_INTERVALS = 2**21

_RESOLUTION = re.compile(r"PT([1-9][0-9]{0,2})([MH])")
_POSITION = re.compile(r"[0-9]{1,7}")
_AMOUNT = re.compile(r"[-+]?[0-9]{1,20}(?:\.[0-9]{0,40})?")
_DAY_AHEAD = "A01"
_HELD_UNTIL_THE_NEXT_POINT = "A03"


def read_entsoe_xml(name: str, data: bytes, hints: PriceHints) -> PriceSeries:
    by_name: defaultdict[str, list[tuple[Element, Element]]] = defaultdict(list)
    for series in _document(name, data).iterfind("{*}TimeSeries"):
        for period in series.iterfind("{*}Period"):
            by_name[_series_name(series)].append((series, period))
    if not by_name:
        raise InputError(f"{name}: the file holds no prices. Export a period for which they are published.")
    usual = [each for each in by_name if not re.search(r"intraday|Sequence (?!1\b)", each)]
    chosen = choose(name, by_name, hints.column, usual)
    periods = _one_resolution(name, by_name[chosen])
    units = {
        f"{_text(each, 'currency_Unit.name')}/{_text(each, 'price_Measure_Unit.name')}" for each, _ in periods
    }
    if len(units) > 1:
        raise InputError(f"{name}: the prices are in {' and '.join(sorted(units))}. Export each by itself.")
    quotes: list[Quote] = []
    for series, period in periods:
        quotes += _quotes(name, series, period, MAX_XML_INTERVALS - len(quotes))
    notes = [f"The prices are those of {chosen}."]
    if len(periods) < len(by_name[chosen]):
        notes.append("Where it has hours and quarter hours for the same day, the hours are read.")
    return price_series(name, "ENTSO-E document", quotes, settle_unit(name, units, hints.unit), notes)


def _document(name: str, data: bytes) -> Element:
    if len(data) > MAX_XML_BYTES:
        raise InputError(f"{name}: the XML is larger than {MAX_XML_BYTES // 2**20} MiB. Export fewer years.")
    try:
        root: Element = fromstring(data, forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(f"{name}: the XML has a DOCTYPE, which no price document has. Remove it.") from None
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"{name}: the XML is damaged ({error}). Download it again.") from None
    if reason := _text(root, "Reason/{*}text"):
        raise InputError(f"{name}: ENTSO-E sent no prices, but this: {reason[:300]}")
    if not root.tag.endswith("Publication_MarketDocument") or _text(root, "type") != "A44":
        raise InputError(f"{name}: this XML is not ENTSO-E's price document (A44). Export day-ahead prices.")
    return root


def _series_name(series: Element) -> str:
    sequence = _text(series, "classificationSequence_AttributeInstanceComponent.position")
    parts = [_text(series, "in_Domain.mRID") or "the area"]
    parts += ["intraday"] * (_text(series, "contract_MarketAgreement.type") not in ("", _DAY_AHEAD))
    return ", ".join(parts + [f"Sequence {sequence}"] * (sequence not in ("", "1")))


def _one_resolution(name: str, periods: list[tuple[Element, Element]]) -> list[tuple[Element, Element]]:
    """Before sequences were marked, a local quarter-hourly auction stood beside the coupled hourly one."""
    hourly = {_span(name, period) for _, period in periods if _step(name, period) == 3600}
    return [each for each in periods if _step(name, each[1]) == 3600 or _span(name, each[1]) not in hourly]


def _span(name: str, period: Element) -> tuple[int, int]:
    texts = [_text(period, f"timeInterval/{{*}}{edge}") for edge in ("start", "end")]
    start, end = resolve_times(texts, UTC, None, lambda _: f"{name}, a Period's timeInterval")
    return start, end


def _step(name: str, period: Element) -> int:
    text = _text(period, "resolution")
    if not (found := _RESOLUTION.fullmatch(text)):
        raise InputError(f"{name}: a resolution is {quoted(text)}. Export hours or quarter hours (PT15M).")
    return int(found[1]) * (60 if found[2] == "M" else 3600)


def _quotes(name: str, series: Element, period: Element, room: int) -> Iterator[Quote]:
    (start, end), step = _span(name, period), _step(name, period)
    count = (end - start) // step
    if count > room:
        raise InputError(f"{name} spans more than {MAX_XML_INTERVALS:,} intervals. Export fewer years.")
    where = f"the Period from {_text(period, 'timeInterval/{*}start')}"
    points = []
    for point in period.iterfind("{*}Point"):
        position, amount = _text(point, "position"), _text(point, "price.amount")
        if not (_POSITION.fullmatch(position) and 1 <= int(position) <= count and _AMOUNT.fullmatch(amount)):
            raise InputError(
                f"{name}, {where}: a Point has position {quoted(position)} of {count} and price "
                f"{quoted(amount)}. Download the file again."
            )
        points.append((int(position), Decimal(amount)))
    points.sort()
    held = _text(series, "curveType") == _HELD_UNTIL_THE_NEXT_POINT
    for (first, price), (following, _) in zip(points, [*points[1:], (count + 1, None)], strict=False):
        for each in range(first, max(following if held else 0, first + 1)):
            yield Quote(start + (each - 1) * step, start + each * step, price, f"{where}, position {first}")


def _text(element: Element, path: str) -> str:
    return (element.findtext(f"{{*}}{path}") or "").strip()
