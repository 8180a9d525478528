"""What stands above and below a table's rows: the time zone in a title or a heading, and closing remarks."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

from feederbook_contracts import InputError
from feederbook_formats.tables.sheet import Rows
from feederbook_formats.tables.words import words
from feederbook_formats.times.zones import parse_zone

_ZONE = r"time ?zone|tz|zeitzone|tijdzone|fuseau(?: horaire)?|zona horaria|tids+one|tidszone?"
ZONE_HEADING = re.compile(rf"(?:{_ZONE}|(?:utc )?offset)(?: (?:from|start|von|to|end|bis))?")
"""A column of zones, by its heading's words in lower case."""

_ZONE_TITLE = re.compile(
    rf"\b(?:(?:{_ZONE})(?: is)?|time(?:stamp)?s (?:are(?: in)?|in))[\s:=]+([-+:/\w]+)[\s.)]*$", re.IGNORECASE
)
_ZONES = {
    ("cet", "cest"): "Europe/Brussels",
    ("mez", "mesz"): "Europe/Berlin",
    ("eet", "eest"): "Europe/Helsinki",
    ("wet", "west"): "Europe/Lisbon",
    ("gmt", "bst"): "Europe/London",
}
_HEADING_OFFSET = re.compile(r"(?:UTC|GMT) ?([-+][0-9]{1,2}(?::?[0-9]{2})?)", re.IGNORECASE)
_WINTER = datetime.fromisoformat("2025-01-15")
_REMARK = re.compile(r"(?!.*\b(?:UTC|GMT)\b)\D\S* .*[^\W\d]{3}.*", re.DOTALL)
_MAX_TITLE = 200
_MAX_REMARKS = 20


def only_zone(names: Collection[str]) -> tzinfo | None:
    """None unless there is one name, of a zone. Names that change, as from CET to CEST, need the flag."""
    with suppress(InputError):
        return parse_zone(next(iter(names))) if len(names) == 1 else None
    return None


def zone_in_titles(titles: Iterable[str]) -> tzinfo | None:
    """From a line like "Time zone: UTC" or "All times are in Europe/Oslo"."""
    return only_zone({found[1] for title in titles if (found := _ZONE_TITLE.search(title[:_MAX_TITLE]))})


def zone_in(heading: str, flag: tzinfo | None) -> tzinfo | None:
    """The zone that a heading states, else the flag's. A bare CET is usually meant with summer time."""
    if offset := _HEADING_OFFSET.search(heading):
        return parse_zone(f"UTC{offset[1]}")
    found = set(words(heading))
    for (winter, summer), zone in _ZONES.items():
        if winter in found and (summer in found or (winter != "gmt" and not _is_alike(flag, ZoneInfo(zone)))):
            return ZoneInfo(zone)
    return UTC if "gmt" in found or any(word.endswith("utc") for word in found) else flag


def _is_alike(flag: tzinfo | None, zone: tzinfo) -> bool:
    """Whether the flag keeps the zone's winter time, and so only settles whether there is summer time."""
    return flag is not None and flag.utcoffset(_WINTER) == zone.utcoffset(_WINTER)


def without_remarks(rows: Rows) -> Rows:
    """The rows without closing remarks: a few words in one cell. One that names UTC stays, to be refused."""
    held: list[tuple[int, list[str]]] = []
    for row in rows:
        cells = row[1]
        if not any(cells):
            continue
        if not any(cells[1:]) and len(held) < _MAX_REMARKS and _REMARK.fullmatch(cells[0][:_MAX_TITLE]):
            held.append(row)
            continue
        yield from held
        held.clear()
        yield row
