"""From one variant's settings to its world, with everything checked that can be before a run."""

import hashlib
import inspect
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from feederbook_agents.bidding import strategy_named
from feederbook_agents.devices import Home, Horizon
from feederbook_agents.devices.files import HOME_KEYS, read_grid_settings, read_member, read_tariff_key
from feederbook_agents.devices.home import Floats
from feederbook_agents.devices.profiles import Profile
from feederbook_agents.devices.settings import Settings
from feederbook_agents.planning import plan_home
from feederbook_contracts import InputError, Phase
from feederbook_contracts.units import MICRO_PER_UNIT
from feederbook_formats.tables.faults import Faults
from feederbook_formats.tariffs import Tariff
from feederbook_oracle.grid import Grid, Model, load_grid
from feederbook_studies.simulation.population import meters
from feederbook_studies.simulation.population.connections import ConnectionRow, read_connections
from feederbook_studies.simulation.population.devices import add_devices
from feederbook_studies.simulation.population.homes import Member, Population
from feederbook_studies.simulation.population.synthetic import Climate
from feederbook_studies.simulation.scenario import terms
from feederbook_studies.simulation.scenario.keys import canonical
from feederbook_studies.simulation.scenario.values import (
    PLAIN_KEYS,
    check_keys,
    naming,
    number,
    section,
    span,
    whole,
)
from feederbook_studies.simulation.world import World

KEYS = (
    *("timezone", "start", "days", "end", "slot_minutes", "seed", "strategy", "day_ahead", "power_factor"),
    *("grid", "tariff", "market", "caps", "prices", "forecast", "weather", "limits"),
    *("synthetic", "meters", "homes", "pv", "battery", "ev", "community_battery"),
)
MAX_HOMES = 5000

_SINGLE_PHASES = (Phase.A, Phase.B, Phase.C)

T = TypeVar("T")


@dataclass(slots=True)
class Sources:
    """A cache of what a scenario's variants read, so that each file is read once.

    It keeps every result alive, so the `id` of one can safely serve in a key.
    """

    _kept: dict[bytes, Any] = field(default_factory=dict)

    def once(self, key: Sequence[object], read: Callable[[], T]) -> T:
        if (name := canonical(list(key))) not in self._kept:
            self._kept[name] = read()
        kept: T = self._kept[name]
        return kept


@dataclass(frozen=True, slots=True)
class BuiltScenario:
    world: World
    digest: str
    currencies: frozenset[str]
    synthetic: bool
    notes: tuple[str, ...]
    history_digest: str
    """Of what was read for the days before the first. It and its notes count only under export limits."""
    history_notes: tuple[str, ...]


