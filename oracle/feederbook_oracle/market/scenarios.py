"""A base case that is known only as ranges, one set for each scenario, and the cases that stand for them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feederbook_oracle.grid import Flows
from feederbook_oracle.grid.cases import CaseChecks, Flags
from feederbook_oracle.grid.circuit import Indices, Reals


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Tables have a row for each of `names` and a column for each connection of `checks`, in kW of export.

    A *case* is one scenario under one of `checks.patterns`. They are numbered scenario by scenario.
    """

    checks: CaseChecks
    names: tuple[str, ...]
    low_kw: Reals
    high_kw: Reals
    kvar_per_kw: Reals
    usual_import_kw: Reals
    """What each connection draws anyway. A bid relieves the network only by what it buys beyond this."""
    credit_kw: Reals
    """For each connection, the most relief that its bids are counted on for."""

    @cached_property
    def scenario_of(self) -> Indices:
        return np.repeat(np.arange(len(self.names)), len(self.checks.patterns))

    @cached_property
    def is_high(self) -> Flags:
        """For each case and connection, whether it stands at the high end."""
        return np.tile(self.checks.patterns, (len(self.names), 1))

    @cached_property
    def power_kw(self) -> Reals:
        """For each case and connection, before any trade."""
        return np.where(self.is_high, self.high_kw[self.scenario_of], self.low_kw[self.scenario_of])

    @cached_property
    def flows(self) -> Flows:
        return self.checks.solve(self.power_kw, self.kvar_per_kw)

    @cached_property
    def values(self) -> Reals:
        """For each case and check, before any trade."""
        return self.checks.measure(self.flows)

    @cached_property
    def allowed(self) -> Reals:
        return self.checks.allowed(self.values)
