"""One round of an autopilot: learn from fills, plan again, and order for the next slots."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from feederbook_agents.autopilot.forecast import SECONDS_SEARCHED, Forecast, forecast_slots
from feederbook_agents.autopilot.set_points import Describe, day_start, days_ahead, plan_set_points
from feederbook_agents.autopilot.sizing import order_size, worst_cost_nano
from feederbook_agents.autopilot.state import SlotPlan, State
from feederbook_agents.bidding import Outcome, Strategy
from feederbook_agents.devices.home import HomeDay
from feederbook_client.household import Household, OrderState, OwnOrder, Signer, Snapshot
from feederbook_client.placing import Placement, check_orders, place_orders
from feederbook_contracts import InputError
from feederbook_contracts.chain import NodeError, OrderRequest
from feederbook_formats.meters import MeterSeries

# A slot that closes sooner might close before the transaction is mined, and fail the other orders in it.
_MARGIN_SECONDS = 20

Orders = Mapping[int, Sequence[OwnOrder]]


@dataclass(frozen=True, slots=True)
class Round:
    """What one round did at the Unix time `time`.

    `plans` is by slot, from the one now being delivered. `orders` are the new ones, and `fills` the earlier
    orders whose results came since the last round. `notes` are warnings for the user.
    """

    time: int
    plans: Mapping[int, SlotPlan]
    orders: Sequence[Placement]
    fills: Sequence[OwnOrder]
    budget_left_nano: int
    """Of the first open slot's day."""
    notes: Sequence[str]


