"""Every layout of a time column gives the same intervals as meter data and as prices."""

from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from feederbook_contracts import InputError
from feederbook_formats.meters import MeterHints, read_meter
from feederbook_formats.prices import PriceHints, read_prices

ZONE = ZoneInfo("Europe/Brussels")
# A winter day, and the days on which the clocks go forward and back.
DAY, SHORT, LONG = "2027-01-15", "2027-03-28", "2027-10-31"


def run(first_utc, *minutes):
    """Adjoining intervals of these lengths, from a time in UTC."""
    edges = [int(datetime.fromisoformat(f"{first_utc}Z").timestamp())]
    for length in minutes:
        edges.append(edges[-1] + 60 * length)
    return list(pairwise(edges))


def on(day, cells, joint=" "):
    return [f"{day}{joint}{cell}" for cell in cells.split()]


def numbered(day, numbers, label="{}"):
    return [f"{day},{label.format(number)}" for number in numbers]


NOON = run(f"{DAY} 11:00", 15, 15)
FIVES = run(f"{DAY} 11:00", 5, 5)
HOURS = run(f"{DAY} 11:00", 60, 60)
LAST_HOURS = run(f"{DAY} 20:00", 60, 60, 60)
WHOLE_DAY = run("2027-01-14 23:00", *[60] * 24)
QUARTERS = run("2027-01-14 23:00", *[15] * 96)
SHORT_DAY = run("2027-03-27 23:00", *[60] * 23)
LONG_DAY = run("2027-10-30 22:00", *[60] * 25)
LONG_QUARTERS = run("2027-10-30 22:00", *[15] * 100)

