"""Days of 23 and 25 hours, as long and wide tables write them."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from feederbook_contracts import InputError
from tests.formats.meters.tabled import imports, read, utc

ZONE = ZoneInfo("Europe/Brussels")
# The day, its first moment in UTC, and its hours.
DAYS = [("2027-03-28", "2027-03-27 23:00", 23), ("2027-10-31", "2027-10-30 22:00", 25)]
each_day = pytest.mark.parametrize(("day", "start", "hours"), DAYS)


def values(count):
    return [100 + at * 37 % 11 for at in range(count)]


def local(time):
    return datetime.fromtimestamp(time, ZONE).replace(tzinfo=None)


def old_clock(time):
    return local(time - 1) + timedelta(seconds=1)


def assert_whole(series, start, count):
    assert (series.start, imports(series)) == (utc(start), values(count))
    assert series.gaps == series.duplicates == ()


@each_day
@pytest.mark.parametrize("step", [900, 3600])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("start", lambda a, b: local(a)),
        ("end", lambda a, b: local(b)),
        ("end", lambda a, b: old_clock(b)),
        ("time", lambda a, b: local(b)),
        ("start,end", lambda a, b: f"{local(a)},{local(b)}"),
        ("start,end", lambda a, b: f"{local(a)},{old_clock(b)}"),
        ("date,from,to", lambda a, b: f"{local(a):%F,%R},{local(b - 60):%R}"),
        ("date,time", lambda a, b: f"{local(a):%F},{local(b):%R}"),
    ],
)
def test_long_tables_keep_every_interval(tmp_path, day, start, hours, step, order, header, cells):
    count = hours * 3600 // step
    times = range(utc(start), utc(start) + count * step, step)
    rows = [f"{cells(time, time + step)},{wh}" for time, wh in zip(times, values(count), strict=True)]
    assert_whole(read(tmp_path, "\n".join([f"{header},Wh", *rows[::order]])), start, count)


@each_day
@pytest.mark.parametrize("spelling", ["{}", "{:02}:00"])
def test_hours_may_be_numbered(tmp_path, day, start, hours, spelling):
    after = f"{datetime.fromisoformat(day) + timedelta(days=1):%F}"
    stamps = [(day, hour) for hour in range(hours)] + [(after, hour) for hour in range(24)]
    rows = [
        f"ES1;{date};{spelling.format(hour + 1)};{wh / 1000};Real;"
        for (date, hour), wh in zip(stamps, values(hours + 24), strict=True)
    ]
    header = "CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion;Energia_vertida_kWh"
    assert_whole(read(tmp_path, "\n".join([header, *rows])), start, hours + 24)


@each_day
@pytest.mark.parametrize(
    "labels",
    [
        [f"H{hour}" for hour in range(1, 26)],
        [f"hh_{hour}" for hour in range(24)],
        [f"{hour:02}:00" for hour in range(24)],
        [f"{hour % 24}:00" for hour in range(1, 25)],
        [f"{hour:02}:00-{hour + 1:02}:00" for hour in range(24)],
    ],
)
def test_a_days_row_may_be_shorter_or_longer(tmp_path, day, start, hours, labels):
    text = f"Date,{','.join(labels)}\n{day},{','.join(map(str, values(hours)))}"
    assert_whole(read(tmp_path, text, unit="Wh"), start, hours)


@pytest.mark.parametrize("blank", ["", "0"])
def test_a_wide_table_may_have_columns_for_the_hours_that_change(tmp_path, blank):
    header = "Date," + ",".join(f"{hour:02}:00" for hour in [0, 1, 2, *range(2, 24)])
    for day, start, hours in [*DAYS, ("2027-01-15", "2027-01-14 23:00", 24)]:
        cells = list(map(str, values(hours)))
        cells[hours - 21 : hours - 21] = [blank] * (25 - hours)
        assert_whole(read(tmp_path, f"{header}\n{day},{','.join(cells)}", unit="Wh"), start, hours)


def test_24_values_leave_a_gap_on_a_long_day_and_are_refused_on_a_short_one(tmp_path):
    text = f"Date,{','.join(map(str, range(1, 25)))}\nDAY,{','.join(map(str, values(24)))}"
    (gap,) = read(tmp_path, text.replace("DAY", "2027-10-31"), unit="Wh").gaps
    assert (gap.start, gap.end) == (utc("2027-10-31 01:00"), utc("2027-10-31 02:00"))
    with pytest.raises(InputError, match=r"row 2: 2027-03-28 has 23 intervals.*--timezone"):
        read(tmp_path, text.replace("DAY", "2027-03-28"), unit="Wh")
