"""Synthetic tables whose columns or clock could be taken for something else."""

import pytest

from feederbook_contracts import InputError
from feederbook_formats.meters.vocabulary import unit_in
from tests.formats.meters.tabled import imports, read, utc, watt_hours


def table(header, *values):
    return "\n".join([header, *(f"2027-07-15 12:{15 * at:02},{cells}" for at, cells in enumerate(values))])


@pytest.mark.parametrize(
    "text",
    [
        table("time,gridImportWh,gridExportWh", "5,0", "0,2"),
        table("time,Import Wh,Eksport Wh", "5,0", "0,2"),
        table("time,Wh vom Netz bezogen,Wh eingespeist,Verbrauch Wh,PV Wh", "5,0,9,4", "0,2,7,9"),
        table("time,CUPS,consumo_Wh,energiaVertida_Wh,energiaGenerada_Wh", "A,5,0,4", "A,0,2,9"),
        table("time,Net Wh,Production Wh", "5,4", "-2,9"),
        table("time,Import Wh,Export Wh,Ersatzwert", "5,0,", "0,2,"),
        table("time,Import Wh,Export Wh", "5,0", "0,2") + "\n\nMade by the portal\n",
    ],
)
def test_only_what_crosses_the_connection_is_read(tmp_path, text):
    assert watt_hours(read(tmp_path, text)) == [(5, 0), (0, 2)]


@pytest.mark.parametrize(
    "columns",
    [
        "Bezug Wh,Lieferung Wh",
        "AI kWh,AE kWh",
        "Import Wh,Solar Wh",
        "Import Wh,Controlled load Wh",
        "Consumption Wh,Net Wh",
        "Net Wh,Export Wh",
        "Grid Wh,Solar Wh",
        "Consumption Wh,Production Wh,Export Wh",
        "Consumption Wh,Production Wh,Grid Wh",
    ],
)
def test_energy_that_may_or_may_not_cross_the_connection_is_refused(tmp_path, columns):
    cells = ",".join("1" for _ in columns.split(","))
    with pytest.raises(InputError, match=r"unclear which.*--column"):
        read(tmp_path, table(f"time,{columns}", cells, cells))


def test_an_unknown_column_is_named_where_no_unit_tells_it_from_energy(tmp_path):
    series = read(tmp_path, table("time,Consumption,Outflow", "5,1", "2,1"), unit="Wh")
    assert "'Outflow'" in series.assumptions[0]


def test_the_other_numbers_in_a_tariffs_row_are_not_added_to_it(tmp_path):
    header = "start,AccountNumber,RegisterCode,ProfileReadValue,RegisterReadValue"
    assert imports(read(tmp_path, table(header, "70,9#E1,5,800", "70,9#E1,2,802"), unit="Wh")) == [5, 2]
    with pytest.raises(InputError, match="unclear which"):
        read(tmp_path, table("start,Register,Value,Other", "E1,5,8", "E1,2,9"), unit="Wh")


@pytest.mark.parametrize(
    ("header", "unit"), [("ImportkWh", "kWh"), ("PeakWh", "Wh"), ("SumWh", "Wh"), ("kiloWatt", "kW")]
)
def test_a_unit_is_parted_from_the_word_before_it(header, unit):
    assert unit_in(header).name == unit


@pytest.mark.parametrize(
    ("text", "flag", "start"),
    [
        (table("time,Time zone,Wh", "UTC,5", "UTC,2"), "Europe/Oslo", "12:00"),
        (table("time,UTC offset,Wh", "+01:00,5", "+01:00,2"), "Europe/Oslo", "11:00"),
        ("Time zone:,UTC\n" + table("time,Wh", 5, 2), "Europe/Oslo", "12:00"),
        ("Date (UTC),Time,Wh\n2027-07-15,12:00,5\n2027-07-15,12:15,2", "Europe/Oslo", "12:00"),
        (table("time (CET),Wh", 5, 2), "Europe/Helsinki", "10:00"),
        (table("time (CET),Wh", 5, 2), "+01:00", "11:00"),
        (table("time (GMT/BST),Wh", 5, 2), None, "11:00"),
        (table("time (UTC+1),Wh", 5, 2), None, "11:00"),
        (table("time (UTC+1),Wh", 5, 2), "Europe/Oslo", "10:00"),
        ("Year,Month,Day,Hour,Minute,Wh\n2027,7,15,12,0,5\n2027,7,15,12,15,2", "UTC", "12:00"),
        ("Period,Wh\n15.7.2027 9:00 to 15.7.2027 9:15,5\n15.7.2027 9:15 to 15.7.2027 9:30,2", "UTC", "09:00"),
    ],
)
def test_the_time_is_read_as_the_file_states_it(tmp_path, text, flag, start):
    series = read(tmp_path, text, timezone=flag)
    assert (series.start, imports(series)) == (utc(f"2027-07-15 {start}"), [5, 2])


def test_an_empty_row_for_the_skipped_hour_is_no_fault(tmp_path):
    series = read(tmp_path, "start,Wh\n2027-03-28 01:00,5\n2027-03-28 02:00,\n2027-03-28 03:00,2")
    assert (imports(series), series.end, series.gaps) == ([5, 2], utc("2027-03-28 02:00"), ())


@pytest.mark.parametrize(
    "end", ["All times are UTC", "Some lost rows\n2027-07-15 12:30,1", "2027-07-15 12:30"]
)
def test_only_closing_remarks_are_passed_over(tmp_path, end):
    with pytest.raises(InputError, match="row 4"):
        read(tmp_path, f"{table('time,Wh', 5, 2)}\n{end}")


@pytest.mark.parametrize(
    "labels",
    [
        [f"{hour % 12 or 12} {'AP'[hour // 12]}M" for hour in range(24)],
        [f"{hour:02}-{hour + 1:02}" for hour in range(24)],
        [f"{hour:02}00" for hour in range(1, 25)],
    ],
)
def test_a_days_columns_may_have_times_without_a_colon(tmp_path, labels):
    values = [7 * hour % 11 for hour in range(24)]
    text = f"Date,{','.join(labels)}\n2027-07-15,{','.join(map(str, values))}"
    series = read(tmp_path, text, timezone="UTC", unit="Wh")
    assert (series.start, imports(series)) == (utc("2027-07-15 00:00"), values)


@pytest.mark.parametrize(
    ("header", "columns", "directions"),
    [("Net Wh", [], ["import", "export"]), ("Wh", ["net=Wh"], ["import", "export"]), ("Wh", [], ["import"])],
)
def test_a_net_column_speaks_for_export_even_if_there_was_none(tmp_path, header, columns, directions):
    series = read(tmp_path, table(f"time,{header}", 5, 2), columns=columns)
    assert [direction for _, direction in series.channels] == directions
    assert watt_hours(series) == [(5, 0), (2, 0)]
