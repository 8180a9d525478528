"""Autopilots that trade in a sandbox for real homes, and are metered by what those homes really did."""

import csv
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path

import numpy as np

from feederbook_agents.autopilot.pilot import Pilot
from feederbook_agents.bidding import strategy_named
from feederbook_agents.devices.home import Battery, Floats, HomeDay
from feederbook_agents.devices.horizon import Horizon
from feederbook_client.household import Household
from feederbook_client.statement import Amounts, statement_of, total_of
from feederbook_contracts.chain import Book
from feederbook_contracts.units import NANO_PER_UNIT
from feederbook_deploy.development import travel
from feederbook_deploy.sandbox.running import run_sandbox
from feederbook_formats.meters import MeterSeries
from feederbook_formats.meters.series import MWS_PER_KWH
from feederbook_runtime.printing import progress

HOUR = 3600
HISTORY_HOURS = 14 * 24
FEED_IN = 0.05
BUDGET_NANO = 20 * NANO_PER_UNIT
BATTERY = Battery(capacity_kwh=6.4, charge_kw=5, discharge_kw=5)
KINDS = ((True, BATTERY), (False, None), (True, None))


def column(path: Path, name: str) -> Floats:
    """From the first hour of 1 August, which is the second row."""
    with path.open(newline="") as file:
        return np.array([float(row[name]) for row in csv.DictReader(file)][1:])


@dataclass
class Home:
    """Arrays are by hour from the slot `origin`. Set-points are followed, and so join `net_kwh`."""

    name: str
    devices: str
    battery: Battery | None
    origin: int
    net_kwh: Floats
    retail: Floats

    @classmethod
    def of(cls, data: Path, number: int, origin: int) -> "Home":
        has_pv, battery = KINDS[(number - 1) % len(KINDS)]
        file, pv_kw = data / f"Building_{number}.csv", has_pv * (5 if number == 4 or number >= 10 else 4)
        net_kwh = column(file, "non_shiftable_load") - column(file, "solar_generation") * pv_kw / 1000
        devices = "PV, battery" if battery else "PV" if has_pv else "none"
        retail = column(data / "pricing.csv", "electricity_pricing")
        return cls(f"home-{number}", devices, battery, origin, net_kwh.round(3), retail)

    def describe(self, horizon: Horizon) -> HomeDay:
        """It holds nothing of the load or the sun."""
        none, first = np.zeros(horizon.count), horizon.start // HOUR - self.origin
        retail = self.retail[first : first + horizon.count]
        return HomeDay(self.name, horizon, none, none, retail, none + FEED_IN, self.battery)

    def history(self, now: int) -> MeterSeries:
        past = self.net_kwh[: now // HOUR - self.origin]
        starts = range(self.origin * HOUR, (self.origin + len(past)) * HOUR, HOUR)
        flows = (tuple(round(kwh * MWS_PER_KWH) for kwh in each.clip(0)) for each in (past, -past))
        return MeterSeries(self.name, "table", None, tuple(starts), tuple(s + HOUR for s in starts), *flows)

    def export_wh(self, slot: int) -> int:
        return -round(1000 * float(self.net_kwh[slot - self.origin]))

    def retail_bill(self, slot: int, export_wh: int) -> float:
        return -export_wh / 1000 * (FEED_IN if export_wh > 0 else float(self.retail[slot - self.origin]))


@dataclass(frozen=True)
class Bill:
    """Both bills are for the same metered energy. `market` is what the contract settled."""

    home: str
    devices: str
    alone: float
    retailer: float
    market: Amounts
    balance_change_nano: int

    @property
    def trading(self) -> float:
        return self.retailer - self.market.net_nano / NANO_PER_UNIT


def bill_of(home: Home, wallet: Household, slots: range, deposit_nano: int) -> Bill:
    """The retailer bills whatever the meter saw beyond the trades that were kept."""
    entries = list(statement_of(wallet))
    kept_wh = {}
    for entry in entries:
        sold_wh = entry.amounts.sold_wh - entry.amounts.bought_wh
        kept_wh[entry.slot] = sold_wh - int(np.sign(sold_wh)) * entry.amounts.gap_wh
    balance = wallet.peer().balance
    if balance.locked_nano:
        raise RuntimeError(f"{home.name} has slots that were not paid out.")
    return Bill(
        home.name,
        home.devices,
        alone=sum(home.retail_bill(slot, home.export_wh(slot)) for slot in slots),
        retailer=sum(home.retail_bill(slot, home.export_wh(slot) - kept_wh.get(slot, 0)) for slot in slots),
        market=total_of(entries),
        balance_change_nano=balance.free_nano - deposit_nano,
    )


def trade(
    data: Path,
    folder: Path,
    *,
    homes: int = 10,
    hours: range = range(48),
    every: int = 4,
    strategy: str = "zip",
) -> list[Bill]:
    """`hours` count from the start of 15 August. Each autopilot orders for `every` hours at a time."""
    metered: dict[str, Home] = {}

    def readings(book: Book) -> dict[str, int]:
        return {address: home.export_wh(book.slot.number) for address, home in metered.items()}

    with run_sandbox(folder, slot_minutes=60, readings=readings) as sandbox:
        now = sandbox.node.block().timestamp
        midnight = (now // HOUR // 24 + 2) * 24
        slots = range(midnight + hours.start, midnight + hours.stop)
        travel(sandbox.node, now := (slots.start - 1) * HOUR)
        pilots = []
        for number in range(1, homes + 1):
            home = Home.of(data, number, midnight - HISTORY_HOURS)
            wallet = Household(sandbox.market, sandbox.sender(home.name).address, home.name, UTC)
            metered[wallet.address] = home
            pilots.append(
                Pilot(
                    wallet,
                    home.describe,
                    lambda home=home: home.history(now),  # type: ignore[misc]
                    strategy_named(strategy, seed=number),
                    folder / f"{home.name}.json",
                    BUDGET_NANO,
                    every,
                )
            )
        deposit_nano = pilots[0].wallet.peer().balance.free_nano
        with progress("Trading", len(slots[::every])) as step:
            for first in slots[::every]:
                batch = range(first, min(first + every, slots.stop))
                for pilot in pilots:
                    home, pilot.ahead_slots = metered[pilot.wallet.address], len(batch)
                    plans = pilot.run_round(now, sandbox.sender(home.name)).plans
                    for slot in batch:
                        home.net_kwh[slot - home.origin] += plans[slot].added_kw
                now = sandbox.advance(len(batch)).time
                step()
        sandbox.advance(1)
        return [bill_of(metered[each.wallet.address], each.wallet, slots, deposit_nano) for each in pilots]
