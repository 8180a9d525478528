"""Small synthetic meter tables, one of each shape, and a way to read them."""

from datetime import datetime

from feederbook_formats.meters import read_meter
from feederbook_formats.meters.series import MWS_PER_WH
from feederbook_runtime.meter_options import meter_hints

# The text (in Europe/Brussels), its first start in UTC, and each interval's import and export in Wh.
SHAPES = {
    "long": (
        "start,import_kwh,export_kwh\n2027-01-15 12:00,0.25,0\n2027-01-15 12:15,0.1,0.05\n"
        "2027-01-15 12:30,0,0.4\n",
        "2027-01-15 11:00",
        [(250, 0), (100, 50), (0, 400)],
    ),
    "signed power": (
        "Date,End time,Net power (kW)\n2027-01-15,12:45,-1.6\n2027-01-15,12:30,0.2\n2027-01-15,12:15,1.0\n",
        "2027-01-15 11:00",
        [(250, 0), (50, 0), (0, 400)],
    ),
    "row per register": (
        "From,To,Register,Volume,Unit\n"
        "2027-01-15 21:45,2027-01-15 22:00,Import day,250,Wh\n"
        "2027-01-15 21:45,2027-01-15 22:00,Export day,10,Wh\n"
        "2027-01-15 22:00,2027-01-15 22:15,Import night,100,Wh\n"
        "2027-01-15 22:00,2027-01-15 22:15,Export night,0,Wh\n",
        "2027-01-15 20:45",
        [(250, 10), (100, 0)],
    ),
    "cumulative": (
        "time,Import T1 kWh,Import T2 kWh,Export kWh\n2027-01-15 12:00,8000.25,4000.5,900.0\n"
        "2027-01-15 12:15,8000.5,4000.5,900.0\n2027-01-15 12:30,8000.55,4000.55,900.05\n",
        "2027-01-15 11:00",
        [(250, 0), (100, 50)],
    ),
    "wide": (
        "Date,Unit,00:00,06:00,12:00,18:00\n2027-01-15,kWh,0.5,1.5,1.0,2.5\n2027-01-16,kWh,0.4,1.2,0.9,2.0\n",
        "2027-01-14 23:00",
        [(wh, 0) for wh in (500, 1500, 1000, 2500, 400, 1200, 900, 2000)],
    ),
}


def read(folder, text, timezone="Europe/Brussels", **flags):
    path = folder / "meter.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_meter(path, meter_hints(timezone=timezone, **flags))


def utc(text):
    return int(datetime.fromisoformat(f"{text}Z").timestamp())


def watt_hours(series):
    return [
        (i / MWS_PER_WH, e / MWS_PER_WH) for i, e in zip(series.import_mws, series.export_mws, strict=True)
    ]


def imports(series):
    return [taken for taken, _ in watt_hours(series)]
