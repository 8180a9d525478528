"""The flags that settle what a meter file leaves open, for every command that reads one."""

from collections.abc import Sequence
from typing import Annotated, Literal, TypeVar

import typer

from feederbook_contracts import InputError
from feederbook_formats.meters.series import MeterHints
from feederbook_formats.tables.header import quoted
from feederbook_formats.times.timestamps import parse_zone
from feederbook_runtime import options

_Word = TypeVar("_Word", bound=str)
_DATE_ORDERS: tuple[Literal["dmy", "mdy"], ...] = ("dmy", "mdy")
_STAMPS: tuple[Literal["start", "end"], ...] = ("start", "end")
_VALUES: tuple[Literal["interval", "register"], ...] = ("interval", "register")
PANEL = "Where the file does not say"


def _option(flag: str, metavar: str, text: str) -> object:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=PANEL)


TimezoneOption = Annotated[str | None, options.timezone_option(rich_help_panel=PANEL)]
DateOrderOption = Annotated[str | None, options.date_order_option(rich_help_panel=PANEL)]
UnitOption = Annotated[
    str | None, _option("--unit", "UNIT", "The values' unit: Wh or kWh, or W or kW for mean power.")
]
StampedOption = Annotated[str | None, options.stamped_option(rich_help_panel=PANEL)]
MeterOption = Annotated[str | None, _option("--meter", "ID", "The meter to read, of several.")]
ColumnOption = Annotated[
    list[str] | None,
    _option(
        "--column",
        "NAME",
        "A column or register to read: NAME, import=NAME, export=NAME or net=NAME. Repeat it for several.",
    ),
]
EncodingOption = Annotated[str | None, options.encoding_option(rich_help_panel=PANEL)]
ValuesOption = Annotated[
    str | None,
    _option(
        "--values", "<interval|register>", "Whether values are per interval, or a register's running total."
    ),
]


def meter_hints(
    *,
    timezone: TimezoneOption = None,
    date_order: DateOrderOption = None,
    unit: UnitOption = None,
    stamped: StampedOption = None,
    meter: MeterOption = None,
    columns: ColumnOption = None,
    encoding: EncodingOption = None,
    values: ValuesOption = None,
) -> MeterHints:
    """The flags as typed, checked."""
    return MeterHints(
        timezone=None if timezone is None else parse_zone(timezone),
        date_order=_one_of("--date-order", date_order, _DATE_ORDERS),
        unit=_one_of("--unit", unit, ("Wh", "kWh", "MWh", "W", "kW", "MW", "mWh", "mW")),
        stamped=_one_of("--stamped", stamped, _STAMPS),
        meter=meter,
        columns=tuple(columns or ()),
        encoding=encoding,
        values=_one_of("--values", values, _VALUES),
    )


with_meter_hints = options.with_flags("hints", meter_hints)
"""Gives a command all these flags, and hands it their outcome as `hints`."""


def _one_of(flag: str, text: str | None, words: Sequence[_Word]) -> _Word | None:
    if text is None:
        return None
    # A word in the very same case comes first: mWh is not MWh.
    for word in sorted(words, key=lambda word: word != text.strip()):
        if word.casefold() == text.strip().casefold():
            return word
    raise InputError(f"{flag} is {quoted(text)}. Write {', '.join(words[:-1])} or {words[-1]}.")
