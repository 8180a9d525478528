"""The meter readings that a simulated operator keeps from day to day, and the history that they make."""

import base64
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from feederbook_agents.devices import Horizon
from feederbook_contracts import InputError
from feederbook_oracle.decision.history import History
from feederbook_studies.simulation.day.homes import Homes
from feederbook_studies.simulation.physics import Reals
from feederbook_studies.simulation.schemes import Scheme
from feederbook_studies.simulation.world import World


@dataclass(frozen=True, slots=True, eq=False)
class DayReadings:
    """`tables` are the four numbers of a `MeterReading`, each with a row per slot and a column per peer.

    They are the net export in Wh, the limit in W or NaN, and the non-firm and the firm fills in Wh.
    """

    start: int
    peers: tuple[str, ...]
    tables: Reals

    @classmethod
    def empty(cls, horizon: Horizon, peers: Sequence[str]) -> Self:
        tables = np.zeros((4, horizon.count, len(peers)))
        tables[1] = np.nan
        return cls(horizon.start, tuple(peers), tables)

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> Self:
        values = np.frombuffer(zlib.decompress(base64.b64decode(saved["tables"])), "<f8")
        return cls(saved["start"], tuple(saved["peers"]), values.reshape(4, -1, len(saved["peers"])))

    def to_json(self) -> dict[str, Any]:
        packed = base64.b64encode(zlib.compress(self.tables.astype("<f8").tobytes(), 1)).decode()
        return {"start": self.start, "peers": list(self.peers), "tables": packed}


def history_of(days: Sequence[DayReadings], peers: Sequence[str], slot_seconds: int) -> History:
    """`days` are in order of time. A peer that is missing from one has no readings for it."""
    if not days:
        return History.of(slot_seconds)
    kw_per_wh, parts = 3.6 / slot_seconds, []
    for day in days:
        starts = day.start + slot_seconds * np.arange(day.tables.shape[1], dtype=np.int64)
        tables = day.tables * np.reshape([kw_per_wh, 1e-3, kw_per_wh, kw_per_wh], (4, 1, 1))
        parts.append(History(slot_seconds, day.peers, starts, *tables).of_peers(peers))
    fields = "starts", "net_export_kw", "limit_kw", "flexible_kw", "firm_kw"
    joined = (np.concatenate([getattr(part, field) for part in parts]) for field in fields)
    return History(slot_seconds, tuple(peers), *joined)


def readings_before(world: World) -> Iterator[DayReadings]:
    """What the meters read on the days before the first, which had no market and no limits."""
    idle = [world.community_battery.name] if world.community_battery else []
    for residents in filter(None, world.past):
        # A day that has no plan, as with a trip that a car cannot make, is a gap in the history.
        with suppress(InputError):
            homes, horizon = Homes(residents, Scheme("no-market"), {}), residents[0].day.horizon
            day = DayReadings.empty(horizon, [*(each.day.name for each in residents), *idle])
            for step in range(horizon.count):
                energy = homes.live(step, np.inf, np.zeros(len(residents), np.int64))
                day.tables[0, step, : len(residents)] = -energy.import_wh
            yield day
