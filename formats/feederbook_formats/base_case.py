"""Scenarios and export limits, as the oracle works with them and stores them.

Power is whole watts at the meter, and above zero for export. All of this tells what households use, so it
is private, but for the limits themselves.
"""

from typing import Literal, Self

from pydantic import Field, model_validator

from feederbook_contracts import Phase
from feederbook_formats.documents import Document, Part


class RecordedReading(Part):
    """A limited quantity at one place. `allowed` is the limit, or the base case's value if that is worse."""

    limit: str
    value: float
    allowed: float
    violated: bool
    bus: int | None
    branch: str | None
    phase: str | None


class Customer(Part):
    """One meter on the feeder, whether or not its owner trades."""

    peer: str
    """As orders and readings give it: on a live market a member's address, and otherwise a name."""
    bus: int
    phase: Phase
    export_kw: float | None = Field(default=None, ge=0)
    """The most that it can export. None where nobody has said, as for a member missing from the table."""
    controlled: bool = False
    """Its export follows a limit. It needs an `export_kw`."""
    storage_kw: float = Field(default=0, ge=0)
    """Above zero if it has a battery or a car that may export."""
    firm_export_kw: float = Field(default=0, ge=0)
    """The export that it was promised, and so the floor of its limit."""
    capacity_kw: float | None = Field(default=None, ge=0)
    """The most that its connection carries. A reading far beyond this is impossible."""
    ignores_limit: bool = False
    """It has exported past a limit, and the operator has not cleared it since."""
    name: str | None = None
    """What messages call it, if not `peer`."""
    filed_kvar_per_kw: float | None = None
    """Given only where it stands in for a load of the grid file that has no meter: that load's own ratio."""

    @property
    def label(self) -> str:
        return self.name or self.peer


class Notice(Part):
    """A doubt about the evidence or the limits."""

    kind: str
    """`no_history`, `stale_history`, `short_forecast`, `impossible_reading`, `unlisted_loads`,
    `unchecked_export`, `unsafe_firm_export` or `ignored_limit`."""
    public: str
    """A sentence that names no household, for the public record."""
    detail: str
    """The same for the operator, with names and the way out."""


class Scenario(Part):
    """One day's evidence for a slot. For each customer in turn, the range of its export without a limit."""

    name: str
    """The UTC date of its readings, "forecast", or "no history"."""
    low_w: tuple[int, ...]
    high_w: tuple[int, ...]


class Margin(Part):
    """How far inside the network's limits every scenario must stay."""

    voltage_pu: float = Field(ge=0, le=0.1)
    share: float = Field(ge=0, le=0.5)
    """Of the limits on unbalance and loading."""


class ExportLimit(Part):
    peer: str
    export_w: int
    limited_by: RecordedReading | None = None
    """The check that stops it, as that reads in the worst scenario. None if it may export all that it can."""


class SlotLimits(Part):
    """A limit for each controlled customer, and the scenarios in which they were found to hold."""

    start: int
    """Unix seconds."""
    limits: tuple[ExportLimit, ...]
    scenarios: tuple[Scenario, ...]


class DayLimits(Document):
    """A day's export limits, with all that they were worked out from."""

    _noun = "a day's export limits"

    version: Literal[1] = 1
    slot_seconds: int
    customers: tuple[Customer, ...]
    """Those that were given, then one for each load of the grid file that none of them stands for."""
    slots: tuple[SlotLimits, ...]
    defaults: tuple[ExportLimit, ...]
    """What a device falls back to when it hears nothing. No limit of the day is below it."""
    margin: Margin
    notices: tuple[Notice, ...]


class BaseCase(Part):
    """All that one slot is cleared on top of. Each tuple of watts has an entry for each customer."""

    customers: tuple[Customer, ...]
    scenarios: tuple[Scenario, ...] = Field(min_length=1)
    planned: int = Field(ge=0)
    """The limits were set in this many of the scenarios, counted from the first. The rest came later."""
    central: str
    """The name of the scenario that losses, fees and the record's `network` use."""
    central_w: tuple[int, ...]
    """Its readings, before any limit."""
    usual_import_w: tuple[int, ...]
    credit_w: tuple[int, ...]
    """The most relief that a non-firm bid of the customer's is counted on for."""
    limits: tuple[ExportLimit, ...]
    """As published for the slot, before the auction."""
    defaults: tuple[ExportLimit, ...]
    margin: Margin
    limits_margin: Margin | None = None
    """That of the limits, which is wider than the auction's while history is lacking."""
    power_factor: float = Field(gt=0, le=1)
    """Of every draw, lagging. Exports and trades run at 1."""
    notices: tuple[Notice, ...]

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        rows = [self.central_w, self.usual_import_w, self.credit_w]
        rows += [row for each in self.scenarios for row in (each.low_w, each.high_w)]
        if any(len(row) != len(self.customers) for row in rows):
            raise ValueError("each list of watts needs one entry for each customer")
        controlled = [each.peer for each in self.customers if each.controlled]
        if any([each.peer for each in listed] != controlled for listed in (self.limits, self.defaults)):
            raise ValueError("each controlled customer needs a limit and a default")
        return self
