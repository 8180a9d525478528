"""Amounts and slots as people type them on a command line."""

from __future__ import annotations

import re
from datetime import datetime, tzinfo
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING

from feederbook_contracts import InputError
from feederbook_contracts.units import MICRO_PER_UNIT, NANO_PER_UNIT, WH_PER_KWH
from feederbook_formats.tables.header import quoted
from feederbook_formats.tables.numerals import POINT, AmbiguousNumberError, parse_number
from feederbook_formats.times.local_time import clock_text, parse_period

if TYPE_CHECKING:
    from feederbook_contracts.chain import Parameters

__all__ = [
    "format_slot",
    "format_slots",
    "format_time",
    "iso_time",
    "parse_kwh",
    "parse_money",
    "parse_price",
    "parse_slots",
    "slots_between",
]

_LARGEST = 10**15
_SLOT_NUMBERS = re.compile(r"([0-9]{5,10})(?:\.0)?(?: ?(?:-|\.\.) ?([0-9]{5,10}))?")
_NEXT = re.compile(r"next(?: ?\+ ?([0-9]{1,5}))?")
_LAST_SECOND = 2**33


def parse_kwh(text: str) -> int:
    """Energy in kWh, above zero, as Wh."""
    energy_wh = _whole(re.sub(r"(?i) ?kwh$", "", text.strip()), "energy", WH_PER_KWH, "1.5")
    if energy_wh <= 0:
        raise InputError(f"The energy is {quoted(text)}. Give kWh above zero, like 1.5.")
    return energy_wh


def parse_price(text: str) -> int:
    """A price per kWh, which may be negative, as millionths."""
    return _whole(text, "price", MICRO_PER_UNIT, "0.25")


def parse_money(text: str) -> int:
    """An amount above zero, as billionths."""
    amount_nano = _whole(text, "amount", NANO_PER_UNIT, "12.50")
    if amount_nano <= 0:
        raise InputError(f"The amount is {quoted(text)}. Give one above zero, like 12.50.")
    return amount_nano


def parse_slots(text: str, parameters: Parameters, now: int, zone: tzinfo) -> range:
    """The slots meant by `next`, `next+4`, `now`, a slot's number, or a local time, day or period.

    A period leaves out its end. Whether the slots are still open is for the caller to check.
    """
    words = " ".join(text.casefold().split())
    if found := _NEXT.fullmatch(words):
        first = parameters.open_slots(now).start + int(found[1] or 0)
        return range(first, first + 1)
    if words == "now":
        return range(parameters.slot_at(now), parameters.slot_at(now) + 1)
    if found := _SLOT_NUMBERS.fullmatch(words):
        first, last = int(found[1]), int(found[2] or found[1])
        if last < first or parameters.starts_at(last) > _LAST_SECOND:
            raise InputError(f"{quoted(text)} names no slot. The next is {parameters.open_slots(now).start}.")
        return range(first, last + 1)

    period = parse_period(text, now, zone)
    for edge in period.clock_times:
        if edge % parameters.slot_seconds:
            slot = parameters.slot_at(edge)
            before, after = (clock_text(parameters.starts_at(each), zone) for each in (slot, slot + 1))
            raise InputError(
                f"No slot starts at {clock_text(edge, zone)}: slots last {parameters.slot_seconds / 60:g} "
                f"minutes. Write {before} or {after}."
            )
    # Rounded up, since a local day need not begin where a slot does.
    first = parameters.slot_at(period.start - 1) + 1
    return range(first, first + 1 if period.end is None else parameters.slot_at(period.end - 1) + 1)


def slots_between(
    start: str | None, end: str | None, parameters: Parameters, now: int, zone: tzinfo
) -> range:
    """From `start` to the end of the day or slot that `end` names, or up to its time. Either may be open."""
    first = 0 if start is None else parse_slots(start, parameters, now, zone).start
    if end is None:
        return range(first, parameters.slot_at(_LAST_SECOND))
    last = parse_slots(end, parameters, now, zone)
    stop = last.start if len(last) == 1 and re.search(r"(?i):|\d ?[ap]m", end) else last.stop
    if stop <= first:
        raise InputError(f"The period that ends at {quoted(end)} is empty. End it after it starts.")
    return range(first, stop)


def format_slot(slot: int, parameters: Parameters, zone: tzinfo) -> str:
    """ "2027-01-15 14:30-14:45", which `parse_slots` reads back."""
    return format_slots(range(slot, slot + 1), parameters, zone)


def format_slots(slots: range, parameters: Parameters, zone: tzinfo) -> str:
    """From the start of the first slot to the end of the last, in a form that `parse_slots` reads back."""
    start, end = parameters.starts_at(slots.start), parameters.starts_at(slots.stop)
    first, last = format_time(start, zone), format_time(end, zone)
    if first[:10] == last[:10] or (end - start < 12 * 3600):
        return f"{first}{' to ' if 'UTC' in first + last else '-'}{clock_text(end, zone)}"
    return f"{first} to {last}"


def format_time(time: int, zone: tzinfo) -> str:
    """ "2027-01-15 14:30", with the offset where the clocks show that time twice."""
    return f"{datetime.fromtimestamp(time, zone):%Y-%m-%d} {clock_text(time, zone)}"


def iso_time(time: int, zone: tzinfo) -> str:
    """For programs: "2027-01-15T14:30:00+01:00"."""
    return datetime.fromtimestamp(time, zone).isoformat()


def _whole(text: str, what: str, per_unit: int, example: str) -> int:
    """Exactly what was typed, in whole units. Nothing is rounded."""
    text = text.strip()
    try:
        try:
            value = parse_number(text)[0]
        except AmbiguousNumberError as ambiguous:
            # A point is what every command prints, so it is read back as one.
            if ambiguous.separator != POINT:
                raise InputError(
                    f"The {what} {quoted(text)} could have decimals or thousands. "
                    f"Write {text.replace(',', '.')} or {text.replace(',', '')}."
                ) from None
            value = Decimal(text)
    except ValueError:
        raise InputError(
            f"The {what} {quoted(text)} is not a number. Write it like {example}, with no unit."
        ) from None
    if value.copy_abs() > _LARGEST:
        raise InputError(f"The {what} {quoted(text)} is far too large. Write it like {example}.")
    scaled = Fraction(value) * per_unit
    if scaled.denominator != 1:
        raise InputError(
            f"The {what} {quoted(text)} has more than {len(str(per_unit)) - 1} decimals. Round it."
        )
    return int(scaled)
