"""The interface of a bidding strategy, and the band that holds every quote."""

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
    """What the retailer pays and charges for a kWh, or any other least and most. Either may be negative."""

    feed_in_micro: int
    retail_micro: int

    @property
    def width_micro(self) -> int:
        """Zero where feed-in is above retail: there is nothing to bargain over."""
        return max(0, self.retail_micro - self.feed_in_micro)

    def limit_micro(self, side: Side) -> int:
        """The price beyond which that side does better with the retailer."""
        return self.retail_micro if side == Side.BUY else self.feed_in_micro

    def hold(self, side: Side, price_micro: float) -> int:
        """The nearest whole price in the band. Where feed-in is above retail, the side's limit."""
        if not self.width_micro:
            return self.limit_micro(side)
        # An infinite price cannot be rounded, and a narrow float would blur the band's edges.
        near = float(min(max(price_micro, -_FAR_MICRO), _FAR_MICRO))
        return min(max(round(near), self.feed_in_micro), self.retail_micro)


@dataclass(frozen=True, slots=True)
class Outcome:
    """How one's own order fared in a slot that has cleared. `prices_micro` are of everyone's trades."""

    side: Side
    band: Band
    quote_micro: int
    offered_wh: int
    filled_wh: int
    prices_micro: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True)
class Shout:
    """What a trader on `side` hears of anyone's order in a continuous book.

    If it `traded`, `price_micro` is the trade's and `by` is the side that had set that price.
    `active` says whether the listener still has energy to trade.
    """

    side: Side
    band: Band
    active: bool
    by: Side
    price_micro: int
    traded: bool


class Strategy(ABC):
    """A subclass writes `propose`, and may write `learn` and `hear`. Callers use `quote` and `observe`.

    What is in `memory` survives a restart, as does the sequence of `uniform`.
    """

    def __init__(self, seed: int = 0) -> None:
        self.memory: dict[str, Any] = {}
        self._seed = seed
        self._draws = 0

    @abstractmethod
    def propose(self, side: Side, band: Band) -> float:
        """The price that it would like, in micro."""

    def learn(self, outcome: Outcome) -> None:  # noqa: B027
        """Called when a slot in which it had an order has cleared."""

    def hear(self, shout: Shout) -> None:  # noqa: B027
        """Called after each order in a continuous book."""

    @final
    def uniform(self, low: float, high: float) -> float:
        """The next seeded random number. The generator's whole state is a count, so it is cheap to save."""
        self._draws += 1
        bits = int.from_bytes(blake2b(b"%d/%d" % (self._seed, self._draws), digest_size=6).digest())
        return low + (high - low) * bits / 2**48

    @final
    def quote(self, side: Side, band: Band) -> int:
        """Its proposal, in whole micro and within the band."""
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
        """Tell it what the market did."""
        self._run(self.learn if isinstance(event, Outcome) else self.hear, event)

    @final
    def state(self) -> dict[str, Any]:
        """A copy of all that it remembers, for `json.dumps`."""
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
        """Go on from a `state` of the same class, with that state's seed."""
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
