"""Whole units, and their conversion to and from what people type.

Energy is Wh and a price is millionths of the currency per kWh ("micro"). Their product is
billionths of the currency ("nano"), so the ledger never rounds.
"""

from decimal import Decimal

WH_PER_KWH = 10**3
MICRO_PER_UNIT = 10**6
NANO_PER_UNIT = 10**9


def kwh(energy_wh: int) -> Decimal:
    """Energy in kWh, exactly."""
    return Decimal(energy_wh) / WH_PER_KWH


def price(price_micro: int) -> Decimal:
    """A price in currency per kWh, exactly."""
    return Decimal(price_micro) / MICRO_PER_UNIT


def money(amount_nano: int) -> Decimal:
    """An amount in currency, exactly."""
    return Decimal(amount_nano) / NANO_PER_UNIT


def money_text(amount_nano: int) -> str:
    """An amount as a person would type it: exact, with at least two decimals and no exponent."""
    whole, _, fraction = f"{money(amount_nano):.9f}".partition(".")
    return f"{whole}.{fraction.rstrip('0'):0<2}"
