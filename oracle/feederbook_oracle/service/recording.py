"""From a clearing to its record."""

from collections.abc import Sequence
from dataclasses import asdict, replace

from feederbook_formats.record import (
    PrivateRecord,
    RecordedLoad,
    RecordedNetwork,
    RecordedOrder,
    RecordedReading,
    RecordedRules,
    RecordedState,
    RecordedTrade,
    SlotRecord,
)
from feederbook_oracle.grid import Grid, Load, Reading
from feederbook_oracle.market import Clearing, NetworkState, Rules
from feederbook_oracle.service.reading import SlotInputs


def private_record(grid: Grid, base: Sequence[Load], salt: bytes) -> PrivateRecord:
    loads = (RecordedLoad(**asdict(replace(load, bus=grid.bus(load.bus)))) for load in base)
    return PrivateRecord(salt=salt.hex(), base=tuple(loads))


def public_record(
    grid: Grid, inputs: SlotInputs, rules: Rules, clearing: Clearing, private: PrivateRecord
) -> SlotRecord:
    slot = inputs.slot
    return SlotRecord(
        chain_id=inputs.chain_id,
        contract=inputs.contract,
        slot=slot.number,
        book_hash=slot.book_hash.hex(),
        orders=tuple(RecordedOrder(**asdict(order)) for order in inputs.orders),
        rules=RecordedRules(
            mechanism=rules.mechanism,
            model=clearing.model,
            solver=rules.solver,
            robust=rules.robust,
            fee_rule=rules.fees,
            line_price_micro=rules.line_price_micro,
            slot_seconds=slot.ends_at - slot.starts_at,
            loss_price_micro=slot.prices.loss_micro,
            fee_cap_micro=slot.caps.fee_micro,
            **asdict(rules.limits),
        ),
        grid_fingerprint=grid.fingerprint,
        base_commitment=private.digest().hex(),
        trades=tuple(
            RecordedTrade(**asdict(trade), cut_by=_reading(cut_by) if cut_by else None)
            for trade, cut_by in zip(clearing.trades, clearing.cut_by, strict=True)
        ),
        network=RecordedNetwork(
            base=_state(clearing.base),
            unchecked=_state(clearing.unchecked) if clearing.unchecked else None,
            cleared=_state(clearing.cleared),
        ),
        warnings=clearing.warnings,
    )


def _state(state: NetworkState) -> RecordedState:
    return RecordedState(readings=tuple(map(_reading, state.readings)), loss_kw=state.loss_kw)


def _reading(reading: Reading) -> RecordedReading:
    return RecordedReading(**asdict(reading))
