from decimal import Decimal
from random import Random

import openpyxl
import pytest

from feederbook_contracts import InputError
from feederbook_formats.meters import read_meter
from feederbook_formats.meters.series import MeterHints
from testkit.meter_files import MIDNIGHT, channel, day, mutations, nem12

ONES = [1] * 48


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **hints):
        (tmp_path / "meter.csv").write_text(text, encoding)
        return read_meter(tmp_path / "meter.csv", MeterHints(**hints))

    return read


def totals(series):
    return len(series), series.import_kwh, series.export_kwh


def gaps(series):
    return [((gap.start - MIDNIGHT) / 3600, (gap.end - MIDNIGHT) / 3600) for gap in series.gaps]


@pytest.mark.parametrize(
    ("name", "meter", "intervals", "imported", "exported"),
    [
        ("month_solar", None, 8928, "270.738", "589.172"),
        ("upper_case_units", None, 48, "53.328", "0"),
        ("multiple_meters", "NCDE001111", 192, "21.120", "1.920"),
    ],
)
def test_real_files(shared, name, meter, intervals, imported, exported):
    series = read_meter(shared / f"data/meters/nem12_{name}.csv", MeterHints(meter=meter))
    assert totals(series) == (intervals, Decimal(imported), Decimal(exported))
    assert (series.gaps, series.assumptions, series.start % 86_400) == ((), (), 14 * 3600)


def test_two_connections_need_a_choice(shared):
    with pytest.raises(InputError, match=r"NCDE001111.*NDDD001888.*--meter"):
        read_meter(shared / "data/meters/nem12_multiple_meters.csv")


def test_active_main_channels_add_up_in_any_unit(read):
    units = {"E1": "KWH", "E2": "wh", "B1": "MWh", "F1": "kWh", "N1": "kWh", "Q1": "kVArh", "T1": "kVAh"}
    text = nem12(*(row for suffix, unit in units.items() for row in (channel(suffix, unit), day(ONES))))
    series = read(text)
    assert (series.start, totals(series)) == (MIDNIGHT, (48, Decimal("48.048"), 48_000))
    assert totals(read(text, columns=("e2",))) == (48, Decimal("0.048"), 0)


def test_a_net_stream_is_import_less_export(read):
    assert totals(read(nem12(channel("N1"), day([2, -1] * 24)))) == (48, 48, 24)


def test_the_interval_may_change_and_is_never_cut(read):
    rows = [channel(), day(ONES), channel(minutes=5), day([1] * 288, "20270116")]
    assert totals(read(nem12(*rows))) == (336, 336, 0)
    mixed = read(nem12(channel(), day(ONES), channel("B1", minutes=15), day([1] * 96)))
    assert totals(mixed) == (48, 48, 96)
    assert all(slot.spread for slot in mixed.slots(900))


def test_null_data_is_a_gap_and_estimates_are_reported(read):
    grades = ["400,1,2,A,,", "400,3,4,N,,", "400,5,47,S14,1,", "400,48,48,E52,,"]
    rows = [
        day([1] * 48, quality="V"),
        *grades,
        day([0] * 48, "20270116", "N"),
        day(["", *ONES[1:]], "20270117"),
    ]
    series = read(
        nem12(channel(), *rows, "500,O,S01,20270118000000,", channel(), day([0] * 48, "20270118", "N"))
    )
    assert (totals(series), gaps(series)) == ((93, 93, 0), [(1, 2), (24, 48.5), (72, 96)])
    assert "1 estimated, 43 substituted" in series.assumptions[0]


@pytest.mark.parametrize(("configuration", "missing"), [("E1B1", [(0, 24)]), ("E1", [])])
def test_a_day_without_a_channel_is_a_gap_if_the_connection_had_it(read, configuration, missing):
    later = [row for s in ("E1", "B1") for row in (channel(s, configuration="E1B1"), day(ONES, "20270116"))]
    series = read(nem12(channel(configuration=configuration), day(ONES), *later))
    assert (totals(series), gaps(series)) == ((96, 96, 48), missing)


