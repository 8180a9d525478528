"""Reading a homes file: one home, or several with what they share. docs/reference/devices.md has its keys."""

from __future__ import annotations

import json
import math
import os
import tomllib
from collections import Counter
from dataclasses import dataclass, replace
from datetime import tzinfo
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

from feederbook_agents.devices.description import Car, Home, WeeklyTrip
from feederbook_agents.devices.home import Battery, Vehicle, check_store
from feederbook_agents.devices.profiles import read_profile
from feederbook_agents.devices.settings import Settings
from feederbook_contracts import InputError, Phase
from feederbook_formats.prices.time_of_use import DAYS, parse_names
from feederbook_formats.tables.table import read_bytes
from feederbook_formats.tariffs import Tariff, parse_tariff, read_tariff

if TYPE_CHECKING:
    from feederbook_runtime.config.settings import GridSettings

VERSION = 1

_FILE_KEYS = ("version", "name", "timezone", "tariff", "grid", "homes")
HOME_KEYS = (
    *("load", "pv", "battery", "vehicles", "bus", "phase"),
    *("import_limit_kw", "export_limit_kw", "firm_export_kw"),
)
_STORE_KEYS = (
    *("name", "capacity_kwh", "power_kw", "charge_kw", "discharge_kw"),
    *("efficiency", "charge_efficiency", "discharge_efficiency", "reserve_kwh", "start_kwh", "end_kwh"),
)


@dataclass(frozen=True, slots=True)
class HomesFile:
    """What a homes file describes: its homes, their time zone and, if it names one, their grid."""

    name: str
    zone: tzinfo
    homes: tuple[Home, ...]
    grid: GridSettings | None = None
    """The grid's source and its limits, as in market.toml."""
    notes: tuple[str, ...] = ()
    """What had to be assumed, in sentences. Show them to the user."""

    def home(self, name: str | None = None) -> Home:
        """The home of that name, or the only one."""
        found = [home for home in self.homes if name is None or home.name.casefold() == name.casefold()]
        if len(found) != 1:
            cause = "has several homes" if name is None else f"has no home named {name}"
            raise InputError(f"{self.name} {cause}. Name one of {', '.join(h.name for h in self.homes)}.")
        return found[0]


def read_homes(path: str | os.PathLike[str]) -> HomesFile:
    """Reads a TOML file that describes one home or several. Files that it names are looked for beside it.

    Raises `InputError`, naming the file, the home and the key.
    """
    file = Path(path)
    top = Settings(read_toml(file), file.name, "", file.parent)
    top.allow(*_FILE_KEYS, *HOME_KEYS)
    top.require_version(VERSION)
    if (zone := top.zone()) is None:
        raise top.error(
            "timezone", 'is missing, and days are local. Add it, like timezone = "Europe/Madrid".'
        )
    tariff = read_tariff_key(top, file, zone)
    notes: list[str] = []
    if "homes" not in top.values:
        homes = [_home(top, top.text("name") or file.stem, zone, tariff, notes)]
    else:
        for key in HOME_KEYS:
            if key in top.values:
                raise top.error(key, f"belongs to one home. Move it under its [[homes]], as homes.{key}.")
        homes = [read_member(table, file, zone, tariff, notes) for table in top.tables("homes")]
        if not homes:
            raise top.error("homes", "is empty. Begin each home with [[homes]].")
        _check_names(top, "homes", [home.name for home in homes])
    return HomesFile(file.name, zone, tuple(homes), read_grid_settings(top), tuple(notes))


def read_toml(file: Path) -> dict[str, Any]:
    data = read_bytes(file)
    try:
        return tomllib.loads(data.decode(json.detect_encoding(data)), parse_float=Decimal)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{file.name}, line {line}: this is not UTF-8. Save the file as UTF-8.") from None
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(
            f"{file.name} is not TOML: {error}. Text goes in straight quotes, a path with \\ in 'single' "
            "ones, and a number is written like 2.5."
        ) from None


def read_tariff_key(table: Settings, file: Path, zone: tzinfo) -> Tariff | None:
    if isinstance(value := table.values.get("tariff"), str):
        return read_tariff(table.place("tariff"), zone)
    return None if value is None else parse_tariff(value, file, table.path("tariff"), zone)


def read_grid_settings(top: Settings) -> GridSettings | None:
    if "grid" not in top.values:
        return None
    # These bring the chain's bindings with them, which one home's plan need not wait for.
    from pydantic import ValidationError

    from feederbook_runtime.config.settings import GridSettings, cause_of

    value = top.values["grid"]
    table = top.under("grid", {"source": value} if isinstance(value, str) else value)
    table.allow(*GridSettings.model_fields)
    if "source" not in table.values:
        raise table.error("source", "is missing. Give a grid's file, or a built-in name.")
    try:
        return GridSettings.model_validate(table.values, context=top.folder.absolute())
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(
            f"{top.file}: {'.'.join(map(str, ('grid', *fault['loc'])))}{cause_of(fault)}"
        ) from None


