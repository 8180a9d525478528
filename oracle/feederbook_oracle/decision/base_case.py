"""A slot's base case as it stands at the gate: its scenarios, the limits in use, and the buyers' credit."""

from collections.abc import Sequence

import numpy as np

from feederbook_contracts import InputError
from feederbook_formats.base_case import BaseCase, DayLimits, ExportLimit
from feederbook_oracle.decision.history import DAY_SECONDS, History
from feederbook_oracle.decision.limits import setup_notices
from feederbook_oracle.decision.scenarios import Evidence, borne_out, watts
from feederbook_oracle.decision.setup import MARGIN, FeederSetup, kvar_per_kw
from feederbook_oracle.grid import Load
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.market.threads import one_thread

CREDIT_DAYS = 14
_ALLOWANCE_KW = 0.3
"""What a bid is counted on for beyond its owner's record. On a weak street this fits within the margin."""
_KEPT_SHARE = 0.8
_METER_ERROR_KW = 0.1


def base_case(
    setup: FeederSetup,
    history: History,
    start: int,
    limits: DayLimits | None = None,
    forecast: History | None = None,
) -> BaseCase:
    """For the slot that begins at the Unix time `start`. `limits` are its day's, if anyone is controlled.

    It has the scenarios in which the limits were set, and any that later readings have added or changed.
    """
    with one_thread():
        evidence = Evidence(setup, history, forecast)
        now = evidence.of(start)
    slot = next((each for each in limits.slots if each.start == start), None) if limits else None
    if any(each.controlled for each in setup.customers) and not (
        limits and slot and limits.customers == setup.everyone
    ):
        raise InputError("The slot has no export limits for today's connections. Work them out first.")
    planned = slot.scenarios if slot else ()
    taken, names = {each.name for each in planned}, {}
    later = []
    for scenario in now.scenarios:
        if scenario not in planned:
            names[scenario.name] = f"{scenario.name}, revised" if scenario.name in taken else scenario.name
            later.append(scenario.model_copy(update={"name": names[scenario.name]}))
    notices = [*(limits.notices if limits else ()), *evidence.doubts.notices(), *setup_notices(setup)]
    return BaseCase(
        customers=setup.everyone,
        scenarios=(*planned, *later),
        planned=len(planned),
        central=names.get(now.central, now.central),
        central_w=watts(now.central_kw),
        usual_import_w=watts(now.usual_import_kw),
        credit_w=watts(_credit_kw(evidence.history, start)),
        limits=slot.limits if slot else (),
        defaults=limits.defaults if limits else (),
        margin=MARGIN,
        limits_margin=limits.margin if limits else None,
        power_factor=setup.power_factor,
        notices=tuple({each.kind: each for each in notices}.values()),
    )


def _credit_kw(history: History, start: int) -> Reals:
    """The allowance plus the largest non-firm purchase lately borne out, or nothing after a failure."""
    lately = slice(*np.searchsorted(history.starts, [start - CREDIT_DAYS * DAY_SECONDS, start]))
    import_kw, bought_kw = -history.net_export_kw[lately], -history.flexible_kw[lately]
    # A firm bid is only a forecast, so missing one is no failure.
    failed = (bought_kw > 0) & (np.maximum(import_kw, 0) < _KEPT_SHARE * bought_kw - _METER_ERROR_KW)
    shown_kw = np.fmax.reduce(borne_out(import_kw, bought_kw, -history.firm_kw[lately]), initial=0)
    return np.where(failed.any(axis=0), 0, shown_kw + _ALLOWANCE_KW)


def cut_off_kw(base: BaseCase, limits: Sequence[ExportLimit]) -> Reals:
    """Where each customer's export stops under `limits`. Infinite for one that has none, or ignores it."""
    export_w = {each.peer: each.export_w for each in limits}
    return np.array(
        [np.inf if x.ignores_limit else export_w.get(x.peer, np.inf) / 1000 for x in base.customers]
    )


def central_loads(base: BaseCase) -> tuple[Load, ...]:
    """The central scenario under the published limits, as a plain base case."""
    drawn_kw = -np.minimum(np.array(base.central_w) / 1000, cut_off_kw(base, base.limits)) + 0.0
    kvar = np.maximum(drawn_kw, 0) * kvar_per_kw(base.customers, base.power_factor)
    powers = zip(base.customers, drawn_kw.tolist(), kvar.tolist(), strict=True)
    return tuple(Load(each.bus, each.phase, power_kw, reactive) for each, power_kw, reactive in powers)