def test_a_channel_that_the_file_lacks_leaves_no_slot_to_settle(read):
    text = nem12(channel(configuration="E1B1"), day(ONES))
    series = read(text)
    assert (totals(series), gaps(series)) == ((48, 48, 0), [(0, 24)])
    assert not any(slot.complete for slot in series.slots(1800))
    assert "B1" in series.assumptions[0]
    assert "--column E1" in series.assumptions[0]
    assert all(slot.complete for slot in read(text, columns=("E1",)).slots(1800))


def test_a_check_meter_stands_in_for_a_channel_that_the_file_lacks(read):
    rows = [row for suffix in ("E1", "C1") for row in (channel(suffix, configuration="E1B1C1"), day(ONES))]
    series = read(nem12(*rows))
    assert (totals(series), gaps(series)) == ((48, 48, 48), [])


def test_the_later_update_replaces_a_day_wherever_it_stands(read):
    old, new = day(ONES), day([2] * 48, updated="20270202000000")
    for rows in [(old, new), (new, old)]:
        series = read(nem12(channel(), *rows))
        assert (series.import_kwh, len(series.duplicates)) == (96, 1)
    unordered = read(nem12(channel(), old, day([1] * 47 + [2])))
    assert (unordered.import_kwh, gaps(unordered)) == (47, [(23.5, 24)])


def test_portals_and_spreadsheets_change_nothing(read, tmp_path):
    text = nem12(channel(), day([1.125] * 48))
    padded = "\r\n".join(row + "," * (54 - row.count(",")) for row in text.splitlines())
    forms = [
        padded.replace("20270201000000", "2.02702E+13"),
        padded.replace(",", ";").replace(".", ","),
        "\n" + text.split("\n", 1)[1] + ",,,\n" + text,
        "My usage\n\n" + text.lower().replace(",", "\t"),
    ]
    found = [*map(read, forms), read(text, "utf-16")]
    book = openpyxl.Workbook()
    for row in text.splitlines():
        book.active.append([float(cell) if cell[:1].isdigit() else cell for cell in row.split(",")])
    book.save(tmp_path / "meter.xlsx")
    found.append(read_meter(tmp_path / "meter.xlsx"))
    assert {(series.start, *totals(series)) for series in found} == {(MIDNIGHT, 48, 54, 0)}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (nem12(channel(), day(ONES)).removesuffix("900\n"), "row 3: the file is cut short"),
        ("100,NEM13,202702010000,MDP,RETAILER\n900", "row 1: this is NEM13"),
        (nem12(channel(), day([1] * 96)), "row 3: this day has 96 values"),
        (nem12(channel(), day(ONES, quality="V"), "400,1,47,A,,"), "whether interval 48 was measured"),
        (nem12(channel(), day(ONES), "400,1,49,N,,"), "row 4: this 400 record"),
        (nem12(channel(), day(ONES, "20270230")), "the date is '20270230'"),
        (nem12(channel(), day([-1] * 48)), "negative"),
        (nem12(channel(unit=""), day(ONES)), "row 2: the unit"),
        (nem12(channel("X1"), day(ONES)), "--column import=X1"),
        (nem12(channel("Q1", "kVArh"), day(ONES)), "no channel in Wh"),
        (nem12(day(ONES)), "follows no 200 record"),
    ],
    ids=lambda value: value[-20:],
)
def test_faults_are_named(read, text, said):
    with pytest.raises(InputError, match=said):
        read(text)


def test_fuzzing_gives_results_or_clear_errors(read):
    rows = [channel(minutes=60), day([1] * 24, quality="V"), "400,1,24,A,,", channel("B1"), day(ONES)]
    outcomes = set()
    for text in mutations(nem12(*rows), Random(12), 250):
        try:
            outcomes.add(min(read(text).import_mws) >= 0)
        except InputError as error:
            outcomes.add(str(error)[:9])
    assert outcomes == {True, "meter.csv"}