def build(document: Mapping[str, Any], file: Path, sources: Sources) -> BuiltScenario:
    top = Settings(document, file.name, "", file.parent)
    top.allow(*KEYS)
    for key, table in document.items():
        # First, or a key that fell into a table would be called missing.
        if isinstance(table, dict) and key not in ("tariff", "meters", "community_battery"):
            check_keys(top.under(key, table), *(table.keys() - set(PLAIN_KEYS)))
    if (zone := top.zone()) is None:
        raise top.error(
            "timezone", 'is missing, and days are local. Add it, like timezone = "Europe/Madrid".'
        )
    horizons, seed = terms.read_period(top, zone), whole(top, "seed", 0, 0, 2**63 - 1)
    if (settings := read_grid_settings(top)) is None:
        raise top.error(
            "grid", 'is missing. Name its file, or a built-in one, like grid = "ieee-european-lv".'
        )
    rules, caps, prices = terms.read_market(top, settings, horizons[0].step_seconds / 60)
    forecast, climate = section(top, "forecast", "load_error", "pv_error"), _climate(top)
    synthetic = section(top, "synthetic", "count", "connections", "phases", "daily_kwh")
    if not document.keys() & {"synthetic", "meters", "homes"}:
        raise InputError(f"{top.file} has no homes. Add [synthetic], [meters] or [[homes]].")
    source, typical = settings.source, settings.typical_zero_sequence
    with naming(top, "grid"):
        grid = sources.once(
            ["grid", source, typical], lambda: load_grid(source, typical_zero_sequence=typical)
        )

    earlier = terms.days_before(horizons[0])
    reader = _Reader(top, file, zone, grid, horizons, earlier, sources, list(grid.warnings))
    drawn = reader.synthetic(synthetic) if "synthetic" in document else []
    devices = add_devices(top, drawn + reader.metered(), seed, horizons[0].step_hours)
    if not devices.homes and (idle := [key for key in ("pv", "battery", "ev") if key in document]):
        raise top.error(idle[0], "adds to [synthetic] or [meters]. Put a home's own under its [[homes]].")
    members = reader.members([(home, None) for home in devices.homes] + reader.described())
    limits = section(top, "limits", "uncontrolled_share", "auction_room_pu")
    population = Population(
        horizons=horizons,
        earlier=earlier,
        members=members,
        seed=seed,
        climate=climate,
        synthetic_count=len(drawn),
        daily_kwh=span(synthetic, "daily_kwh", (7, 16)),
        panels_kw=devices.panels_kw,
        charging=devices.charging,
        load_error=number(forecast, "load_error", 0, 0, 1),
        pv_error=number(forecast, "pv_error", 0, 0, 1),
        uncontrolled_share=number(limits, "uncontrolled_share", 0, 0, 1),
    )
    room_pu = number(limits, "auction_room_pu", 0, 0, 0.03)
    shared = terms.read_shared_battery(top, grid, zone)
    with naming(top):
        power_factor, day_ahead = top.amount("power_factor", 0.95), top.flag("day_ahead", default=False)
        world = World(
            grid,
            rules,
            caps,
            prices,
            seed,
            population,
            shared,
            power_factor,
            day_ahead,
            population.past,
            room_pu,
        )
        for each in world.residents(0)[len(devices.homes) :]:
            if each.forecast.stores:
                # Only the first day: a later one starts from a charge that is not known yet.
                plan_home(each.forecast)
    places = [(each.home.bus, each.home.phase) for each in members] + (
        [(shared.bus, shared.phase)] if shared else []
    )
    _check_model(top, world, places)
    return BuiltScenario(
        world,
        _digest(document, world, members),
        frozenset(currency for each in members if (currency := each.home.tariff.currency)),
        bool(drawn) or devices.any_added,
        (*reader.notes, *_other_loads(grid, places)),
        _history_digest(members),
        _without_history(members),
    )


