"""The fees and loss shares, as far as the record alone can bear them out."""

from collections.abc import Iterable, Iterator

from feederbook_oracle.audit.findings import Check, judged
from feederbook_oracle.market import FeeRule
from feederbook_oracle.market.claim import Claim
from feederbook_oracle.market.losses import split_fee
from feederbook_runtime.printing import format_money

_SUM_SHARE = 1e-3
_SUM_WH = 0.05
_RATE_WH = 1e-6


def check_fees(claim: Claim, line_use_faults: Iterable[str] | None = None) -> Check:
    """`line_use_faults` are those that the grid shows, if it is at hand."""
    is_blind = claim.rules.line_price_micro and line_use_faults is None
    line_use = " and its line use" if claim.rules.line_price_micro else ""
    return judged(
        "fees",
        [*_fee_faults(claim), *(line_use_faults or ())],
        f"Each is the price of its loss share{line_use}, halved and within the cap.",
        unless="They are halved and within the cap, but line use needs the grid." if is_blind else None,
    )


def _fee_faults(claim: Claim) -> Iterator[str]:
    rules = claim.rules
    for trade in claim.trades:
        paid = trade.buyer_fee_nano, trade.seller_fee_nano
        line_use_wh = 0.0
        if rules.line_price_micro:
            line_use_wh = (sum(paid) - trade.loss_wh * rules.loss_price_micro) / rules.line_price_micro
        due = split_fee(trade.loss_wh, line_use_wh, trade.accepted_wh, rules)
        if paid != due:
            charged, owed = (" and ".join(format_money(fee, 9) for fee in fees) for fees in (paid, due))
            yield f"{claim.name(trade)} pays fees of {charged}, where its loss share gives {owed}."


def check_loss_total(claim: Claim) -> Check:
    network = claim.record.network
    added_wh = (network.cleared.loss_kw - network.base.loss_kw) / claim.rules.kw_per_wh
    shared_wh = sum(trade.loss_wh for trade in claim.trades)
    tolerance_wh = _SUM_SHARE * sum(abs(trade.loss_wh) for trade in claim.trades) + _SUM_WH
    is_marginal = claim.rules.fees is FeeRule.TLC
    faults = list(_rate_faults(claim))
    if abs(shared_wh - added_wh) > tolerance_wh and not is_marginal:
        faults.append(f"The loss shares sum to {shared_wh:z.2f} Wh, and trading added {added_wh:z.2f} Wh.")
    return judged(
        "loss total",
        faults,
        f"The shares sum to the {added_wh:z.2f} Wh of losses that the record says trading added.",
        unless="Marginal shares have no total to meet. Only the grid can check them."
        if is_marginal
        else None,
    )


def _rate_faults(claim: Claim) -> Iterator[str]:
    """What moves no power causes no losses, and unless time counts, one route has one rate."""
    for way, trades in claim.by_way().items():
        accepted_wh = sum(trade.accepted_wh for trade in trades)
        rate = sum(trade.loss_wh for trade in trades) / accepted_wh if way and accepted_wh else 0
        for trade in trades:
            if way and trade.accepted_wh and claim.rules.fees is FeeRule.BEC:
                continue
            if abs(trade.loss_wh - (due_wh := rate * trade.accepted_wh)) > _RATE_WH * (1 + abs(due_wh)):
                yield (
                    f"{claim.name(trade)} has a loss share of {trade.loss_wh:z.3f} Wh, "
                    f"where its route's rate gives {due_wh:z.3f} Wh."
                )
