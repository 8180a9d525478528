"""From a clearing to its record."""

from collections.abc import Sequence
from dataclasses import asdict, replace

from feederbook_formats import record
from feederbook_oracle.decision.inputs import SlotInputs
from feederbook_oracle.grid import Grid, Load
from feederbook_oracle.market import Clearing, NetworkState, Rules
from feederbook_oracle.market.certificate.proof import CertificateError, certify
from feederbook_oracle.market.recorded import recorded_reading, recorded_rules, recorded_trades
from feederbook_oracle.market.slot import Slot
from feederbook_oracle.market.threads import one_thread


def private_record(grid: Grid, base: Sequence[Load], salt: bytes) -> record.PrivateRecord:
    loads = (record.RecordedLoad(**asdict(replace(load, bus=grid.bus(load.bus)))) for load in base)
    return record.PrivateRecord(salt=salt.hex(), base=tuple(loads))


def public_record(
    grid: Grid, inputs: SlotInputs, rules: Rules, clearing: Clearing, private: record.PrivateRecord
) -> record.SlotRecord:
    slot = inputs.slot
    return record.SlotRecord(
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
        certificate=_certificate(grid, inputs, rules, clearing, private),
        warnings=clearing.warnings,
    )


def base_of(private: record.PrivateRecord) -> list[Load]:
    return [Load(**load.model_dump()) for load in private.base]


def _certificate(
    grid: Grid, inputs: SlotInputs, rules: Rules, clearing: Clearing, private: record.PrivateRecord
) -> record.RecordedCertificate | None:
    if not (objective := rules.design.objective):
        return None
    if rules.design.uncut_is_optimal and all(each.accepted_wh == each.matched_wh for each in clearing.trades):
        return record.RecordedCertificate(multipliers=(), failure=None)
    try:
        with one_thread():
            slot = Slot.of(grid, base_of(private), inputs.orders, rules)
            multipliers = certify(slot, objective(slot, clearing.trades))
        recorded = tuple(record.RecordedMultiplier(**asdict(each)) for each in multipliers)
    except Exception as error:
        # Another error's words might quote the grid or the base case, and the record is public.
        failure = str(error) if isinstance(error, CertificateError) else f"It met a {type(error).__name__}."
        return record.RecordedCertificate(multipliers=(), failure=failure)
    return record.RecordedCertificate(multipliers=recorded, failure=None)


def _state(state: NetworkState) -> record.RecordedState:
    return record.RecordedState(readings=tuple(map(recorded_reading, state.readings)), loss_kw=state.loss_kw)
