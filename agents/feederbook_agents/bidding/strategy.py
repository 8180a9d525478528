"""The interface of a bidding strategy, and the price band within which it must quote.

Prices are in micro: millionths of the currency per kWh.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from hashlib import blake2b
from numbers import Real
from traceback import extract_tb
from typing import Any, cast, final

from feederbook_contracts import FeederbookError, InputError, Side

_VERSION = 1
_FAR_MICRO = 2**53


@dataclass(frozen=True, slots=True)
class Band:
    """The range of prices in which a trade beats the retailer, in micro per kWh.

    `feed_in_micro` is what the retailer pays for export, and `retail_micro` what it charges for import. Any
    other lowest and highest price may stand in for them. Either may be negative.
    """

    feed_in_micro: int
    retail_micro: int

    @property
    def width_micro(self) -> int:
        """Retail less feed-in, or zero where feed-in is the higher and no trade can help both sides."""
        return max(0, self.retail_micro - self.feed_in_micro)

    def limit_micro(self, side: Side) -> int:
        """The price beyond which that side does better with the retailer."""
        return self.retail_micro if side == Side.BUY else self.feed_in_micro

    def hold(self, side: Side, price_micro: float) -> int:
        """Round a price to the nearest whole micro within the band.

        Where feed-in is not below retail, return that side's `limit_micro`.
        """
        if not self.width_micro:
            return self.limit_micro(side)
        # An infinite price cannot be rounded, and a narrow float would blur the band's edges.
        near = float(min(max(price_micro, -_FAR_MICRO), _FAR_MICRO))
        return min(max(round(near), self.feed_in_micro), self.retail_micro)


@dataclass(frozen=True, slots=True)
class Outcome:
    """What became of a strategy's own order in a slot that has cleared.

    The order was on `side`, for `offered_wh`, at the limit price `quote_micro` within `band`. `filled_wh`
    of it traded. `prices_micro` are the prices of all the slot's trades, whoever made them.
    """

    side: Side
    band: Band
    quote_micro: int
    offered_wh: int
    filled_wh: int
    prices_micro: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True)
class Shout:
    """One order in a continuous book, as it is announced to every trader. The term is Cliff's.

    `side` and `band` are the listener's own, and `active` says whether it still has energy to trade. If the
    order `traded`, `price_micro` is the trade's price and `by` is the side of the resting order, which set
    it. Otherwise they are the order's own price and side.
    """

    side: Side
    band: Band
    active: bool
    by: Side
    price_micro: int
    traded: bool


class Strategy(ABC):
    """The base class of bidding strategies, which choose a limit price for each order.

    A subclass writes `propose`, and may write `learn` and `hear`. Callers use `quote` and `observe`, which
    keep the price in the band and turn a subclass's exception into a `FeederbookError`.

    `seed` fixes the sequence of `uniform`. Keep what is learnt in the dict `memory`, as JSON values:
    `state` saves it, with the place in that sequence, so both survive a restart.
    """

    def __init__(self, seed: int = 0) -> None:
        self.memory: dict[str, Any] = {}
        self._seed = seed
        self._draws = 0

    @abstractmethod
    def propose(self, side: Side, band: Band) -> float:
        """Return the limit price wanted for an order on `side`, in micro. `quote` moves it into `band`."""

    def learn(self, outcome: Outcome) -> None:  # noqa: B027
        """Called when a slot in which it had an order has cleared."""

    def hear(self, shout: Shout) -> None:  # noqa: B027
        """Called after each order in a continuous book."""

    @final
    def uniform(self, low: float, high: float) -> float:
        """Return the next seeded random number, from `low` up to `high`.

        The generator's whole state is a count, so it is cheap to save.
        """
        self._draws += 1
        bits = int.from_bytes(blake2b(b"%d/%d" % (self._seed, self._draws), digest_size=6).digest())
        return low + (high - low) * bits / 2**48

    @final
    def quote(self, side: Side, band: Band) -> int:
        """Return the price from `propose`, in whole micro and within `band`.

        Raises `FeederbookError` if `propose` fails or returns no number.
        """
        price = self._run(self.propose, side, band)
        if type(price) is int and band.feed_in_micro <= price <= band.retail_micro:
            return price
        if isinstance(price, Decimal) and not price.is_nan():
            price = float(price)
        if isinstance(price, bool) or not isinstance(price, Real) or price != price:
            raise FeederbookError(
                f"Strategy {self._name} proposed {price!r}. Make `propose` return a price in micro."
            )
        return band.hold(side, cast(float, price))

    @final
    def observe(self, event: Outcome | Shout) -> None:
        """Pass an `Outcome` to `learn`, or a `Shout` to `hear`. Raises `FeederbookError` if that fails."""
        self._run(self.learn if isinstance(event, Outcome) else self.hear, event)

    @final
    def state(self) -> dict[str, Any]:
        """Return a copy of all that the strategy remembers, for `json.dumps`.

        Raises `FeederbookError` if `memory` holds something that JSON cannot.
        """
        try:
            memory = json.loads(json.dumps(self.memory, allow_nan=False))
        except (TypeError, ValueError) as error:
            raise FeederbookError(
                f"The memory of strategy {self._name} cannot be saved: {error}. Keep only JSON values in it."
            ) from None
        return {
            "version": _VERSION,
            "strategy": self._name,
            "seed": self._seed,
            "draws": self._draws,
            "memory": memory,
        }

    @final
    def restore(self, state: Mapping[str, Any]) -> None:
        """Continue from what `state` returned, taking over its seed too.

        Raises `InputError` if the state is damaged, or was saved by a class of another name.
        """
        match state:
            case {"version": 1, "strategy": name, "seed": int(seed), "draws": int(draws), "memory": dict()}:
                if name != self._name:
                    raise InputError(
                        f"The saved state is of strategy {name}, not {self._name}. "
                        "Name that strategy, or start without the state."
                    )
                self._seed, self._draws, self.memory = seed, draws, json.loads(json.dumps(state["memory"]))
            case _:
                raise InputError(
                    f"The saved state of strategy {self._name} is damaged, or not of version {_VERSION}. "
                    "Start without it, and the strategy learns afresh."
                )

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _run(self, method: Callable[..., object], *arguments: object) -> object:
        try:
            return method(*arguments)
        except Exception as error:
            raise FeederbookError(f"Strategy {self._name} failed {fault_text(error)}") from error


def fault_text(error: Exception) -> str:
    """Where and how a user's code failed, in place of a traceback."""
    frame = extract_tb(error.__traceback__)[-1]
    return f"in {frame.filename}, line {frame.lineno}: {type(error).__name__}: {error}"
