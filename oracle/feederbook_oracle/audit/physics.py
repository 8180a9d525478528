"""The record against the grid and the base case, by exact power flows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from feederbook_formats.record import LeftOut, PrivateRecord, SlotRecord
from feederbook_oracle.audit.findings import Check, judged, not_run
from feederbook_oracle.decision.clearing import placed
from feederbook_oracle.decision.confirmation import UnconfirmedError, confirm_result
from feederbook_oracle.decision.recording import base_of
from feederbook_oracle.grid import Grid, Load
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.market import Clearing, FeeRule
from feederbook_oracle.market.certificate.feasible import every_way, ways_of
from feederbook_oracle.market.claim import Claim, Step
from feederbook_oracle.market.clearing import conclude
from feederbook_oracle.market.factors import ptdf
from feederbook_oracle.market.losses import split_fee
from feederbook_oracle.market.safety import guard_for
from feederbook_oracle.market.safety.guard import Guard, Verdict
from feederbook_oracle.market.slot import Slot
from feederbook_runtime.printing import format_money

_EXCESS = 1e-6
"""How far another machine's flow may find a check past its limit, in the limit's unit."""
_READING = 1e-5
_LOSS_SHARE = 1e-3
_LOSS_WH = 0.001


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """A claimed result rebuilt on the grid and base case, with the auditor's own power flows."""

    claim: Claim
    grid: Grid
    loads: Sequence[Load]
    """The private part's plain base case, which with scenarios is the central one."""
    left_out: tuple[LeftOut, ...]
    """The orders that the rules leave out."""
    slot: Slot
    guard: Guard
    """For `every_way`."""
    own: Clearing
    """The flows, loss shares and fees that follow from the energy that the claim accepts."""

    @classmethod
    def of(cls, claim: Claim, grid: Grid, private: PrivateRecord) -> Self:
        loads = base_of(private)
        slot, left_out = placed(grid, private.base_case or loads, list(claim.orders.values()), claim.rules)
        if left_out != claim.record.left_out:
            # That is a finding of its own. The other checks go on with the book as the oracle cleared it.
            slot = replace(Slot.of(grid, loads, claim.book, claim.rules), scenarios=slot.scenarios)
        guard, trades = guard_for(slot, every_way(slot)), claim.trades
        accepted_wh = np.array([trade.accepted_wh for trade in trades], np.int64)
        return cls(claim, grid, loads, left_out, slot, guard, conclude(slot, claim.matches, accepted_wh, ()))

    @cached_property
    def verdict(self) -> Verdict | None:
        """On the result, or on the first unsafe state before it if matches were admitted one at a time."""
        for step, before_wh, direction in self.history:
            if step.accepted_wh and not is_safe(
                then := self.guard.judge(before_wh + step.accepted_wh * direction)
            ):
                return then
        ways = ways_of(self.slot, [self.slot.route(match) for match in self.claim.matches])
        return self.guard.judge(ways @ np.array([trade.accepted_wh for trade in self.claim.trades], float))

    @cached_property
    def replayed(self) -> Clearing:
        """The slot cleared anew from its book."""
        return self.claim.rules.design.clear(self.slot)

    @cached_property
    def history(self) -> list[tuple[Step, Reals, Reals]]:
        """Each match that was offered on its own, the energy on each way before it, and its ways."""
        history, energy_wh = [], np.zeros(2 * len(self.slot.network.connections))
        offered = steps(self.claim) if (steps := self.claim.rules.design.steps) else []
        ways = ways_of(self.slot, [self.slot.route(step.match) for step in offered]).T.tocsr()
        for number, step in enumerate(offered):
            direction = ways[[number]].toarray()[0]
            history.append((step, energy_wh, direction))
            if step.accepted_wh:
                energy_wh = energy_wh + step.accepted_wh * direction
        return history


def is_safe(verdict: Verdict | None) -> bool:
    return verdict is not None and bool((verdict.excess <= _EXCESS).all())


def check_grid(grid: Grid, grid_hash: bytes) -> Check:
    fault = (
        f"{grid.name} is not the market's grid: its fingerprint starts {grid.fingerprint[:12]}, "
        f"and the one on chain {grid_hash.hex()[:12]}. Check the file, and --typical-zero-sequence."
    )
    return judged("grid", [fault] * (grid.fingerprint != grid_hash.hex()), "It has the fingerprint on chain.")


def check_base(private: PrivateRecord, record: SlotRecord) -> Check:
    fault = "This private part is not the one that the record commits to: it was changed, or is another's."
    faults = [fault] * (not private.opens(record))
    if not faults and (private.base_case is None) != (record.scenarios is None):
        faults.append("One part of the record has scenarios, and the other has none.")
    return judged("base case", faults, "It is the one committed to.")


def check_limits(rebuilt: Reconstruction) -> Check:
    whoever = ", whichever orders deliver" if rebuilt.claim.rules.robust else ""
    if scenarios := rebuilt.slot.scenarios:
        whoever = f" of all {len(scenarios.names)} scenarios{whoever}"
    return judged("limits", _limit_faults(rebuilt), f"They hold in the exact flow{whoever}.")


