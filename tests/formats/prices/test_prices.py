import random
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import pytest

from feederbook_contracts import InputError
from feederbook_formats.prices import PriceHints, read_prices
from feederbook_formats.prices.reading import prices_in
from feederbook_formats.prices.units import unit_in
from feederbook_formats.times.timestamps import parse_zone
from tests.formats.resaved import resavings

MADRID = ZoneInfo("Europe/Madrid")
# Each day's first instant and its hours, in Madrid.
DAYS = {
    "2027-01-15": ("2027-01-14 23:00", 24),
    "2027-03-28": ("2027-03-27 23:00", 23),
    "2027-10-31": ("2027-10-30 22:00", 25),
}


def at(text):
    return int(datetime.fromisoformat(f"{text}Z").timestamp())


def read(text, **hints):
    return prices_in("p.csv", text.encode() if isinstance(text, str) else text, PriceHints(**hints))


def content(series):
    return list(zip(series.starts, series.ends, series.prices_per_kwh, strict=True))


def truth(day, step):
    """Local start, local end and EUR/MWh for each period. No two prices are alike."""
    start, hours = at(DAYS[day][0]), DAYS[day][1]
    edges = [datetime.fromtimestamp(start + n * step, MADRID) for n in range(hours * 3600 // step + 1)]
    return [(edges[n], edges[n + 1], f"{n - 3}.25") for n in range(len(edges) - 1)]


def expected(rows):
    return [(start.timestamp(), end.timestamp(), Decimal(price) / 1000) for start, end, price in rows]


def lines(header, rows):
    return "\n".join([header, *rows]) + "\n"


def omie_report(rows, unit="EUR/MWh"):
    labels = [f"H{n // 4 + 1}Q{n % 4 + 1}" if len(rows) > 25 else str(n + 1) for n in range(len(rows))]
    return lines(
        f"OMIE - Mercado de electricidad;Fecha Emisión :01/01/2027 - 13:00;;{rows[0][0]:%d/%m/%Y};Precio;;\n",
        [
            f";{';'.join(labels)};",
            f"Precio marginal en el sistema español ({unit});"
            + "".join(f" {p.replace('.', ',')};" for *_, p in rows),
            f"Precio marginal en el sistema portugués ({unit});" + " 4,553;" * len(rows),
            "Energía total (MWh);" + " 24.623;" * len(rows),
        ],
    )


def omie_list(rows):
    body = [f"{start:%Y;%m;%d};{n};4.553;{price};" for n, (start, _, price) in enumerate(rows, 1)]
    return lines("MARGINALPDBC;", [*body, "*"])


def entsoe_old(rows):
    step = timedelta(seconds=rows[0][1].timestamp() - rows[0][0].timestamp())
    cells = [(start, price) for start, _, price in rows]
    if len(rows) in (23, 92):
        count = len(rows) // 23
        cells[2 * count : 2 * count] = [(rows[0][0] + step * (2 * count + n), "") for n in range(count)]
    body = [f'"{t:%d.%m.%Y %H:%M} - {t + step:%d.%m.%Y %H:%M}","{price}","EUR"' for t, price in cells]
    return lines('"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|ES"', body)


def entsoe_new(rows, areas=("BZN|ES",)):
    def stamp(time):
        return f"{time:%d/%m/%Y %H:%M:%S}" + f" ({time:%Z})" * (time.hour in (2, 3))

    return lines(
        "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),"
        "Intraday Period (CET/CEST),Intraday Price (EUR/MWh)",
        [
            f"{stamp(start)} - {stamp(end)},{area},Sequence Sequence {n},{price if area == areas[0] else n},,"
            if n == 1
            else f"{stamp(start)} - {stamp(end)},{area},Sequence Sequence 2,7,,"
            for start, end, price in rows
            for area in areas
            for n in (1, 2)
        ],
    )


def entsoe_utc(rows):
    body = [
        f"{s.astimezone(UTC):%d.%m.%Y %H:%M} - {e.astimezone(UTC):%d.%m.%Y %H:%M},{p}" for s, e, p in rows
    ]
    return lines("MTU (UTC),Day-ahead Price [EUR/MWh]", body)


def entsoe_xml(rows, curve="A01", skip=()):
    start, end = (f"{time.astimezone(UTC):%Y-%m-%dT%H:%MZ}" for time in (rows[0][0], rows[-1][1]))
    points = "".join(
        f"<Point><position>{n}</position><price.amount>{price}</price.amount></Point>"
        for n, (*_, price) in enumerate(rows, 1)
        if n not in skip
    )
    return (
        '<?xml version="1.0"?><Publication_MarketDocument xmlns="urn:example"><type>A44</type><TimeSeries>'
        "<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
        f"<curveType>{curve}</curveType><Period><timeInterval><start>{start}</start><end>{end}</end>"
        f"</timeInterval><resolution>PT{15 if len(rows) > 25 else 60}M</resolution>{points}</Period>"
        "</TimeSeries></Publication_MarketDocument>"
    )


def table(header, row, order=1):
    return lambda rows: lines(header, [row(n, *each) for n, each in enumerate(rows, 1)][::order])


def wide(rows):
    width = 100 if len(rows) > 25 else 25
    cells = [price for *_, price in rows] + [""] * (width - len(rows))
    header = f"Prices in €/MWh\nday,{','.join(f'H{n + 1}' for n in range(width))},Average"
    return lines(header, [f"{rows[0][0]:%F},{','.join(cells)},1"])


def wall_number(start, end):
    step = end.timestamp() - start.timestamp()
    return int((start.hour * 3600 + start.minute * 60) // step)


SELF_DESCRIBING = {
    "omie report": omie_report,
    "omie list": omie_list,
    "entsoe old": entsoe_old,
    "entsoe new": entsoe_new,
    "entsoe utc": entsoe_utc,
    "entsoe xml": entsoe_xml,
    "offsets": table(",price_eur_mwh", lambda n, s, e, p: f"{s},{p}"),
    "unix": table("t,€/MWh", lambda n, s, e, p: f"{s.timestamp():.0f},{p}"),
    "zone column": table("t,Time zone,€/MWh", lambda n, s, e, p: f"{s.astimezone(UTC):%F %R},UTC,{p}"),
    "two clocks": table(
        "HourDK,HourUTC,PriceArea,Price (EUR/MWh)",
        lambda n, s, e, p: f"{s:%F %R},{s.astimezone(UTC):%F %R},DK1,{p}",
    ),
}
LOCAL = {
    "long": table("time,Volume (MWh),EUR/MWh", lambda n, s, e, p: f"{s:%F %R},900,{p}"),
    "newest first": table("time,EUR/MWh", lambda n, s, e, p: f"{s:%F %R},{p}", -1),
    "ends": table("Interval end,EUR/MWh", lambda n, s, e, p: f"{e:%F %R},{p}"),
    "from and to": table("von;bis;Preis €/MWh", lambda n, s, e, p: f"{s:%d.%m.%Y %R};{e:%d.%m.%Y %R};{p}"),
    "cents": table("time,price,unit", lambda n, s, e, p: f"{s:%F %R},{Decimal(p) / 10}0,ct/kWh"),
    "row of units": table("time,Auction\n,EUR/kWh", lambda n, s, e, p: f"{s:%F %R},{Decimal(p) / 1000}"),
    "date and time": table("date,time,EUR/MWh", lambda n, s, e, p: f"{s:%F},{s:%R},{p}"),
    "date and range": table("date,time,EUR/MWh", lambda n, s, e, p: f"{s:%F},{s:%R}-{e:%R},{p}"),
    "counted": table("Fecha;Hora;Precio €/MWh", lambda n, s, e, p: f"{s:%d/%m/%Y};{n};{p}"),
    "by the clock": table("date,period,EUR/MWh", lambda n, s, e, p: f"{s:%F},{wall_number(s, e)},{p}"),
    "by the clock, newest first": table(
        "date,period,EUR/MWh", lambda n, s, e, p: f"{s:%F},{wall_number(s, e) + 1},{p}", -1
    ),
    "parts": table("year,month,day,hour,minute,EUR/MWh", lambda n, s, e, p: f"{s:%Y,%m,%d,%H,%M},{p}"),
    "wide": wide,
}
SHAPES = SELF_DESCRIBING | LOCAL
PLAIN = truth("2027-01-15", 3600)


@pytest.mark.parametrize(
    ("name", "intervals", "mean", "start"),
    [
        ("omie_2020-03-29.txt", 23, "0.019372", "2020-03-28 23:00"),
        ("omie_2020-10-22.txt", 24, "0.045221", "2020-10-21 22:00"),
        ("omie_2022-10-30.txt", 25, "0.135624", "2022-10-29 22:00"),
        ("spain_hourly.csv", 10_080, "0.063531", "2025-06-04 23:00"),
    ],
)
def test_real_files_give_their_published_values(shared, name, intervals, mean, start):
    series = read_prices(shared / "data/prices" / name, PriceHints(parse_zone("+01:00")))
    assert (len(series), round(series.mean_per_kwh, 6)) == (intervals, Fraction(mean))
    assert (series.start, series.end, series.gaps) == (at(start), at(start) + intervals * 3600, [])
    assert sum(price < 0 for price in series.prices_per_kwh) == (827 if "spain" in name else 0)


def test_an_hour_that_does_not_exist_is_named(shared):
    with pytest.raises(InputError, match=r"(?s)2026-03-29 02:00.*does not exist.*--timezone"):
        read_prices(shared / "data/prices/spain_hourly.csv", PriceHints(MADRID))


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_reads_hours_and_quarters_across_both_clock_changes(shape):
    for day in DAYS:
        for step in (3600, 900):
            rows = truth(day, step)
            series = read(SHAPES[shape](rows), timezone=MADRID if shape in LOCAL else None)
            assert content(series) == expected(rows), (day, step)


@pytest.mark.parametrize("shape", ["long", "date and time", "wide"])
def test_every_way_of_saving_reads_the_same(shape):
    text = SHAPES[shape](PLAIN).replace("Prices in €/MWh\n", "")
    for name, data in resavings([line.split(",") for line in text.splitlines()]):
        assert content(read(data, timezone=MADRID, unit="EUR/MWh")) == expected(PLAIN), name


@pytest.mark.parametrize("shape", LOCAL)
def test_local_times_ask_for_their_zone(shape):
    with pytest.raises(InputError, match="--timezone"):
        read(LOCAL[shape](PLAIN))


@pytest.mark.parametrize(
    ("heading", "exponent", "currency"),
    [
        ("price_eur_mwh", -3, "EUR"),
        ("p_eur_mwh", -3, "EUR"),
        ("EUR_per_kWh", 0, "EUR"),
        ("PriceEURperMWh", -3, "EUR"),
        ("$/MWh", -3, None),
        ("Preis (Ct/kWh)", -2, None),
        ("c€/kWh", -2, "EUR"),
        ("Agile rate (p/kWh)", -2, None),
        ("øre/kWh", -2, None),
        ("céntimos/kWh", -2, None),
        ("Rp./kWh", -2, None),
        ("eurocent per kWh", -2, "EUR"),
    ],
)
def test_units_are_read_from_headings(heading, exponent, currency):
    assert (unit_in(heading).exponent, unit_in(heading).currency) == (exponent, currency)


def hours(header, *rows):
    return lines(header, [f"2027-01-15T{row.replace(',', 'Z,', 1)}" for row in rows])


def test_no_digit_is_lost():
    series = read(hours("time,price", "00:00,0.1", "01:00,1.000000000000000000000000000001"), unit="MWh")
    assert series.mean_per_kwh == Fraction("1.100000000000000000000000000001") / 2000


def test_hours_may_give_way_to_quarters_and_the_mean_is_weighted_by_time():
    series = read(
        hours("time,€/kWh", "00:00,1", "01:00,1", "02:00,1", "03:00,5", "03:15,5", "03:30,5", "03:45,5")
    )
    assert [end - start for start, end, _ in content(series)] == [3600] * 3 + [900] * 4
    assert (series.mean_per_kwh, series.gaps) == (2, [])


def test_joined_omie_days_may_change_their_resolution():
    days = [PLAIN, truth("2027-03-28", 900)]
    for shape in (omie_report, omie_list):
        assert content(read("".join(map(shape, days)))) == expected(days[0] + days[1])


def test_gaps_and_duplicates_are_reported_and_not_filled():
    series = read(hours("time,€/kWh", "00:30,1", "00:45,n/e", "01:00,2", "02:00,3", "02:15,4", "02:15,4"))
    assert series.prices_per_kwh == (1, 2, 3, 4)
    assert series.gaps == [
        (at("2027-01-15 00:45"), at("2027-01-15 01:00")),
        (at("2027-01-15 01:15"), at("2027-01-15 02:00")),
    ]
    assert series.duplicates == (at("2027-01-15 02:15"),)


def test_an_empty_first_pass_of_the_repeated_hour_keeps_the_second_in_its_place():
    rows = truth("2027-10-31", 3600)
    series = read(entsoe_old(rows).replace('"-1.25"', '"n/e"'))
    assert content(series) == expected(rows[:2] + rows[3:])


@pytest.mark.parametrize("midnight", ["24:00", "00:00"])
def test_columns_that_close_with_midnight_are_ends(midnight):
    header = ",".join(["day", *(f"{hour:02}:00" for hour in range(1, 24)), midnight])
    text = lines(header, [",".join(["2027-01-15", *(price for *_, price in PLAIN)])])
    assert content(read(text, timezone=MADRID, unit="MWh")) == expected(PLAIN)


def test_a_variable_curve_holds_its_price_and_a_fixed_one_has_gaps():
    held = read(entsoe_xml(PLAIN, "A03", skip=(2, 24))).prices_per_kwh
    assert (len(held), held[1], held[23]) == (24, held[0], held[22])
    assert read(entsoe_xml(PLAIN, skip=(2,))).gaps == [(at("2027-01-15 00:00"), at("2027-01-15 01:00"))]


@pytest.mark.parametrize(
    ("text", "column", "price"),
    [
        (omie_report(PLAIN, "Cent/kWh"), "portugués", "0.04553"),
        (omie_list(PLAIN), "PT", "0.004553"),
        (entsoe_new(PLAIN, ("BZN|ES", "BZN|DE-LU")), "DE-LU", "0.001"),
        (entsoe_new(PLAIN), "sequence 2", "0.007"),
        (hours("time,NO1 [EUR/MWh],NO2 [EUR/MWh]", "00:00,1,2", "01:00,1,2"), "no2", "0.002"),
    ],
    ids=["report", "list", "area", "sequence", "column"],
)
def test_column_picks_the_series(text, column, price):
    assert set(read(text, column=column).prices_per_kwh) == {Decimal(price)}


REFUSALS = {
    "per MWh or kWh. Give --unit": (hours("time,price", "00:00,1", "01:00,2"), {}),
    "file says EUR per MWh and --unit says": (omie_list(PLAIN), {"unit": "kWh"}),
    "'kW' is not a unit": (omie_list(PLAIN), {"unit": "kW"}),
    "is in cents": (hours("time,price in cents", "00:00,1", "01:00,2"), {"unit": "kWh"}),
    "several series.*--column 'BZN.ES": (entsoe_new(PLAIN, ("BZN|ES", "BZN|PT")), {}),
    "no prices named 'France'": (omie_report(PLAIN), {"column": "France"}),
    "row 4.*twice, here at 3 and in row 3 at 2": (hours("t,€/kWh", "00:00,1", "01:00,2", "01:00,3"), {}),
    "row 3.*'cheap'": (hours("t,€/kWh", "00:00,1", "01:00,cheap"), {}),
    "how long this price holds": (hours("t,€/kWh", "00:00,1"), {}),
    "how long its periods are": (omie_list(PLAIN[:10]), {}),
    "23 hours in Europe/Madrid, and the file gives 24": (omie_list(PLAIN).replace(";01;15;", ";03;28;"), {}),
    "25 hours in Europe/Madrid, and the file gives 24": (omie_list(PLAIN).replace(";01;15;", ";10;31;"), {}),
    "no period 25": (omie_list(PLAIN).replace("*", "2027;01;15;25;1;1;"), {}),
    "23 prices under 24 periods": (omie_report(PLAIN).replace("; 20,25;\n", "\n"), {}),
    "intraday session": (omie_report(PLAIN).replace(";Precio;", ";Precio del mercado intradiario;"), {}),
    "--date-order": ("t,€/kWh\n03/04/2027 00:00,1\n03/04/2027 01:00,1", {"timezone": UTC}),
    "some prices are in": (hours("t,price,unit", "00:00,1,EUR/kWh", "01:00,1,EUR/MWh"), {}),
    "row 2.*not a date": (hours("t,€/kWh", "25:00,1", "01:00,1", "02:00,1"), {}),
    "whether its prices are per": (hours("t,Energy (kWh)", "00:00,1", "01:00,1"), {}),
    "holds no prices": (hours("t,€/kWh", "00:00,n/e", "01:00,-"), {}),
    "no prices were found": ("a,b\n1,2\n", {}),
    "DOCTYPE": ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', {}),
    "spans more than": (entsoe_xml(truth("2027-01-15", 900), "A03").replace("<end>2027", "<end>2199"), {}),
}


@pytest.mark.parametrize("sentence", REFUSALS)
def test_what_is_unclear_or_wrong_is_refused(sentence):
    text, hints = REFUSALS[sentence]
    with pytest.raises(InputError, match=sentence):
        read(text, **hints)


@pytest.mark.parametrize("shape", SHAPES)
def test_damaged_files_give_a_sound_series_or_a_clear_error(shape):
    chance = random.Random(shape)
    scraps = [*(bytes([each]) for each in b'0912-:;,."\n \x00\xff<'), b"", b"e99", b"24:00", b"9" * 30]
    for _ in range(25):
        data = bytearray(SHAPES[shape](truth(chance.choice(list(DAYS)), 3600)).encode())
        for _ in range(chance.randint(1, 3)):
            place = chance.randrange(len(data))
            data[place : place + chance.choice([0, 1, 1, 2, 40])] = chance.choice(scraps)
        with suppress(InputError):
            series = read(bytes(data), timezone=MADRID)
            edges = [edge for start, end, _ in content(series) for edge in (start, end - 1)]
            assert edges == sorted(edges)
