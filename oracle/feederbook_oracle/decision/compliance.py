"""What the readings show afterwards: who exported past a limit, and when the network's limits were broken.

A reading that the scenarios leave out as impossible is left out here too, so a faulty meter blames nobody.
The metered flow is an exact power flow of each slot's mean powers, in which a connection with no reading
stands at zero.
"""

from collections.abc import Mapping
from typing import Self

import numpy as np

from feederbook_formats.base_case import Margin, RecordedReading
from feederbook_formats.documents import Part
from feederbook_oracle.decision.history import DAY_SECONDS, History
from feederbook_oracle.decision.scenarios import Evidence
from feederbook_oracle.decision.setup import FeederSetup, kvar_per_kw
from feederbook_oracle.grid.cases import flow_of
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.market.recorded import recorded_reading
from feederbook_oracle.market.threads import one_thread

TOLERANCE_SHARE = 0.02
TOLERANCE_W = 100
"""An export may pass its limit by both together, for the meter's error and the inverter's lag."""


class Excess(Part):
    """A customer's mean export in the slot that begins at `start`, and the limit that it passed."""

    peer: str
    start: int
    export_w: int
    limit_w: int


class Breach(Part):
    """One of the network's limits, at its worst place, in a slot whose metered flow broke it."""

    start: int
    reading: RecordedReading | None
    """None if the readings have no power flow at all."""
    unmetered: int
    """How many connections had no usable reading."""


class ImpossibleReading(Part):
    peer: str
    start: int
    net_export_w: int


class Findings(Part):
    """Each list is in the order of time."""

    excesses: tuple[Excess, ...] = ()
    breaches: tuple[Breach, ...] = ()
    impossible: tuple[ImpossibleReading, ...] = ()

    def since(self, time: int) -> Self:
        return type(self)(**{name: tuple(x for x in found if x.start >= time) for name, found in self})

    def updated(self, starts: Mapping[int, object], newer: "Findings") -> Self:
        """With the findings of the slots that begin at `starts` replaced by `newer`."""
        joined = {
            name: [*(x for x in found if x.start not in starts), *getattr(newer, name)]
            for name, found in self
        }
        return type(self)(**{name: tuple(sorted(x, key=lambda x: x.start)) for name, x in joined.items()})


def check_compliance(
    setup: FeederSetup, history: History, limits_w: Mapping[int, Mapping[str, int]]
) -> Findings:
    """Judges the slots whose Unix starts are the keys of `limits_w`, which has each one's limits by peer."""
    customers, excesses, impossible = setup.everyone, [], []
    believed: dict[int, Reals] = {}
    with one_thread():
        evidence = Evidence(setup, history, None)
        for start, limit_w in sorted(limits_w.items()):
            if (row := evidence.history.rows_at(np.array([start]))[0]) < 0:
                continue
            # The scenarios of the next day are the first to weigh this slot's readings.
            evidence.of(start + DAY_SECONDS)
            believed[start] = power_kw = evidence.history.net_export_kw[row].copy()
            for at in np.flatnonzero(~np.isnan(power_kw)).tolist():
                peer, export_w = customers[at].peer, round(1000 * power_kw[at])
                if (customers[at].label, start) in evidence.doubts.impossible:
                    impossible.append(ImpossibleReading(peer=peer, start=start, net_export_w=export_w))
                    power_kw[at] = np.nan
                elif peer in limit_w and export_w > limit_w[peer] * (1 + TOLERANCE_SHARE) + TOLERANCE_W:
                    excesses.append(Excess(peer=peer, start=start, export_w=export_w, limit_w=limit_w[peer]))
            evidence.doubts.impossible.clear()
        breaches = _breaches(setup, believed) if believed else []
    return Findings(excesses=tuple(excesses), breaches=tuple(breaches), impossible=tuple(impossible))


def _breaches(setup: FeederSetup, net_export_kw: Mapping[int, Reals]) -> list[Breach]:
    checks, table_kw = setup.checks(Margin(voltage_pu=0, share=0)), np.array(list(net_export_kw.values()))
    flows = checks.solve(np.nan_to_num(table_kw), kvar_per_kw(setup.everyone, setup.power_factor))
    within, breaches = checks.measure(flows) <= checks.stated(), []
    for case, start in enumerate(net_export_kw):
        unmetered = int(np.isnan(table_kw[case]).sum())
        if case in flows.diverged:
            breaches.append(Breach(start=start, reading=None, unmetered=unmetered))
        elif not within[case].all():
            broken = (each for each in checks.envelope.worst(flow_of(flows, case)) if each.violated)
            breaches += [
                Breach(start=start, reading=recorded_reading(x), unmetered=unmetered) for x in broken
            ]
    return breaches