@dataclass(frozen=True, slots=True)
class _Reader:
    """Reads the three kinds of homes: [synthetic], [meters] and [[homes]]."""

    top: Settings
    file: Path
    zone: tzinfo
    grid: Grid
    horizons: tuple[Horizon, ...]
    earlier: tuple[Horizon, ...]
    sources: Sources
    notes: list[str]

    def synthetic(self, table: Settings) -> list[Home]:
        if "connections" in table.values:
            if others := sorted(table.values.keys() & {"count", "phases"}):
                raise table.error(others[0], "cannot stand beside connections. Remove it.")
            return [self._home(each) for each in self._connections(table)]
        if not (loads := self.grid.loads):
            raise table.error(
                "connections", f"is missing, and {self.grid.name} has no loads to put homes at."
            )
        count = whole(table, "count", len(loads), 1, MAX_HOMES)
        single = table.text("phases", "grid", "single") == "single"
        homes = []
        for at in range(count):
            load = loads[at * len(loads) // count]
            phase = _SINGLE_PHASES[at % 3] if single and load.phase is Phase.ABC else load.phase
            homes.append(self._home(ConnectionRow(f"home-{at + 1}", self.grid.bus(load.bus), phase)))
        return homes

    def metered(self) -> list[Home]:
        if "meters" not in self.top.values:
            return []
        table = section(self.top, "meters", *meters.KEYS)
        peers, notes = self._connections(table), list[str]()
        found, notes = self.sources.once(
            ["meters", table.values, self.zone],
            lambda: (meters.read_meters(table, peers, self.zone, notes), notes),
        )
        self.notes.extend(notes)
        return [
            replace(self._home(each), load=found[each.peer].load, pv=found[each.peer].pv) for each in peers
        ]

    def described(self) -> list[tuple[Home, str | None]]:
        """Each home, and its own strategy if it has one."""
        homes = []
        for table in self.top.tables("homes"):
            home = self._described(table)
            own = replace(table, file=f"{table.file}, {home.name}", key="")
            if home.bus is None:
                raise own.error("bus", "is missing. Give the bus of its connection.")
            with naming(own, "bus"):
                home = replace(home, bus=self.grid.bus(home.bus))
            homes.append(
                (home, terms.read_strategies(own, name)[0] if (name := own.text("strategy")) else None)
            )
        return homes

    def members(self, homes: Sequence[tuple[Home, str | None]]) -> tuple[Member, ...]:
        """Reads every tariff and profile over the whole period, and names all that fall short."""
        if not homes:
            raise self.top.error("homes", "is empty. Begin each home with [[homes]].")
        for name, count in Counter(home.name.casefold() for home, _ in homes).items():
            if count > 1:
                raise InputError(f"{self.top.file}: {count} homes are named {name}. Give each its own name.")
        strategies, members, faults = terms.read_strategies(self.top, "truthful"), [], Faults()
        for at, (home, strategy) in enumerate(homes):
            prices = self._prices(home)
            with faults.noted(), naming(self.top, home.name):
                load_kw, pv_kw = self._mean_kw(home.load), self._mean_kw(home.pv)
                if pv_kw is not None and pv_kw.min() < 0:
                    when = self._period.label(int(pv_kw.argmin()))
                    raise InputError(f"its pv is {pv_kw.min():g} kW at {when}. Correct it.")
                strategy = strategy or strategies[at % len(strategies)]
                members.append(Member(home, strategy, prices, load_kw, pv_kw, self._earlier_kw(home)))
        faults.raise_any()
        return tuple(members)

    @property
    def _period(self) -> Horizon:
        first, last = self.horizons[0], self.horizons[-1]
        return replace(first, count=(last.end - first.start) // first.step_seconds)

    def _tariff(self) -> Tariff | None:
        key = ["tariff", self.top.values.get("tariff"), self.zone]
        with naming(self.top, "tariff"):
            return self.sources.once(key, lambda: read_tariff_key(self.top, self.file, self.zone))

    def _home(self, at: ConnectionRow) -> Home:
        if (tariff := self._tariff()) is None:
            raise self.top.error(
                "tariff", "is missing. Name its file, or add [tariff] with retail and feed_in."
            )
        home = Home(at.peer, self.zone, tariff, bus=at.bus, phase=at.phase)
        return replace(home, export_limit_kw=at.export_limit_kw, firm_export_kw=at.firm_export_kw)

    def _described(self, table: Settings) -> Home:
        check_keys(table, "name", "tariff", "strategy", *HOME_KEYS)
        bare = replace(table, values={key: each for key, each in table.values.items() if key != "strategy"})
        tariff, notes = self._tariff(), list[str]()
        with naming(table):
            home, notes = self.sources.once(
                ["home", bare.values, id(tariff), self.zone],
                lambda: (read_member(bare, self.file, self.zone, tariff, notes), notes),
            )
        self.notes.extend(notes)
        return home

    def _connections(self, table: Settings) -> list[ConnectionRow]:
        if "connections" not in table.values:
            raise table.error("connections", "is missing. Name a table of peer, bus and phase.")
        with naming(table, "connections"):
            return read_connections(table.place("connections"), self.grid)

    def _prices(self, home: Home) -> Floats:
        period, tariff = self._period, home.tariff
        with naming(self.top, "tariff" if tariff is self._tariff() else f"{home.name}, tariff"):
            return self.sources.once(
                ["prices", id(tariff), period],
                lambda: np.asarray(np.array(tariff.prices(period.intervals)).T / MICRO_PER_UNIT),
            )

    def _mean_kw(self, profile: Profile | None) -> Floats | None:
        if profile is None:
            return None
        try:
            return self.sources.once(["kw", id(profile), self._period], lambda: profile.mean_kw(self._period))
        except InputError as error:
            raise InputError(str(error).replace("plan a day", "simulate a period")) from None

    def _earlier_kw(self, home: Home) -> tuple[Floats | None, ...]:
        def read(horizon: Horizon) -> Floats | None:
            with suppress(InputError):
                nothing = np.zeros(horizon.count)
                load_kw, pv_kw = (each.mean_kw(horizon) if each else nothing for each in (home.load, home.pv))
                return np.array([load_kw, pv_kw]) if pv_kw.min() >= 0 else None
            return None

        key = ["earlier", id(home.load), id(home.pv), self.horizons[0]]
        return self.sources.once(key, lambda: tuple(map(read, self.earlier)))


def _without_history(members: Sequence[Member]) -> tuple[str, ...]:
    # The last day's readings come too late for the first day.
    count = sum(all(kw is None for kw in each.earlier_kw[:-1]) for each in members)
    if not count:
        return ()
    return (
        f"For {count} of the {len(members)} homes, the files have no history before the first day. As on a "
        "new market, export limits start cautious, and loosen as readings come. Give earlier readings, or "
        "start a week later.",
    )


def _history_digest(members: Sequence[Member]) -> str:
    digest = hashlib.sha256()
    for each in members:
        for values in each.earlier_kw if each.home.load or each.home.pv else ():
            digest.update(b"-" if values is None else values.tobytes())
    return digest.hexdigest()


def _climate(top: Settings) -> Climate:
    table, usual = section(top, "weather", "latitude", "longitude", "sky", "passing_cloud_share"), Climate()
    return Climate(
        number(table, "latitude", usual.latitude, -90, 90),
        number(table, "longitude", 0, -180, 180) if "longitude" in table.values else None,
        table.text("sky", "seasonal", "clear") or usual.sky,
        number(table, "passing_cloud_share", 0, 0, 1),
    )


def _check_model(top: Settings, world: World, places: Sequence[tuple[object, Phase]]) -> None:
    unbalanced = world.grid.unbalanced or any(phase is not Phase.ABC for _, phase in places)
    with naming(top, "grid"):
        world.grid.circuit(world.rules.model or (Model.THREE_PHASE if unbalanced else Model.AC))


def _other_loads(grid: Grid, places: Sequence[tuple[object, Phase]]) -> list[str]:
    """A home replaces the grid's load on its own phases, and a three-phase load whole."""
    taken = {(bus, letter) for bus, phase in places for letter in phase.value}
    left_kw = [
        0 if any((load.bus, letter) in taken for letter in load.phase.value) else load.power_kw
        for load in grid.loads
    ]
    if not any(left_kw):
        return []
    return [
        f"{sum(map(bool, left_kw))} of the grid's {len(left_kw)} loads have no home. "
        f"They draw what the grid's file gives, {sum(left_kw):,.1f} kW in all, at all times. "
        "If the homes stand for them, set them to zero in that file."
    ]


def _digest(document: Mapping[str, Any], world: World, members: Sequence[Member]) -> str:
    """Hash the values that were read, not the bytes, so that a comment or a moved folder changes nothing."""
    digest = hashlib.sha256(canonical([document, world.grid.fingerprint]))
    for each in members:
        home = each.home
        place = home.name, home.bus, home.phase, home.export_limit_kw, home.firm_export_kw
        digest.update(canonical([*place, home.tariff.currency, home.pv is None]))
        for values in (each.prices, each.load_kw, each.pv_kw):
            digest.update(b"-" if values is None else values.tobytes())
    shared = [world.community_battery.strategy] if world.community_battery else []
    for name in sorted({*(each.strategy for each in members), *shared}):
        if ":" in name:
            with suppress(OSError, TypeError):
                digest.update(Path(inspect.getfile(type(strategy_named(name)))).read_bytes())
    return digest.hexdigest()
