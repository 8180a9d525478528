"""Prices over time, as every kind of price file is read."""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from itertools import pairwise
from typing import Literal, NamedTuple

from feederbook_contracts import InputError
from feederbook_formats.prices.units import Unit
from feederbook_formats.tables.words import words
from feederbook_formats.times.intervals import Intervals

LARGEST_PRICE = 10**6
_SHOWN = 12
# Wide enough that no sum of prices times seconds rounds.
_EXACT = Context(prec=1200)


@dataclass(frozen=True, slots=True)
class PriceHints:
    """Settles what a price file leaves open. Each field is the command-line flag of the same name.

    - `timezone`: the zone of times for which the file states none.
    - `date_order`: whether 03/04/2027 has the day or the month first.
    - `unit`: such as "EUR/MWh" or "ct/kWh". One that contradicts the file is refused.
    - `stamped`: whether a lone time is its interval's start or its end.
    - `column`: words from the name of the series to read, where the file has several.
    - `encoding`: the code page of a text file, such as "cp1250".
    """

    timezone: tzinfo | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    unit: str | None = None
    stamped: Literal["start", "end"] | None = None
    column: str | None = None
    encoding: str | None = None


@dataclass(frozen=True, slots=True)
class PriceSeries(Intervals):
    """Intervals in Unix time, oldest first and never overlapping, with their exact prices.

    `starts`, `ends` and `prices_per_kwh` have an entry for each interval. `name` is the file's, `kind` is
    its format in words, and `currency` is a code such as EUR, or None if the file names none.
    `duplicates` holds the start of each interval that the file gave again at the same price.
    `notes` says how the file was understood.
    """

    name: str
    kind: str
    currency: str | None
    starts: tuple[int, ...]
    ends: tuple[int, ...]
    prices_per_kwh: tuple[Decimal, ...]
    duplicates: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def gaps(self) -> list[tuple[int, int]]:
        """From when to when there is no price."""
        return [(end, start) for end, start in zip(self.ends, self.starts[1:], strict=False) if end < start]

    @property
    def mean_per_kwh(self) -> Fraction:
        """The mean price per kWh, weighted by time. Gaps do not count."""
        lengths = [end - start for start, end in zip(self.starts, self.ends, strict=True)]
        return _weighted_mean(self.prices_per_kwh, lengths)

    def mean_between(self, start: int, end: int) -> Fraction:
        """The mean price per kWh from `start` to `end`, in Unix seconds, weighted by time.

        Raises an `InputError` if some of that time has no price.
        """
        if end <= start:
            raise InputError(f"The interval from {utc_text(start)} to {utc_text(end)} is empty.")
        first = index = bisect_right(self.ends, start)
        lengths = []
        while start < end:
            if index == len(self) or self.starts[index] > start:
                raise InputError(
                    f"{self.name} has no price for {utc_text(start)} (it runs from {utc_text(self.start)} "
                    f"to {utc_text(self.end)}). Add the price, or choose another period."
                )
            lengths.append(min(end, self.ends[index]) - start)
            start, index = self.ends[index], index + 1
        return _weighted_mean(self.prices_per_kwh[first:index], lengths)


class Quote(NamedTuple):
    """One price in the file's own unit, and where the file has it."""

    start: int
    end: int
    price: Decimal
    place: str


def price_series(
    name: str, kind: str, quotes: Iterable[Quote], unit: Unit, notes: Sequence[str]
) -> PriceSeries:
    """The quotes in order, each interval once. Two prices for one moment are refused."""
    ordered = sorted(quotes, key=lambda quote: quote.start)
    if not ordered:
        raise InputError(f"{name}: the file holds no prices. Export a period for which they are published.")
    kept, duplicates = ordered[:1], []
    for before, quote in pairwise(ordered):
        if quote.start >= before.end:
            kept.append(quote)
        elif quote[:3] == before[:3]:
            duplicates.append(quote.start)
        else:
            raise InputError(
                f"{name}, {quote.place}: {utc_text(quote.start)} is given twice, here at {quote.price} and "
                f"in {before.place} at {before.price}. Remove one, or check the --timezone."
            )
    prices = tuple(quote.price.scaleb(unit.exponent, _EXACT) for quote in kept)
    for quote, price in zip(kept, prices, strict=True):
        if price.copy_abs() > LARGEST_PRICE:
            raise InputError(f"{name}, {quote.place}: {quote.price} is too large for a price. Correct it.")
    starts, ends = tuple(quote.start for quote in kept), tuple(quote.end for quote in kept)
    notes = (*notes, f"Prices are in {unit}.")
    return PriceSeries(name, kind, unit.currency, starts, ends, prices, tuple(duplicates), notes)


def choose(name: str, options: Collection[str], wanted: str | None, usual: Collection[str] = ()) -> str:
    """The one option that has all the words of `wanted`. Among several, one that is `usual` wins."""
    found = list(options)
    if wanted is not None:
        asked = words(wanted)
        found = [each for each in options if "".join(words(each)) == "".join(asked)] or [
            each for each in options if set(asked) <= set(words(each))
        ]
        if not found:
            raise InputError(f"{name} has no prices named {wanted!r}. Give --column {_listed(options)}.")
    found = [each for each in found if each in usual] or found
    if len(found) > 1:
        raise InputError(f"{name} holds several series of prices. Pick one with --column {_listed(found)}.")
    return found[0]


def _listed(options: Collection[str]) -> str:
    shown = " or ".join(repr(each[:100]) for each in list(options)[:_SHOWN])
    return shown + (f" or one of {len(options) - _SHOWN} more" if len(options) > _SHOWN else "")


def utc_text(time: int) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M} UTC"


def _weighted_mean(prices: Sequence[Decimal], lengths: Sequence[int]) -> Fraction:
    with localcontext(_EXACT):
        total = sum(price * length for price, length in zip(prices, lengths, strict=True))
    return Fraction(total) / sum(lengths)
