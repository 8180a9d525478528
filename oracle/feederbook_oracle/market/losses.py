"""The network fee: who causes the losses, and what each side pays for them.

A `FeeRule` gives each trade its share of the losses, in `clearing.allocation_of`. `split_fee` turns
that share into the buyer's and the seller's fee. The audit calls the same two functions.
"""

from enum import StrEnum
from typing import TYPE_CHECKING

import numpy as np

from feederbook_oracle.grid import DivergedError, Flow
from feederbook_oracle.grid.circuit import Reals

if TYPE_CHECKING:
    from feederbook_oracle.market.rules import Rules

_NODES = (3, 6, 12, 24)
_QUADRATURES = [np.polynomial.legendre.leggauss(count) for count in _NODES]
_TOLERANCE = 1e-5


class FeeRule(StrEnum):
    """How the losses are shared among the trades."""

    SHARES = "shares"
    """Aumann–Shapley shares, which sum to the losses that trading adds."""
    TLC = "tlc"
    """The marginal loss at the result, which sums to more."""
    BEC = "bec"
    """What each match added as it was made, so only for a mechanism that matches on arrival."""


def mean_marginal_loss(base: Flow, result: Flow) -> Reals:
    """Each connection's marginal loss, averaged along the way from no trade to the result.

    Charged per kW fed in, these are Aumann–Shapley shares: they sum to the losses that trading
    adds. That sum shows how exact the quadrature is, and so how many points it needs.
    """
    injection_kw, added_kw = result.injection_kw, result.loss_kw - base.loss_kw
    for nodes, weights in _QUADRATURES:
        flows = result.network.solve_many(np.outer((nodes + 1) / 2, injection_kw))
        if flows.diverged.size:
            raise DivergedError("the power flow does not converge on the way from no trade to the result")
        mean: Reals = weights / 2 @ flows.loss_sensitivity()
        if abs(mean @ injection_kw - added_kw) <= _TOLERANCE * (np.abs(mean) @ np.abs(injection_kw)) + 1e-9:
            break
    return mean


def split_fee(loss_wh: float, line_use_wh: float, accepted_wh: int, rules: "Rules") -> tuple[int, int]:
    """The buyer's and the seller's fee in billionths: half each, and no more than the cap."""
    fee_nano = round(loss_wh * rules.loss_price_micro + line_use_wh * rules.line_price_micro)
    if rules.fee_cap_micro is not None:
        cap_nano = 2 * rules.fee_cap_micro * accepted_wh
        fee_nano = max(-cap_nano, min(fee_nano, cap_nano))
    return fee_nano // 2, fee_nano - fee_nano // 2