# The heading of the time columns, their cells in each row, and the intervals.
LAYOUTS = {
    "starts": ("start", on(DAY, "12:00 12:15"), NOON),
    "ends": ("end", on(DAY, "12:15 12:30"), NOON),
    "newest first": ("time", on(DAY, "12:15 12:00"), NOON),
    "offsets": ("time", on(DAY, "06:00-05:00 06:15-05:00", "T"), NOON),
    "unix time": ("time", ["1800010800", "1800011700"], NOON),
    "a gap": ("time", on(DAY, "12:00 12:15 13:00"), NOON + run(f"{DAY} 12:00", 15)),
    "mixed lengths": (
        "time",
        [f"{DAY} {hour}:00" for hour in range(4, 12)]
        + [f"{DAY} {hour}:{minute:02}" for hour in (12, 13) for minute in (0, 15, 30, 45)],
        run(f"{DAY} 03:00", *[60] * 8, *[15] * 8),
    ),
    "a duration": ("start,duration", on(DAY, "12:00,PT60M 13:00,PT15M"), run(f"{DAY} 11:00", 60, 15)),
    "24:00": ("time", on(DAY, "22:00 23:00 24:00"), LAST_HOURS),
    "start and end": ("start,end", [f"{DAY} 12:00,{DAY} 12:15", f"{DAY} 12:15,{DAY} 12:30"], NOON),
    "an end with no date": ("start,end", on(DAY, "12:00,12:15 12:15,12:30"), NOON),
    "an empty end": ("start,end", on(DAY, "12:00,12:15 12:15,"), NOON),
    "an end at midnight": ("start,end", on(DAY, "12:00,18:00 18:00,00:00"), run(f"{DAY} 11:00", 360, 360)),
    "an end past midnight": ("start,end", on(DAY, "22:30,23:30 23:30,00:30"), run(f"{DAY} 21:30", 60, 60)),
    "ends at :04": ("start,end", [f"{DAY} 12:00,{DAY} 12:04", f"{DAY} 12:05,{DAY} 12:09"], FIVES),
    "ends at :04:59": ("start,end", on(DAY, "12:00,12:04:59 12:05,12:09:59"), FIVES),
    "ends at :14": ("date,from,to", on(DAY, "12:00,12:14 12:15,12:29", ","), NOON),
    "ends at :59:59": ("start,end", [f"{DAY} 12:00,{DAY} 12:59:59", f"{DAY} 13:00,{DAY} 13:59:59"], HOURS),
    "first and last day": (
        "from,to",
        [f"{DAY},{DAY}", "2027-01-16,2027-01-16"],
        run("2027-01-14 23:00", 1440, 1440),
    ),
    "a range": ("period", [f"{DAY} 12:00 - {DAY} 12:15", f"{DAY} 12:15 - {DAY} 12:30"], NOON),
    "a range with one date": ("period", [f"{DAY} 12:00 to 12:15", f"{DAY} 12:15 to 12:30"], NOON),
    "a range with month names": (
        "period",
        ["Jan 15 2027 12:00 - Jan 15 2027 12:15", "Jan 15 2027 12:15 - Jan 15 2027 12:30"],
        NOON,
    ),
    "an ISO 8601 range": ("period", [f"{DAY}T11:00Z/{DAY}T11:15Z", f"{DAY}T11:15Z/{DAY}T11:30Z"], NOON),
    "date and time": ("date,time", on(DAY, "12:00 12:15", ","), NOON),
    "date and 12h00": ("date,time", on(DAY, "12h00 12h15", ","), NOON),
    "date and 12.00": ("date,time", on(DAY, "12.00 12.15", ","), NOON),
    "date and 1 PM": ("date,time", [f"{DAY},12 PM", f"{DAY},1 PM"], HOURS),
    "date and time with offset": ("date,time", on(DAY, "11:00Z 11:15Z", ","), NOON),
    "date and range": ("date,time", on(DAY, "12:00-12:15 12:15-12:30", ","), NOON),
    "date and range of hours": ("date,hour", on(DAY, "12-13 13-14", ","), HOURS),
    "date and end, closed by 00:00": ("date,end time", on(DAY, "22:00 23:00 00:00", ","), LAST_HOURS),
    "split dates": ("year,month,day,hour,minute", ["2027,1,15,12,0", "2027,1,15,12,15"], NOON),
    "hours from 1": ("date,hour", numbered(DAY, range(1, 25)), WHOLE_DAY),
    "hours from 0": ("date,hour", numbered(DAY, range(24)), WHOLE_DAY),
    "hours as H01": ("date,hour", numbered(DAY, range(1, 25), "H{:02}"), WHOLE_DAY),
    "some hours": ("date,hour", numbered(DAY, (13, 14)), HOURS),
    "quarters": ("date,period", numbered(DAY, range(1, 97)), QUARTERS),
    "quarters as H1Q1": ("date,period", [f"{DAY},H{n // 4 + 1}Q{n % 4 + 1}" for n in range(96)], QUARTERS),
    "five-minute periods": ("date,period", numbered(DAY, range(1, 289)), run("2027-01-14 23:00", *[5] * 288)),
    "the skipped hour": ("time", on(SHORT, "00:00 01:00 03:00"), SHORT_DAY[:3]),
    "the repeated hour": ("time", on(LONG, "01:00 02:00 02:00 03:00"), LONG_DAY[1:5]),
    "ranges in the repeated hour": (
        "date,time",
        on(LONG, "01:00-02:00 02:00-03:00 02:00-03:00 03:00-04:00", ","),
        LONG_DAY[1:5],
    ),
    "23 hours, counted": ("date,hour", numbered(SHORT, range(1, 24)), SHORT_DAY),
    "23 hours, with no hour 3": ("date,hour", numbered(SHORT, [1, 2, *range(4, 25)]), SHORT_DAY),
    "23 hours, with no hour 4": ("date,hour", numbered(SHORT, [1, 2, 3, *range(5, 25)]), SHORT_DAY),
    "25 hours, counted": ("date,hour", numbered(LONG, range(1, 26)), LONG_DAY),
    "25 hours, up to 25:00": ("date,hour", numbered(LONG, range(1, 26), "{:02}:00"), LONG_DAY),
    "25 hours, with 3A and 3B": ("date,hour", numbered(LONG, [1, 2, "3A", "3B", *range(4, 25)]), LONG_DAY),
    "100 quarters, with hour 2 twice": (
        "date,period",
        numbered(LONG, [*range(1, 9), *range(5, 97)]),
        LONG_QUARTERS,
    ),
}


def read(folder, kind, heading, rows, values=None):
    """Each interval with its value. By default the values are the rows' numbers."""
    path = folder / "table.csv"
    lines = [f"{row},{value}" for row, value in zip(rows, values or range(1, len(rows) + 1), strict=True)]
    path.write_text("\n".join([f"{heading},{'Import kWh' if kind == 'meter' else 'EUR/kWh'}", *lines]))
    if kind == "meter":
        series = read_meter(path, MeterHints(timezone=ZONE, values="interval"))
        found = [mws / 3.6e9 for mws in series.import_mws]
    else:
        series = read_prices(path, PriceHints(timezone=ZONE))
        found = series.prices_per_kwh
    return list(zip(series.starts, series.ends, strict=True)), list(found)


each_reader = pytest.mark.parametrize("kind", ["meter", "prices"])


