"""Tariffs in TOML: what a home pays its retailer, and what it is paid for feeding in."""

import json
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from feederbook_contracts import InputError
from feederbook_contracts.units import MICRO_PER_UNIT
from feederbook_formats.prices import PriceHints, PriceSeries, read_prices
from feederbook_formats.prices.series import LARGEST_PRICE, utc_text
from feederbook_formats.prices.time_of_use import (
    DAYS,
    MONTHS,
    WHOLE_DAY,
    Band,
    TimeOfUse,
    parse_hours,
    parse_names,
)
from feederbook_formats.prices.units import currency_in
from feederbook_formats.tables.table import read_bytes
from feederbook_formats.toml_section import Section, as_keys

__all__ = ["Tariff", "TariffPrices", "parse_tariff", "read_tariff"]

VERSION = 1
MAX_TARIFF_BYTES = 2**20

_TOP_KEYS = ("version", "name", "currency", "timezone", "retail", "feed_in")
_FILE_KEYS = ("file", "margin", "factor", "timezone", "date_order", "unit", "stamped", "column", "encoding")
_TOML_KEY = re.compile(r"^\s*(?:version\s*=|\[+\s*(?:retail|feed_in)\b|(?:retail|feed_in)\s*=)", re.MULTILINE)
_MAX_DECIMALS = 12


class TariffPrices(NamedTuple):
    """One interval's prices, in millionths of the currency per kWh."""

    retail_micro: int
    feed_in_micro: int


@dataclass(frozen=True, slots=True)
class Flat:
    """One price per kWh at all times."""

    price: Decimal

    def mean_between(self, start: int, end: int) -> Fraction:
        return Fraction(self.price)


@dataclass(frozen=True, slots=True)
class Following:
    """A price file's price times `factor`, plus `margin`."""

    series: PriceSeries
    factor: Decimal
    margin: Decimal

    def mean_between(self, start: int, end: int) -> Fraction:
        return self.series.mean_between(start, end) * Fraction(self.factor) + Fraction(self.margin)


Rate = Flat | TimeOfUse | Following


@dataclass(frozen=True, slots=True)
class Tariff:
    """A home's prices with its retailer. `read_tariff` and `parse_tariff` make one.

    `retail` is what it pays for imports, and `feed_in` what it is paid for exports. Each is flat, depends on
    the time of use, or follows a price file. `name` and `currency` are None if the file gives none.
    """

    retail: Rate
    feed_in: Rate
    name: str | None = None
    currency: str | None = None

    def prices(self, intervals: Iterable[tuple[int, int]]) -> list[TariffPrices]:
        """Both prices for each (start, end) in Unix time: weighted by time, then to the nearest micro.

        Raises an `InputError` where a price file does not cover an interval.
        """
        found = []
        for start, end in intervals:
            if end <= start:
                raise InputError(f"The interval from {utc_text(start)} to {utc_text(end)} is empty.")
            means = (rate.mean_between(int(start), int(end)) for rate in (self.retail, self.feed_in))
            found.append(TariffPrices(*(round(mean * MICRO_PER_UNIT) for mean in means)))
        return found


def is_tariff(data: bytes) -> bool:
    """Whether a file is meant as a tariff, even a faulty one."""
    return bool(_TOML_KEY.search(data[:MAX_TARIFF_BYTES].decode(json.detect_encoding(data), "replace")))


def read_tariff(path: str | os.PathLike[str], zone: tzinfo | None = None) -> Tariff:
    """The tariff in the TOML file at `path`. A fault raises `InputError`, naming the file and the key.

    `zone` is the time zone of its hours and price files, if the file names none.
    """
    return tariff_in(Path(path), read_bytes(path), zone)


def tariff_in(file: Path, data: bytes, zone: tzinfo | None) -> Tariff:
    """`read_tariff` for a file that has been read already."""
    if len(data) > MAX_TARIFF_BYTES:
        raise InputError(f"{file.name} is larger than 1 MiB. Put long lists of prices in a price file.")
    try:
        table = tomllib.loads(data.decode(json.detect_encoding(data)), parse_float=Decimal)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{file.name}, line {line}: this is not UTF-8. Save the file as UTF-8.") from None
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(
            f"{file.name} is not TOML: {error}. Text goes in straight quotes, and a price is like 0.25."
        ) from None
    top = _Section(table, file.name, "")
    top.allow(*_TOP_KEYS)
    top.require_version(VERSION)
    return parse_tariff(table, file, zone=zone)


