"""A price series or a tariff, for people and as JSON."""

from collections import Counter
from collections.abc import Collection, Sequence
from datetime import UTC
from decimal import Decimal
from fractions import Fraction
from itertools import groupby

from feederbook_contracts.units import MICRO_PER_UNIT
from feederbook_formats.prices import PriceSeries
from feederbook_formats.prices.series import utc_text
from feederbook_formats.prices.time_of_use import DAYS, MONTHS, Band, clock_of
from feederbook_formats.tariffs import Flat, Following, Rate, Tariff
from feederbook_runtime.arguments import iso_time
from feederbook_runtime.printing import format_price, print_heading, print_line, print_table, print_warning

_GAPS_SHOWN = 10


def series_document(series: PriceSeries) -> dict[str, object]:
    return {
        "kind": series.kind,
        "intervals": len(series),
        "interval_minutes": list(_minutes(series)),
        "start": iso_time(series.start, UTC),
        "end": iso_time(series.end, UTC),
        "currency": series.currency,
        "mean_per_kwh": float(series.mean_per_kwh),
        "lowest_per_kwh": min(series.prices_per_kwh),
        "highest_per_kwh": max(series.prices_per_kwh),
        "negative_intervals": _negative(series),
        "gaps": [{"start": iso_time(start, UTC), "end": iso_time(end, UTC)} for start, end in series.gaps],
        "duplicates": [iso_time(start, UTC) for start in series.duplicates],
        "notes": list(series.notes),
    }


def print_series(series: PriceSeries) -> None:
    per_kwh = f"{series.currency or ''} per kWh".strip()
    lowest, highest = min(series.prices_per_kwh), max(series.prices_per_kwh)
    facts = [
        (
            "Intervals",
            ", ".join(f"{count:,} of {length} minutes" for length, count in _minutes(series).items()),
        ),
        ("From", utc_text(series.start)),
        ("To", utc_text(series.end)),
        ("Mean", f"{_price(series.mean_per_kwh)} {per_kwh}"),
        ("Range", f"{_price(lowest)} to {_price(highest)} {per_kwh}"),
        ("Negative", f"{_negative(series):,}"),
        ("Gaps", f"{len(series.gaps):,}"),
        ("Duplicates", f"{len(series.duplicates):,}"),
    ]
    print_table(("", ""), facts, f"{series.name}: {series.kind}")
    print_line()
    for note in series.notes:
        print_line(note)
    for start, end in series.gaps[:_GAPS_SHOWN]:
        print_warning(f"there is no price from {utc_text(start)} to {utc_text(end)}.")
    if len(series.gaps) > _GAPS_SHOWN:
        print_warning("there are more gaps. --json lists them all.")
    if series.duplicates:
        print_warning(f"duplicates count once. The first is at {utc_text(series.duplicates[0])}.")


def tariff_document(tariff: Tariff) -> dict[str, object]:
    return {
        "kind": "tariff",
        "name": tariff.name,
        "currency": tariff.currency,
        "retail": _rate_document(tariff.retail),
        "feed_in": _rate_document(tariff.feed_in),
    }


def print_tariff(name: str, tariff: Tariff) -> None:
    per_kwh = f"{tariff.currency or ''} per kWh".strip()
    print_heading(f"{name}: tariff" + (f" {tariff.name!r}" if tariff.name else ""))
    for side, rate in (("Retail", tariff.retail), ("Feed-in", tariff.feed_in)):
        print_line()
        if isinstance(rate, Flat):
            print_line(f"{side}: {_price(rate.price)} {per_kwh} at all times")
        elif isinstance(rate, Following):
            sign = "-" if rate.margin < 0 else "+"
            print_line(
                f"{side}: {rate.series.name} × {rate.factor} {sign} {_price(abs(rate.margin))} {per_kwh}"
            )
            print_series(rate.series)
        else:
            rows = [(band.name, *_when(band).values(), _price(band.price)) for band in rate.bands]
            rows += [] if rate.otherwise is None else [("other times", "", "", "", _price(rate.otherwise))]
            print_table(("Period", "Months", "Days", "Hours", per_kwh), rows, f"{side}, in {rate.zone}")


def _rate_document(rate: Rate) -> dict[str, object]:
    if isinstance(rate, Flat):
        return {"kind": "flat", "price": rate.price}
    if isinstance(rate, Following):
        prices = series_document(rate.series)
        return {"kind": "file", "factor": rate.factor, "margin": rate.margin, "prices": prices}
    periods = [{"name": band.name, **_when(band), "price": band.price} for band in rate.bands]
    return {"kind": "time-of-use", "timezone": str(rate.zone), "price": rate.otherwise, "periods": periods}


def _when(band: Band) -> dict[str, str]:
    hours = ", ".join(f"{clock_of(start)}-{clock_of(end)}" for start, end in band.hours)
    return {
        "months": _ranges(band.months, MONTHS),
        "days": _ranges(band.days, DAYS),
        "hours": hours.replace("24:00, 00:00-", ""),
    }


def _ranges(chosen: Collection[int], names: Sequence[str]) -> str:
    runs = [list(run) for inside, run in groupby(range(len(names)), chosen.__contains__) if inside]
    return ", ".join("-".join(names[index][:3] for index in sorted({run[0], run[-1]})) for run in runs)


def _minutes(series: PriceSeries) -> Counter[int]:
    return Counter((end - start) // 60 for start, end in zip(series.starts, series.ends, strict=True))


def _negative(series: PriceSeries) -> int:
    return sum(price < 0 for price in series.prices_per_kwh)


def _price(price: Decimal | Fraction) -> str:
    return format_price(round(price * MICRO_PER_UNIT))
