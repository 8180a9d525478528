"""What a header, a title or a register's name means, by the vocabulary in vocabulary.toml."""

import re
import tomllib
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files

_MAX_LENGTH = 200
_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ð": "d"})
# Only its case tells milli from mega, so it is spelt out before the case is lost.
_MILLI = re.compile(r"(?<![A-Za-z])m ?W(?=h?(?![a-z]))")
_SIGNS = (
    (re.compile(r"milli[ _-]?w(?:att[ _-]?(?:hours?|stunden?)|h)(?![a-z])"), " milliwh "),
    (re.compile(r"milli[ _-]?w(?:atts?)?(?![a-z])"), " milliw "),
    # A program that splits names at their capitals makes "k Wh" of kWh, which must not pass for Wh.
    (re.compile(r"(?<![a-z])([km])[ _.-]+(wh?)(?![a-z])"), r" \1\2 "),
    (re.compile(r"\ba\+|\+a\b"), " aplus "),
    (re.compile(r"\ba[-−](?!\w)|(?<!\w)[-−]a\b"), " aminus "),
    (re.compile(r"[€£$%]|(?:/|\bper) ?[km]wh|\(p\)"), " cost "),
    (re.compile(r"courbe de charge"), " load "),
    (re.compile(r"kwh ?/ ?h\b"), " kw "),
    (re.compile(r"\bkw[ ·.*-]h\b|kilowatt[ -]?(?:hours?|stunden?)"), " kwh "),
    (re.compile(r"\bwatt[ -]?hours?"), " wh "),
    (re.compile(r"\bkilowatts?\b"), " kw "),
    (re.compile(r"\bwatts?\b"), " w "),
)
# The joints of gridImportWh and ImportkWh. The k of PeakWh is no prefix, and kiloWatt is one word.
_JOINTS = (
    re.compile(r"(?<=[a-z])(?<![Pp]ea)(?<!bru)(?<!brui)(?=kW)"),
    re.compile(r"(?<=[a-z]{2})(?<![Kk]ilo)(?<![Mm]ega)(?=[A-Z])"),
)
_UNIT = re.compile(r"[km]wh|\b(?:wh|[km]?w|milliwh?)\b")


@dataclass(frozen=True, slots=True)
class Unit:
    name: str
    exponent: int
    """It is ten to this power Wh, or W."""
    is_power: bool


UNITS = {
    f"{word}w{hour}": Unit(f"{prefix}W{hour}", exponent, not hour)
    for word, prefix, exponent in (("milli", "m", -3), ("", "", 0), ("k", "k", 3), ("m", "M", 6))
    for hour in ("h", "")
}


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """In lower case, without accents, and with one space between words."""
    text = _MILLI.sub("milliw", text[:_MAX_LENGTH])
    for joint in _JOINTS:
        text = joint.sub(" ", text)
    text = unicodedata.normalize("NFKD", text.casefold().translate(_LETTERS))
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    for sign, word in _SIGNS:
        text = sign.sub(word, text)
    return " ".join(re.findall(r"[^\W_]+", text))


@lru_cache(maxsize=4096)
def says(text: str, *meanings: str) -> bool:
    """Whether the text has a word with any of these meanings."""
    return any(_pattern(meaning).search(plain(text)) for meaning in meanings)


def says_only(text: str, *meanings: str) -> bool:
    """Whether it has a word with the first meaning, and no word without one of them."""
    return says(text, meanings[0]) and not other_words(text, *meanings)


def other_words(text: str, *meanings: str) -> list[str]:
    """Its words that have none of these meanings."""
    rest = plain(text)
    for meaning in meanings:
        rest = _pattern(meaning).sub("", rest)
    return rest.split()


def unit_in(text: str) -> Unit | None:
    """The one unit of energy or power that the text names."""
    names = set(_UNIT.findall(plain(text)))
    return UNITS[names.pop()] if len(names) == 1 else None


def is_unit(text: str) -> bool:
    """Whether the text is a unit and no more, be it one of ours or not."""
    return plain(text) in UNITS or says_only(text, "foreign_unit")


@cache
def _vocabulary() -> dict[str, str]:
    return tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text("utf-8"))


@cache
def _pattern(meaning: str) -> re.Pattern[str]:
    entries = sorted((entry.strip() for entry in _vocabulary()[meaning].split(",")), key=len, reverse=True)
    words = "|".join(entries).replace("*", "[a-z]*").replace("#", "[0-9]+")
    return re.compile(rf"\b(?:{words})\b")