@each_reader
@pytest.mark.parametrize("layout", LAYOUTS)
def test_both_readers_give_the_same_intervals(tmp_path, kind, layout):
    heading, rows, expected = LAYOUTS[layout]
    in_order = list(range(1, len(rows) + 1))[:: -1 if layout == "newest first" else 1]
    assert read(tmp_path, kind, heading, rows) == (expected, in_order)


@each_reader
def test_an_empty_row_for_the_skipped_hour_is_passed_over(tmp_path, kind):
    rows = on(SHORT, "00:00 01:00 02:00 03:00")
    assert read(tmp_path, kind, "time", rows, [5, 2, "", 4]) == (SHORT_DAY[:3], [5, 2, 4])


@each_reader
def test_an_empty_25th_hour_is_a_gap_at_the_end_of_its_day(tmp_path, kind):
    rows = numbered(LONG, range(1, 26))
    assert read(tmp_path, kind, "date,hour", rows, [*[1] * 24, ""])[0] == LONG_DAY[:24]


@each_reader
def test_quarters_sorted_by_the_clock_take_the_first_pass_first(tmp_path, kind):
    rows = numbered(LONG, sorted([*range(1, 97), 9, 10, 11, 12]))
    intervals, values = read(tmp_path, kind, "date,period", rows)
    assert (intervals, values[8:16]) == (LONG_QUARTERS, [9, 11, 13, 15, 10, 12, 14, 16])


@each_reader
def test_a_dated_end_before_its_start_is_refused(tmp_path, kind):
    with pytest.raises(InputError, match=r"row 2: .*(backwards|does not end after)"):
        read(tmp_path, kind, "start,end", [f"{DAY} 12:00,{DAY} 00:00", f"{DAY} 11:00,{DAY} 12:00"])


@each_reader
def test_a_day_given_twice_counts_once(tmp_path, kind):
    rows = numbered(DAY, range(24), "{:02}:00")
    assert read(tmp_path, kind, "date,time", rows * 2, [1] * 48)[0] == WHOLE_DAY


def test_only_a_meter_takes_stamps_from_after_midnight_to_midnight_for_ends(tmp_path):
    rows = [*(f"{DAY} {hour:02}:00" for hour in range(1, 24)), "2027-01-16 00:00"]
    assert read(tmp_path, "meter", "time", rows)[0] == WHOLE_DAY
    assert read(tmp_path, "prices", "time", rows)[0] == run(f"{DAY} 00:00", *[60] * 24)


def test_only_prices_must_fill_a_numbered_day_on_which_the_clocks_change(tmp_path):
    rows = numbered(LONG, range(1, 25))
    assert read(tmp_path, "meter", "date,hour", rows)[0] == LONG_DAY[:3] + LONG_DAY[4:]
    with pytest.raises(InputError, match="has 25 hours in Europe/Brussels, and the file gives 24"):
        read(tmp_path, "prices", "date,hour", rows)


def test_numbered_prices_may_turn_from_hours_to_quarters(tmp_path):
    rows = numbered(DAY, range(1, 25)) + numbered("2027-01-16", range(1, 97))
    expected = run("2027-01-14 23:00", *[60] * 24, *[15] * 96)
    assert read(tmp_path, "prices", "date,period", rows) == (expected, list(range(1, 121)))


@pytest.mark.parametrize("counts", [(48, 96), (24, 96), (24, 48), (96, 48), (96, 24), (48, 24)])
def test_a_meters_day_that_is_cut_short_has_the_periods_of_the_whole_file(tmp_path, counts):
    first, second = counts
    rows = numbered(DAY, range(1, first + 1)) + numbered("2027-01-16", range(1, second + 1))
    minutes = 1440 // max(counts)
    expected = run("2027-01-14 23:00", *[minutes] * first) + run("2027-01-15 23:00", *[minutes] * second)
    assert read(tmp_path, "meter", "date,period", rows) == (expected, list(range(1, len(rows) + 1)))


@pytest.mark.parametrize(
    ("heading", "rows"),
    [
        ("start,end", [f"{DAY} 12:00,{DAY} 13:00", f"{DAY} 14:00,", f"{DAY} 16:00,{DAY} 17:00"]),
        ("date,from,to", on(DAY, "12:00,13:00 14:00, 16:00,17:00", ",")),
    ],
)
def test_a_meters_empty_end_is_refused_if_the_other_ends_show_gaps(tmp_path, heading, rows):
    with pytest.raises(InputError, match=r"row 3: .*not a date and time"):
        read(tmp_path, "meter", heading, rows)
