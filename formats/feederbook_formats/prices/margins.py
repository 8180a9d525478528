"""What stands above and below a table: a title that names its time zone, and closing remarks."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import tzinfo

from feederbook_contracts import InputError
from feederbook_formats.sheet import Rows
from feederbook_formats.zones import parse_zone

_ZONE = r"time ?zone|tz|zeitzone|tijdzone|fuseau(?: horaire)?|zona horaria|tids+one|tidszone?"
ZONE_HEADING = re.compile(rf"(?:{_ZONE}|(?:utc )?offset)(?: (?:from|start|von|to|end|bis))?")
"""A column of zones, by its heading's words in lower case."""

_ZONE_TITLE = re.compile(
    rf"\b(?:(?:{_ZONE})(?: is)?|time(?:stamp)?s (?:are(?: in)?|in))[\s:=]+([-+:/\w]+)[\s.)]*$", re.IGNORECASE
)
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


def without_remarks(rows: Rows) -> Rows:
    """Less the last rows, where each is a few words in one cell. One that names UTC must not go unseen."""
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
