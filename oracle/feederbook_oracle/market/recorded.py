"""A clearing's rules and trades as a slot's record holds them. Importing this does not import web3."""

from dataclasses import asdict

from feederbook_formats.record import RELEASED_TRAITS, RecordedReading, RecordedRules, RecordedTrade
from feederbook_oracle.grid import Reading
from feederbook_oracle.market.clearing import Clearing
from feederbook_oracle.market.rules import Rules


def recorded_rules(
    rules: Rules, clearing: Clearing, *, slot_seconds: int, loss_price_micro: int, fee_cap_micro: int
) -> RecordedRules:
    """The keywords are what a live slot takes from the chain."""
    return RecordedRules(
        mechanism=rules.mechanism,
        model=clearing.model,
        solver=rules.solver,
        robust=rules.robust,
        fee_rule=rules.fees,
        line_price_micro=rules.line_price_micro,
        slot_seconds=slot_seconds,
        loss_price_micro=loss_price_micro,
        fee_cap_micro=fee_cap_micro,
        traits=None if rules.mechanism in RELEASED_TRAITS else rules.design.traits,
        **asdict(rules.limits),
    )


def recorded_trades(clearing: Clearing) -> tuple[RecordedTrade, ...]:
    return tuple(
        RecordedTrade(**asdict(trade), cut_by=recorded_reading(cut_by) if cut_by else None)
        for trade, cut_by in zip(clearing.trades, clearing.cut_by, strict=True)
    )


def recorded_reading(reading: Reading) -> RecordedReading:
    return RecordedReading(**asdict(reading))
