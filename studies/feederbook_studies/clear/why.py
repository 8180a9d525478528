"""`clear --why`: a clearing in the terms of a slot's record, so that one explanation serves both."""

from collections.abc import Sequence
from dataclasses import asdict

from feederbook_client.why import Explanation, explain, explanation_fields, sentences
from feederbook_contracts import Order
from feederbook_formats.printing import print_heading, print_json, print_line
from feederbook_formats.record import RecordedReading, RecordedRules, RecordedTrade
from feederbook_oracle.market import Clearing, Rules


def print_why(
    order_id: str, orders: Sequence[Order], rules: Rules, clearing: Clearing, as_json: bool
) -> None:
    explanation = explain_cleared(order_id, orders, rules, clearing)
    lines = sentences(explanation)
    if as_json:
        print_json(explanation_fields(explanation) | {"sentences": lines})
        return
    print_heading(f"Order {order_id} of {explanation.order.peer}")
    for line in lines:
        print_line(line)


def explain_cleared(order_id: str, orders: Sequence[Order], rules: Rules, clearing: Clearing) -> Explanation:
    trades = [
        RecordedTrade(**asdict(trade), cut_by=RecordedReading(**asdict(cut_by)) if cut_by else None)
        for trade, cut_by in zip(clearing.trades, clearing.cut_by, strict=True)
    ]
    recorded = RecordedRules(
        mechanism=rules.mechanism,
        model=clearing.model,
        solver=rules.solver,
        robust=rules.robust,
        slot_seconds=round(60 * rules.slot_minutes),
        loss_price_micro=rules.loss_price_micro,
        fee_cap_micro=rules.fee_cap_micro or 0,
        **asdict(rules.limits),
    )
    return explain(order_id, orders, trades, recorded)
