"""Whether more could have been accepted. A pass needs a proof, and a finding a safe result that is better."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from feederbook_oracle.audit.findings import Check, judged, not_run
from feederbook_oracle.audit.physics import Reconstruction, is_safe
from feederbook_oracle.market.certificate.feasible import FeasibleSet, Point
from feederbook_oracle.market.certificate.proof import CertificateError, Linearisation, Multiplier
from feederbook_oracle.market.matching import filled_wh
from feederbook_runtime.printing import format_kwh

_NAME = "nothing withheld"
_STEPS = (1, 0.5, 0.2, 0.05)
_SHRINKS = (0, 0.001, 0.01, 0.05, 0.2)
_HEADROOM_WH = 3
_MIN_WH = 12
"""A continuous match that would be cut to under 10 Wh gets nothing."""
_REPLAY_SHARE = 0.02
"""Of the volume: twice the step at which the search stops."""
_REPLAY_WH = 20


def check_optimum(rebuilt: Reconstruction) -> Check:
    if not is_safe(rebuilt.verdict):
        return not_run(_NAME, "It needs a result that keeps the limits.")
    if (mechanism := rebuilt.claim.rules.design).steps:
        return judged(
            _NAME, _headroom_faults(rebuilt), "Each match got the headroom that those before it left."
        )
    if not mechanism.objective:
        return not_run(_NAME, f"The {mechanism.name} mechanism states no objective.")
    feasible = mechanism.objective(rebuilt.slot, rebuilt.claim.trades)
    if not feasible.objective.size:
        return judged(_NAME, [], "No orders could be matched.")
    linearisation, certificate = Linearisation(rebuilt.slot, feasible), rebuilt.claim.record.certificate
    if certificate and not certificate.failure:
        with suppress(CertificateError):
            gap = linearisation.bound([Multiplier(**each.model_dump()) for each in certificate.multipliers])
            if gap <= feasible.tolerance:
                return judged(
                    _NAME, [], f"By the certificate, at most {feasible.format(max(gap, 0))} more fits."
                )

    proof = linearisation.prove()
    if (gap := linearisation.bound(proof.multipliers)) <= feasible.tolerance:
        upper = feasible.format(max(gap, 0))
        return judged(
            _NAME, [], f"The record proves nothing, but by the audit's own bound at most {upper} more fits."
        )
    replayed = mechanism.objective(rebuilt.slot, rebuilt.replayed.trades).taken
    for point in replayed, *_toward(feasible, proof.best):
        gain = point.objective - feasible.taken.objective
        if gain > feasible.tolerance and (verdict := rebuilt.guard.judge(point.ways_wh)) and verdict.safe:
            return judged(
                _NAME, [f"The exact flow finds room for at least {feasible.format(gain)} more."], ""
            )
    return not_run(
        _NAME,
        f"Undecided: the linearised limits leave room for {feasible.format(gap)} more, "
        "but no such result was found that keeps the exact ones.",
    )


def _toward(feasible: FeasibleSet, best: Point) -> list[Point]:
    """Points on the way from the result to `best`, with the highest objective first."""
    nothing = Point(np.zeros_like(best.ways_wh), 0)
    # The linearisation errs a little to either side, so each step is also tried a little smaller.
    nearby = [feasible.taken.toward(best, step).toward(nothing, less) for step in _STEPS for less in _SHRINKS]
    return sorted(nearby, key=lambda point: -point.objective)


def _headroom_faults(rebuilt: Reconstruction) -> Iterator[str]:
    refused: set[tuple[bytes, int]] = set()
    for step, before_wh, direction in rebuilt.history:
        match, accepted_wh = step.match, step.accepted_wh
        name = f"The match from {match.sell.id} to {match.buy.id}"
        if accepted_wh:
            refused.clear()
        more_wh = min(max(accepted_wh + _HEADROOM_WH, _MIN_WH), match.energy_wh)
        if more_wh - accepted_wh >= _HEADROOM_WH and (key := (direction.tobytes(), more_wh)) not in refused:
            if (verdict := rebuilt.guard.judge(before_wh + more_wh * direction)) and verdict.safe:
                yield (
                    f"{name} was cut from {format_kwh(match.energy_wh)} to {format_kwh(accepted_wh)} kWh, "
                    "and the exact flow finds room for more."
                )
            elif not accepted_wh:
                refused.add(key)


def check_replay(rebuilt: Reconstruction) -> Check:
    """Clear the slot again and compare the fills. This shows favour among results that are equally good."""
    got_wh = filled_wh(rebuilt.claim.accepted)
    tolerance_wh = _REPLAY_SHARE * sum(trade.accepted_wh for trade in rebuilt.replayed.trades) + _REPLAY_WH
    faults = (
        f"Order {name} got {format_kwh(got_wh[name])} kWh, and a replay gives it {format_kwh(due_wh)}."
        for name, due_wh in rebuilt.replayed.accepted_wh.items()
        if abs(got_wh[name] - due_wh) > tolerance_wh
    )
    return judged(
        "replay", faults, f"Clearing again fills each order alike, within {format_kwh(tolerance_wh)} kWh."
    )
