from zoneinfo import ZoneInfo

import pytest

from feederbook_contracts import FeederbookError, InputError
from feederbook_formats.meter_log import MeterLog
from feederbook_formats.readings import read_readings

# 2027-01-15 13:00 UTC.
ONE_PM = 1_800_018_000


@pytest.fixture
def read(tmp_path):
    def read(*rows, header="peer,start,import_kwh,export_kwh"):
        (tmp_path / "readings.csv").write_text("\n".join([header, *rows]))
        return read_readings(tmp_path / "readings.csv", ZoneInfo("Europe/Berlin")).readings

    return read


@pytest.mark.parametrize(
    "start",
    [
        "2027-01-15 14:00",
        "2027-01-15T13:00:00Z",
        "2027-01-15 13:00 UTC",
        "2027-01-15 08:00:00.000-05:00",
        "2027/1/15 14:00",
        "15-Jan-2027 14:00",
        "15.01.2027 14:00",
        "15/01/2027 14:00:00",
        "1/15/2027 2:00 PM",
        "20270115T140000",
        "1800018000",
    ],
)
def test_spellings_of_one_moment(read, start):
    (reading,) = read(f"a,{start},0.25,1")
    assert (reading.start, reading.net_export_wh) == (ONE_PM, 750)


def test_one_row_shows_which_is_the_day_for_all(read):
    first, _ = read("a,01/02/2027 14:00,0,0", "a,31/01/2027 14:00,0,0")
    assert first.start == ONE_PM + 17 * 86_400


def test_an_empty_cell_is_no_reading(read):
    cells = [",1", "1,", ",", "NaN,0", "0,0"]
    assert [row.net_export_wh for row in read(*(f"a,{ONE_PM},{each}" for each in cells))] == [None] * 4 + [0]


def test_a_german_export(read):
    (reading,) = read("a;15.01.2027 14:00;0,2504;1,5", header="Peer;Start;Import (kWh);Export (kWh)")
    assert reading.net_export_wh == 1250


def test_every_bad_row_gets_its_sentence(read):
    faults = {
        "a,2027-10-31 02:30,0,0": "offset: 2027-10-31T02:30+02:00 or 2027-10-31T02:30+01:00",
        "a,2027-03-28 02:30,0,0": "the clocks of Europe/Berlin skip",
        "a,03/04/2027 10:00,0,0": "whether the day or the month is first",
        "a,2027-02-30 10:00,0,0": "not a date and time",
        "a,2027-01-15 10:00,-0.1,0": "import_kwh is negative",
        "a,2027-01-15 10:00,0,1e30": "Check its unit",
        ",2027-01-15 10:00,0,0": "peer is missing",
    }
    with pytest.raises(InputError) as caught:
        read(*faults)
    for row, (line, said) in enumerate(zip(str(caught.value).splitlines(), faults.values(), strict=True), 2):
        assert line.startswith(f"readings.csv, row {row}: ")
        assert said in line


def test_daily_totals_are_not_taken_for_midnight_s_slot(read):
    with pytest.raises(InputError, match="no time of day"):
        read("a,2027-01-15,9,0")


def test_the_log_joins_readings_and_takes_the_later_of_two(tmp_path):
    log = MeterLog(tmp_path / "readings")
    assert log.readings(100) == {}
    for slot, readings in [(9, {"a": 1}), (10, {"a": 2, "b": 3}), (10, {"b": -4}), (11, {}), (12, {"a": 5})]:
        log.add(slot, readings)
    assert (log.readings(10), log.readings(11)) == ({"a": 2, "b": -4}, {})
    stored = log.folder / "9.json"
    assert stored.read_text() == '{"version":1,"slot":9,"net_export_wh":{"a":1}}'
    assert (stored.stat().st_mode & 0o777, log.folder.stat().st_mode & 0o777) == (0o600, 0o700)
    stored.write_text(stored.read_text().replace('"version":1', '"version":2'))
    with pytest.raises(FeederbookError, match="version 1"):
        log.readings(9)
