"""Days, times and periods as people write them, in a zone whose clocks may change."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo

from feederbook_contracts import InputError
from feederbook_formats.tables.header import quoted

__all__ = ["Period", "clock_text", "parse_period"]

_DAY = timedelta(days=1)
_STALE = timedelta(hours=12)
_NAMED_DAYS = {"yesterday": -1, "today": 0, "tomorrow": 1}
_YEARS = range(1971, 2200)
_MOMENT = re.compile(
    r"""(?P<day>yesterday|today|tomorrow|\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})?
    (?:(?P<join>^|t|,?\ (?:at\ )?)
        (?P<hour>\d\d?)(?=:|\ ?[ap]m)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]0+)?)?)?
        (?:\ ?(?P<half>[ap]m))?
        (?:\ ?(?P<offset>(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?|z|[a-z]{3,5}))?
    )?""",
    re.VERBOSE | re.ASCII,
)
_OFFSET = re.compile(r"(?:utc|gmt)?([-+])(\d\d?)(?::?(\d\d))?")
_UNTIL = re.compile(r" to | until | ?(?:\.\.|-|/) ?")
_MONTH = re.compile(r"([0-9]{4})-(0[1-9]|1[0-2])")


@dataclass(frozen=True, slots=True)
class Period:
    """Unix times. A lone time has no `end`. `clock_times` are the edges that were given as times of day."""

    start: int
    end: int | None
    clock_times: tuple[int, ...]


def parse_period(text: str, now: int, zone: tzinfo) -> Period:
    """A time, a day, a month, or two times or days joined by a dash or "to". A last day counts whole.

    A time with no day is today's, or tomorrow's once today's is more than twelve hours past.
    """
    words = " ".join(text.casefold().replace("–", "-").replace("−", "-").split())
    try:
        if month := _MONTH.fullmatch(words):
            day = _dated(int(month[1]), int(month[2]), 1)
            return Period(_midnight(day, zone), _midnight((day + 31 * _DAY).replace(day=1), zone), ())
        if ends := _ends(words, zone):
            return _period(*ends, datetime.fromtimestamp(now, zone), zone)
    except ValueError:
        raise InputError(f"There is no such date or time as {quoted(text)}. Check its numbers.") from None
    raise InputError(
        f'{quoted(text)} is not a time. Write it like next, 14:30, "tomorrow 10:00-14:00" or '
        f'"{datetime.fromtimestamp(now, zone):%Y-%m-%d} 14:30".'
    )


def clock_text(time: int, zone: tzinfo) -> str:
    """ "14:30", or "02:30 UTC+02:00" where the clocks show that time twice."""
    local = datetime.fromtimestamp(time, zone)
    text = f"{local:%H:%M:%S}" if local.second else f"{local:%H:%M}"
    offset = local.utcoffset()
    if offset is None or offset == local.replace(fold=1 - local.fold).utcoffset():
        return text
    return f"{text} {timezone(offset)}"


def _ends(words: str, zone: tzinfo) -> tuple[re.Match[str], re.Match[str] | None] | None:
    """One moment or two. In "02:00-05:00" the dash starts an offset only if the rest is ISO 8601."""
    whole = _MOMENT.fullmatch(words) if words else None
    if whole and not re.fullmatch(r"-\d\d?:\d\d", whole["offset"] or ""):
        return whole, None
    if whole and whole["day"] and whole["second"]:
        return whole, None
    if whole and whole["join"] == "t":
        stated = _offset(whole["offset"])
        wall = _wall(whole, _day(whole["day"], date.min))
        if stated in (wall.replace(tzinfo=zone, fold=fold).utcoffset() for fold in (0, 1)):
            return whole, None
        raise InputError(
            f"In {quoted(words.upper())}, {whole['offset']} could be an end or an offset. For a period, "
            f"write a space in place of the T; for an offset, write UTC{whole['offset']}."
        )
    for until in _UNTIL.finditer(words):
        before, after = words[: until.start()], words[until.end() :]
        if before and after and (first := _MOMENT.fullmatch(before)) and (last := _MOMENT.fullmatch(after)):
            return first, last
    return None


def _period(first: re.Match[str], last: re.Match[str] | None, now: datetime, zone: tzinfo) -> Period:
    day = _day(first["day"], now.date())
    if not first["day"] and now.replace(tzinfo=None) - _wall(first, day) > _STALE:
        day += _DAY
    start = _instant(first, day, zone) if first["hour"] else _midnight(day, zone)
    clock_times: tuple[int, ...] = (start,) if first["hour"] else ()
    if last is None:
        return Period(start, None if first["hour"] else _midnight(day + _DAY, zone), clock_times)

    last_day = _day(last["day"], now.date()) if last["day"] else day
    if not last["hour"]:
        end = _midnight(last_day + _DAY, zone)
    else:
        # "22:00-02:00" ends on the next day; but as the clocks go back, 02:00 can follow 02:45 on one.
        overnight = not last["day"] and _wall(last, day) < _wall(first, day)
        if overnight and not (first["offset"] and last["offset"] and _instant(last, day, zone) > start):
            last_day += _DAY
        end = _instant(last, last_day, zone)
        clock_times += (end,)
    if end <= start:
        raise InputError(
            f"The period from {quoted(first[0])} to {quoted(last[0])} is empty. End it after it starts."
        )
    return Period(start, end, clock_times)


def _day(text: str | None, today: date) -> date:
    if text is None or text in _NAMED_DAYS:
        return today + _NAMED_DAYS[text or "today"] * _DAY
    first, second, third = map(int, re.split(r"[-/.]", text))
    if first > 99:
        return _dated(first, second, third)
    if "." in text or first > 12 or first == second:
        return _dated(third, second, first)
    if second > 12:
        return _dated(third, first, second)
    raise InputError(
        f"{quoted(text)} could have the day or the month first. "
        f"Write {_dated(third, second, first)} or {_dated(third, first, second)}."
    )


def _dated(year: int, month: int, day: int) -> date:
    if year not in _YEARS:
        raise ValueError(year)
    return date(year, month, day)


def _wall(moment: re.Match[str], day: date) -> datetime:
    """What the clock on the wall shows, in no zone."""
    hour, minute, second = (int(moment[part] or 0) for part in ("hour", "minute", "second"))
    if moment["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(hour)
        hour = hour % 12 + 12 * (moment["half"] == "pm")
    if (hour, minute, second) == (24, 0, 0):
        hour, day = 0, day + _DAY
    return datetime(day.year, day.month, day.day, hour, minute, second)  # noqa: DTZ001


def _offset(text: str | None) -> timedelta | None:
    if text in ("z", "utc", "gmt"):
        return timedelta(0)
    if found := _OFFSET.fullmatch(text or ""):
        return int(f"{found[1]}1") * timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
    return None


def _instant(moment: re.Match[str], day: date, zone: tzinfo) -> int:
    wall = _wall(moment, day)
    if (offset := _offset(moment["offset"])) is not None:
        return int(wall.replace(tzinfo=timezone(offset)).timestamp())
    readings = [wall.replace(tzinfo=zone, fold=fold) for fold in (0, 1)]
    early, late = (int(reading.timestamp()) for reading in readings)
    if early > late:
        resumes = next(t for t in range(late, early + 1, 60) if _wall_at(t, zone) > wall)
        raise InputError(
            f"There is no {wall:%H:%M} on {wall:%Y-%m-%d} in {zone}: the clocks go forward. "
            f"Write {clock_text(resumes, zone)}, where they resume, or an earlier time."
        )
    if name := moment["offset"]:
        for reading in readings:
            if (reading.tzname() or "").casefold() == name:
                return int(reading.timestamp())
        raise InputError(
            f"The clocks in {zone} are not on {quoted(name.upper())} at {wall:%Y-%m-%d %H:%M}. "
            "Leave it out, or give an offset like UTC+01:00."
        )
    if early != late:
        raise InputError(
            f"{wall:%H:%M} comes twice on {wall:%Y-%m-%d} in {zone}: the clocks go back. Add the offset: "
            f'"{wall:%Y-%m-%d} {clock_text(early, zone)}" for the first, or '
            f'"{wall:%Y-%m-%d} {clock_text(late, zone)}" for the second.'
        )
    return early


def _wall_at(time: int, zone: tzinfo) -> datetime:
    return datetime.fromtimestamp(time, UTC).astimezone(zone).replace(tzinfo=None)


def _midnight(day: date, zone: tzinfo) -> int:
    """Where a clock change skips or repeats midnight, this is still the day's first second."""
    return int(datetime(day.year, day.month, day.day, tzinfo=zone).timestamp())
