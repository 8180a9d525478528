"""A day's export limits, from the feeder's history."""

from collections.abc import Sequence

import numpy as np

from feederbook_formats.base_case import (
    Customer,
    DayLimits,
    ExportLimit,
    Margin,
    Notice,
    Scenario,
    SlotLimits,
)
from feederbook_oracle.decision.history import History
from feederbook_oracle.decision.scenarios import Evidence, named, watts
from feederbook_oracle.decision.setup import MARGIN, FeederSetup, kvar_per_kw
from feederbook_oracle.grid.cases import CaseChecks
from feederbook_oracle.market import limits as fair
from feederbook_oracle.market.recorded import recorded_reading
from feederbook_oracle.market.threads import one_thread

_WIDER = 3
"""With no history at all, the limits' margin grows by this many times itself. Every home then stands at its
limit at every hour, so without it the auction would have no room on a market's first days."""


def plan_limits(
    setup: FeederSetup, history: History, starts: Sequence[int], forecast: History | None = None
) -> DayLimits:
    """Each controlled customer's default, and its limit in the slots that begin at `starts`."""
    customers = setup.everyone
    with one_thread():
        evidence = Evidence(setup, history, forecast)
        slots = [evidence.of(start) for start in starts]
        controlled = np.array([each.controlled for each in customers], bool)
        unknown = max((each.unknown & controlled).sum() for each in slots) / max(controlled.sum(), 1)
        margin = Margin(**{name: round(value * (1 + _WIDER * unknown), 6) for name, value in MARGIN})
        room_pu = round(MARGIN.voltage_pu + setup.auction_room_pu, 6)
        margin = margin.model_copy(update={"voltage_pu": max(margin.voltage_pu, room_pu)})
        homes = exporters(customers, setup.power_factor, setup.checks(margin))
        ranges = [ranges_of(each.scenarios) for each in slots]
        defaults = fair.default_limits(homes, ranges)
        found = [
            fair.slot_limits(homes, each, defaults.export_w) if defaults.limited_by else defaults
            for each in ranges
        ]
    lowest_w = np.min([each.export_w for each in found], axis=0)
    below_floor = [customers[at].label for at in np.flatnonzero(lowest_w < homes.floor_w)]
    return DayLimits(
        slot_seconds=round(setup.rules.slot_minutes * 60),
        customers=customers,
        slots=tuple(
            SlotLimits(start=start, limits=_listed(customers, limits), scenarios=slot.scenarios)
            for start, limits, slot in zip(starts, found, slots, strict=True)
        ),
        defaults=_listed(customers, defaults),
        margin=margin,
        notices=(*evidence.doubts.notices(), *setup_notices(setup), *_floor_notices(below_floor)),
    )


def exporters(customers: Sequence[Customer], power_factor: float, checks: CaseChecks) -> fair.Exporters:
    """`checks` has a connection for each of `customers`."""
    ceiling_w = np.array(
        watts(np.array([each.controlled * (each.export_kw or 0) for each in customers])), np.int64
    )
    floor_w = np.array(watts(np.array([each.firm_export_kw for each in customers])), np.int64)
    obeys = np.array([each.controlled and not each.ignores_limit for each in customers], bool)
    return fair.Exporters(
        checks, kvar_per_kw(customers, power_factor), obeys, ceiling_w, np.minimum(floor_w, ceiling_w)
    )


def ranges_of(scenarios: Sequence[Scenario]) -> fair.Ranges:
    return fair.Ranges(
        *(np.array([[each.low_w, each.high_w] for each in scenarios], float).swapaxes(0, 1) / 1000)
    )


def setup_notices(setup: FeederSetup) -> list[Notice]:
    """What the operator's tables leave unchecked."""
    notices, customers = [], setup.customers
    if not any(each.controlled for each in customers):
        public = "No connection is controlled, so export beyond trades is unchecked."
        detail = f"{public} List the feeder's connections, and mark those whose inverters follow a limit."
        notices.append(Notice(kind="unchecked_export", public=public, detail=detail))
    if setup.has_unlisted_loads:
        public = (
            "Some loads of the grid file have no meter, so are taken to draw at most what the file gives."
        )
        detail = f"{public} List them among the connections, with any export, and give their readings."
        notices.append(Notice(kind="unlisted_loads", public=public, detail=detail))
    if ignoring := [each.label for each in customers if each.ignores_limit]:
        fact = "have exported past a limit, so count as uncontrolled, and have their asks left out"
        detail = f"These {fact}: {named(ignoring)}."
        notices.append(Notice(kind="ignored_limit", public=f"Some connections {fact}.", detail=detail))
    return notices


def _floor_notices(labels: Sequence[str]) -> list[Notice]:
    fact = "have more firm export than the network carries, so firm asks above their limits are left out"
    detail = f"These {fact}: {named(labels)}. Lower their firm export."
    return [Notice(kind="unsafe_firm_export", public=f"Some connections {fact}.", detail=detail)] * bool(
        labels
    )


def _listed(customers: Sequence[Customer], limits: fair.FairLimits) -> tuple[ExportLimit, ...]:
    stops = {reading: recorded_reading(reading) for reading in set(limits.limited_by.values())}
    return tuple(
        ExportLimit(
            peer=each.peer,
            export_w=int(limits.export_w[at]),
            limited_by=stops[limits.limited_by[at]] if at in limits.limited_by else None,
        )
        for at, each in enumerate(customers)
        if each.controlled
    )
