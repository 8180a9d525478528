"""The peers as traders through one day: their orders, and what their strategies learn."""

from collections.abc import Mapping, Sequence
from random import Random
from typing import Any

import numpy as np

from feederbook_agents.bidding import Band, CommunityBattery, Outcome, Strategy, strategy_named
from feederbook_contracts import Order, Side, Trade
from feederbook_contracts.chain import Parameters
from feederbook_oracle.grid import Connection
from feederbook_studies.simulation.day_book import MIN_ORDER_WH, Bids, Positions, book_of, in_turn
from feederbook_studies.simulation.day_homes import Homes, bands_of
from feederbook_studies.simulation.world import Resident, World


class Traders:
    """The peers are the homes, and then the community battery if there is one. Each has a column."""

    def __init__(
        self, world: World, residents: Sequence[Resident], homes: Homes, state: Mapping[str, Any]
    ) -> None:
        self._world = world
        self._horizon = horizon = residents[0].day.horizon
        self.first_slot = horizon.start // horizon.step_seconds
        self.places = {each.day.name: Connection(each.day.bus or 0, each.day.phase) for each in residents}
        self.bands = _shared_bands(residents)
        self._strategies = {each.day.name: self._strategy(each.strategy, each.day.name) for each in residents}
        for name, saved in state.get("strategies", {}).items():
            self._strategies[name].restore(saved)
        self._buys = (homes.expected.import_wh > 0).tolist()
        self._firm_wh, self._flexible_wh = (each.tolist() for each in homes.order_sizes(MIN_ORDER_WH))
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

    def state(self) -> dict[str, Any]:
        return {
            "strategies": {name: strategy.state() for name, strategy in self._strategies.items()},
            "community_battery": self.battery.state() if self.battery else None,
        }

    def bid(self, step: int, paired: bool) -> Bids:
        wishes: list[Order] = []
        quotes: dict[int, tuple[Side, int]] = {}
        sizes = zip(self._buys[step], self._firm_wh[step], self._flexible_wh[step], strict=True)
        for column, (buys, firm_wh, flexible_wh) in enumerate(sizes):
            if firm_wh or flexible_wh:
                name, side = self._names[column], Side.BUY if buys else Side.SELL
                price_micro = self._strategies[name].quote(side, self.bands[column][step])
                quotes[column] = side, price_micro
                if firm_wh:
                    wishes.append(self._order(name, side, firm_wh, price_micro, True))
                if flexible_wh:
                    wishes.append(self._order(name, side, flexible_wh, price_micro, False))
        if request := self.battery and self.battery.order(self.first_slot + step):
            name = self._names[-1]
            wishes.append(self._order(name, request.side, request.energy_wh, request.price_micro, False))
        base_wh = np.zeros(len(self._names), np.int64)
        base_wh[: len(self._strategies)] = np.where(self._buys[step], 1, -1) * self._firm_wh[step]
        turns = Random(f"{self._world.seed}/{self._horizon.starts[step]}")
        return Bids(wishes, book_of(wishes, turns, paired), quotes, base_wh)

    def arrivals(self, bids: Mapping[int, Bids]) -> list[tuple[int, Order]]:
        """These steps' orders with their slots, as they reach the market."""
        placed = [(self.first_slot + step, order) for step, each in bids.items() for order in each.book]
        if self._world.day_ahead:
            return in_turn(placed, Random(f"{self._world.seed}/{self._horizon.start}"))
        return placed

    def learn(self, step: int, bids: Bids, positions: Positions, trades: Sequence[Trade]) -> None:
        prices = tuple(trade.price_micro for trade in trades if trade.accepted_wh)
        offered_wh = (positions.bid_wh + positions.ask_wh).tolist()
        filled_wh = (positions.bought_wh + positions.sold_wh).tolist()
        for column, (side, quote_micro) in bids.quotes.items():
            strategy, band = self._strategies[self._names[column]], self.bands[column][step]
            if type(strategy).learn is not Strategy.learn:
                strategy.observe(
                    Outcome(side, band, quote_micro, offered_wh[column], filled_wh[column], prices)
                )
        if self.battery and offered_wh[-1]:
            self.battery.record(self.first_slot + step, filled_wh[-1], int(positions.paid_nano[-1]), prices)

    def _strategy(self, name: str, peer: str) -> Strategy:
        return strategy_named(name, Random(f"{self._world.seed}/{peer}").getrandbits(48))

    def _order(self, name: str, side: Side, energy_wh: int, price_micro: int, firm: bool) -> Order:
        order_id = f"{name}/{'firm' if firm else 'flexible'}"
        return Order(order_id, name, *self.places[name], side, energy_wh, price_micro, firm)


def _shared_bands(residents: Sequence[Resident]) -> list[list[Band]]:
    """Each home's, worked out once for all who have the same tariff."""
    tariffs = [(each.day.feed_in.tobytes(), each.day.retail.tobytes()) for each in residents]
    bands = {key: bands_of(each.day) for key, each in dict(zip(tariffs, residents, strict=True)).items()}
    return [bands[key] for key in tariffs]
