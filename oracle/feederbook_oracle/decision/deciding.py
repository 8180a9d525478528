"""From a slot's inputs to a confirmed result and its record. It touches no chain, clock or file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from feederbook_contracts import InputError, Order, Side
from feederbook_contracts.chain import Result
from feederbook_formats.record import PrivateRecord, SlotRecord
from feederbook_oracle.decision.confirmation import UnconfirmedError, confirm, traded_loads
from feederbook_oracle.decision.inputs import SlotInputs
from feederbook_oracle.decision.recording import private_record, public_record
from feederbook_oracle.grid import Grid, Load
from feederbook_oracle.market import Clearing, Rules, clear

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


def decide(grid: Grid, inputs: SlotInputs, base: Sequence[Load], rules: Rules, salt: bytes) -> Decision:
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
    clearing = clear(grid, base, inputs.orders, rules)
    added = traded_loads(inputs.orders, clearing.trades, rules.kw_per_wh)
    confirm(grid, clearing.model, base, added, rules.limits)
    if rules.robust:
        _confirm_each_side_alone(grid, base, inputs.orders, clearing, rules)
    private = private_record(grid, base, salt)
    record = public_record(grid, inputs, rules, clearing, private)
    return Decision(record, Result.of(slot, clearing.trades, record.digest()), clearing, private)


def _confirm_each_side_alone(
    grid: Grid, base: Sequence[Load], orders: Sequence[Order], clearing: Clearing, rules: Rules
) -> None:
    for side, who in (Side.SELL, "sellers"), (Side.BUY, "buyers"):
        # An order that does not deliver moves no power, just as a firm one.
        alone = [order if order.side is side else replace(order, firm=True) for order in orders]
        added = traded_loads(alone, clearing.trades, rules.kw_per_wh)
        try:
            confirm(grid, clearing.model, base, added, rules.limits)
        except UnconfirmedError as error:
            raise UnconfirmedError(f"A robust result must hold if only the {who} deliver. {error}") from None


def require_grid(grid: Grid, grid_hash: bytes, contract: str) -> None:
    if grid_hash.hex() != grid.fingerprint:
        raise InputError(
            f"{grid.name} is not the grid of the market at {contract}: its fingerprint starts "
            f"{grid.fingerprint[:12]} and the market's {grid_hash.hex()[:12]}. "
            "Use the grid file that the market was deployed with, and grid.typical_zero_sequence as it was."
        )
