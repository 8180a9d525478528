"""Ten autopilots trade in the sandbox, metered by what the homes really did. Prints their bills.

From the checkout: python -m benchmarks.autopilots DATA_DIR [--hours 48] [--strategy zip]
DATA_DIR holds Building_N.csv and pricing.csv of the CityLearn Challenge 2022 (MIT licence). Loads, sun and
retail prices are from there. Who has PV and a battery, and the feed-in price, are assumed here.
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

from feederbook_contracts.units import NANO_PER_UNIT
from feederbook_runtime.printing import format_kwh, print_table
from testkit.autopilots import (
    Bill,
    trade,
)

# By building, in turn: whether it has PV, and its battery.


def row(name: str, devices: str, bills: Sequence[Bill]) -> list[str]:
    alone, trading = sum(bill.alone for bill in bills), sum(bill.trading for bill in bills)
    energies = (
        sum(getattr(bill.market, key) for bill in bills) for key in ("bought_wh", "sold_wh", "gap_wh")
    )
    charges = (sum(getattr(bill.market, key) for bill in bills) for key in ("fee_nano", "imbalance_nano"))
    money = (*(nano / NANO_PER_UNIT for nano in charges), alone, trading, alone - trading)
    return [name, devices, *map(format_kwh, energies), *(f"{amount:z.2f}" for amount in money)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA_DIR")
    parser.add_argument("--hours", type=int, default=48)
    parser.add_argument("--every", type=int, default=4, help="hours between rounds")
    parser.add_argument("--strategy", default="zip")
    given = parser.parse_args()
    if not (given.data / "pricing.csv").is_file():
        parser.error(f"{given.data} has no pricing.csv. Give the folder of the CityLearn Challenge 2022.")
    with tempfile.TemporaryDirectory() as folder:
        bills = trade(
            given.data, Path(folder), hours=range(given.hours), every=given.every, strategy=given.strategy
        )
    headers = [
        "Home",
        "Devices",
        "Bought kWh",
        "Sold kWh",
        "Gap kWh",
        "Fees",
        "Imbalance",
        "Retail alone",
        "Trading",
        "Saved",
    ]
    print_table(headers, [*(row(bill.home, bill.devices, [bill]) for bill in bills), row("All", "", bills)])


if __name__ == "__main__":
    main()
