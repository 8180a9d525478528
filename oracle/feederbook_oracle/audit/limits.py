"""A record's scenarios, export limits and orders left out."""

from collections.abc import Iterator

import numpy as np

from feederbook_contracts import Side
from feederbook_formats.base_case import BaseCase
from feederbook_oracle.audit.findings import Check, judged
from feederbook_oracle.audit.physics import Reconstruction
from feederbook_oracle.decision import recording
from feederbook_oracle.decision.base_case import central_loads
from feederbook_oracle.decision.clearing import final_limits, raises_w
from feederbook_oracle.decision.limits import exporters, ranges_of
from feederbook_oracle.decision.setup import FeederSetup
from feederbook_oracle.market import limits as fair
from feederbook_oracle.market.claim import Claim

NAME = "export limits"
_REPLAY_SHARE = 0.05
_REPLAY_W = 50


def check_public(claim: Claim) -> Check:
    """What anyone can check: final limits against accepted asks, and the kinds of order left out."""
    return judged(
        NAME,
        _public_faults(claim),
        "",
        unless="No limit rose by more than its accepted asks. The rest needs the grid and the private part.",
    )


def check_on_grid(rebuilt: Reconstruction, base: BaseCase) -> Check:
    margin_pu = (base.limits_margin or base.margin).voltage_pu
    held = f"They hold in their {base.planned} scenarios, and no more fits with a margin of {margin_pu:g} pu."
    return judged(
        NAME,
        [*_public_faults(rebuilt.claim), *_record_faults(rebuilt, base), *_limit_faults(rebuilt, base)],
        held if base.limits else "No connection is controlled, and the scenarios are those named.",
    )


def _public_faults(claim: Claim) -> Iterator[str]:
    raised_w = raises_w(claim.book, claim.trades, claim.rules)
    for limit in claim.record.limits:
        if (
            not limit.default_w
            <= limit.planned_w
            <= limit.final_w
            <= limit.planned_w + raised_w.get(limit.peer, 0)
        ):
            yield (
                f"The limit of {limit.peer} goes from {limit.planned_w} to {limit.final_w} W, "
                f"with a default of {limit.default_w} W and {raised_w.get(limit.peer, 0)} W of accepted asks."
            )
    for each in claim.record.left_out:
        order = claim.orders[each.order]
        if (order.side is Side.BUY) != (each.reason == "impossible") or not (
            order.firm or each.reason == "ignored_limit"
        ):
            yield f"Order {order.id} is left out as {each.reason}, which cannot be said of such an order."


def _record_faults(rebuilt: Reconstruction, base: BaseCase) -> Iterator[str]:
    claim, record = rebuilt.claim, rebuilt.claim.record
    if record.scenarios != recording.recorded_scenarios(base) or base.central not in record.scenarios.names:
        yield "The record names other scenarios, or another margin, than its private part holds."
    if rebuilt.loads != list(central_loads(base)):
        yield "The base case of the losses and fees is not the central scenario."
    if record.limits != recording.of_members(final_limits(base, claim.book, claim.trades, claim.rules)):
        yield "The record's limits are not those of its private part, raised by the accepted asks."
    yield from (
        f"Order {x.order} was left out for no reason." for x in record.left_out if x not in rebuilt.left_out
    )
    yield from (
        f"Order {x.order} should have been left out." for x in rebuilt.left_out if x not in record.left_out
    )


def _limit_faults(rebuilt: Reconstruction, base: BaseCase) -> Iterator[str]:
    controlled = [at for at, each in enumerate(base.customers) if each.controlled]
    if not controlled:
        return
    if not base.planned or not base.limits_margin:
        yield "The limits were set in no scenario."
        return
    if base.limits_margin.voltage_pu < base.margin.voltage_pu or base.limits_margin.share < base.margin.share:
        yield "The limits were set with less margin than the record states."
    setup = FeederSetup(rebuilt.grid, rebuilt.claim.rules, base.customers, base.power_factor)
    homes = exporters(base.customers, base.power_factor, setup.checks(base.limits_margin, base.customers))
    ranges = ranges_of(base.scenarios[: base.planned])
    export_w, defaults = np.zeros((2, len(base.customers)), np.int64)
    export_w[controlled] = [each.export_w for each in base.limits]
    defaults[controlled] = [each.export_w for each in base.defaults]
    for breach in {each.limit: each for each in fair.breaches(homes, ranges, defaults, export_w)}.values():
        yield f"In a scenario, the limits allow {breach.breach}."
    due_w = fair.slot_limits(homes, ranges, defaults).export_w
    for at in np.flatnonzero(export_w < (1 - _REPLAY_SHARE) * due_w - _REPLAY_W).tolist():
        yield f"The limit of {base.customers[at].label} is {export_w[at]} W, where {due_w[at]} W fits."
