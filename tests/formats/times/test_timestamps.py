import random
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from feederbook_contracts import InputError
from feederbook_formats.tables.sheet import StoredNumber
from feederbook_formats.times.timestamps import is_stamp, join_stamps, parse_zone, resolve_days, resolve_times

BERLIN = ZoneInfo("Europe/Berlin")
# 2027-01-15 13:00 UTC, and the two instants at which Berlin's clocks change in that year.
ONE_PM = 1_800_018_000
SPRING, AUTUMN = (int(datetime(2027, *day, 1, tzinfo=UTC).timestamp()) for day in [(3, 28), (10, 31)])
SPELLINGS = [
    *("15.01.27 14:00", "15/1/27 14:00", "1/15/27 2 pm", "1/15/2027 2:00:00 p. m.", "15-01-2027 14:00"),
    *("15. Jänner 2027, 14:00 Uhr", "vendredi 15 janv. 2027 à 14h00", "15 de enero de 2027 14:00"),
    *("15-gen-27 14.00.00", "15.1.2027 klo 14.00", "January 15th, 2027 at 2:00 PM", "2027-Jan-15 14:00"),
    *("Fri, 15 Jan 2027 13:00:00 GMT", "15JAN2027 14:00", "2027. 01. 15. 14:00", "2027-01-15T14:00+01"),
    *("202701151400", "20270115 1400", "20270115T130000Z", "2027011514", "1800018000000", "1800018000.0"),
    *("46402.583333", "46402,58333", "46402.5833", "2027-01-15T13:59:59.998", "46402 14:00"),
    *("2027-01-15 14:00 CET", "2027-01-15 14:00 (MEZ)", "2027-01-15 08:00 EST", "2027-01-15 23:00 AEST"),
    *("2027-01-15 15:00 UTC+2", "2027-01-15 18:30 +0530", "2027-01-15T14:00+01:00[Europe/Berlin]"),
    *("2027-01-15T00:00:00 14:00:00", "2027-01-14 24:00-13:00", "1/15/2027 2:00\u202fPM"),
]


def local(times, zone=BERLIN):
    return [f"{datetime.fromtimestamp(time, zone):%Y-%m-%d %H:%M}" for time in times]


def test_spellings_of_one_moment():
    assert {text: resolve_times([text], BERLIN)[0] for text in SPELLINGS} == dict.fromkeys(SPELLINGS, ONE_PM)


@pytest.mark.parametrize(
    "names",
    [
        "Jan Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "ene feb mar abr may jun jul ago sep oct nov dic",
        "gen feb mar apr mag giu lug ago set ott nov dic",
        "jan fev mar abr mai jun jul ago set out nov dez",
        "jan feb mrt apr mei jun jul aug sep okt nov dec",
        "sty lut mar kwi maj cze lip sie wrz paź lis gru",
    ],
)
def test_month_names(names):
    assert resolve_days([f"3 {name} 27" for name in names.split()]) == [
        date(2027, m, 3) for m in range(1, 13)
    ]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["03/04/2027 10:00"], "--date-order dmy for 2027-04-03 or --date-order mdy for 2027-03-04"),
        (["27-01-15 10:00"], "--date-order ymd for 2027-01-15"),
        (["27/01/15 10:00", "27/01/16 10:00"], "the day or the year is first"),
        (["13/01/2027 10:00", "01/14/2027 10:00"], "some of the file's dates have the day first"),
        (["2027-11-01 10:00", "2027-12-01 10:00", "13/01/2027 10:00"], "swapped its day and month"),
        (["2027-03-28 01:00", "2027-03-28 02:00"], "row 2: .* skip.*--timezone"),
        (["2027-10-31 01:00", "2027-10-31 02:00", "2027-10-31 03:00"], "row 2: .* show twice"),
        (["2027-10-31 02:45", "2027-10-31 02:00"], "show twice"),
        (["2027-07-15 14:00 CET"], "winter time .* --timezone UTC\\+1"),
        (["2027-01-15 14:00 CST"], "does not name one time zone"),
        (["2027-01-15", "2027-01-16"], "no time of day"),
        (["2027-01-15 24:15"], "not a date and time"),
        (["2027-01-15 13:00 PM"], "not a date and time"),
        (join_stamps(["2027-01-15", "2027-01-15"], ["10:00", ""]), "row 2: .* not a date and time"),
    ],
)
def test_what_is_unclear_is_refused(texts, message):
    with pytest.raises(InputError, match=message):
        resolve_times(texts, BERLIN)


