"""Every check of one slot, each run only if what it rests on has held."""

from collections.abc import Iterator, Sequence

from threadpoolctl import threadpool_limits

from feederbook_contracts import FeederbookError, InputError, Trade
from feederbook_contracts.chain import Market, Slot, SlotState
from feederbook_formats.record import PrivateRecord, SlotRecord
from feederbook_oracle.audit import fees, limits, on_chain, optimum, physics
from feederbook_oracle.audit.findings import Audit, Check, Outcome, judged, not_run
from feederbook_oracle.decision.inputs import SlotInputs
from feederbook_oracle.grid import Grid
from feederbook_oracle.market import Rules
from feederbook_oracle.market.claim import Claim
from feederbook_oracle.market.mechanism import Invariant
from feederbook_oracle.service.reading import read_inputs
from feederbook_runtime.printing import format_price

_OF_RECORD = ("matching", "fair shares", "fees", "loss total")
_ON_GRID = {
    "limits": physics.check_limits,
    "readings": physics.check_readings,
    "loss shares": physics.check_loss_shares,
    "nothing withheld": optimum.check_optimum,
    "replay": optimum.check_replay,
}
_NAMES = ("hash", "book", "terms", "trades", "rules", *_OF_RECORD, "grid", "base case", *_ON_GRID)


def audit_slot(
    market: Market,
    number: int,
    record: SlotRecord,
    grid: Grid | None = None,
    private: PrivateRecord | None = None,
) -> Audit:
    """Check a slot's record against the chain, and with `grid` and `private` against the network.

    `market` reads the chain, `number` is the slot's, and `record` is its public part. `grid` is the
    market's grid and `private` the record's private part: without both, the checks of the network are
    not run. It lists the same checks each time, and "export limits" too if the record has scenarios.
    A slot with no result raises an `InputError`.
    """
    require_result(market, number)
    inputs = read_inputs(market, number)
    return audit_record(record, inputs, market.trades(inputs.slot), grid, private)


def audit_record(
    record: SlotRecord,
    inputs: SlotInputs,
    posted: Sequence[Trade],
    grid: Grid | None,
    private: PrivateRecord | None,
) -> Audit:
    """As `audit_slot`, given the book (`inputs`) and the trades (`posted`) as read from the chain."""
    checks: dict[str, Check] = {}
    reason = ""
    with threadpool_limits(1, "blas"):
        for check in _checks(record, inputs, posted, grid, private):
            if isinstance(check, str):
                reason = check
            else:
                checks[check.name] = check
    names = (*_NAMES, limits.NAME) if record.scenarios else _NAMES
    return Audit(record, tuple(checks.get(name) or not_run(name, reason) for name in names))


def require_result(market: Market, number: int) -> Slot:
    """The slot, or an `InputError` that says why it has no result to audit."""
    first, last = market.deployment.first_slot, market.open_slots()[-1]
    if not first <= number <= last:
        raise InputError(f"This market has no slot {number}: so far its slots are {first} to {last}.")
    slot = market.slot(number)
    if slot.state.has_result:
        return slot
    if slot.state is SlotState.OPEN:
        raise InputError(f"Slot {number} is still open. Audit it once it has closed and been cleared.")
    if not slot.order_count:
        raise InputError(f"Slot {number} had no orders, so it has no result to audit.")
    if slot.state.is_void or market.node.block().timestamp >= slot.clear_deadline:
        raise InputError(
            f"Slot {number} is void: the oracle posted no result in time, so nobody traded and there is "
            "nothing to audit. Ask the operator why."
        )
    raise InputError(f"Slot {number} has closed, and waits for its result. Audit it once that is posted.")


def _checks(
    record: SlotRecord,
    inputs: SlotInputs,
    posted: Sequence[Trade],
    grid: Grid | None,
    private: PrivateRecord | None,
) -> Iterator[Check | str]:
    """Yield each check; a later one replaces one of its name. A last string says why the rest are not run."""
    yield (hashed := on_chain.check_hash(record, inputs))
    yield on_chain.check_book(record, inputs)
    yield on_chain.check_terms(record, inputs)
    yield on_chain.check_trades(record, posted)
    if hashed.outcome is Outcome.FAILED:
        yield "It needs the record that was posted."
        return
    try:
        claim = Claim.of(record, inputs.orders)
    except InputError as error:
        yield judged("rules", [str(error)], "")
        yield "It needs a record that makes sense."
        return
    yield judged("rules", [], _describe(claim.rules, record))
    yield _check_invariant("matching", claim.rules.design.matching, claim)
    yield _check_invariant("fair shares", claim.rules.design.fair_shares, claim)
    yield from (fees.check_fees(claim), fees.check_loss_total(claim))
    if record.scenarios:
        yield limits.check_public(claim)

    opened = []
    if grid:
        opened.append(physics.check_grid(grid, inputs.grid_hash))
    if private:
        opened.append(physics.check_base(private, record))
    yield from opened
    if grid is None or private is None:
        lacking = ["the grid"] * (grid is None) + ["the private part"] * (private is None)
        yield f"It needs {' and '.join(lacking)}."
    elif any(check.outcome is Outcome.FAILED for check in opened):
        yield "It needs the grid and base case that were committed to."
    else:
        yield from _on_grid(claim, grid, private)


def _on_grid(claim: Claim, grid: Grid, private: PrivateRecord) -> Iterator[Check | str]:
    try:
        rebuilt = physics.Reconstruction.of(claim, grid, private)
    except FeederbookError as error:
        yield judged("limits", [f"The result has no power flow on this grid and base case. {error}"], "")
        yield "It needs the result's power flow."
        return
    if claim.rules.line_price_micro:
        yield fees.check_fees(claim, physics.line_use_faults(rebuilt))
    checks = dict(_ON_GRID)
    if base := private.base_case:
        checks[limits.NAME] = lambda rebuilt: limits.check_on_grid(rebuilt, base)
    for name, check in checks.items():
        try:
            yield check(rebuilt)
        except FeederbookError as error:
            yield not_run(name, str(error))


def _check_invariant(name: str, invariant: Invariant | None, claim: Claim) -> Check:
    if invariant is None:
        return not_run(name, f"The {claim.rules.mechanism} mechanism has no such check.")
    return judged(name, invariant.faults(claim), invariant.held.replace("{count}", str(len(claim.trades))))


def _describe(rules: Rules, record: SlotRecord) -> str:
    """The chain does not hold the rules, so the reader must see those that the record states."""
    limits, scenarios = rules.limits, record.scenarios
    extras = {
        "current rise {:g}%": limits.max_current_rise_percent,
        "angle {:g} degrees": limits.max_angle_degrees if rules.model == "dc" else None,
        "slack {:g} kW": limits.max_slack_kw,
        "line price {}": format_price(rules.line_price_micro) if rules.line_price_micro else None,
        "robust": rules.robust or None,
        "in {} scenarios": len(scenarios.names) if scenarios else None,
        "with a margin of {:g} pu": scenarios.margin.voltage_pu if scenarios else None,
        "on one base case alone": (record.version > 1 and not scenarios) or None,
    }
    return (
        f"As the record states them: {rules.mechanism}, {rules.model}, fees by {rules.fees}, "
        f"{limits.v_min_pu:g} to {limits.v_max_pu:g} pu, unbalance {limits.max_unbalance_percent:g}%, "
        f"loading {limits.max_loading_percent:g}%"
        + "".join(f", {words.format(value)}" for words, value in extras.items() if value is not None)
        + "."
    )
