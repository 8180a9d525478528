"""One day under one scheme: plan, bid, clear, act, measure and settle."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from random import Random
from typing import Any

import numpy as np

from feederbook_agents.bidding import CommunityBattery, Outcome, Strategy, strategy_named
from feederbook_agents.planning import PlannedOrder
from feederbook_contracts import FeederbookError, InputError, Order, Side, Trade
from feederbook_contracts.chain import Parameters, StatementLine
from feederbook_formats.typed import iso_time
from feederbook_oracle.grid import Connection, DivergedError, Reading
from feederbook_oracle.market.threads import one_thread
from feederbook_studies.simulation.day_book import (
    MIN_ORDER_WH,
    Bids,
    Position,
    book_of,
    in_turn,
    positions_of,
)
from feederbook_studies.simulation.day_homes import Acted, LivedDay
from feederbook_studies.simulation.physics import Feeder, Occurred, WattHours
from feederbook_studies.simulation.results_tables import DayTables, HomeRow, SlotRow, TradeRow, table_of
from feederbook_studies.simulation.schemes import Scheme
from feederbook_studies.simulation.venue import OffChain, Venue
from feederbook_studies.simulation.world import World

__all__ = ["DayTables", "State", "run_day"]

State = dict[str, Any]
"""JSON: what strategies have learnt, and what the stores hold."""
_VERSION = 1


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
    if state is not None and state.get("version") != _VERSION:
        raise InputError(f"The saved state of the simulation is not of version {_VERSION}. Start afresh.")
    with one_thread():
        day = _Day(world, index, scheme, state or {})
        return day.run((venue or day.open_venue(on_chain)) if scheme.trades else None), day.state()


@dataclass(frozen=True, slots=True)
class _Traded:
    """A slot's market. `positions` are in the order of the day's peers."""

    positions: list[Position]
    orders: dict[str, Order]
    trades: Sequence[Trade] = ()
    cut_by: Sequence[Reading | None] = ()


@dataclass(frozen=True, slots=True)
class _Lived:
    """A slot that is over and not yet settled. `readings` are each peer's net export in Wh."""

    traded: _Traded
    acted: list[Acted]
    occurred: Occurred
    readings: dict[str, int]
    stored_kwh: list[float]


