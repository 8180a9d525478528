import random
import tomllib
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import pytest

from feederbook_contracts import InputError
from feederbook_formats.tariffs import parse_tariff, read_tariff, tariff_in

EXAMPLE = Path(__file__).resolve().parents[2] / "examples/tariff.toml"
TOP = 'version = 1\ntimezone = "Europe/Madrid"\nfeed_in = 0.05\n'


def span(start, hours):
    time = int(datetime.fromisoformat(start).timestamp())
    return time, time + round(hours * 3600)


def parse(text, folder=Path()):
    return tariff_in(folder / "t.toml", text.encode(), None)


def period(price, **when):
    return f"[[retail.periods]]\nprice = {price}\n" + "".join(f"{k} = {v!r}\n" for k, v in when.items())


@pytest.mark.parametrize(
    ("start", "hours", "retail"),
    [
        ("2027-01-15T17:00+01:00", 0.25, 340_000),
        ("2027-07-16T17:00+02:00", 0.25, 340_000),
        ("2027-01-16T17:00+01:00", 0.25, 220_000),
        ("2027-01-15T16:45+01:00", 1, 310_000),
        ("2027-01-15T22:30+01:00", 1, 170_000),
        ("2027-03-28T00:00+01:00", 23, round((7 * 120_000 + 16 * 220_000) / 23)),
        ("2027-10-31T00:00+02:00", 25, (9 * 120_000 + 16 * 220_000) // 25),
    ],
)
def test_the_example_is_weighted_by_time_and_follows_the_local_clock(start, hours, retail):
    assert read_tariff(EXAMPLE).prices([span(start, hours)]) == [(retail, 60_000)]


def test_a_period_within_the_repeated_hour_holds_twice_and_in_the_skipped_one_never():
    tariff = parse(f"{TOP}[retail]\nprice = 0\n{period(1, hours='02:10-02:20')}")
    autumn, spring = tariff.prices([span("2027-10-31T00:00Z", 2), span("2027-03-28T00:00Z", 2)])
    assert (autumn.retail_micro, spring.retail_micro) == (166_667, 0)


def test_months_and_days_wrap_round_and_follow_the_calendar():
    tariff = parse(
        TOP
        + period(1, months="Nov-Mar", days="fri-mon")
        + period(2, months=[11, 12, "jan-mar"], days="tue, wed, Thursday")
        + period(3, months="4-10")
    )
    prices = tariff.prices([span("2027-01-18T23:00+01:00", 2), span("2027-03-31T23:00+02:00", 2)])
    assert [each.retail_micro for each in prices] == [1_500_000, 2_500_000]


def test_a_price_file_is_followed_and_never_stretched(tmp_path):
    (tmp_path / "p.csv").write_text(
        "t,price\n2027-01-15 00:00,100\n2027-01-15 01:00,-40\n2027-01-15 03:00,9\n"
    )
    text = f'{TOP}[retail]\nfile = "p.csv"\nfactor = 1.21\nmargin = 0.1\n'
    with pytest.raises(InputError, match=r"t\.toml, retail: p\.csv.*the key unit"):
        parse(text, tmp_path)
    text += 'unit = "EUR/MWh"'
    tariff = parse(text, tmp_path)
    assert tariff.prices([span("2027-01-15T00:30+01:00", 1)]) == [(136_300, 50_000)]
    for start in ("2027-01-14T22:30Z", "2027-01-15T00:30Z", "2027-01-15T02:30Z"):
        with pytest.raises(InputError, match=r"p\.csv has no price for"):
            tariff.prices([span(start, 1)])
    with pytest.raises(InputError, match=r"is GBP, but p\.csv is in EUR"):
        parse('currency = "GBP"\n' + text.replace("factor = 1.21", ""), tmp_path)


def test_a_tariff_may_stand_inside_another_file():
    text = (
        "[home.tariff]\nfeed_in = 0.07\nretail = { price = 0.29, periods = [{ hours = '0-6', price = 0.1 }] }"
    )
    table = tomllib.loads(text)["home"]["tariff"]
    tariff = parse_tariff(table, "home.toml", "home.tariff", UTC)
    assert tariff.prices([span("2027-01-15T05:00Z", 2)]) == [(195_000, 70_000)]
    with pytest.raises(InputError, match=r"home\.toml: home\.tariff\.timezone is missing"):
        parse_tariff(table, "home.toml", "home.tariff")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_may_save_it(encoding):
    data = EXAMPLE.read_text().replace("\n", "\r\n").encode(encoding)
    assert tariff_in(EXAMPLE, data, None) == read_tariff(EXAMPLE)


REFUSALS = {
    "no version": "retail = 1\nfeed_in = 1",
    "version is 2": "version = 2",
    "retail is missing": TOP,
    "retial is not a setting. Is retail meant": f"{TOP}retial = 1",
    r"retail.periods\[1\].hour is not a setting. Is hours meant": TOP + period(1, hour="1-2"),
    "period 1 and period 2 overlap at 05:00 on a Monday": TOP
    + period(1, hours="22-6")
    + period(2, hours="5-22"),
    "no price from 00:00 to 24:00 on a Saturday": TOP + period(1, days="weekdays"),
    "hours has '7-25'": TOP + period(1, hours="7-25"),
    "days has '1'": TOP + period(1, days=[1]),
    "should be a number": f"{TOP}retail = nan",
    "with no quotes": f'{TOP}retail = "0,25"',
    "is not TOML": f"{TOP}retail = 0,25",
    "margin needs a file": f"{TOP}retail = {{ price = 1, margin = 1 }}",
    "price cannot stand beside file": f"{TOP}retail = {{ price = 1, file = 'a' }}",
    "timezone.*not a time zone": TOP.replace("Madrid", "Madird"),
}


@pytest.mark.parametrize("sentence", REFUSALS)
def test_a_fault_is_named(sentence):
    with pytest.raises(InputError, match=sentence):
        parse(REFUSALS[sentence])


def test_any_value_under_any_key_gives_prices_or_a_clear_error():
    chance = random.Random(5)
    values = [
        "1",
        "-0.5",
        "true",
        "[]",
        "[1]",
        "[[1]]",
        "{}",
        "''",
        "'x'",
        "1e999",
        "1e-999",
        "07:00:00",
        "'3-3'",
    ]
    rows = EXAMPLE.read_text().splitlines()
    keys = ["retail", "periods", "file", "months", "days", "hours", "price", "timezone", "version"]
    for _ in range(200):
        changed = list(rows)
        changed[chance.randrange(len(rows))] = f"{chance.choice(keys)} = {chance.choice(values)}"
        with suppress(InputError):
            (prices,) = parse("\n".join(changed)).prices([span("2027-01-15T16:00Z", 2)])
            assert all(type(price) is int for price in prices)
