"""Time zones by name, offset or abbreviation, and the offsets that their clock readings may have."""

from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from feederbook_contracts import InputError
from feederbook_formats.tables.header import quoted
from feederbook_formats.times.spelling import DAY_S, parse_offset

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Those with several meanings (CST, IST, AST) are left to the zone that the user names.
_ABBREVIATIONS = {
    -8: "PST",
    -7: "MST PDT",
    -6: "MDT",
    -5: "EST CDT",
    -4: "EDT",
    0: "Z UTC GMT WET",
    1: "CET MEZ BST WEST",
    2: "CEST MESZ EET SAST",
    3: "EEST MSK",
    8: "AWST",
    9: "JST",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
_HOURS_EAST = {name: hours for hours, names in _ABBREVIATIONS.items() for name in names.split()}
# Exports often keep a winter name all year, while their clock moves to summer time.
_WINTER_NAMES = {
    "WET": "Europe/Lisbon",
    "CET": "Europe/Brussels",
    "MEZ": "Europe/Brussels",
    "EET": "Europe/Helsinki",
    "EST": "America/New_York",
    "MST": "America/Denver",
    "PST": "America/Los_Angeles",
}


def parse_zone(text: str) -> tzinfo:
    """An IANA name in any case, or a fixed offset such as +01:00, UTC+1 or AEST."""
    name = text.strip()
    if (offset_s := parse_offset(name)) is not None:
        return timezone(timedelta(seconds=offset_s))
    if name.upper() in ("Z", "UTC", "GMT"):
        return UTC
    if name.upper() in _HOURS_EAST and name.upper() not in _WINTER_NAMES:
        return timezone(timedelta(hours=_HOURS_EAST[name.upper()]))
    if name.upper() in ("WET", "CET", "MEZ", "EET"):  # As IANA has them: with summer time.
        return ZoneInfo(_WINTER_NAMES[name.upper()])
    if name.upper() in _WINTER_NAMES:
        raise InputError(
            f"{quoted(name)} does not say whether the clocks change in summer. Give "
            f"{_WINTER_NAMES[name.upper()]} if they do, or UTC{_HOURS_EAST[name.upper()]:+g} if not."
        )
    known = {zone.casefold(): zone for zone in available_timezones()}
    wanted = name.casefold().replace(" ", "_")
    if wanted in known:
        return ZoneInfo(known[wanted])
    near = sorted(zone for key, zone in known.items() if key.endswith(f"/{wanted}"))
    raise InputError(
        f"{quoted(text)} is not a time zone. Give a name such as {near[0] if near else 'Europe/Brussels'}, "
        "or a fixed offset such as +01:00."
    )


def local_at(wall: int, zone: tzinfo, fold: int = 0) -> datetime:
    """`wall` is a clock reading, in seconds since that clock showed 1970."""
    return (_EPOCH + timedelta(seconds=wall)).replace(tzinfo=zone, fold=fold)


class ZoneOffsets:
    """A zone's offsets, looked up once for each day on which its clocks do not change."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._days: dict[int, tuple[int, int] | None] = {}

    def at(self, wall: int) -> tuple[int, int]:
        """Before and after a change: the first is larger in a repeated hour, and smaller in a skipped one."""
        day = wall // DAY_S
        if day not in self._days:
            first, last = self._exact(day * DAY_S), self._exact((day + 1) * DAY_S)
            self._days[day] = first if len({*first, *last}) == 1 else None
        return self._days[day] or self._exact(wall)

    def wall_at(self, time: int) -> int:
        """What the clocks show at a Unix time."""
        steady = self._days.get(time // DAY_S)
        if steady and self._days.get((time + steady[0]) // DAY_S) == steady:
            return time + steady[0]
        return time + _offset_s(datetime.fromtimestamp(time, self._zone))

    def _exact(self, wall: int) -> tuple[int, int]:
        return _offset_s(local_at(wall, self._zone)), _offset_s(local_at(wall, self._zone, 1))


def abbreviated_offset_s(abbreviation: str, wall: int, zone: tzinfo | None) -> int:
    """Raises a `ValueError` whose message reads well after "start is '...', "."""
    own = [local_at(wall, zone, fold) for fold in (0, 1)] if zone else []
    for local in own:
        if local.tzname() == abbreviation:
            return _offset_s(local)
    if abbreviation not in _HOURS_EAST:
        raise ValueError(
            f"and {abbreviation} does not name one time zone. Pass --timezone with the zone that uses it, "
            "or write an offset such as +01:00."
        )
    offset_s = round(_HOURS_EAST[abbreviation] * 3600)
    if home := _WINTER_NAMES.get(abbreviation):
        clocks = [*own, *(local_at(wall, ZoneInfo(home), fold) for fold in (0, 1))]
        if offset_s not in map(_offset_s, clocks):
            raise ValueError(
                f"but {abbreviation} is winter time and that day is in summer. If the file's clock never "
                f"changes, pass --timezone UTC{offset_s / 3600:+g}. If it does, remove {abbreviation} "
                f"and pass --timezone {home}."
            )
    return offset_s


def _offset_s(local: datetime) -> int:
    return round((local.utcoffset() or timedelta()).total_seconds())
