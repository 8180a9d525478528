"""Prices over time, as every kind of price file is read."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from itertools import pairwise
from typing import Literal, NamedTuple

from feederbook_contracts import InputError
from feederbook_formats.prices.units import Unit
from feederbook_formats.times.intervals import Intervals

LARGEST_PRICE = 10**6
# Wide enough that no sum of prices times seconds rounds.
_EXACT = Context(prec=1200)


@dataclass(frozen=True, slots=True)
class PriceHints:
    """What a file may leave unsaid. Each is the flag of the same name."""

    timezone: tzinfo | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    unit: str | None = None
    stamped: Literal["start", "end"] | None = None
    column: str | None = None
    encoding: str | None = None


@dataclass(frozen=True, slots=True)
class PriceSeries(Intervals):
    """Intervals in Unix time, oldest first and never overlapping, with their exact prices.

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
        """Weighted by time, without the gaps."""
        lengths = [end - start for start, end in zip(self.starts, self.ends, strict=True)]
        return _weighted_mean(self.prices_per_kwh, lengths)

    def mean_between(self, start: int, end: int) -> Fraction:
        """The price per kWh, weighted by time. Raises an `InputError` if some of that time has none."""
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


def gather(name: str, kind: str, quotes: Iterable[Quote], unit: Unit, notes: Sequence[str]) -> PriceSeries:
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


def utc_text(time: int) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M} UTC"


def _weighted_mean(prices: Sequence[Decimal], lengths: Sequence[int]) -> Fraction:
    with localcontext(_EXACT):
        total = sum(price * length for price, length in zip(prices, lengths, strict=True))
    return Fraction(total) / sum(lengths)