class _Day:
    """The peers are the homes, and then the community battery if there is one."""

    def __init__(self, world: World, index: int, scheme: Scheme, state: Mapping[str, Any]) -> None:
        residents = world.residents(index)
        self._world, self._index, self._scheme = world, index, scheme
        self._horizon = horizon = residents[0].day.horizon
        self._first_slot = horizon.start // horizon.step_seconds
        self._rules = scheme.rules(world.rules, horizon.step_seconds)
        held = state.get("stored_kwh", {})
        self._homes = [LivedDay(each, scheme, held.get(each.day.name, {})) for each in residents]
        self._places = {home.day.name: Connection(home.day.bus or 0, home.day.phase) for home in self._homes}
        self._bands = {home.day.name: home.bands for home in self._homes}
        self._strategies = {each.day.name: self._strategy(each.strategy, each.day.name) for each in residents}
        for name, saved in state.get("strategies", {}).items():
            self._strategies[name].restore(saved)
        self._planned: dict[int, list[PlannedOrder]] = defaultdict(list)
        for home in self._homes if scheme.trades else ():
            for order in home.orders(MIN_ORDER_WH):
                self._planned[order.start].append(order)
        self._battery, self._battery_name = None, ""
        if shared := world.community_battery:
            self._battery_name, self._places[shared.name] = shared.name, Connection(shared.bus, shared.phase)
            self._bands[shared.name] = bands = self._homes[0].bands
            self._battery = CommunityBattery(
                shared.battery,
                lambda slot: bands[(slot - self._first_slot) % horizon.count],
                horizon.zone,
                parameters=Parameters(horizon.step_seconds),
                strategy=self._strategy(shared.strategy, shared.name),
                buy_hours=shared.buy_hours,
                sell_hours=shared.sell_hours,
                fee_micro=world.caps.fee_micro,
            )
            if saved := state.get("community_battery"):
                self._battery.restore(saved)
        kvar_per_kw = math.tan(math.acos(world.power_factor))
        self._feeder = Feeder(world.grid, list(self._places.values()), self._rules, kvar_per_kw)

    def open_venue(self, on_chain: bool) -> Venue:
        """The oracle posts nothing unchecked, so that market is off chain in any case."""
        terms = self._world.grid, self._rules, self._world.caps, self._world.prices
        if on_chain and self._scheme.checked:
            from feederbook_studies.simulation.venue_chain import OnChain

            return OnChain(*terms)
        return OffChain(*terms, checked=self._scheme.checked)

    def state(self) -> State:
        return {
            "version": _VERSION,
            "stored_kwh": {home.day.name: home.stored_kwh for home in self._homes if home.stored_kwh},
            "strategies": {name: strategy.state() for name, strategy in self._strategies.items()},
            "community_battery": self._battery.state() if self._battery else None,
        }

    def run(self, venue: Venue | None) -> DayTables:
        homes: list[tuple[Any, ...]] = []
        slots, trades = homes.copy(), homes.copy()
        count = self._horizon.count
        for steps in [range(count)] if self._world.day_ahead else [range(at, at + 1) for at in range(count)]:
            bids = self._place(steps, venue) if venue else {}
            lived = {step: self._live(step, venue, bids.get(step)) for step in steps}
            readings = {self._first_slot + step: each.readings for step, each in lived.items()}
            statements = venue.settle(readings) if venue else {}
            for step, each in lived.items():
                time = iso_time(self._horizon.starts[step], self._horizon.zone)
                key, lines = (
                    (self._scheme.title, self._index, step, time),
                    statements.get(self._first_slot + step, {}),
                )
                homes += [key + row for row in self._home_rows(step, each, lines)]
                trades += [key + row for row in self._trade_rows(step, each.traded)]
                slots.append(key + self._slot_row(each.acted, each.traded.trades, each.occurred))
        return DayTables(table_of(HomeRow, homes), table_of(SlotRow, slots), table_of(TradeRow, trades))

    def _live(self, step: int, venue: Venue | None, bids: Bids | None) -> _Lived:
        idle = _Traded([Position()] * len(self._places), {})
        try:
            traded = self._trade(step, venue, bids) if venue and bids else idle
            acted = self._act(step, traded.positions)
            occurred = self._feeder.occurred(*_powers(acted))
        except DivergedError:
            raise FeederbookError(
                f"Under {self._scheme.title}, the voltage of {self._world.grid.name} collapses at "
                f"{self._horizon.label(step)}. Check the sizes and units of the homes' devices and loads."
            ) from None
        readings = {name: -each.import_wh for name, each in zip(self._places, acted, strict=True)}
        stored_kwh = [sum(home.stored_kwh.values()) for home in self._homes]
        stored_kwh += [self._battery.stored_wh / 1000] if self._battery else []
        return _Lived(traded, acted, occurred, readings, stored_kwh)

    def _strategy(self, name: str, peer: str) -> Strategy:
        return strategy_named(name, Random(f"{self._world.seed}/{peer}").getrandbits(48))

    def _place(self, steps: range, venue: Venue) -> dict[int, Bids]:
        bids = {step: self._bid(step) for step in steps}
        placed = [(self._first_slot + step, order) for step in steps for order in bids[step].book]
        if self._world.day_ahead:
            placed = in_turn(placed, Random(f"{self._world.seed}/{self._horizon.start}"))
        venue.place(placed)
        return bids

    def _bid(self, step: int) -> Bids:
        start, slot = self._horizon.starts[step], self._first_slot + step
        wishes: list[Order] = []
        quotes: dict[str, tuple[Side, int]] = {}
        base_wh = dict.fromkeys(self._places, 0)
        for planned in self._planned[start]:
            name, side, firm = planned.peer, planned.side, planned.firm
            if name not in quotes:
                quotes[name] = side, self._strategies[name].quote(side, self._bands[name][step])
            wishes.append(self._order(name, side, planned.energy_wh, quotes[name][1], firm))
            if firm:
                base_wh[name] = planned.energy_wh if side is Side.BUY else -planned.energy_wh
        if request := self._battery and self._battery.order(slot):
            name = self._battery_name
            wishes.append(self._order(name, request.side, request.energy_wh, request.price_micro, False))

        turns = Random(f"{self._world.seed}/{start}")
        return Bids(wishes, book_of(wishes, turns, paired=self._scheme.name == "bilateral"), quotes, base_wh)

    def _trade(self, step: int, venue: Venue, bids: Bids) -> _Traded:
        slot, book = self._first_slot + step, bids.book
        base = self._feeder.loads(np.array(list(bids.base_wh.values())), _powers(self._expected(step))[1])
        clearing = venue.clear(slot, base)

        positions = positions_of(bids.wishes, book, clearing.trades)
        prices = tuple(trade.price_micro for trade in clearing.trades if trade.accepted_wh)
        for name, (side, quote_micro) in bids.quotes.items():
            own = positions[name]
            offered_wh, filled_wh = own.bid_wh + own.ask_wh, own.bought_wh + own.sold_wh
            outcome = Outcome(side, self._bands[name][step], quote_micro, offered_wh, filled_wh, prices)
            self._strategies[name].observe(outcome)
        if self._battery and self._battery_name in positions:
            own = positions[self._battery_name]
            self._battery.record(slot, own.bought_wh + own.sold_wh, own.paid_nano, prices)
        orders = {order.id: order for order in book}
        return _Traded([positions[name] for name in self._places], orders, clearing.trades, clearing.cut_by)

    def _order(self, name: str, side: Side, energy_wh: int, price_micro: int, firm: bool) -> Order:
        order_id = f"{name}/{'firm' if firm else 'flexible'}"
        return Order(order_id, name, *self._places[name], side, energy_wh, price_micro, firm)

    def _shared(self, step: int) -> list[Acted]:
        """The community battery does just what it has traded."""
        return [Acted(0, 0, 0, -self._battery.export_wh(self._first_slot + step))] if self._battery else []

    def _expected(self, step: int) -> list[Acted]:
        return [home.expected[step] for home in self._homes] + self._shared(step)

    def _act(self, step: int, positions: Sequence[Position]) -> list[Acted]:
        limits_wh = self._export_limits(step, positions)
        acted = [home.attempt(step, limits_wh[at]) for at, home in enumerate(self._homes)]
        acted += self._shared(step)
        if answer := {"tripping": Feeder.tripped, "droop": Feeder.drooped}.get(self._scheme.name):
            lost_wh = answer(self._feeder, *_powers(acted), np.array([each.pv_wh for each in acted]))
            acted = [
                Acted(each.load_wh, each.sun_wh, each.pv_wh - lost, each.stores_wh)
                for each, lost in zip(acted, lost_wh.tolist(), strict=True)
            ]
        for home, own in zip(self._homes, acted, strict=False):
            home.finish(step, own)
        return acted

    def _export_limits(self, step: int, positions: Sequence[Position]) -> list[float]:
        """A home that was refused some export is held to the rest. Any other exports all that it has."""
        if not self._scheme.checked:
            return [math.inf] * len(positions)
        if self._scheme.unsold == "exported":
            return [own.ask_wh - own.cut_wh if own.cut_wh else math.inf for own in positions]
        if self._scheme.unsold == "curtailed":
            return [own.cleared_export_wh for own in positions]
        import_wh, load_wh = _powers(self._expected(step))
        cleared_wh = np.array([own.cleared_export_wh for own in positions], np.int64)
        unsold_wh = (-import_wh - cleared_wh).clip(0)
        carried_wh = self._feeder.carried(import_wh + unsold_wh, load_wh, unsold_wh)
        return list(np.where(carried_wh < unsold_wh, cleared_wh + carried_wh, math.inf).tolist())

    def _home_rows(self, step: int, lived: _Lived, lines: Mapping[str, StatementLine]) -> list[HomeRow]:
        rows = []
        peers = zip(self._places, lived.acted, lived.traded.positions, strict=True)
        for at, (name, did, own) in enumerate(peers):
            band, line = self._bands[name][step], lines.get(name)
            gap_wh, market_nano = (line.gap_wh, -line.net_nano) if line else (0, 0)
            # The contract has settled the gap, so the retailer sees only what flowed beyond the position.
            position_wh = own.bought_wh - own.sold_wh
            retailer_wh = did.import_wh - position_wh + (gap_wh if position_wh > 0 else -gap_wh)
            retailer_nano = retailer_wh * (band.retail_micro if retailer_wh > 0 else band.feed_in_micro)
            rows.append(
                HomeRow(
                    home=name,
                    load_wh=did.load_wh,
                    sun_wh=did.sun_wh,
                    curtailed_wh=did.sun_wh - did.pv_wh,
                    stores_wh=did.stores_wh,
                    import_wh=did.import_wh,
                    stored_kwh=lived.stored_kwh[at],
                    voltage_pu=lived.occurred.home_pu[at],
                    bid_wh=own.bid_wh,
                    ask_wh=own.ask_wh,
                    bought_wh=own.bought_wh,
                    sold_wh=own.sold_wh,
                    cut_wh=own.cut_wh,
                    gap_wh=gap_wh,
                    retailer_wh=retailer_wh,
                    market_nano=market_nano,
                    retailer_nano=retailer_nano,
                    bill_nano=market_nano + retailer_nano,
                    worth_nano=did.load_wh * band.retail_micro,
                )
            )
        return rows

    def _trade_rows(self, step: int, traded: _Traded) -> list[TradeRow]:
        rows = []
        for trade, reading in zip(traded.trades, traded.cut_by, strict=True):
            buyer, seller = traded.orders[trade.buy].peer, traded.orders[trade.sell].peer
            spread_micro = self._bands[buyer][step].retail_micro - self._bands[seller][step].feed_in_micro
            rows.append(
                TradeRow(
                    buyer=buyer,
                    seller=seller,
                    matched_wh=trade.matched_wh,
                    accepted_wh=trade.accepted_wh,
                    price_micro=trade.price_micro,
                    loss_wh=trade.loss_wh,
                    buyer_fee_nano=trade.buyer_fee_nano,
                    seller_fee_nano=trade.seller_fee_nano,
                    surplus_nano=trade.accepted_wh * spread_micro,
                    cut_by=reading.limit.value if reading else "",
                )
            )
        return rows

    def _slot_row(self, acted: Sequence[Acted], trades: Sequence[Trade], occurred: Occurred) -> SlotRow:
        traded_wh, import_wh = sum(x.accepted_wh for x in trades), sum(x.import_wh for x in acted)
        value_nano = sum(trade.accepted_wh * trade.price_micro for trade in trades)
        broken = occurred.over_voltage, occurred.under_voltage, occurred.over_unbalance, occurred.overloaded
        return SlotRow(
            self._horizon.step_hours,
            sum(trade.matched_wh for trade in trades),
            traded_wh,
            value_nano / traded_wh if traded_wh else math.nan,
            sum(each.sun_wh - each.pv_wh for each in acted),
            import_wh,
            import_wh * self._rules.kw_per_wh + occurred.loss_kw,
            occurred.loss_kw,
            occurred.v_min_pu,
            occurred.v_max_pu,
            occurred.unbalance_percent,
            occurred.loading_percent,
            *broken,
            any(broken),
        )


def _powers(acted: Sequence[Acted]) -> tuple[WattHours, WattHours]:
    """Each peer's net import, and its load."""
    return np.array([each.import_wh for each in acted]), np.array([each.load_wh for each in acted])
