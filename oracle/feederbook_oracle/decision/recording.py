"""From a clearing to its record."""

import re
from collections.abc import Sequence
from dataclasses import asdict, replace

from feederbook_formats import record
from feederbook_formats.base_case import BaseCase
from feederbook_oracle.decision.base_case import central_loads
from feederbook_oracle.decision.clearing import Base, final_limits, placed
from feederbook_oracle.decision.inputs import SlotInputs
from feederbook_oracle.grid import Grid, Load
from feederbook_oracle.market import Clearing, NetworkState, Rules
from feederbook_oracle.market.certificate.proof import CertificateError, certify
from feederbook_oracle.market.recorded import recorded_reading, recorded_rules, recorded_trades
from feederbook_oracle.market.slot import Slot
from feederbook_oracle.market.threads import one_thread


def private_record(grid: Grid, base: Base, salt: bytes) -> record.PrivateRecord:
    base_case, plain = (base, central_loads(base)) if isinstance(base, BaseCase) else (None, base)
    loads = (record.RecordedLoad(**asdict(replace(load, bus=grid.bus(load.bus)))) for load in plain)
    return record.PrivateRecord(version=2, salt=salt.hex(), base=tuple(loads), base_case=base_case)


def public_record(
    grid: Grid,
    inputs: SlotInputs,
    rules: Rules,
    clearing: Clearing,
    private: record.PrivateRecord,
    as_placed: tuple[Slot, tuple[record.LeftOut, ...]] | None = None,
) -> record.SlotRecord:
    """`as_placed` is what `placed` gives for these arguments, if the caller has it already."""
    base = private.base_case
    book, left_out = as_placed or placed(grid, base or base_of(private), inputs.orders, rules)
    slot = inputs.slot
    return record.SlotRecord(
        version=2,
        chain_id=inputs.chain_id,
        contract=inputs.contract,
        slot=slot.number,
        book_hash=slot.book_hash.hex(),
        orders=tuple(record.RecordedOrder(**asdict(order)) for order in inputs.orders),
        rules=recorded_rules(
            rules,
            clearing,
            slot_seconds=slot.ends_at - slot.starts_at,
            loss_price_micro=slot.prices.loss_micro,
            fee_cap_micro=slot.caps.fee_micro,
        ),
        grid_fingerprint=grid.fingerprint,
        base_commitment=private.digest().hex(),
        trades=recorded_trades(clearing),
        network=record.RecordedNetwork(
            base=_state(clearing.base),
            unchecked=_state(clearing.unchecked) if clearing.unchecked else None,
            cleared=_state(clearing.cleared),
        ),
        certificate=_certificate(book, clearing),
        warnings=clearing.warnings,
        scenarios=recorded_scenarios(base) if base else None,
        limits=of_members(final_limits(base, inputs.orders, clearing.trades, rules)) if base else (),
        left_out=left_out,
    )


def recorded_scenarios(base: BaseCase) -> record.RecordedScenarios:
    names = tuple(each.name for each in base.scenarios)
    return record.RecordedScenarios(names=names, central=base.central, margin=base.margin)


def of_members(limits: Sequence[record.RecordedLimit]) -> tuple[record.RecordedLimit, ...]:
    """The limits that may be public. A member is known by its address, and anyone else by a private name."""
    return tuple(each for each in limits if re.fullmatch("0x[0-9a-fA-F]{40}", each.peer))


def base_of(private: record.PrivateRecord) -> list[Load]:
    return [Load(**load.model_dump()) for load in private.base]


def _certificate(slot: Slot, clearing: Clearing) -> record.RecordedCertificate | None:
    rules = slot.rules
    if not (objective := rules.design.objective):
        return None
    if rules.design.uncut_is_optimal and all(each.accepted_wh == each.matched_wh for each in clearing.trades):
        return record.RecordedCertificate(multipliers=(), failure=None)
    try:
        with one_thread():
            multipliers = certify(slot, objective(slot, clearing.trades))
        recorded = tuple(record.RecordedMultiplier(**asdict(each)) for each in multipliers)
    except Exception as error:
        # Another error's words might quote the grid or the base case, and the record is public.
        failure = str(error) if isinstance(error, CertificateError) else f"It met a {type(error).__name__}."
        return record.RecordedCertificate(multipliers=(), failure=failure)
    return record.RecordedCertificate(multipliers=recorded, failure=None)


def _state(state: NetworkState) -> record.RecordedState:
    return record.RecordedState(readings=tuple(map(recorded_reading, state.readings)), loss_kw=state.loss_kw)
