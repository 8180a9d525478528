"""Numbers as people write them, read exactly."""

import re
from decimal import ROUND_HALF_EVEN, Context, Decimal

POINT = "."
COMMA = ","

_MAX_LENGTH = 100
# Wide enough that no operation on a numeral of `_MAX_LENGTH` rounds.
_EXACT = Context(prec=3 * _MAX_LENGTH, Emax=10**6, Emin=-(10**6), rounding=ROUND_HALF_EVEN)
_NOISE_UNITS = Decimal("1e-6")
_NOISE_SHARE = Decimal("1e-15")

_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "’": "'"})
_CURRENCY = re.compile(r"^([-+]?) ?[€£$] ?| ?[€£$]$")
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_PLAIN = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]{1,3})?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?")


class AmbiguousNumberError(ValueError):
    """A numeral such as 1,234, whose one `separator` may set off decimals or thousands."""

    def __init__(self, separator: str) -> None:
        super().__init__(separator)
        self.separator = separator


def parse_number(text: str, decimal_mark: str | None = None) -> tuple[Decimal, str | None]:
    """A finite number, and the decimal mark that its spelling proves, if any.

    `decimal_mark` settles an ambiguous numeral and nothing else. Raises `ValueError`.
    """
    if len(text) > _MAX_LENGTH:
        raise ValueError(text)
    if not text.isascii() or "$" in text:
        text = _CURRENCY.sub(r"\1", text.translate(_LOOKALIKES), count=1)
    if ambiguous := _AMBIGUOUS.fullmatch(text):
        separator = ambiguous[1]
        if decimal_mark is None:
            raise AmbiguousNumberError(separator)
        return Decimal(text.replace(separator, POINT if separator == decimal_mark else "")), None
    if _PLAIN.fullmatch(text):
        mark = COMMA if COMMA in text else POINT if POINT in text else None
        return Decimal(text.replace(COMMA, POINT)), mark
    if grouped := _GROUPED.fullmatch(text):
        mark = grouped[2] or {POINT: COMMA, COMMA: POINT}.get(grouped[1])
        return Decimal(text.replace(grouped[1], "").replace(COMMA, POINT)), mark
    raise ValueError(text)


def whole_units(value: Decimal, per_unit: int, rounding: str) -> int:
    """`value` in units of 1 / `per_unit`, rounded in the given way once float noise is taken off.

    A program that meant 3 may have written 2.9999999999999996, which must not round down.
    """
    scaled = _EXACT.multiply(value, per_unit)
    nearest = _EXACT.to_integral_value(scaled)
    noise = max(_NOISE_UNITS, _EXACT.multiply(scaled.copy_abs(), _NOISE_SHARE))
    if _EXACT.subtract(scaled, nearest).copy_abs() < noise:
        return int(nearest)
    return int(scaled.to_integral_value(rounding))
