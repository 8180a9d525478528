"""One day under one scheme: plan, bid, clear, act, measure and settle."""

import gc
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feederbook_contracts import FeederbookError, InputError, Order
from feederbook_contracts.chain import StatementLine
from feederbook_oracle.grid import DivergedError
from feederbook_oracle.market.threads import one_thread
from feederbook_studies.simulation.day.book import Bids, Positions, SlotMarket, positions_of
from feederbook_studies.simulation.day.homes import EnergyFlows, Homes
from feederbook_studies.simulation.day.operator import Operator
from feederbook_studies.simulation.day.tables import DayLog, tables_of
from feederbook_studies.simulation.day.traders import Traders
from feederbook_studies.simulation.physics import CollapseError, Feeder, Reals, WattHours
from feederbook_studies.simulation.results.columns import DayTables
from feederbook_studies.simulation.schemes import Scheme
from feederbook_studies.simulation.venue.off_chain import OffChain, Venue
from feederbook_studies.simulation.world import World

__all__ = ["DayTables", "State", "run_day"]

State = dict[str, Any]
"""JSON: what strategies have learnt, what the stores hold, and under export limits the recent `readings`."""
_VERSION = 2
_READABLE = (1, _VERSION)
"""Version 1 has no readings."""


def run_day(
    world: World,
    index: int,
    scheme: Scheme,
    state: Mapping[str, Any] | None = None,
    venue: Venue | None = None,
    *,
    on_chain: bool = False,
) -> tuple[DayTables, State]:
    """`state` is what the day before returned. Without a `venue`, the day opens a market of its own."""
    if state is not None and state.get("version") not in _READABLE:
        raise InputError(f"The saved state of the simulation is not of version {_VERSION}. Start afresh.")
    with one_thread(), _uncollected():
        day = _Day(world, index, scheme, state or {})
        market = (venue or day.open_venue(on_chain)) if scheme.trades else None
        return day.run(market, every_slot=on_chain or venue is not None), day.state()


