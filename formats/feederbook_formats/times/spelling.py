"""How one date or one time of day may be spelt. What needs the whole column is in `timestamps`."""

import re
import unicodedata
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

DAY_S = 86_400
YEARS = range(1980, 2200)

_SERIAL_ZERO = date(1899, 12, 30)
# English, German, French, Spanish, Italian, Portuguese, Dutch, the Nordic languages and Polish.
_MONTH_NAMES = (
    "JANUARY JANUAR JANNER JANVIER ENERO GENNAIO JANEIRO JANUARI TAMMIKUUTA STYCZEN STYCZNIA",
    "FEBRUARY FEBRUAR FEVRIER FEBRERO FEBBRAIO FEVEREIRO FEBRUARI HELMIKUUTA LUTY LUTEGO",
    "MARCH MARZ MAERZ MRZ MARS MARZO MARCO MAART MRT MARTS MAALISKUUTA MARZEC MARCA",
    "APRIL AVRIL ABRIL APRILE HUHTIKUUTA KWIECIEN KWIETNIA",
    "MAY MAI MAYO MAGGIO MAIO MEI MAJ TOUKOKUUTA MAJA",
    "JUNE JUNI JUIN JUNIO GIUGNO JUNHO KESAKUUTA CZERWIEC CZERWCA",
    "JULY JULI JUILLET JULIO LUGLIO JULHO HEINAKUUTA LIPIEC LIPCA",
    "AUGUST AOUT AGOSTO AUGUSTUS AUGUSTI ELOKUUTA SIERPIEN SIERPNIA",
    "SEPTEMBER SEPTEMBRE SEPTIEMBRE SETTEMBRE SETEMBRO SYYSKUUTA WRZESIEN WRZESNIA",
    "OCTOBER OKTOBER OCTOBRE OCTUBRE OTTOBRE OUTUBRO LOKAKUUTA PAZDZIERNIK PAZDZIERNIKA",
    "NOVEMBER NOVEMBRE NOVIEMBRE NOVEMBRO MARRASKUUTA LISTOPAD LISTOPADA",
    "DECEMBER DEZEMBER DECEMBRE DICIEMBRE DICEMBRE DEZEMBRO DESEMBER JOULUKUUTA GRUDZIEN GRUDNIA",
)
_WEEKDAYS = (
    "MONDAY TUESDAY WEDNESDAY THURSDAY FRIDAY SATURDAY SUNDAY "
    "MONTAG DIENSTAG MITTWOCH DONNERSTAG FREITAG SAMSTAG SONNTAG "
    "LUNDI MARDI MERCREDI JEUDI VENDREDI SAMEDI DIMANCHE "
    "LUNES MARTES MIERCOLES JUEVES VIERNES SABADO DOMINGO "
    "LUNEDI MARTEDI MERCOLEDI GIOVEDI VENERDI SABATO DOMENICA "
    "MAANDAG DINSDAG WOENSDAG DONDERDAG VRIJDAG ZATERDAG ZONDAG"
)
_WEEKDAY_STARTS = {name[:length] for name in _WEEKDAYS.split() for length in range(2, len(name) + 1)}
_FILLERS = {
    "ST",
    "ND",
    "RD",
    "TH",
    "ER",
    "OF",
    "DE",
    "DEL",
    "AT",
    "UM",
    "OM",
    "A",
    "LAS",
    "ALLE",
    "KL",
    "KLO",
}

_NUMBER = re.compile(r"([0-9]+)(?:[.,]([0-9]{1,20}))?")
_COMPACT = re.compile(r"([0-9]{8})[T _-]?([0-9]{2})([0-9]{2})([0-9]{2})?( ?[-+A-Z].*)?")
_CLOCK_START = re.compile(
    r"[T _,](?=[0-9]{1,2}(?:[:H][0-9]{2}|H$| ?[AP]\.? ?M\b|\.[0-9]{2}(?:\.[0-9]{2})?(?:$|[ +Z])))"
    r"|(?<=[0-9])T(?=[0-9])"
)
_OFFSET = r"(?:UTC|GMT)? ?([-+])([0-9]{1,2})(?::?([0-5][0-9]))?"
_CLOCK = re.compile(
    # A workbook's date has a midnight of its own, which stands before a time from another column.
    r"(?:0?0:00(?::00)? (?=[0-9]))?"
    r"([0-9]{1,2})(?:[:.H]?([0-5][0-9])(?:[:.]?([0-5][0-9])(?:[.,]([0-9]+))?)?|H|(?= ?[AP]))"
    r"(?: ?([AP])\.? ?M\.?)?(?: ?(?:UHR|UUR|H))?"
    rf" ?\(?(?:{_OFFSET}(?: ?\[[A-Z_/]+\]| [A-Z]{{3,4}})?|([A-Z]{{3,4}}|Z))?\)?"
)
_TOKEN = re.compile(r"[0-9]+|[A-Z]+")
_DATE_CHARACTERS = re.compile(r"[0-9A-Z ,./'-]{5,60}")


class Clock(NamedTuple):
    """Seconds since midnight, up to 24:00, with the offset or the zone's abbreviation if one is written."""

    seconds: int
    offset_s: int | None = None
    abbreviation: str | None = None


