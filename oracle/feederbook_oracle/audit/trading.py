"""The recorded rules in words, and the checks that the recorded mechanism brings with it."""

from feederbook_oracle.audit.findings import Check, judged, not_run
from feederbook_oracle.market import Rules
from feederbook_oracle.market.claim import Claim
from feederbook_oracle.market.mechanism import Invariant
from feederbook_runtime.printing import format_price


def describe(rules: Rules) -> str:
    """The chain does not hold the rules, so the reader must see those that the record states."""
    limits = rules.limits
    extras = {
        "current rise {:g}%": limits.max_current_rise_percent,
        "angle {:g} degrees": limits.max_angle_degrees if rules.model == "dc" else None,
        "slack {:g} kW": limits.max_slack_kw,
        "line price {}": format_price(rules.line_price_micro) if rules.line_price_micro else None,
        "robust": rules.robust or None,
    }
    return (
        f"As the record states them: {rules.mechanism}, {rules.model}, fees by {rules.fees}, "
        f"{limits.v_min_pu:g} to {limits.v_max_pu:g} pu, unbalance {limits.max_unbalance_percent:g}%, "
        f"loading {limits.max_loading_percent:g}%"
        + "".join(f", {words.format(value)}" for words, value in extras.items() if value is not None)
        + "."
    )


def check_matching(claim: Claim) -> Check:
    return _check("matching", claim.rules.design.matching, claim)


def check_shares(claim: Claim) -> Check:
    return _check("fair shares", claim.rules.design.fair_shares, claim)


def _check(name: str, invariant: Invariant | None, claim: Claim) -> Check:
    if invariant is None:
        return not_run(name, f"The {claim.rules.mechanism} mechanism has no such check.")
    return judged(name, invariant.faults(claim), invariant.held.replace("{count}", str(len(claim.trades))))
