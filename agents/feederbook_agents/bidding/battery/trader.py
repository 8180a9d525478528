"""A community battery that buys at noon and sells at the peak. It uses no chain and no clock.

It bids no more than the next peak's retail price would pay back after losses and fees. It asks no less than
the mean cost of the energy that it holds, plus the fee. A strategy picks the price within those bounds and
the tariff's.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass
from datetime import datetime, tzinfo
from fractions import Fraction
from math import ceil, floor, isfinite
from typing import Any

from feederbook_agents.bidding.strategy import Band, Outcome, Strategy
from feederbook_agents.bidding.zero_intelligence_plus import Zip
from feederbook_agents.devices.home import Battery
from feederbook_contracts import InputError, Side
from feederbook_contracts.chain import Caps, OrderRequest, Parameters
from feederbook_formats.prices.time_of_use import parse_hours

_VERSION = 1
_HOUR = 3600
_LONGEST_DAY = 25 * _HOUR


@dataclass(frozen=True, slots=True)
class _PendingOrder:
    """An order with no result yet. An ask has `cost_nano` of the store's cost set aside for it."""

    side: Side
    energy_wh: int
    price_micro: int
    min_micro: int
    max_micro: int
    cost_nano: int


class CommunityBattery:
    """A battery that trades for a community. Call `order` for each slot in turn, and `record` each result.

    Until an order's result is recorded, the battery allows for any fill of it.

    - `battery` gives the capacity, powers, efficiencies and starting charge.
    - `bands` returns the tariff of a slot, given its number.
    - `buy_hours` and `sell_hours` are local times in `zone`, and must not overlap.
    - `parameters` is the market's timetable, by default `Parameters()`.
    - `strategy` picks the prices, by default ZIP.
    - `fee_micro` is the most that a trade's fee can be per kWh.
    - `start_price_micro` is what a kWh of the starting charge cost.

    Raises `InputError` for impossible figures or hours.
    """

    def __init__(
        self,
        battery: Battery,
        bands: Callable[[int], Band],
        zone: tzinfo,
        *,
        parameters: Parameters | None = None,
        strategy: Strategy | None = None,
        buy_hours: str = "10:00-15:00",
        sell_hours: str = "17:00-21:00",
        fee_micro: int = Caps().fee_micro,
        start_price_micro: int = 0,
    ) -> None:
        start_kwh = battery.reserve_kwh if battery.start_kwh is None else battery.start_kwh
        _check(battery, start_kwh, fee_micro)
        self._minutes = {
            Side.BUY: _minutes("buy_hours", buy_hours),
            Side.SELL: _minutes("sell_hours", sell_hours),
        }
        if self._minutes[Side.BUY] & self._minutes[Side.SELL]:
            raise InputError(f"buy_hours {buy_hours} and sell_hours {sell_hours} overlap. Part them.")
        self.parameters = parameters or Parameters()
        self._bands, self._zone, self.fee_micro = bands, zone, fee_micro
        self._strategy = strategy or Zip()
        hours = Fraction(self.parameters.slot_seconds, _HOUR)
        self._draw_wh, self._feed_wh = (
            floor(_milli(kw) * hours) for kw in (battery.charge_kw, battery.discharge_kw)
        )
        self._charging = Fraction(str(battery.charge_efficiency))
        self._discharging = Fraction(str(battery.discharge_efficiency))
        self._reserve_wh, self._capacity_wh = _milli(battery.reserve_kwh), _milli(battery.capacity_kwh)
        # Energy is exact, so that years of cycles gather no rounding.
        self._stored_wh = _milli(start_kwh)
        self._cost_nano = ceil((self._stored_wh - self._reserve_wh) * start_price_micro)
        self._waiting: dict[int, _PendingOrder] = {}
        self._exports_wh: dict[int, int] = {}
        self._last_slot = -1

    @property
    def stored_wh(self) -> float:
        """The energy in the cells once every recorded fill has been delivered."""
        return float(self._stored_wh)

    @property
    def waiting(self) -> tuple[OrderRequest, ...]:
        """Its orders whose results are not recorded yet, the earliest first."""
        return tuple(
            OrderRequest(slot, w.side, w.energy_wh, w.price_micro) for slot, w in self._waiting.items()
        )

    def export_wh(self, slot: int) -> int:
        """Return the Wh that the inverter must feed in during `slot`, negative if it must draw.

        It is zero for a slot with no recorded fill. Fills are kept for one market horizon.
        """
        return self._exports_wh.get(slot, 0)

    def order(self, slot: int) -> OrderRequest | None:
        """Return the order for the slot of that number, or None if the battery should not trade in it.

        A repeated call returns the same order until its result is recorded. No new order is made for a slot
        before the latest one ordered for.
        """
        # An order for an earlier slot could count on energy, or room, that only comes later.
        side = self._side_in(slot) if slot > self._last_slot else None
        if side and (waiting := self._bid(slot) if side is Side.BUY else self._ask(slot)):
            self._waiting[slot], self._last_slot = waiting, slot
        return next((request for request in self.waiting if request.slot == slot), None)

    def record(
        self, slot: int, filled_wh: int, paid_nano: int, prices_micro: Sequence[int] | None = None
    ) -> None:
        """Record that `filled_wh` of the order in `slot` traded, and update the charge and its cost.

        `paid_nano` is what a bid cost with its fee, and is ignored for an ask. `prices_micro` are the
        prices of the slot's trades, from which the strategy learns. Leave them out if the order never
        reached the market.

        Raises `InputError` if no order waits in that slot, or the fill does not fit it.
        """
        if (order := self._waiting.get(slot)) is None:
            raise InputError(f"The battery has no order waiting in slot {slot}. Record each order once.")
        if not 0 <= filled_wh <= order.energy_wh:
            raise InputError(
                f"The battery's order in slot {slot} is for {order.energy_wh} Wh, and cannot fill by "
                f"{filled_wh}. Give the Wh that the market accepted of it."
            )
        if prices_micro is not None:
            band = Band(order.min_micro, order.max_micro)
            self._strategy.observe(
                Outcome(order.side, band, order.price_micro, order.energy_wh, filled_wh, tuple(prices_micro))
            )
        if order.side is Side.BUY:
            self._stored_wh += filled_wh * self._charging
            self._cost_nano += paid_nano
        else:
            self._stored_wh -= filled_wh / self._discharging
            self._cost_nano -= order.cost_nano * filled_wh // order.energy_wh
        del self._waiting[slot]
        oldest = slot - self.parameters.horizon_slots
        self._exports_wh = {at: energy_wh for at, energy_wh in self._exports_wh.items() if at >= oldest}
        self._exports_wh[slot] = filled_wh if order.side is Side.SELL else -filled_wh

    def state(self) -> dict[str, Any]:
        """Its charge, what that cost, its waiting orders and its strategy's state, for `json.dumps`."""
        return {
            "version": _VERSION,
            "stored_wh": str(self._stored_wh),
            "cost_nano": self._cost_nano,
            "last_slot": self._last_slot,
            "waiting": [[slot, *astuple(order)] for slot, order in self._waiting.items()],
            "exports_wh": [list(each) for each in self._exports_wh.items()],
            "strategy": self._strategy.state(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Continue from what `state` returned.

        Raises `InputError`, and changes nothing, if that is damaged or does not fit this battery.
        """
        try:
            known, strategy = state["version"] == _VERSION, state["strategy"]
            stored_wh, cost_nano = Fraction(state["stored_wh"]), int(state["cost_nano"])
            last_slot = int(state["last_slot"])
            exports_wh = {int(at): int(energy_wh) for at, energy_wh in state["exports_wh"]}
            waiting = {
                int(at): _PendingOrder(Side(side), *map(int, rest)) for at, side, *rest in state["waiting"]
            }
        except (KeyError, TypeError, ValueError, ArithmeticError):
            known = False
        if not known:
            raise InputError(
                f"The battery's saved state is damaged, or not of version {_VERSION}. "
                "Let its orders finish, then start without it and give the charge as start_kwh."
            )
        if not 0 <= stored_wh <= self._capacity_wh:
            raise InputError(
                f"The saved state holds {float(stored_wh) / 1000:g} kWh, which this battery cannot. "
                "Check its capacity_kwh, or start without the state."
            )
        self._strategy.restore(strategy)
        self._stored_wh, self._cost_nano, self._last_slot = stored_wh, cost_nano, last_slot
        self._waiting, self._exports_wh = waiting, exports_wh

    def _bid(self, slot: int) -> _PendingOrder | None:
        coming_wh = sum(order.energy_wh for order in self._waiting.values() if order.side is Side.BUY)
        energy_wh = min(
            self._draw_wh, floor((self._capacity_wh - self._stored_wh) / self._charging) - coming_wh
        )
        day = range(slot + 1, slot + 1 + _LONGEST_DAY // self.parameters.slot_seconds)
        peak = [self._bands(later).retail_micro for later in self._first_run(day, Side.SELL)]
        if energy_wh < self._min_wh or not peak:
            return None
        # Any dearer, and even the peak's retail price would not pay back the losses and both fees.
        break_even_micro = (
            floor((max(peak) - self.fee_micro) * self._charging * self._discharging) - self.fee_micro
        )
        band = self._bands(slot)
        return self._quoted(
            Side.BUY, energy_wh, band.feed_in_micro, min(band.retail_micro, break_even_micro), 0
        )

    def _ask(self, slot: int) -> _PendingOrder | None:
        asks = [order for order in self._waiting.values() if order.side is Side.SELL]
        free_wh = (self._stored_wh - self._reserve_wh) * self._discharging - sum(
            ask.energy_wh for ask in asks
        )
        if (energy_wh := min(self._feed_wh, floor(free_wh))) < self._min_wh:
            return None
        cost_micro = (self._cost_nano - sum(ask.cost_nano for ask in asks)) / free_wh
        band = self._bands(slot)
        min_micro = max(band.feed_in_micro, ceil(cost_micro) + self.fee_micro)
        return self._quoted(Side.SELL, energy_wh, min_micro, band.retail_micro, ceil(cost_micro * energy_wh))

    def _quoted(
        self, side: Side, energy_wh: int, least: int, most: int, cost_nano: int
    ) -> _PendingOrder | None:
        if least > most:
            return None
        return _PendingOrder(
            side, energy_wh, self._strategy.quote(side, Band(least, most)), least, most, cost_nano
        )

    @property
    def _min_wh(self) -> int:
        return max(1, self.parameters.min_order_wh)

    def _side_in(self, slot: int) -> Side | None:
        local = datetime.fromtimestamp(self.parameters.starts_at(slot), self._zone)
        return next((side for side in Side if local.hour * 60 + local.minute in self._minutes[side]), None)

    def _first_run(self, slots: range, side: Side) -> list[int]:
        run: list[int] = []
        for slot in slots:
            if self._side_in(slot) is side:
                run.append(slot)
            elif run:
                break
        return run


def _milli(value: float) -> Fraction:
    """Thousandths, of the number as it was written: kWh to Wh, or kW to W."""
    return Fraction(str(value)) * 1000


def _minutes(name: str, hours: str) -> frozenset[int]:
    try:
        return frozenset(m for part in hours.split(",") for span in parse_hours(part) for m in range(*span))
    except ValueError:
        raise InputError(f'{name} is "{hours}". Give local times such as "10:00-15:00".') from None


def _check(battery: Battery, start_kwh: float, fee_micro: int) -> None:
    for name in ("capacity_kwh", "charge_kw", "discharge_kw"):
        if not (isfinite(value := getattr(battery, name)) and value > 0):
            raise InputError(f"The battery's {name} is {value}. Give a number above 0.")
    for name in ("charge_efficiency", "discharge_efficiency"):
        if not 0 < (value := getattr(battery, name)) <= 1:
            raise InputError(f"The battery's {name} is {value}. Give a share up to 1, such as 0.95.")
    if not 0 <= battery.reserve_kwh <= start_kwh <= battery.capacity_kwh:
        raise InputError(
            "The battery's reserve_kwh, start_kwh and capacity_kwh must rise in that order, from 0."
        )
    if fee_micro < 0:
        raise InputError(f"fee_micro is {fee_micro}. Give the market's fee cap, which is 0 or more.")