def read_member(table: Settings, file: Path, zone: tzinfo, tariff: Tariff | None, notes: list[str]) -> Home:
    table.allow("name", "tariff", *HOME_KEYS)
    if not (name := table.text("name")):
        raise table.error("name", "is missing. Give the name of the home's wallet.")
    own = read_tariff_key(table, file, zone)
    return _home(replace(table, file=f"{table.file}, {name}", key=""), name, zone, own or tariff, notes)


def _home(table: Settings, name: str, zone: tzinfo, tariff: Tariff | None, notes: list[str]) -> Home:
    if tariff is None:
        raise table.error("tariff", "is missing. Name its file, or add [tariff] with retail and feed_in.")
    bus, phase = table.values.get("bus"), (table.text("phase") or "abc").casefold()
    if bus is not None and type(bus) not in (int, str):
        raise table.error("bus", "should be the bus's index, or its name in quotes.")
    if phase not in tuple(Phase):
        raise table.error("phase", f'is "{phase}". Write "a", "b", "c" or "abc".')
    battery_table = table.table("battery")
    battery = read_battery(battery_table) if battery_table else None
    tables = table.tables("vehicles")
    cars = [_car(each, f"car {n}" if len(tables) > 1 else "car") for n, each in enumerate(tables, 1)]
    _check_names(table, "vehicles", [car.vehicle.name for car in cars] + ([battery.name] if battery else []))
    pv = table.table("pv") if isinstance(table.values.get("pv"), dict) else None
    return Home(
        name=name,
        zone=zone,
        tariff=tariff,
        load=read_profile(table, "load", zone, notes),
        pv=read_profile(table, "pv", zone, notes),
        battery=battery,
        vehicles=tuple(cars),
        bus=bus,
        phase=Phase(phase),
        import_limit_kw=table.amount("import_limit_kw", math.inf),
        export_limit_kw=table.amount("export_limit_kw", math.inf),
        curtailable=pv is None or pv.flag("curtailable", default=True),
        firm_export_kw=table.amount("firm_export_kw", 0.0),
    )


def read_battery(table: Settings) -> Battery:
    table.allow(*_STORE_KEYS)
    figures = _store_figures(table, "battery")
    power_kw = table.amount("power_kw", figures["charge_kw"])
    battery = Battery(discharge_kw=table.amount("discharge_kw", power_kw), **figures)
    check_store(f"{table.file}, {table.key}", battery)
    return battery


def _car(table: Settings, name: str) -> Car:
    table.allow(*_STORE_KEYS, "trips")
    vehicle = Vehicle(discharge_kw=table.amount("discharge_kw", 0.0), **_store_figures(table, name))
    check_store(f"{table.file}, {table.key}", vehicle)
    return Car(vehicle, tuple(map(_trip, table.tables("trips"))))


def _store_figures(table: Settings, name: str) -> dict[str, Any]:
    efficiency = table.amount("efficiency", 0.95)
    if not 0 < efficiency <= 1:
        raise table.error("efficiency", f"is {efficiency:g}. Give a share above 0 and up to 1, like 0.95.")
    return {
        "name": table.text("name") or name,
        "capacity_kwh": table.amount("capacity_kwh"),
        "charge_kw": table.amount("charge_kw" if "charge_kw" in table.values else "power_kw"),
        "charge_efficiency": table.amount("charge_efficiency", efficiency),
        "discharge_efficiency": table.amount("discharge_efficiency", efficiency),
        "reserve_kwh": table.amount("reserve_kwh", 0.0),
        "start_kwh": table.optional_amount("start_kwh"),
        "end_kwh": table.optional_amount("end_kwh"),
    }


def _trip(table: Settings) -> WeeklyTrip:
    table.allow("leaves", "returns", "energy_kwh", "days")
    days = table.listed("days", lambda text: parse_names(text, DAYS), range(7), '"mon-fri" or "sat, sun"')
    return WeeklyTrip(
        table.clock("leaves"), table.clock("returns"), table.amount("energy_kwh"), frozenset(days)
    )


def _check_names(table: Settings, key: str, names: list[str]) -> None:
    for name, count in Counter(name.casefold() for name in names).items():
        if count > 1:
            raise table.error(key, f"has the name {name} more than once. Give each a name of its own.")
