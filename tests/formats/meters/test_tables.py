"""Tables of each shape. The files here are synthetic, in the layouts that utilities use."""

import random
import re
from decimal import Decimal

import pytest

from feederbook_contracts import InputError
from feederbook_formats.meters import read_every_meter, read_meter
from feederbook_runtime.meter_options import meter_hints
from tests.formats.meters.tabled import SHAPES, imports, read, utc, watt_hours
from tests.formats.resaved import resavings


@pytest.mark.parametrize(
    ("name", "zone", "intervals", "import_kwh", "export_kwh", "start"),
    [
        ("enedis_load_curve", None, 674, "214.802", "0", "2023-10-21 22:00"),
        ("fluvius_quarter_hours", "Europe/Brussels", 1924, "18.192", "0", "2021-10-11 22:00"),
        ("homewizard_registers", "Europe/Amsterdam", 2879, "1356.427", "861.118", "2022-08-31 22:00"),
    ],
)
def test_real_exports_give_their_known_values(shared, name, zone, intervals, import_kwh, export_kwh, start):
    series = read_meter(shared / f"data/meters/{name}.csv", meter_hints(timezone=zone))
    assert (len(series), series.start) == (intervals, utc(start))
    assert (series.import_kwh, series.export_kwh) == (Decimal(import_kwh), Decimal(export_kwh))
    assert series.gaps == series.duplicates == series.resets == ()


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_reads_the_same_however_it_was_saved(tmp_path, shape):
    text, start, expected = SHAPES[shape]
    for name, data in resavings([line.split(",") for line in text.splitlines()]):
        series = read(tmp_path, data)
        assert (series.start, watt_hours(series), series.gaps) == (utc(start), expected, ()), name