class ShortDate(NamedTuple):
    """Three numbers, as in 03/04/27, whose order the date alone does not show."""

    first: int
    second: int
    third: int
    separator: str

    @property
    def dotted(self) -> bool:
        return self.separator == "."

    def read(self, order: str) -> date | None:
        fields = dict(zip(order, self[:3], strict=True))
        return _dated(fields["y"], fields["m"], fields["d"])


def _month_starts() -> dict[str, int]:
    """Each name and abbreviation that can mean one month only."""
    months: dict[str, set[int]] = {}
    for month, names in enumerate(_MONTH_NAMES, start=1):
        for name in names.split():
            for length in range(3, len(name) + 1):
                months.setdefault(name[:length], set()).add(month)
    return {start: min(found) for start, found in months.items() if len(found) == 1} | {"MAR": 3}


_MONTHS = _month_starts()


def split_stamp(text: str) -> tuple[str, str]:
    """The date and the time of day, for `parse_date` and `parse_clock`. The time may be empty."""
    text = _plain(text)
    if text[:5].isdigit():
        if compact := _COMPACT.fullmatch(text):
            day, hour, minute, second, zone = compact.groups("")
            return day, f"{hour}:{minute}:{second or '00'}{zone}"
        if (number := _NUMBER.fullmatch(text)) and (parts := _split_number(*number.groups(""))):
            return parts
    if start := _CLOCK_START.search(text):
        return text[: start.start()], text[start.end() :].strip()
    return text, ""


def parse_date(text: str) -> date | ShortDate | None:
    """None if the text is not a date alone."""
    text = _plain(text).strip(" ,-")
    if not _DATE_CHARACTERS.fullmatch(text):
        return None
    if text.isdigit():
        if len(text) == 5:
            day = _SERIAL_ZERO + timedelta(days=int(text))
            return day if day.year in YEARS else None
        return _dated(int(text[:4]), int(text[4:6]), int(text[6:])) if len(text) == 8 else None
    tokens = [token for token in _TOKEN.findall(text) if token not in _FILLERS]
    if len(tokens) == 4 and tokens[0] in _WEEKDAY_STARTS:
        del tokens[0]
    numbers = [token for token in tokens if token.isdigit()]
    if len(tokens) != 3 or any(len(number) not in (1, 2, 4) for number in numbers):
        return None
    if len(numbers) == 2:
        (name,) = (token for token in tokens if not token.isdigit())
        day_text, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return _dated(int(year), _MONTHS.get(name, 0), int(day_text)) if len(year) > 1 else None
    separated = re.search(r"[0-9]([-./]) ?[0-9]+\1 ?[0-9]", text)
    if len(numbers) != 3 or not separated:
        return None
    first, second, third = map(int, numbers)
    if len(numbers[0]) == 4:
        return _dated(first, second, third) if first in YEARS else None
    short = ShortDate(first, second, third, separated[1])
    return short if len(numbers[2]) > 1 and any(map(short.read, ("dmy", "mdy", "ymd"))) else None


def parse_clock(text: str) -> Clock | None:
    """None if the text is not a time of day alone."""
    if not (found := _CLOCK.fullmatch(_plain(text))):
        return None
    hours, minutes, seconds, fraction, half, sign, offset_hours, offset_minutes, abbreviation = found.groups()
    hour = int(hours)
    if half:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (half == "P")
    # A spreadsheet's times are fractions of a day, and come out a little off.
    total = hour * 3600 + int(minutes or 0) * 60 + int(seconds or 0) + ((fraction or "0") >= "5")
    offset_s = _offset_s(sign, offset_hours, offset_minutes) if sign else None
    if total > DAY_S or (sign and offset_s is None):
        return None
    return Clock(total, offset_s, abbreviation)


def parse_offset(text: str) -> int | None:
    """The seconds east of UTC in +01:00, -0500 or UTC+1."""
    found = re.fullmatch(_OFFSET, _plain(text))
    return _offset_s(*found.groups()) if found else None


def clock_of_fraction(digits: str) -> str:
    """The time of day that a spreadsheet means by these decimals of a day."""
    seconds = float(f"0.{digits}") * DAY_S
    minute = round(seconds / 60) * 60
    cut_short = len(digits) >= 4 and abs(seconds - minute) <= DAY_S / 10 ** len(digits)
    return clock_of_seconds(minute if cut_short else round(seconds))


def clock_of_seconds(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _split_number(whole: str, decimals: str) -> tuple[str, str] | None:
    """A spreadsheet's serial number, or Unix time in seconds or milliseconds."""
    if len(whole) == 5:
        return whole, clock_of_fraction(decimals) if decimals else ""
    if len(whole) in (10, 13):
        moment = datetime.fromtimestamp(round(float(f"{whole[:10]}.{whole[10:]}{decimals}0")), UTC)
        day, clock = moment.isoformat().split("T")
        return day, clock
    return None


def _offset_s(sign: str, hours: str, minutes: str | None) -> int | None:
    return int(f"{sign}1") * (int(hours) * 3600 + int(minutes or 0) * 60) if int(hours) <= 14 else None


def _dated(year: int, month: int, day: int) -> date | None:
    if year < 100:
        year += 2000 if year < 80 else 1900
    try:
        return date(year, month, day) if year in YEARS else None
    except ValueError:
        return None


def _plain(text: str) -> str:
    """In capitals, without accents, and with single spaces."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text.replace("−", "-").replace("–", "-"))
        text = "".join(c if c.isascii() else "?" for c in letters if not unicodedata.combining(c))
    return (" ".join(text.split()) if "  " in text else text.strip()).upper()