def _limit_faults(rebuilt: Reconstruction) -> Iterator[str]:
    claim, verdict = rebuilt.claim, rebuilt.verdict
    if verdict is None:
        yield "The accepted trades take the network close to voltage collapse."
    elif not is_safe(verdict):
        guard = rebuilt.guard
        guard.watch(verdict)
        for each in {
            each.limit: each for each in reversed(guard.readings(verdict)) if each.violated
        }.values():
            yield (
                f"The accepted trades cause {each.quantity} of {each.format(each.value)} at {each.place}, "
                f"where {each.format(each.allowed)} is allowed."
            )
        yield "Less should have been accepted."
    else:
        try:
            confirm_result(rebuilt.slot, claim.trades)
        except UnconfirmedError as error:
            yield f"An honest oracle would have said: {error}"


def check_readings(rebuilt: Reconstruction) -> Check:
    return judged("readings", _reading_faults(rebuilt), "The recorded worst values and losses are true.")


def _reading_faults(rebuilt: Reconstruction) -> Iterator[str]:
    network, own = rebuilt.claim.record.network, rebuilt.own
    for name, recorded, found in ("base", network.base, own.base), ("cleared", network.cleared, own.cleared):
        values = {reading.limit: reading.value for reading in recorded.readings}
        for reading in found.readings:
            if not _agree(values.get(reading.limit, np.nan), reading.value):
                yield (
                    f"The {name} flow's worst {reading.quantity} is {reading.format(reading.value)}, "
                    "which is not what the record says."
                )
        if not _agree(recorded.loss_kw, found.loss_kw):
            yield f"The {name} flow loses {found.loss_kw:.5f} kW, and the record says {recorded.loss_kw:.5f}."


def _agree(recorded: float, found: float) -> bool:
    return abs(recorded - found) <= _READING * max(abs(found), 1)


def check_loss_shares(rebuilt: Reconstruction) -> Check:
    if (rules := rebuilt.claim.rules).fees is FeeRule.BEC and not rules.design.steps:
        return not_run("loss shares", f"The {rules.mechanism} mechanism does not give its matches' turns.")
    return judged(
        "loss shares", _loss_faults(rebuilt), "Each trade's is what the fee rule gives on this grid."
    )


def _loss_faults(rebuilt: Reconstruction) -> Iterator[str]:
    claim, rules = rebuilt.claim, rebuilt.claim.rules
    due = [trade.loss_wh for trade in rebuilt.own.trades]
    if rules.fees is FeeRule.BEC:
        added = dict(_added_losses(rebuilt))
        due = [added.get((trade.buy, trade.sell), 0) if trade.accepted_wh else 0 for trade in claim.trades]
    for trade, due_wh in zip(claim.trades, due, strict=True):
        if abs(trade.loss_wh - due_wh) > _LOSS_SHARE * abs(due_wh) + _LOSS_WH + 1e-6 * trade.accepted_wh:
            cost = format_money(round((trade.loss_wh - due_wh) * rules.loss_price_micro), 6)
            yield (
                f"{claim.name(trade)} is charged for {trade.loss_wh:z.3f} Wh of losses, and causes "
                f"{due_wh:z.3f} Wh: {cost} at the loss price."
            )


def line_use_faults(rebuilt: Reconstruction) -> Iterator[str]:
    """With a line price, a fee has a second part, which only the grid can bear out."""
    claim, slot = rebuilt.claim, rebuilt.slot
    effect = slot.effect([slot.route(match) for match in claim.matches]) / slot.rules.kw_per_wh
    per_wh = np.abs(np.asarray(effect.T @ ptdf(slot.envelope.base).values.T)).sum(axis=1)
    for trade, use in zip(claim.trades, per_wh.tolist(), strict=True):
        paid = trade.buyer_fee_nano + trade.seller_fee_nano
        due = sum(split_fee(trade.loss_wh, use * trade.accepted_wh, trade.accepted_wh, claim.rules))
        if abs(paid - due) > 1e-6 * use * trade.accepted_wh * claim.rules.line_price_micro + 2:
            yield (
                f"{claim.name(trade)} pays {format_money(paid, 9)} in fees, "
                f"where its losses and line use give {format_money(due, 9)}."
            )


def _added_losses(rebuilt: Reconstruction) -> Iterator[tuple[tuple[str, str], float]]:
    slot, loss_kw = rebuilt.slot, rebuilt.slot.envelope.base.loss_kw
    for step, before_wh, direction in rebuilt.history:
        if step.accepted_wh:
            sold_wh, bought_wh = np.split(before_wh + step.accepted_wh * direction, 2)
            last_kw, loss_kw = (
                loss_kw,
                slot.network.solve((sold_wh - bought_wh) * slot.rules.kw_per_wh).loss_kw,
            )
            yield (step.match.buy.id, step.match.sell.id), (loss_kw - last_kw) / slot.rules.kw_per_wh