def test_a_range_of_hours_is_not_taken_for_an_offset():
    with pytest.raises(InputError, match="an end or an offset"):
        resolve_times(["2027-01-15 01:00-02:00", "2027-01-15 02:00-03:00"], BERLIN)
    assert resolve_times(["2027-01-15 08:00-05:00", "2027-01-15 04:00-05:00"], None)[0] == ONE_PM


def test_the_flags_settle_what_is_unclear():
    with pytest.raises(InputError, match="--timezone"):
        resolve_times(["2027-01-15 13:00"], None)
    for order, day in [("dmy", date(2005, 4, 3)), ("mdy", date(2005, 3, 4)), ("ymd", date(2003, 4, 5))]:
        assert resolve_days(["03/04/05"], order) == [day]
    with pytest.raises(InputError, match="not a date with the month first"):
        resolve_days(["15/01/2027"], "mdy")
    assert resolve_times(["2027-01-15 07:00 CST"], parse_zone("america/chicago")) == [ONE_PM]
    assert resolve_times(["2027-07-15 14:00 CET"], parse_zone("UTC+1")) == [ONE_PM + 181 * 86_400]


def test_zones():
    for text, hours in [("+01:00", 1), ("utc-3:30", -3.5), ("AEST", 10), ("CET", 2), ("Europe/Berlin", 2)]:
        assert datetime(2027, 7, 1, tzinfo=parse_zone(text)).utcoffset() == timedelta(hours=hours)
    for text in ["", "Europe", "../UTC", "+25:00", "EST", "Berlin"]:
        with pytest.raises(InputError, match="Europe/Berlin" if text == "Berlin" else "Give"):
            parse_zone(text)


@pytest.mark.parametrize("change", [SPRING, AUTUMN])
@pytest.mark.parametrize("step", [900, 3600])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_order_of_rows_settles_a_clock_change(change, step, direction):
    times = list(range(change - 4 * 3600, change + 4 * 3600, step))[::direction]
    for rows in (times, [time for time in times for _ in "abc"], times * 3):
        assert resolve_times(local(rows), BERLIN) == rows


def test_peers_with_different_rows_are_settled_one_by_one():
    rows = [(time, peer) for time in range(AUTUMN - 4 * 3600, AUTUMN + 4 * 3600, 3600) for peer in "ab"]
    rows = sorted([*rows, (AUTUMN - 7200, "c"), (AUTUMN - 3600, "c")])
    times, peers = zip(*rows, strict=True)
    assert resolve_times(local(times), BERLIN, keys=peers) == list(times)
    with pytest.raises(InputError, match="show twice"):
        resolve_times(local(times), BERLIN)


def test_rows_sorted_by_the_clock_have_their_first_pass_first():
    times = sorted(range(AUTUMN - 7200, AUTUMN + 7200, 900), key=lambda time: local([time]))
    assert resolve_times(local(times), BERLIN) == times


def test_shuffled_rows_settle_nothing():
    times = list(range(AUTUMN - 86_400, AUTUMN + 86_400, 3600))
    random.Random(1).shuffle(times)
    with pytest.raises(InputError, match="show twice"):
        resolve_times(local(times), BERLIN)


@pytest.mark.parametrize("change", [SPRING, AUTUMN])
@pytest.mark.parametrize("step", [900, 3600])
def test_an_end_may_be_written_by_either_clock(change, step):
    ends = list(range(change - 4 * 3600, change + 4 * 3600, step))
    by_start = [datetime.fromisoformat(t) + timedelta(seconds=step) for t in local(e - step for e in ends)]
    for texts in (local(ends), [str(end) for end in by_start]):
        assert resolve_times(texts, BERLIN, ends=True) == ends


def test_dates_and_times_in_two_columns():
    days = ["2027-01-15T00:00:00", "15.01.2027", "46402"]
    for times in (["14:00", "2:00 PM", "14:00:00"], ["0.583333", "0,583333", StoredNumber(14 / 24)]):
        assert resolve_times(join_stamps(days, times), BERLIN) == [ONE_PM] * 3
    assert join_stamps(["d"], ["0.25"]) == ["d 0.25"]
    assert join_stamps(["d"], [StoredNumber("0.25")]) == ["d 06:00:00"]


def test_damaged_stamps_give_a_time_or_an_input_error():
    chance, refused = random.Random(5), 0
    for _ in range(3000):
        text = chance.choice(SPELLINGS)
        cut = chance.randrange(len(text))
        text = text[:cut] + chance.choice(["", *"0129:.-/ TZ+²٣\n", "99"]) + text[cut + chance.randrange(3) :]
        try:
            (time,) = resolve_times([text], BERLIN)
        except InputError:
            refused += 1
        else:
            assert is_stamp(text)
            assert 1979 <= datetime.fromtimestamp(time, UTC).year <= 2200
    assert 0 < refused < 3000
