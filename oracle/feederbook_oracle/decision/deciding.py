"""From a slot's inputs to a confirmed result and its record. It touches no chain, clock or file."""

from dataclasses import dataclass, replace

from feederbook_contracts import InputError
from feederbook_contracts.chain import Result
from feederbook_formats.record import PrivateRecord, RecordedLimit, SlotRecord
from feederbook_oracle.decision.clearing import Base, cleared, placed
from feederbook_oracle.decision.confirmation import confirm_result
from feederbook_oracle.decision.inputs import SlotInputs
from feederbook_oracle.decision.recording import private_record, public_record
from feederbook_oracle.grid import Grid
from feederbook_oracle.market import Clearing, Rules
from feederbook_oracle.market.threads import one_thread

_SALT_BYTES = 32


@dataclass(frozen=True, slots=True)
class RecordedResult:
    """A result in the contract's form, with the public record whose hash it carries."""

    record: SlotRecord
    result: Result


@dataclass(frozen=True, slots=True)
class Decision(RecordedResult):
    """A result that the reference power flow has confirmed. Only `decide` makes one."""

    clearing: Clearing
    private: PrivateRecord
    limits: tuple[RecordedLimit, ...] = ()
    """The final limit of every controlled customer. The public record has only the members'."""


def decide(grid: Grid, inputs: SlotInputs, base: Base, rules: Rules, salt: bytes) -> Decision:
    """Clear a slot, or raise. The same arguments give the same decision, and all of them pickle.

    The slot's length, loss price and fee cap are the chain's, whatever `rules` says of them.
    `salt` is 32 secret bytes, different for each slot.
    """
    slot = inputs.slot
    if len(salt) != _SALT_BYTES:
        raise InputError(f"The salt has {len(salt)} bytes. Give one of {_SALT_BYTES}.")
    require_grid(grid, inputs.grid_hash, inputs.contract)
    rules = replace(
        rules,
        slot_minutes=(slot.ends_at - slot.starts_at) / 60,
        loss_price_micro=slot.prices.loss_micro,
        fee_cap_micro=slot.caps.fee_micro,
    )
    with one_thread():
        book, left_out = placed(grid, base, inputs.orders, rules)
        found = cleared(book, left_out, base)
        confirm_result(book, found.clearing.trades)
        private = private_record(grid, base, salt)
        record = public_record(grid, inputs, rules, found.clearing, private, (book, left_out))
    result = Result.of(slot, found.clearing.trades, record.digest())
    return Decision(record, result, found.clearing, private, found.limits)


def require_grid(grid: Grid, grid_hash: bytes, contract: str) -> None:
    if grid_hash.hex() != grid.fingerprint:
        raise InputError(
            f"{grid.name} is not the grid of the market at {contract}: its fingerprint starts "
            f"{grid.fingerprint[:12]} and the market's {grid_hash.hex()[:12]}. "
            "Use the grid file that the market was deployed with, and grid.typical_zero_sequence as it was."
        )