# In each, the two half hours from 12:00 on 15 January 2027 have 500 and 250 Wh of import.
LAYOUTS = {
    "octopus": "Consumption (kwh), Estimated Cost Inc. Tax (p), Start, End\n"
    "0.5, 12.1, 2027-01-15T11:00:00+00:00, 2027-01-15T11:30:00+00:00\n"
    "0.25, 6.0, 2027-01-15T11:30:00+00:00, 2027-01-15T12:00:00+00:00",
    "pg&e": "Name,A HOME\nAddress,1 W MAIN ST\nAccount Number,1\n\n"
    "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES\n"
    "Electric usage,2027-01-15,12:00,12:29,0.5,kWh,$0.20,\n"
    "Electric usage,2027-01-15,12:30,12:59,0.25,kWh,$0.10,",
    "esb": "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time\n"
    "10000000000,31000000,0.5,Active Import Interval (kW),15-01-2027 13:00\n"
    "10000000000,31000000,0.0,Active Export Interval (kW),15-01-2027 13:00\n"
    "10000000000,31000000,1.0,Active Import Interval (kW),15-01-2027 12:30\n"
    "10000000000,31000000,0.0,Active Export Interval (kW),15-01-2027 12:30",
    "london": "LCLid,stdorToU,DateTime,KWH/hh (per half hour) \nMAC1,Std,2027-01-15 12:00:00.0000000, 0.5 \n"
    "MAC1,Std,2027-01-15 12:07:27.0000000,Null\nMAC1,Std,2027-01-15 12:30:00.0000000, 0.25 ",
    "e-redes": "Leituras\nContador;Data;Hora;Consumo registado (kW);Injeção registada (kW);Estado\n"
    "1;2027/01/15;12:00;1;0;Real\n1;2027/01/15;12:30;0,5;0;Estimado",
    "elhub": "Fra;Til;Målenavn;Volum;Enhet;Kvalitet;Registreringstidspunkt\n"
    "15.01.2027 12:00;15.01.2027 12:30;KWH 30 Forbruk;0,5;kWh;Målt;16.01.2027 03:10\n"
    "15.01.2027 12:30;15.01.2027 13:00;KWH 30 Forbruk;0,25;kWh;Målt;16.01.2027 03:10",
    "fingrid": "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;"
    "Lukeman tyyppi;Alkuaika;Määrä;Laatu\n"
    "64;8716867000030;PT30M;kWh;BN01;2027-01-15T11:00:00Z;0,500000;OK\n"
    "64;8716867000139;PT30M;kvarh;BN01;2027-01-15T11:00:00Z;9,000000;OK\n"
    "64;8716867000030;PT30M;kWh;BN01;2027-01-15T11:30:00Z;0,250000;OK",
    "linky": "Identifiant PRM;Date de début;Date de fin;Grandeur physique;Grandeur métier;"
    "Unité;Horodate;Valeur;Pas\n"
    "1;2027-01-15 00:00:00;2027-01-16 00:00:00;PA;CONS;W;2027-01-15 12:30:00;1000;PT30M\n"
    "1;2027-01-15 00:00:00;2027-01-16 00:00:00;PA;CONS;W;2027-01-15 13:00:00;500;PT30M",
    "german": "Datum;Zeit von;Zeit bis;Netzbezug;Blindarbeit;Einspeisung\n;;;kWh;kvarh;kWh\n"
    "15.01.2027;12:00;12:30;0,5;7;0\n15.01.2027;12:30;13:00;0,25;7;0\nSumme;;;0,75",
    "obis": "Zeitstempel;1-0:1.8.0 [kWh];1-0:1.8.1 [kWh];1-0:1.8.2 [kWh];1-0:2.8.0 [kWh]\n"
    "15.01.2027 12:00;3;1;2;0\n15.01.2027 12:30;3,5;1,5;2;0\n15.01.2027 13:00;3,75;1,5;2,25;0",
    "italian": "Giorno;Ora;Energia attiva prelevata (kWh);Energia reattiva\n"
    "15/01/2027;12:00-12:30;0,5;1\n15/01/2027;12:30-13:00;0,25;1",
    "peaks and gas": "time,Import kWh,L1 max W,Peak demand (kW),Gas consumption kWh,Price (EUR/kWh)\n"
    "2027-01-15 12:00,0.5,900,3,4,0.3\n2027-01-15 12:30,0.25,800,3,4,0.3",
    "split unit": "time,Import K Wh\n2027-01-15 12:00,0.5\n2027-01-15 12:30,0.25",
    "unix": "timestamp,energy_wh\n1800010800,500\n1800012600,250",
    "utc in the header": "Time (UTC),kWh\n2027-01-15 11:00,0.5\n2027-01-15 11:30,0.25",
    "span in a cell": "Period,kWh\n15.01.2027 12:00 - 15.01.2027 12:30,0.5\n"
    "15.01.2027 12:30 - 15.01.2027 13:00,0.25",
    "unit in a title": "Solar size,5 kW\nValues in Wh\n"
    "time,value\n2027-01-15 12:00,500\n2027-01-15 12:30,250",
    "joined exports": "time,kWh\n2027-01-15 12:00,0.5\ntime,kWh\n2027-01-15 12:30,0.25",
    "own": "peer,start,import_kwh,export_kwh\nhome-1,2027-01-15 12:00,0.5,0\nhome-1,2027-01-15 12:30,0.25,0",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_usual_layouts_need_no_flag_but_the_zone(tmp_path, layout):
    series = read(tmp_path, LAYOUTS[layout])
    assert watt_hours(series) == [(500, 0), (250, 0)]
    assert (series.start, series.end, series.gaps) == (utc("2027-01-15 11:00"), utc("2027-01-15 12:00"), ())


def table(header, *values):
    rows = (f"2027-01-15 {12 + at // 4}:{at % 4 * 15:02},{cells}" for at, cells in enumerate(values))
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("text", "flag", "answer", "expected"),
    [
        (table("time,value", 5, 2), "--unit", {"unit": "Wh"}, [5, 2]),
        ("time,Wh\n03/04/2027 12:00,5\n03/04/2027 12:15,2", "--date-order", {"date_order": "dmy"}, [5, 2]),
        (table("time,Kitchen Wh,Garage Wh", "5,1", "2,1"), "--column", {"columns": ["kitchen wh"]}, [5, 2]),
        (table("time,meter id,Wh", "a,5", "a,2", "b,7", "b,6"), "--meter", {"meter": "B"}, [7, 6]),
        (table("time,type,Wh", "X,5", "X,2", "Y,7", "Y,6"), "--column", {"columns": ["Y"]}, [7, 6]),
        (table("time,kWh", 20, 21, 23), "--values", {"values": "register"}, [1000, 2000]),
        ("Gas\n" + table("time,Wh", 5, 2), "--column", {"columns": ["Wh"]}, [5, 2]),
    ],
)
def test_an_unclear_file_names_the_flag_that_settles_it(tmp_path, text, flag, answer, expected):
    with pytest.raises(InputError, match=flag):
        read(tmp_path, text)
    assert imports(read(tmp_path, text, **answer)) == expected


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (SHAPES["long"][0], {"timezone": None}, "row 2.*--timezone"),
        (SHAPES["wide"][0], {"timezone": None}, "--timezone"),
        (SHAPES["long"][0], {"unit": "W"}, "is in kWh, not W"),
        (table("time,Reactive import kvarh,Cost", "1,2", "1,2"), {}, "no column holds active"),
        (table("time,Import kvarh", 1, 2), {"columns": ["Import kvarh"]}, "not active energy"),
        (table("time,usage,unit", "1,therms", "2,therms"), {}, "no column holds active"),
        (table("time,import kWh,export kWh", "1,0", "-1,0"), {}, "row 3.*negative"),
        (table("time,kWh", 1, "many", 2), {}, "row 3.*'many'"),
        (table("time,kWh", 1, 3, 2, 1).replace("2027-01-15 12:00", "soon"), {}, "row 2.*'soon'"),
        (table("time,kWh", 1), {}, "how long"),
        ("start,end,kWh\n2027-01-15 12:00,2027-01-15 11:00,1", {}, "row 2.*backwards"),
        ("time,kWh\n2027-03-28 01:45,1\n2027-03-28 02:15,1", {}, "row 3.*skip"),
        ("a,b\n1,2", {}, "no header above a column of dates"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, text, flags, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, **flags)