@dataclass(slots=True)
class Pilot:
    """The autopilot's decisions for one wallet.

    It orders for `ahead_slots` slots, within `budget_nano` a day. `describe` and `history` are called in
    every round, so their files may change while it runs.
    """

    wallet: Household
    describe: Describe
    history: Callable[[], MeterSeries]
    strategy: Strategy
    state_path: Path
    budget_nano: int
    ahead_slots: int
    _cleared_orders: dict[int, list[OwnOrder]] = field(default_factory=dict, init=False)

    def next_slots(self, now: int) -> range:
        """Return the slots to order for: the next open ones, except one that is about to close."""
        times = self.wallet.market.parameters
        first = times.open_slots(now + min(_MARGIN_SECONDS, times.slot_seconds // 10)).start
        return range(first, min(first + self.ahead_slots, times.open_slots(now).stop))

    def run_round(self, now: int, signer: Signer | None) -> Round:
        """Learn from new results, plan the next slots and place their orders.

        Without a signer this is a dry run, and nothing is sent or saved. A signer must have no transaction
        pending, or its orders would be missed and placed again.
        """
        state, notes = State.read(self.state_path), list[str]()
        if state.strategy is not None:
            try:
                self.strategy.restore(state.strategy)
            except InputError:
                notes.append("What was learnt so far does not fit this strategy, which starts afresh.")
        chain, slots = Snapshot(self.wallet), self.next_slots(now)
        # A market whose horizon is one slot has none to offer just before that closes.
        slots = slots or range(slots.start, slots.start + 1)
        orders_by_slot = self._own_orders(chain, slots, state)
        fills = self._learn(state, orders_by_slot)
        unplanned = [slot for slot in slots if orders_by_slot.get(slot) and slot not in state.slots]
        forecasts = self._plan(state, slots, now, notes)
        if unplanned:
            notes.append(
                f"This wallet had orders in {self.wallet.when(range(unplanned[0], unplanned[-1] + 1))} "
                "already. They are left as they are, and the set-points take no account of them."
            )
        requests, left_nano = self._requests(chain, state, forecasts, orders_by_slot, notes)
        orders = check_orders(self.wallet, requests)
        if signer:
            state.awaited |= {request.slot for request in requests}
            state.strategy = self.strategy.state()
            # First, so that no order on the chain lacks the set-points that it rests on.
            state.write(self.state_path)
            list(place_orders(self.wallet, signer, orders))
        current = chain.parameters.slot_at(now)
        plans = {slot: plan for slot, plan in sorted(state.slots.items()) if slot >= current}
        return Round(now, plans, orders, fills, left_nano, notes)

    def _day(self, slot: int, days_later: int = 0) -> int:
        return day_start(slot, self.wallet.market.parameters.slot_seconds, self.wallet.zone, days_later)

    def _own_orders(self, chain: Snapshot, slots: range, state: State) -> Orders:
        """Every order of the wallet in those slots' days and in awaited slots, whoever placed it."""
        days = range(self._day(slots.start), self._day(slots[-1], 1))
        numbers = {*chain.own_slots(days), *state.awaited}
        found = {
            number: self._cleared_orders.get(number) or chain.own_orders(number) for number in sorted(numbers)
        }
        self._cleared_orders = {
            number: own for number, own in found.items() if own and own[0].slot.state.has_result
        }
        return found

    def _learn(self, state: State, orders_by_slot: Orders) -> list[OwnOrder]:
        """Show the strategy each awaited result that has come, and return those orders."""
        fills = []
        for slot in sorted(state.awaited):
            if any(own.state in (OrderState.OPEN, OrderState.CLEARING) for own in orders_by_slot[slot]):
                continue
            state.awaited.remove(slot)
            # The autopilot orders only where the wallet has not, so its own order is the first.
            for own in orders_by_slot[slot][:1]:
                if own.slot.state.has_result and not own.placed.cancelled and slot in state.slots:
                    self.strategy.observe(self._outcome(own, state.slots[slot]))
                    fills.append(own)
        return fills

    def _outcome(self, own: OwnOrder, plan: SlotPlan) -> Outcome:
        order, prices = own.placed.order, tuple[int, ...]()
        with suppress(NodeError):  # A node that has dropped old logs must not halt the trading.
            prices = tuple(trade.price_micro for trade in self.wallet.market.trades(own.slot))
        return Outcome(
            order.side, plan.band, order.price_micro, order.energy_wh, own.placed.filled_wh, prices
        )

    def _plan(self, state: State, slots: range, now: int, notes: list[str]) -> dict[int, Forecast]:
        """Adds set-points to the state for those slots that lack them, and returns each one's forecast."""
        seconds, zone = self.wallet.market.parameters.slot_seconds, self.wallet.zone
        oldest = (now - SECONDS_SEARCHED) // seconds
        state.slots = {slot: plan for slot, plan in state.slots.items() if slot >= oldest}
        new = range(next((slot for slot in slots if slot not in state.slots), slots.stop), slots.stop)
        day = days_ahead(self.describe, new or slots, seconds, zone)
        covered = range(slots.start, day.horizon.end // seconds)
        added_kw = {slot: plan.added_kw for slot, plan in state.slots.items()}
        history = self.history()
        forecasts = forecast_slots(
            history, covered, slot_seconds=seconds, now=now, zone=zone, home=day.name, stores_kw=added_kw
        )
        if new:
            plans = plan_set_points(
                day, forecasts[new.start - slots.start :], self._stored_kwh(state, day, new.start, now, notes)
            )
            state.slots.update(zip(new, plans, strict=False))
        return dict(zip(slots, forecasts, strict=False))

    def _stored_kwh(
        self, state: State, day: HomeDay, slot: int, now: int, notes: list[str]
    ) -> dict[str, float]:
        """Return each store's expected charge at the start of `slot`, going by the set-points before it.

        A changed `start_kwh` in the home's file is taken as a new measurement of the present charge.
        """
        stated, before = {store.name: store.start_kwh for store in day.stores}, state.stated_kwh
        state.stated_kwh = stated
        if (last := max((each for each in state.slots if each < slot), default=None)) is None:
            return {}
        present = state.slots.get(now // day.horizon.step_seconds, state.slots[last]).stores
        held_kwh, unmeasured = {}, False
        for name, point in state.slots[last].stores.items():
            measured_kwh = stated.get(name)
            if measured_kwh is None or measured_kwh == before.get(name):
                held_kwh[name], unmeasured = point.stored_kwh, True
            else:
                still_to_come_kwh = point.stored_kwh - present.get(name, point).stored_kwh
                held_kwh[name] = max(0.0, measured_kwh + still_to_come_kwh)
        if unmeasured and last + 1 < slot:
            notes.append(
                f"Nothing was planned for {self.wallet.when(range(last + 1, slot))}, so each store's charge "
                "is taken as unchanged. If it has changed, give it as start_kwh in the home's file."
            )
        return held_kwh

    def _requests(
        self,
        chain: Snapshot,
        state: State,
        forecasts: Mapping[int, Forecast],
        orders_by_slot: Orders,
        notes: list[str],
    ) -> tuple[list[OrderRequest], int]:
        """Return the orders to place, and the budget then left for the first slot's day.

        A slot gets one order at most, and none if the wallet ever had one in it. Each is cut to the
        connection's capacity, the daily budget and the free funds.
        """
        times, wallet = chain.parameters, self.wallet
        spent_nano: Counter[int] = Counter()
        for number, orders in orders_by_slot.items():
            spent_nano[self._day(number)] += sum(map(worst_cost_nano, orders))
        free_nano, requests = chain.own.balance.free_nano, []
        cut: dict[str, list[int]] = {}
        for number, forecast in forecasts.items():
            if orders_by_slot.get(number):
                continue
            slot, plan, day = chain.slot(number), state.slots[number], self._day(number)
            side, wanted_wh = order_size(forecast, plan, slot.prices, times.slot_seconds)
            if wanted_wh < times.min_order_wh:
                continue
            price_micro = self.strategy.quote(side, plan.band)
            limits_wh = {
                "the connection's capacity.": chain.own.connection.capacity_w * times.slot_seconds // 3600
            }
            if nano_per_wh := slot.caps.lock_nano(side, 1, price_micro):
                budget = f"the daily budget of {wallet.money(self.budget_nano)}, which --budget sets."
                limits_wh[budget] = (self.budget_nano - spent_nano[day]) // nano_per_wh
                limits_wh[f"free funds. Run: {wallet.command('deposit AMOUNT')}"] = free_nano // nano_per_wh
            cause, limit_wh = min(limits_wh.items(), key=lambda limit: limit[1])
            if limit_wh < wanted_wh:
                cut.setdefault(cause, []).append(number)
            if (energy_wh := min(wanted_wh, limit_wh)) >= times.min_order_wh:
                requests.append(OrderRequest(number, side, energy_wh, price_micro))
                spent_nano[day] += energy_wh * nano_per_wh
                free_nano -= energy_wh * nano_per_wh
        for cause, numbers in cut.items():
            notes.append(f"Orders for {wallet.when(range(numbers[0], numbers[-1] + 1))} are cut by {cause}")
        return requests, max(0, self.budget_nano - spent_nano[self._day(min(forecasts))])