def parse_tariff(
    table: Mapping[str, Any], path: str | os.PathLike[str], key: str = "", zone: tzinfo | None = None
) -> Tariff:
    """The tariff in a TOML `table` that is already parsed, such as part of a homes file.

    `path` is the file that held the table, and `key` is its dotted name there. Errors name both, and price
    files are looked for beside `path`. `zone` is the time zone if the table names none. Its `version` is
    optional.
    """
    file = Path(path)
    top = _Section(table, file.name, key)
    top.allow(*_TOP_KEYS)
    if "version" in table:
        top.require_version(VERSION)
    zone = top.zone() or zone
    retail, feed_in = (_rate(top, side, file.parent, zone) for side in ("retail", "feed_in"))
    currency = top.text("currency")
    for rate in (retail, feed_in):
        # A factor may be a rate of exchange.
        if currency and isinstance(rate, Following) and rate.factor == 1:
            own = rate.series.currency or ""
            if not (currency_in(currency) or currency.upper()).startswith(own):
                cause = f"is {currency}, but {rate.series.name} is in {own}. Convert it with a factor."
                raise top.error("currency", cause)
    return Tariff(retail, feed_in, top.text("name"), currency)


@dataclass(frozen=True, slots=True)
class _Section(Section):
    """One table of a tariff."""

    def number(self, key: str, default: int | None = None) -> Decimal:
        value = self.values.get(key, default)
        if value is None:
            raise self.error(key, "is missing. Give it per kWh, like 0.25.")
        if type(value) in (int, float, Decimal):
            # A float's shortest spelling is what the file had.
            number = Decimal(repr(value) if isinstance(value, float) else value)
            if number.is_finite() and number.copy_abs() <= LARGEST_PRICE:
                return number if number == (short := round(number, _MAX_DECIMALS)) else short
        raise self.error(key, "should be a number like 0.25, with no quotes and no unit.")


def _rate(top: _Section, side: str, folder: Path, zone: tzinfo | None) -> Rate:
    if not isinstance(top.values.get(side), Mapping):
        return Flat(top.number(side))
    section = _Section(top.values[side], top.file, top.path(side))
    section.allow("price", "periods", *_FILE_KEYS)
    follows = "file" in section.values
    for key in section.values:
        if (key in _FILE_KEYS) != follows:
            raise section.error(key, f"{'cannot stand beside' if follows else 'needs a'} file. Remove it.")
    if follows:
        return _following(section, folder, zone)
    if "periods" not in section.values:
        return Flat(section.number("price"))
    periods = section.values["periods"]
    if not isinstance(periods, list):
        raise section.error("periods", f"should be a list. Begin each with [[{section.path('periods')}]].")
    if zone is None:
        raise top.error(
            "timezone", 'is missing, and hours are local. Add it, like timezone = "Europe/Madrid".'
        )
    bands = [
        _band(_Section(period, top.file, section.path(f"periods[{number}]")), number)
        for number, period in enumerate(periods, 1)
    ]
    otherwise = section.number("price") if "price" in section.values else None
    return TimeOfUse.of(f"{top.file}, {section.key}", zone, bands, otherwise)


def _band(period: _Section, number: int) -> Band:
    period.allow("name", "price", "hours", "days", "months")
    days = period.listed("days", lambda text: parse_names(text, DAYS), range(7), '"mon-fri" or "sat, sun"')
    months = period.listed("months", lambda text: parse_names(text, MONTHS), range(12), '"nov-mar" or [6, 7]')
    return Band(
        period.text("name") or f"period {number}",
        period.number("price"),
        tuple(period.listed("hours", parse_hours, [WHOLE_DAY], '"22:00-06:00"')),
        frozenset(days),
        frozenset(months),
    )


def _following(section: _Section, folder: Path, zone: tzinfo | None) -> Following:
    hints = PriceHints(
        timezone=section.zone() or zone,
        date_order=section.text("date_order", "dmy", "mdy"),
        unit=section.text("unit"),
        stamped=section.text("stamped", "start", "end"),
        column=section.text("column"),
        encoding=section.text("encoding"),
    )
    file, factor, margin = section.text("file"), section.number("factor", 1), section.number("margin", 0)
    if "\0" in file:
        raise section.error("file", "is not a path. Put one with \\ in 'single' quotes.")
    try:
        return Following(read_prices(folder / file, hints), factor, margin)
    except InputError as error:
        raise InputError(f"{section.file}, {section.key}: {as_keys(str(error))}") from None
