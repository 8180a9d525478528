"""A simulated day on the feeder's map. The flows are solved again from the run's tables."""

import math
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from feederbook_oracle.grid import Connection, DivergedError, Limit, Limits, Load, Network
from feederbook_oracle.grid.envelope import Envelope
from feederbook_oracle.grid.exact import exact_model
from feederbook_runtime.printing import progress
from feederbook_studies.simulation.physics import Feeder
from feederbook_studies.simulation.run.finished import Simulation
from feederbook_studies.simulation.schemes import Scheme
from feederbook_studies.simulation.world import World
from feederbook_web.feeder import geometry, inline_source, views
from feederbook_web.feeder.flows import flow_view
from feederbook_web.feeder.marks import Marks

_FLAGS = {
    Limit.V_MAX: "over_voltage",
    Limit.V_MIN: "under_voltage",
    Limit.UNBALANCE: "over_unbalance",
    Limit.LOADING: "overloaded",
}


def most_strained(simulation: Simulation) -> tuple[int, int, int]:
    """The variant, day and step that came nearest to a limit, or went furthest past one, under any scheme.

    A scheme that protects the network sits on its limit for hours. Then the most curtailed slot counts.
    """
    slots = simulation.slots
    limits = pd.DataFrame([asdict(each.limits) for each in simulation.about.variants])
    limits = limits.loc[slots["variant"]].set_index(slots.index)
    half_band = (limits["v_max_pu"] - limits["v_min_pu"]) / 2
    shares = [
        (slots["v_max_pu"] - limits["v_max_pu"]) / half_band,
        (limits["v_min_pu"] - slots["v_min_pu"]) / half_band,
        slots["unbalance_percent"] / limits["max_unbalance_percent"] - 1,
        slots["loading_percent"] / limits["max_loading_percent"] - 1,
    ]
    ranked = slots.assign(strain=pd.concat(shares, axis=1).max(axis=1).round(2))
    worst = ranked.sort_values(["strain", "curtailed_wh"], ascending=False, kind="stable").iloc[0]
    return int(worst["variant"]), int(worst["day"]), int(worst["step"])


def day_on_map(
    world: World, simulation: Simulation, scheme: Scheme, variant: int, day: int, step: int
) -> dict[str, object]:
    """The map's data, opening at `step`."""
    homes, slots, trades = (
        table[(table["variant"] == variant) & (table["scheme"] == scheme.title) & (table["day"] == day)]
        for table in (simulation.homes, simulation.slots, simulation.trades)
    )
    builder, slot_views = _ViewBuilder(world, scheme, day), []
    with progress("Drawing the most strained day", len(slots)) as advance:
        for _, slot in slots.iterrows():
            slot_views.append(
                builder.view(slot, *(each[each["step"] == slot["step"]] for each in (homes, trades)))
            )
            advance()
    return inline_source(builder.shape, slot_views, step)


class _ViewBuilder:
    def __init__(self, world: World, scheme: Scheme, day: int) -> None:
        homes, grid = [each.day for each in world.residents(day)], world.grid
        self._places = {each.name: Connection(grid.bus(each.bus or 0), each.phase) for each in homes}
        if shared := world.community_battery:
            self._places[shared.name] = Connection(grid.bus(shared.bus), shared.phase)
        rules, connections = (
            scheme.rules(world.rules, homes[0].horizon.step_seconds),
            [*self._places.values()],
        )
        self._feeder = Feeder(grid, connections, rules, math.tan(math.acos(world.power_factor)))
        self._grid, self._model = grid, exact_model(grid, [Load(*each, 0.0) for each in connections])
        self._limits: Limits = replace(rules.limits, max_current_rise_percent=None)
        self.shape = geometry(grid)
        self._marks = Marks(self.shape)

    def view(self, slot: "pd.Series[Any]", homes: pd.DataFrame, trades: pd.DataFrame) -> views.FeederSlot:
        """`homes` are in the order of the day's peers."""
        import_wh, load_wh, lost_wh = (
            homes[key].to_numpy() for key in ("import_wh", "load_wh", "curtailed_wh")
        )
        broken = {limit for limit, flag in _FLAGS.items() if slot[flag]}
        occurred = self._case(self._feeder.loads(import_wh, load_wh), broken)
        is_held_back = lost_wh.any() or (trades["matched_wh"] > trades["accepted_wh"]).any()
        readings = {each.limit: each for each in occurred.readings}
        return views.FeederSlot(
            slot=int(slot["step"]),
            label=slot["time"][:16].replace("T", " "),
            model=self._model,
            base="slot",
            notes=[],
            limits=views.FeederLimits.model_validate(self._limits, from_attributes=True),
            trades=[
                views.FeederTrade(
                    seller=self._party(each["seller"]),
                    buyer=self._party(each["buyer"]),
                    matched_wh=each["matched_wh"],
                    accepted_wh=each["accepted_wh"],
                    cut_by=readings.get(each["cut_by"]),
                )
                for each in trades.to_dict("records")
            ],
            checked=occurred,
            unchecked=self._case(self._feeder.loads(import_wh - lost_wh, load_wh)) if is_held_back else None,
        )

    def _case(self, loads: list[Load], broken: set[Limit] | None = None) -> views.FeederCase:
        """Against the stated limits, as the tables are. `broken` is their verdict, where they give one."""
        try:
            envelope = Envelope(Network.of(self._grid, self._model, loads), self._limits)
        except DivergedError:
            return views.FeederCase(flow=None, readings=[])
        readings = []
        for each in envelope.worst(envelope.base):
            allowed = self._limits[each.limit]
            past = each.value < allowed if each.limit is Limit.V_MIN else each.value > allowed
            violated = past if broken is None else each.limit in broken
            readings.append(self._marks.reading(replace(each, allowed=allowed, violated=violated)))
        return views.FeederCase(flow=flow_view(self.shape, envelope.base), readings=readings)

    def _party(self, peer: str) -> views.FeederParty:
        return self._marks.party(peer, self._places[peer], firm=False)
