"""Cliff's zero-intelligence-plus (ZIP) trader.

The trader quotes its limit price, moved in its own favour by a profit margin. After each event it picks a
target margin, a little beyond the price that it saw, and moves towards that by the Widrow-Hoff delta rule,
with momentum.
"""

from statistics import median
from typing import Any

from feederbook_agents.bidding.strategy import Band, Outcome, Shout, Strategy
from feederbook_contracts import Side

_FIRST_MARGIN = 0.05, 0.35
_LEARNING_RATE = 0.1, 0.5
_MOMENTUM = 0.0, 0.1
_OVERSHOOT = 0.05
_CAUTION = 0.1


class Zip(Strategy):
    """A ZIP trader, with one margin for buying and one for selling.

    Cliff's margin is a share of the limit price, which fails at zero and below. Here it is a share of the
    band, from 0 at the trader's own limit to 1 at the far end, so it also carries over to a new tariff.
    """

    def propose(self, side: Side, band: Band) -> float:
        margin: float = self._learner(side)["margin"]
        return band.limit_micro(side) + _gain(side) * margin * band.width_micro

    def hear(self, shout: Shout) -> None:
        if not shout.band.width_micro:
            return
        side, heard = shout.side, _margin_at(shout.side, shout.band, shout.price_micro)
        # As it would be quoted, so that rounding cannot make a trader deaf to its own order.
        own = _margin_at(side, shout.band, round(self.propose(side, shout.band)))
        if shout.traded and own <= heard:
            self._move(side, heard + self._overshoot())
        # It gives way to a deal that it would have missed, and to a rival who undercut it and still failed.
        elif shout.active and own >= heard and (shout.by != side if shout.traded else shout.by == side):
            self._move(side, heard - self._overshoot())

    def learn(self, outcome: Outcome) -> None:
        side, band = outcome.side, outcome.band
        if not band.width_micro or not outcome.offered_wh:
            return
        quoted = _margin_at(side, band, outcome.quote_micro)
        traded = _margin_at(side, band, median(outcome.prices_micro)) if outcome.prices_micro else quoted
        # A sealed order has no second try. Were all to aim at the last price, as in a continuous book,
        # half would miss the next. So a fill earns a small step up, and a miss a long one down.
        bolder = quoted + _CAUTION * (max(traded - quoted, 0) + self._overshoot())
        missed = 1 - outcome.filled_wh / outcome.offered_wh
        self._move(side, (1 - missed) * bolder - missed * self._overshoot())

    def _overshoot(self) -> float:
        return self.uniform(0, _OVERSHOOT)

    def _move(self, side: Side, target: float) -> None:
        learner = self._learner(side)
        change = learner["rate"] * (target - learner["margin"])
        learner["step"] = learner["momentum"] * learner["step"] + (1 - learner["momentum"]) * change
        learner["margin"] = min(max(learner["margin"] + learner["step"], 0.0), 1.0)

    def _learner(self, side: Side) -> dict[str, Any]:
        if side not in self.memory:
            self.memory[str(side)] = {
                "margin": self.uniform(*_FIRST_MARGIN),
                "rate": self.uniform(*_LEARNING_RATE),
                "momentum": self.uniform(*_MOMENTUM),
                "step": 0.0,
            }
        learner: dict[str, Any] = self.memory[side]
        return learner


def _gain(side: Side) -> int:
    """The direction in which a price is better for that side."""
    return -1 if side == Side.BUY else 1


def _margin_at(side: Side, band: Band, price_micro: float) -> float:
    """The margin that would quote that price. It is below 0 for a price beyond the trader's limit."""
    return _gain(side) * (price_micro - band.limit_micro(side)) / band.width_micro
