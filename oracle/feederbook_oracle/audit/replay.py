"""Who got what, against clearing the slot again. It shows favour among results of the same worth."""

from feederbook_oracle.audit.findings import Check, judged
from feederbook_oracle.audit.physics import Scene
from feederbook_runtime.printing import format_kwh

_SHARE_OF_VOLUME = 0.02
"""Twice the step at which the search stops."""
_WH = 20


def check_replay(scene: Scene) -> Check:
    filled_wh = scene.claim.filled_wh()
    tolerance_wh = _SHARE_OF_VOLUME * sum(trade.accepted_wh for trade in scene.again.trades) + _WH
    faults = (
        f"Order {name} got {format_kwh(filled_wh[name])} kWh, and a replay gives it {format_kwh(due_wh)}."
        for name, due_wh in scene.again.accepted_wh.items()
        if abs(filled_wh[name] - due_wh) > tolerance_wh
    )
    return judged(
        "replay", faults, f"Clearing again fills each order alike, within {format_kwh(tolerance_wh)} kWh."
    )
