"""Meter data from the files that utilities and meters give out."""

from feederbook_formats.meters.reading import read_every_meter, read_meter
from feederbook_formats.meters.series import Duplicate, Gap, MeterHints, MeterSeries, Reset, SlotEnergy

__all__ = [
    "Duplicate",
    "Gap",
    "MeterHints",
    "MeterSeries",
    "Reset",
    "SlotEnergy",
    "read_every_meter",
    "read_meter",
]
