"""`clear --why`: a clearing in the terms of a slot's record, so that one explanation serves both."""

from collections.abc import Sequence

from feederbook_client.why import Explanation, explain, explanation_fields, sentences
from feederbook_contracts import Order
from feederbook_oracle.market import Clearing, Rules
from feederbook_oracle.market.recorded import recorded_rules, recorded_trades
from feederbook_runtime.printing import print_heading, print_json, print_line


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
    recorded = recorded_rules(
        rules,
        clearing,
        slot_seconds=round(60 * rules.slot_minutes),
        loss_price_micro=rules.loss_price_micro,
        fee_cap_micro=rules.fee_cap_micro or 0,
    )
    return explain(order_id, orders, recorded_trades(clearing), recorded)
