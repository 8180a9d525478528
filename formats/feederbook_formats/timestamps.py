"""A table's column of dates and times, as programs and spreadsheets write them. Nothing is guessed."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta, tzinfo

_NUMERIC_DATE = re.compile(r"([0-9]{1,4})([-./])([0-9]{1,2})\2([0-9]{1,4})(?:(?:T|,? +)(.+))?")
_CLOCK = re.compile(
    r"([0-9]{1,2})((?::[0-9]{2}){1,2}(?:\.[0-9]+)?) ?([AP]M)? ?(?:UTC|GMT)?(Z|[-+][0-9:]{2,5})?"
)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_NAMED_MONTH = re.compile(rf"^([0-9]{{1,2}})[- ]({'|'.join(_MONTHS)})[A-Z]*[- ]([0-9]{{4}})")
_UNIX = re.compile(r"[0-9]{10}")
_EXAMPLE = "Write it like 2027-01-15 14:30, or 2027-01-15T14:30+01:00."


class TimeColumn:
    """Reads each of `texts` as Unix seconds. Together they show whether 03/04/2027 has its day first."""

    def __init__(self, texts: Iterable[str], zone: tzinfo) -> None:
        self._zone = zone
        self._known: dict[str, int] = {}
        dates = [found for text in set(texts) if (found := _NUMERIC_DATE.fullmatch(_plain(text)))]
        self._has_clock_times = any(date[5] for date in dates)
        short = [date for date in dates if len(date[1]) <= 2 and date[2] != "."]
        self._day_first = any(int(date[1]) > 12 for date in short)
        self._month_first = any(int(date[3]) > 12 for date in short)

    def seconds(self, text: str) -> int:
        """Raises a `ValueError` whose message reads well after "start is '...', "."""
        if text not in self._known:
            self._known[text] = int(text) if _UNIX.fullmatch(text) else self._instant(self._parse(text))
        return self._known[text]

    def _parse(self, text: str) -> datetime:
        text = _plain(text)
        if date := _NUMERIC_DATE.fullmatch(text):
            # A spreadsheet writes midnight as the bare date, but a column of bare dates holds whole days.
            if not date[5] and not self._has_clock_times:
                raise ValueError(f"which has no time of day. {_EXAMPLE}")
            text = f"{self._iso_date(date)}T{_iso_clock(date[5] or '00:00')}"
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            moment = None
        if moment is None or "T" not in text or not 2000 <= moment.year < 2200:
            raise ValueError(f"which is not a date and time. {_EXAMPLE}")
        return moment

    def _iso_date(self, date: re.Match[str]) -> str:
        first, separator, second, third = date.groups()[:4]
        if len(first) == 4:
            return f"{first}-{second:0>2}-{third:0>2}"
        if len(third) != 4:
            raise ValueError(f"whose year is not written in full. {_EXAMPLE}")
        day_first = separator == "." or int(first) == int(second) or self._day_first
        if separator != "." and int(first) != int(second) and self._day_first == self._month_first:
            raise ValueError(f"and the file does not show whether the day or the month is first. {_EXAMPLE}")
        day, month = (first, second) if day_first else (second, first)
        return f"{third}-{month:0>2}-{day:0>2}"

    def _instant(self, moment: datetime) -> int:
        if moment.tzinfo is None:
            moment, other = (moment.replace(tzinfo=self._zone, fold=fold) for fold in (0, 1))
            shift = (moment.utcoffset() or timedelta()) - (other.utcoffset() or timedelta())
            if shift > timedelta():
                raise ValueError(
                    f"which the clocks of {self._zone} show twice. Add the offset: "
                    f"{moment.isoformat(timespec='minutes')} or {other.isoformat(timespec='minutes')}."
                )
            if shift:
                raise ValueError(
                    f"which the clocks of {self._zone} skip. If the file is in another zone, add its offset."
                )
        # A spreadsheet's times are fractions of a day, and come out a little off.
        return round(moment.timestamp())


def _plain(text: str) -> str:
    """In capitals, and with 15 Jan 2027 as 2027-1-15."""
    return _NAMED_MONTH.sub(lambda date: f"{date[3]}-{_MONTHS.index(date[2]) + 1}-{date[1]}", text.upper())


def _iso_clock(text: str) -> str:
    if not (clock := _CLOCK.fullmatch(text)):
        return text
    hour = int(clock[1])
    if clock[3]:
        if not 1 <= hour <= 12:
            return text
        hour = hour % 12 + 12 * (clock[3] == "PM")
    offset = clock[4] or ("Z" if text.endswith(("UTC", "GMT")) else "")
    return f"{hour:02}{clock[2]}{offset}"