@contextmanager
def _uncollected() -> Iterator[None]:
    """A day keeps its orders and trades to its end, so collecting before then walks the heap for nothing."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _Day:
    """An array has a column for each peer: the homes, and then the community battery if there is one."""

    def __init__(self, world: World, index: int, scheme: Scheme, state: Mapping[str, Any]) -> None:
        residents = world.residents(index)
        self._world, self._index, self._scheme = world, index, scheme
        self._horizon = residents[0].day.horizon
        self._rules = scheme.rules(world.rules, self._horizon.step_seconds)
        self._homes = Homes(residents, scheme, state.get("stored_kwh", {}))
        self._traders = Traders(world, residents, self._homes, state)
        kvar_per_kw = math.tan(math.acos(world.power_factor))
        self._feeder = Feeder(world.grid, list(self._traders.places.values()), self._rules, kvar_per_kw)

        self._operator: Operator | None = None
        if scheme.limited:
            self._operator = Operator(world, residents, self._rules, state.get("readings"))
            self._traders.keep_within(self._operator.allowed_wh())

        self._own = slice(len(residents))
        shape = self._horizon.count, len(self._traders.places)
        self._expected_wh, self._expected_load_wh = np.zeros((2, *shape), np.int64)
        self._expected_wh[:, self._own] = self._homes.expected.import_wh
        self._expected_load_wh[:, self._own] = self._homes.expected.load_wh
        self._energy = EnergyFlows(*np.zeros((4, *shape), np.int64))
        self._stored_kwh = np.zeros(shape)

    def open_venue(self, on_chain: bool) -> Venue:
        """The oracle posts nothing unchecked, so that market is off chain in any case."""
        terms = self._world.grid, self._rules, self._world.caps, self._world.prices
        if on_chain and self._scheme.checked:
            from feederbook_studies.simulation.venue.on_chain import OnChain

            return OnChain(*terms)
        return OffChain(*terms, checked=self._scheme.checked)

    def state(self) -> State:
        state = {"version": _VERSION, "stored_kwh": self._homes.held_kwh(), **self._traders.state()}
        return state | ({"readings": self._operator.state()} if self._operator else {})

    def run(self, venue: Venue | None, every_slot: bool) -> DayTables:
        """Unless `every_slot`, one that lacks bids or asks, as at night, never goes to the venue."""
        traders, count = self._traders, self._horizon.count
        nothing = np.zeros((len(Positions._fields), len(traders.columns)), np.int64)
        traded = [SlotMarket(Positions(*nothing), {})] * count
        statements: list[Mapping[str, StatementLine]] = [{}] * count
        for steps in [range(count)] if self._world.day_ahead else [range(at, at + 1) for at in range(count)]:
            bids = {step: traders.bid(step) for step in steps} if venue else {}
            books = self._place(bids, venue, every_slot) if venue else {}
            readings = {}
            for step in steps:
                try:
                    if venue:
                        traded[step] = self._trade(step, venue, bids[step], books.get(step))
                    export_wh = -self._act(step, traded[step].positions)
                except DivergedError:
                    raise self._collapse(step) from None
                if self._operator:
                    self._operator.read_meters(step, export_wh, traded[step].positions)
                if step in books:
                    meters = zip(traders.columns, export_wh.tolist(), strict=True)
                    readings[traders.first_slot + step] = dict(meters)
            for slot, lines in (venue.settle(readings) if venue else {}).items():
                statements[slot - traders.first_slot] = lines
        # Nothing in the day answers to these flows, so they are solved together.
        try:
            network = self._feeder.network_state(self._energy.import_wh, self._energy.load_wh)
        except CollapseError as error:
            raise self._collapse(error.row) from None
        none = np.full(self._stored_kwh.shape, np.nan)
        limits_w = (self._operator.planned_w, self._operator.final_w) if self._operator else (none, none)
        day = DayLog(traded, self._energy, self._stored_kwh, network, statements, *limits_w)
        return tables_of(self._scheme.title, self._index, self._horizon, self._rules.kw_per_wh, traders, day)

    def _place(self, bids: Mapping[int, Bids], venue: Venue, every_slot: bool) -> dict[int, list[Order]]:
        """The books of the steps that go to market."""
        traders, paired = self._traders, self._scheme.paired
        steps = [step for step, each in bids.items() if every_slot or each.two_sided]
        # The turns of a day ahead are drawn among all who have an order in it.
        books = {step: traders.book(step, bids[step], paired) for step in (bids if steps else ())}
        slots = {traders.first_slot + step for step in steps}
        venue.place([each for each in traders.arrivals(books) if each[0] in slots])
        return {step: books[step] for step in steps}

    def _trade(self, step: int, venue: Venue, bids: Bids, book: list[Order] | None) -> SlotMarket:
        if book is None:
            traded = SlotMarket(positions_of(self._traders.columns, bids, {}, ()), {})
        else:
            slot = self._traders.first_slot + step
            if self._operator:
                clearing = venue.clear(slot, self._operator.base_case(step))
                self._operator.publish(step, venue.limits(slot))
            else:
                clearing = venue.clear(slot, self._feeder.loads(bids.base_wh, self._expected_load_wh[step]))
            orders = {order.id: order for order in book}
            positions = positions_of(self._traders.columns, bids, orders, clearing.trades)
            traded = SlotMarket(positions, orders, clearing.trades, clearing.cut_by)
        self._traders.learn(step, bids, traded.positions, traded.trades)
        return traded

    def _act(self, step: int, positions: Positions) -> WattHours:
        """Live through a slot, and give each peer's net import. The community battery does what it traded."""
        all_day, own, battery = self._energy, self._own, self._traders.battery
        energy = EnergyFlows(
            all_day.load_wh[step], all_day.sun_wh[step], all_day.pv_wh[step], all_day.stores_wh[step]
        )
        if battery:
            energy.stores_wh[-1] = -battery.export_wh(self._traders.first_slot + step)
            self._stored_kwh[step, -1] = battery.stored_wh / 1000
        allowed_wh = self._export_limits(step, positions, energy.stores_wh)
        lived = self._homes.live(step, allowed_wh[own], np.maximum(-positions.flexible_fill_wh[own], 0))
        energy.load_wh[own], energy.sun_wh[own] = lived.load_wh, lived.sun_wh
        energy.pv_wh[own], energy.stores_wh[own] = lived.pv_wh, lived.stores_wh
        if answer := {"tripping": Feeder.tripped, "droop": Feeder.drooped}.get(self._scheme.name):
            energy.pv_wh[:] -= answer(self._feeder, energy.import_wh, energy.load_wh, energy.pv_wh)
        self._stored_kwh[step, own] = self._homes.stored_kwh
        return energy.import_wh

    def _export_limits(self, step: int, positions: Positions, battery_wh: WattHours) -> Reals:
        """The most that each peer may export. Without limits, only one that was refused some is held back."""
        if self._operator:
            return self._operator.allowed_wh(step)
        free, cleared_wh = np.full(len(battery_wh), np.inf), positions.cleared_export_wh
        if not self._scheme.checked:
            return free
        if self._scheme.unsold == "exported":
            return np.where(positions.cut_wh, positions.ask_wh - positions.cut_wh, free)
        if self._scheme.unsold == "curtailed":
            return cleared_wh.astype(np.float64)
        import_wh = self._expected_wh[step] + battery_wh
        unsold_wh = np.maximum(-import_wh - cleared_wh, 0)
        if not unsold_wh.any() or (not battery_wh.any() and self._roomy[step]):
            return free
        carried_wh = self._feeder.carried(import_wh + unsold_wh, self._expected_load_wh[step], unsold_wh)
        return np.where(carried_wh < unsold_wh, cleared_wh + carried_wh, free)

    @cached_property
    def _roomy(self) -> NDArray[np.bool_]:
        """The slots in which the network carries all the export that the homes expect."""
        exporting: NDArray[np.bool_] = self._expected_wh.min(axis=1) < 0
        roomy = ~exporting
        roomy[exporting] = self._feeder.roomy(self._expected_wh[exporting], self._expected_load_wh[exporting])
        return roomy

    def _collapse(self, step: int) -> FeederbookError:
        return FeederbookError(
            f"Under {self._scheme.title}, the voltage of {self._world.grid.name} collapses at "
            f"{self._horizon.label(step)}. Check the sizes and units of the homes' devices and loads."
        )
