"""The peers as traders through one day: their orders, and what their strategies learn."""

from collections.abc import Mapping, Sequence
from random import Random
from typing import Any

import numpy as np

from feederbook_agents.bidding import Band, CommunityBattery, Outcome, Strategy, strategy_named
from feederbook_contracts import Order, Side, Trade
from feederbook_contracts.chain import Parameters
from feederbook_oracle.grid import Connection
from feederbook_studies.simulation.day.book import MIN_ORDER_WH, Bids, Positions, book_of, by_peer_arrival
from feederbook_studies.simulation.day.homes import Homes, bands_of
from feederbook_studies.simulation.physics import Reals
from feederbook_studies.simulation.world import Resident, World

_SIDES = Side.SELL, Side.BUY


class Traders:
    """The peers are the homes, and then the community battery if there is one. Each has a column."""

    def __init__(
        self, world: World, residents: Sequence[Resident], homes: Homes, state: Mapping[str, Any]
    ) -> None:
        self._world, self._cars = world, homes.cars
        self._horizon = horizon = residents[0].day.horizon
        self.first_slot = horizon.start // horizon.step_seconds
        self.places = {each.day.name: Connection(each.day.bus or 0, each.day.phase) for each in residents}
        self.bands = _shared_bands(residents)
        self._strategies = {each.day.name: self._strategy(each.strategy, each.day.name) for each in residents}
        for name, saved in state.get("strategies", {}).items():
            self._strategies[name].restore(saved)
        self.battery: CommunityBattery | None = None
        if shared := world.community_battery:
            self.places[shared.name] = Connection(shared.bus, shared.phase)
            self.bands.append(bands := self.bands[0])
            self.battery = CommunityBattery(
                shared.battery,
                lambda slot: bands[(slot - self.first_slot) % horizon.count],
                horizon.zone,
                parameters=Parameters(horizon.step_seconds),
                strategy=self._strategy(shared.strategy, shared.name),
                buy_hours=shared.buy_hours,
                sell_hours=shared.sell_hours,
                fee_micro=world.caps.fee_micro,
            )
            if saved := state.get("community_battery"):
                self.battery.restore(saved)
        self._names = list(self.places)
        self.columns = {name: column for column, name in enumerate(self._names)}
        shape, own = (horizon.count, len(self._names)), slice(len(residents))
        self._buys = np.zeros(shape, bool)
        self._firm_wh, self._flexible_wh = np.zeros((2, *shape), np.int64)
        self._buys[:, own] = homes.expected.import_wh > 0
        self._firm_wh[:, own], self._flexible_wh[:, own] = homes.order_sizes(MIN_ORDER_WH)
        self._is_limited = False
        self._learners = [
            (column, strategy)
            for column, strategy in enumerate(self._strategies.values())
            if type(strategy).learn is not Strategy.learn
        ]

    def state(self) -> dict[str, Any]:
        return {
            "strategies": {name: strategy.state() for name, strategy in self._strategies.items()},
            "community_battery": self.battery.state() if self.battery else None,
        }

    def keep_within(self, allowed_wh: Reals) -> None:
        """Learn the day's export limits. A home's plan flows whether or not it trades, so it is all firm,
        but for the export that its limit would curtail."""
        planned_wh = self._firm_wh + self._flexible_wh
        firm_wh = np.where(self._buys, planned_wh, np.minimum(planned_wh, allowed_wh)).astype(np.int64)
        self._firm_wh, self._flexible_wh = (
            wh * (wh >= MIN_ORDER_WH) for wh in (firm_wh, planned_wh - firm_wh)
        )
        self._is_limited = True

    def bid(self, step: int) -> Bids:
        """Ask the strategy of each peer that has energy to trade in this step for its price."""
        buys, firm_wh, flexible_wh = self._buys[step], self._firm_wh[step], self._flexible_wh[step]
        cars_wh = self._cars.bid(step, MIN_ORDER_WH)
        # A car bids only when it takes all of its home's spare solar energy, so such a home has no ask.
        buys[: len(cars_wh)] |= cars_wh > 0
        flexible_wh[: len(cars_wh)] += cars_wh
        homes = zip(self._strategies.values(), buys.tolist(), (firm_wh + flexible_wh).tolist(), strict=False)
        quotes = {}
        for column, (strategy, is_buyer, energy_wh) in enumerate(homes):
            if energy_wh:
                side = _SIDES[is_buyer]
                quotes[column] = side, strategy.quote(side, self.bands[column][step])
        # Energy that would be curtailed earns no feed-in price, so its seller can go that much lower.
        discounts_micro = {
            column: max(self.bands[column][step].feed_in_micro, 0)
            for column, (side, _) in (quotes.items() if self._is_limited else ())
            if side is Side.SELL
        }
        if request := self.battery and self.battery.order(self.first_slot + step):
            quotes[len(self._strategies)] = request.side, request.price_micro
            buys[-1], flexible_wh[-1] = request.side is Side.BUY, request.energy_wh
        return Bids(quotes, buys, firm_wh, flexible_wh, discounts_micro)

    def book(self, step: int, bids: Bids, paired: bool) -> list[Order]:
        """Return the step's orders in a seeded random order. If `paired`, each names its counterparty."""
        orders, firm_wh, flexible_wh = [], bids.firm_wh.tolist(), bids.flexible_wh.tolist()
        for column, (side, price_micro) in bids.quotes.items():
            name = self._names[column]
            bus, phase = self.places[name]
            if energy_wh := firm_wh[column]:
                orders.append(Order(f"{name}/firm", name, bus, phase, side, energy_wh, price_micro, True))
            if energy_wh := flexible_wh[column]:
                price_micro -= bids.discounts_micro.get(column, 0)
                orders.append(Order(f"{name}/flexible", name, bus, phase, side, energy_wh, price_micro))
        return book_of(orders, Random(f"{self._world.seed}/{self._horizon.starts[step]}"), paired)

    def arrivals(self, books: Mapping[int, Sequence[Order]]) -> list[tuple[int, Order]]:
        """These steps' orders with their slots, as they reach the market."""
        placed = [(self.first_slot + step, order) for step, book in books.items() for order in book]
        if self._world.day_ahead:
            return by_peer_arrival(placed, Random(f"{self._world.seed}/{self._horizon.start}"))
        return placed

    def learn(self, step: int, bids: Bids, positions: Positions, trades: Sequence[Trade]) -> None:
        """Tell the strategies that learn, and the community battery, what became of their orders."""
        if not self._learners and not self.battery:
            return
        prices = tuple(trade.price_micro for trade in trades if trade.accepted_wh)
        offered_wh = (positions.bid_wh + positions.ask_wh).tolist()
        filled_wh = (positions.bought_wh + positions.sold_wh).tolist()
        for column, strategy in self._learners:
            if column in bids.quotes:
                (side, quote_micro), band = bids.quotes[column], self.bands[column][step]
                strategy.observe(
                    Outcome(side, band, quote_micro, offered_wh[column], filled_wh[column], prices)
                )
        if self.battery and offered_wh[-1]:
            self.battery.record(self.first_slot + step, filled_wh[-1], int(positions.paid_nano[-1]), prices)

    def _strategy(self, name: str, peer: str) -> Strategy:
        return strategy_named(name, Random(f"{self._world.seed}/{peer}").getrandbits(48))


def _shared_bands(residents: Sequence[Resident]) -> list[list[Band]]:
    """Return each home's price band in each slot, computed once for all homes with the same tariff."""
    tariffs = [(each.day.feed_in.tobytes(), each.day.retail.tobytes()) for each in residents]
    bands = {key: bands_of(each.day) for key, each in dict(zip(tariffs, residents, strict=True)).items()}
    return [bands[key] for key in tariffs]