def test_what_was_assumed_is_said_and_a_flag_overrules_it(tmp_path):
    text = table("time,Wh", 5, -2)
    said = " ".join(read(tmp_path, text).assumptions)
    assert "--stamped end" in said
    assert "export where it is negative" in said
    series = read(tmp_path, text, stamped="end", columns=["export=Wh"])
    assert (series.start, watt_hours(series)) == (utc("2027-01-15 10:45"), [(0, 5), (2, 0)])
    assert read(tmp_path, SHAPES["long"][0]).assumptions == ()


def test_a_column_of_directions_may_give_one_row_for_each_time(tmp_path):
    series = read(tmp_path, table("start,direction,Wh", "Import,5", "Export,2", "Import,4", "Export,1"))
    assert (watt_hours(series), series.gaps) == ([(5, 0), (0, 2), (4, 0), (0, 1)], ())


def test_every_meter_is_read_in_one_go(tmp_path):
    (path := tmp_path / "all.csv").write_text(table("start,peer,Wh", "a,5", "a,2", "b,7", "b,6"))
    every = read_every_meter(path, meter_hints(timezone="UTC"))
    assert {series.meter: imports(series) for series in every} == {"a": [5, 2], "b": [7, 6]}


@pytest.mark.slow
def test_damaged_files_give_a_result_or_a_clear_error(tmp_path):
    chance = random.Random(5)
    texts = [*LAYOUTS.values(), *(text for text, _, _ in SHAPES.values())]
    scraps = [
        "",
        "-1",
        "1e999",
        "0",
        "24:00",
        "25",
        "2027-10-31 02:15",
        "2027-03-28",
        '"',
        "kW",
        "total",
        "²",
        "\n",
    ]
    read_count = 0
    for _ in range(600):
        parts = re.split(r"([,;\n])", chance.choice(texts))
        for _ in range(chance.randint(1, 3)):
            parts[chance.randrange(len(parts))] = chance.choice(chance.choice([scraps, parts]))
        try:
            series = read(tmp_path, "".join(parts))
        except InputError as error:
            assert str(error).startswith("meter.csv")  # noqa: PT017
            continue
        read_count += 1
        assert all(start < end for start, end in zip(series.starts, series.ends, strict=True))
        assert min(series.import_mws + series.export_mws) >= 0
    assert read_count > 50


@pytest.mark.parametrize(
    ("header", "unit", "import_kwh"),
    [
        ("Import (mWh)", None, "0.004"),
        ("import_mWh", None, "0.004"),
        ("Energy in milliwatt-hours", None, "0.004"),
        ("Power [mW]", None, "0.002"),
        ("Import", "mWh", "0.004"),
        ("Import (MWh)", None, "4000000"),
        ("import_mwh", None, "4000000"),
        ("Import", "mwh", "4000000"),
    ],
)
def test_case_tells_milli_from_mega(tmp_path, header, unit, import_kwh):
    (path := tmp_path / "m.csv").write_text(f"Start,{header}\n2027-01-15 12:00,3000\n2027-01-15 12:30,1000\n")
    assert read_meter(path, meter_hints(timezone="UTC", unit=unit)).import_kwh == Decimal(import_kwh)
