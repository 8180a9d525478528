"""The kinds of value that a scenario has and a homes file lacks."""

from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal

from feederbook_agents.devices.settings import Settings
from feederbook_contracts import InputError
from feederbook_formats.toml_section import as_keys

Span = tuple[float, float]
"""The least and the most. Each home draws its own value between them."""

PLAIN_KEYS = (
    *("version", "name", "schemes", "timezone", "start", "days", "end", "slot_minutes", "seed"),
    *("strategy", "day_ahead", "power_factor", "grid", "tariff"),
)


def section(top: Settings, key: str, *known: str) -> Settings:
    """A table with these keys and no others. An absent one is empty."""
    table = top.under(key, top.values.get(key, {}))
    check_keys(table, *known)
    return table


def check_keys(table: Settings, *known: str) -> None:
    """A line added at the end of a file falls into the last table, so that mistake has its own message."""
    for key in table.values:
        if key in PLAIN_KEYS and key not in known:
            raise table.error(key, f"is not a setting. Move {key} above the first [table].")
    table.allow(*known)


def whole(table: Settings, key: str, default: int, least: int, most: int) -> int:
    value = table.values.get(key, default)
    if type(value) is not int or not least <= value <= most:
        raise table.error(key, f"should be a whole number from {least} to {most:,}, with no quotes.")
    return value


def number(table: Settings, key: str, default: float, least: float, most: float) -> float:
    value = table.values.get(key, default)
    if type(value) not in (int, float, Decimal) or Decimal(value).is_nan():
        raise table.error(key, f"should be a number from {least:g} to {most:g}, with no quotes and no unit.")
    if not least <= value <= most:
        hint = " It is a share, so 50% is 0.5." if most == 1 and value > 1 else ""
        raise table.error(key, f"is {value}. Give from {least:g} to {most:g}.{hint}")
    return float(value)


def span(table: Settings, key: str, default: Span, most: float = 10_000) -> Span:
    """One number for every home, or [least, most]."""
    if (value := table.values.get(key)) is None:
        return default
    ends = [table.checked(key, each) for each in (value if isinstance(value, list) else [value, value])]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise table.error(key, "should be one number, or the least and the most, like [4, 8].")
    if ends[1] > most:
        raise table.error(key, f"reaches {ends[1]:g}. Give up to {most:,g}, and check its unit.")
    return ends[0], ends[1]


@contextmanager
def naming(table: Settings, key: str = "") -> Iterator[None]:
    """Puts the file and the key before an error that knows neither."""
    try:
        yield
    except InputError as error:
        cause = as_keys(str(error)).replace("--typical-zero-sequence", "grid.typical_zero_sequence = true")
        if cause.startswith((f"{table.file}:", f"{table.file},")):
            raise InputError(cause) from None
        place = table.path(key) if key else table.key
        raise InputError(f"{table.file}, {place}: {cause}" if place else f"{table.file}: {cause}") from None
