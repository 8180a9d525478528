"""Synthetic price tables whose clock or columns could be taken for something else."""

from decimal import Decimal

import pytest

from feederbook_formats.times.timestamps import parse_zone
from tests.formats.prices.test_prices import at, read

ROWS = "2027-07-15 12:00,{0}80\n2027-07-15 13:00,{0}90\n"


@pytest.mark.parametrize(
    ("head", "cells", "foot", "start"),
    [
        ("Delivery Start (CET),Price (EUR)", "", "", "10:00"),
        ("Time zone: UTC\ntime,price", "", "", "12:00"),
        ("von,Zeitzone von,Zeitzone bis,Preis", "UTC,UTC,", "", "12:00"),
        ("SETTLEMENTDATE,TOTALDEMAND,RRP", "7000,", "", "01:00"),
        ("Til,Pris", "", "", "08:00"),
        ("endtime,price", "", "", "08:00"),
        ("time,Volume (MWh),FI", "9000,", "", "09:00"),
        ("time,SpotPriceDKK,SpotPriceEUR", "600,", "", "09:00"),
        ("time,price", "", "\nSource: the exchange\n", "09:00"),
    ],
)
def test_the_right_column_is_read_by_the_right_clock(head, cells, foot, start):
    series = read(
        f"{head}\n{ROWS.format(cells)}{foot}", unit="EUR/MWh", timezone=parse_zone("Europe/Helsinki")
    )
    assert series.start == at(f"2027-07-15 {start}")
    assert series.prices_per_kwh == (Decimal("0.08"), Decimal("0.09"))
