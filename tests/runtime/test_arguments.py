from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederbook_contracts import InputError
from feederbook_contracts.chain import Parameters
from feederbook_runtime.arguments import format_slots, parse_kwh, parse_money, parse_price, parse_slots

BERLIN, NEW_YORK = ZoneInfo("Europe/Berlin"), ZoneInfo("America/New_York")
NOW = 1_800_000_000
"""09:00 on 15 January 2027 in Berlin."""


def in_utc(text, zone=BERLIN, now=NOW):
    slots = parse_slots(text, Parameters(), now, zone)
    return f"{datetime.fromtimestamp(slots.start * 900, UTC):%m-%d %H:%M}", len(slots)


def test_amounts_are_read_exactly():
    assert [parse_kwh(text) for text in ("1.5", "1,5", "1.500", "1.5 kWh")] == [1500] * 4
    assert [parse_price(text) for text in ("-0,05", "−0.05", "0,125")] == [-50_000, -50_000, 125_000]
    assert [parse_money(text) for text in ("€12.50", "1.234,50", "0.000000001")] == [
        125 * 10**8,
        12345 * 10**8,
        1,
    ]


@pytest.mark.parametrize(
    ("parse", "text", "sentence"),
    [
        (parse_money, "1,500", "Write 1.500 or 1500"),
        (parse_money, "-1", "above zero"),
        (parse_kwh, "0", "above zero"),
        (parse_kwh, "1.0005", "more than 3 decimals"),
        (parse_price, "nan", "not a number"),
        (parse_price, "1e999", "far too large"),
    ],
)
def test_an_unclear_amount_is_refused(parse, text, sentence):
    with pytest.raises(InputError, match=sentence):
        parse(text)


@pytest.mark.parametrize(
    ("text", "start", "count"),
    [
        ("next", "01-15 08:15", 1),
        ("next+2", "01-15 08:45", 1),
        ("now", "01-15 08:00", 1),
        ("2000001", "01-15 08:15", 1),
        ("14:30", "01-15 13:30", 1),
        ("2:30 PM", "01-15 13:30", 1),
        ("08:00", "01-15 07:00", 1),
        ("Tomorrow 10:00 – 14:00", "01-16 09:00", 16),
        ("22:00-02:00", "01-15 21:00", 16),
        ("23:00-24:00", "01-15 22:00", 4),
        ("2027-01-16 10:00-14:00", "01-16 09:00", 16),
        ("2027-01-16T10:00:00.000Z", "01-16 10:00", 1),
        ("2027-01-16 10:00:00-05:00", "01-16 15:00", 1),
        ("16.01.2027 10:00", "01-16 09:00", 1),
        ("today to tomorrow", "01-14 23:00", 192),
        ("2027-02", "01-31 23:00", 28 * 96),
        ("2027-03-28", "03-27 23:00", 92),
        ("2027-03-28 01:00-04:00", "03-28 00:00", 8),
        ("2027-10-31", "10-30 22:00", 100),
        ("2027-10-31 02:30 CEST", "10-31 00:30", 1),
        ("2027-10-31 02:30+01:00", "10-31 01:30", 1),
    ],
)
def test_slots_in_berlin(text, start, count):
    assert in_utc(text) == (start, count)


def test_a_time_long_past_is_tomorrows():
    assert in_utc("00:30", now=NOW + 14 * 3600) == ("01-15 23:30", 1)


def test_a_western_offset_is_told_from_the_end_of_a_period():
    assert in_utc("2027-11-07T01:30-05:00", NEW_YORK) == ("11-07 06:30", 1)
    assert in_utc("2027-01-16 01:30-05:00", NEW_YORK) == ("01-16 06:30", 14)


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        ("2027-10-31 02:30", r'comes twice.*"2027-10-31 02:30 UTC\+02:00" for the first'),
        ("2027-03-28 02:30", "clocks go forward. Write 03:00"),
        ("14:07", "Write 14:00 or 14:15"),
        ("01/02/2027 10:00", "Write 2027-02-01 or 2027-01-02"),
        ("2027-01-16T10:00-14:00", "an end or an offset"),
        ("10:00-10:00", "is empty"),
        ("2027-02-30", "no such date"),
        ("25:00", "no such date or time"),
        ("14:30 PST", "not on 'PST'"),
        ("soon", "is not a time"),
        ("14", "is not a time"),
        ("", "is not a time"),
    ],
)
def test_an_unclear_time_gets_the_way_out(text, sentence):
    with pytest.raises(InputError, match=sentence):
        in_utc(text)


@pytest.mark.parametrize(
    ("zone", "change"),
    [
        ("Europe/Berlin", "2027-03-28T01:00Z"),
        ("Europe/Berlin", "2027-10-31T01:00Z"),
        ("America/New_York", "2027-11-07T06:00Z"),
        ("America/Santiago", "2027-04-04T03:00Z"),
        ("Australia/Lord_Howe", "2027-04-03T15:00Z"),
    ],
)
@given(offset=st.integers(-9, 9), count=st.integers(1, 9) | st.integers(1, 200))
def test_what_is_printed_is_read_back_across_a_clock_change(zone, change, offset, count):
    first = int(datetime.fromisoformat(change).timestamp()) // 900 + offset
    slots = range(first, first + count)
    text = format_slots(slots, Parameters(), ZoneInfo(zone))
    assert parse_slots(text, Parameters(), NOW, ZoneInfo(zone)) == slots, text
