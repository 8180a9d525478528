"""The unit of a price, as headings spell it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from feederbook_contracts import InputError
from feederbook_formats.tables.words import words

_CODES = "eur|gbp|usd|aud|nzd|cad|chf|dkk|nok|sek|pln|czk|huf|ron|bgn|uah|rsd|jpy|inr|brl|mxn|zar"
_CURRENCY = re.compile(rf"(?:\b|\bc|price)({_CODES})(?:os?)?(?:\b|c|per|[km]wh)")
_ENERGY = re.compile(r"([km]) ?whe?\b")
# A single letter is a coin only just before the energy, as in p/kWh and c€/kWh.
_HUNDREDTHS = re.compile(
    r"\b(?:(?:euro?|us)?(?:cts?|cents?|cent[ie](?:si)?m\w*|snt)|pence|ore|rp|rappen|gr|gbx)(?:\b|(?=per|kwh))"
    r"|\b(?:(?:euro?|us)?c ?(?:eur |\$ )?|p ?)(?:per ?)?[km]wh"
)
_FLAG = "--unit EUR/MWh, --unit EUR/kWh or --unit ct/kWh"


@dataclass(frozen=True, slots=True)
class Unit:
    per_mwh: bool
    hundredths: bool = False
    currency: str | None = None

    @property
    def exponent(self) -> int:
        """The power of ten that gives currency per kWh."""
        return -3 * self.per_mwh - 2 * self.hundredths

    def __str__(self) -> str:
        money = f"{self.currency or ''} cents".strip() if self.hundredths else self.currency or "currency"
        return f"{money} per {'MWh' if self.per_mwh else 'kWh'}"


def currency_in(text: str) -> str | None:
    found = _CURRENCY.search(" ".join(words(text)))
    return found[1].upper() if found else None


def unit_in(text: str) -> Unit | None:
    """The unit that a heading or a title states, if it states just one."""
    plain = " ".join(words(text))
    prefixes = set(_ENERGY.findall(plain))
    if len(prefixes) != 1:
        return None
    return Unit(prefixes == {"m"}, bool(_HUNDREDTHS.search(plain)), currency_in(text))


def names_money(text: str) -> bool:
    """Whether a heading has money in it, as "ct/kWh" has and "Volume (MWh)" has not."""
    unit = unit_in(text)
    return bool(currency_in(text) or "$" in text or (unit and unit.hundredths))


def settle_unit(place: str, texts: Iterable[str], flag: str | None) -> Unit:
    """The unit in the first of `texts` that has one, else the flag's. The two must not disagree."""
    stated = next(filter(None, map(unit_in, texts)), None)
    given = None if flag is None else unit_in(flag)
    if flag is not None and given is None:
        raise InputError(f"{flag!r} is not a unit of price. Give {_FLAG}.")
    if stated and given:
        if stated.exponent != given.exponent or len({stated.currency, given.currency} - {None}) > 1:
            raise InputError(f"{place}: the file says {stated} and --unit says {given}. Drop the flag.")
        return stated if stated.currency else given
    if unit := stated or given:
        return unit
    raise InputError(f"{place}: the file does not say whether its prices are per MWh or kWh. Give {_FLAG}.")
