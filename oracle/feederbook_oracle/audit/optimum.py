"""Whether more could have been accepted. A pass needs a proof, and a finding a safe result that is better."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from feederbook_oracle.audit.findings import Check, judged, not_run
from feederbook_oracle.audit.physics import Scene, is_safe
from feederbook_oracle.market.certificate.choice import Choice, Option, option_of
from feederbook_oracle.market.certificate.proof import CertificateError, Linearisation, Multiplier
from feederbook_runtime.printing import format_kwh

_NAME = "nothing withheld"
_STEPS = (1, 0.5, 0.2, 0.05)
_SHRINKS = (0, 0.001, 0.01, 0.05, 0.2)
_HEADROOM_WH = 3
_MIN_WH = 12
"""A continuous match that would be cut to under 10 Wh gets nothing."""


def check_optimum(scene: Scene) -> Check:
    if not is_safe(scene.verdict):
        return not_run(_NAME, "It needs a result that keeps the limits.")
    if scene.claim.rules.mechanism == "continuous":
        return judged(
            _NAME, _headroom_faults(scene), "Each match got the headroom that those before it left."
        )
    choice = Choice.of(scene.slot, scene.claim.trades)
    if not choice.worth.size:
        return judged(_NAME, [], "No orders could be matched.")
    linearisation, certificate = Linearisation(scene.slot, choice), scene.claim.record.certificate
    if certificate and not certificate.failure:
        with suppress(CertificateError):
            gap = linearisation.bound([Multiplier(**each.model_dump()) for each in certificate.multipliers])
            if gap <= choice.tolerance:
                return judged(
                    _NAME, [], f"By the certificate, at most {choice.format(max(gap, 0))} more fits."
                )

    proof = linearisation.prove()
    if (gap := linearisation.bound(proof.multipliers)) <= choice.tolerance:
        most = choice.format(max(gap, 0))
        return judged(
            _NAME, [], f"The record proves nothing, but by the audit's own bound at most {most} more fits."
        )
    for option in _candidates(scene, choice, proof.best):
        gain = option.worth - choice.taken.worth
        if gain > choice.tolerance and (verdict := scene.guard.judge(option.ways_wh)) and verdict.safe:
            return judged(_NAME, [f"The exact flow finds room for at least {choice.format(gain)} more."], "")
    return not_run(
        _NAME,
        f"Undecided: the linearised limits leave room for {choice.format(gap)} more, "
        "but no such result was found that keeps the exact ones.",
    )


def _candidates(scene: Scene, choice: Choice, best: Option) -> Iterator[Option]:
    yield option_of(scene.slot, scene.again.trades)
    nothing = Option(np.zeros_like(best.ways_wh), 0)
    # The linearisation errs a little to either side, so each step is also tried a little smaller.
    nearby = [choice.taken.toward(best, step).toward(nothing, less) for step in _STEPS for less in _SHRINKS]
    yield from sorted(nearby, key=lambda option: -option.worth)


def _headroom_faults(scene: Scene) -> Iterator[str]:
    refused: set[tuple[bytes, int]] = set()
    for step, before_wh, direction in scene.history:
        match, accepted_wh = step.match, step.accepted_wh
        name = f"The match from {match.sell.id} to {match.buy.id}"
        if accepted_wh:
            refused.clear()
        more_wh = min(max(accepted_wh + _HEADROOM_WH, _MIN_WH), match.energy_wh)
        if more_wh - accepted_wh >= _HEADROOM_WH and (key := (direction.tobytes(), more_wh)) not in refused:
            if (verdict := scene.guard.judge(before_wh + more_wh * direction)) and verdict.safe:
                yield (
                    f"{name} was cut from {format_kwh(match.energy_wh)} to {format_kwh(accepted_wh)} kWh, "
                    "and the exact flow finds room for more."
                )
            elif not accepted_wh:
                refused.add(key)
