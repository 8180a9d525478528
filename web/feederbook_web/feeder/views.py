"""What the map draws, as the routes give it and as a report holds it."""

from datetime import date
from typing import Literal

from pydantic import BaseModel, ConfigDict

Values = list[float | None]


class _View(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class FeederBranch(_View):
    name: str
    ends: list[int]
    """Positions in the geometry's `buses`."""
    closed: bool


class FeederGeometry(_View):
    """The supplied buses and what joins them. `names`, `x` and `y` run in step with `buses`."""

    laid_out: bool
    """True if the grid gives too few coordinates, so that `x` and `y` are those of a tree diagram."""
    buses: list[int]
    names: list[str]
    x: list[float]
    """Eastward, from 0 to at most 1."""
    y: list[float]
    """Northward, from 0 to at most 1."""
    branches: list[FeederBranch]
    sources: list[int]
    """Positions in `buses`."""


class FeederReading(_View):
    """A limited quantity at one place, as the clearing found it."""

    limit: str
    value: float
    allowed: float
    """The limit, or the base case's value there if that is worse."""
    state: Literal["holds", "binds", "broken"]
    quantity: str
    place: str
    value_text: str
    allowed_text: str
    bus: int | None
    """A position in the geometry's `buses`."""
    branch: int | None
    """A position in the geometry's `branches`."""


class FeederFlow(_View):
    """One power flow. Lists run in step with the geometry's; null is a missing phase or rating."""

    voltage_pu: dict[str, Values]
    """By phase, or under `abc` if balanced, to 4 decimals. Empty in the dc model."""
    unbalance_percent: Values
    """To 3 decimals. Empty but in the three-phase model."""
    loading_percent: dict[str, Values]
    """By phase (`n` is a neutral), at each branch's worse end, to 1 decimal."""


class FeederCase(_View):
    flow: FeederFlow | None
    """Null if the power flow has no solution."""
    readings: list[FeederReading]
    """Each limit's worst."""


class FeederParty(_View):
    peer: str
    bus: int
    """A position in the geometry's `buses`."""
    phase: str
    firm: bool


class FeederTrade(_View):
    seller: FeederParty
    buyer: FeederParty
    matched_wh: int
    accepted_wh: int
    cut_by: FeederReading | None


class FeederLimits(_View):
    v_min_pu: float
    v_max_pu: float
    max_unbalance_percent: float
    max_loading_percent: float


class FeederSlot(_View):
    slot: int
    label: str
    model: str
    base: Literal["slot", "grid"]
    """Whether the flows rest on the slot's own base case, or on the grid file's loads for want of it."""
    notes: list[str]
    limits: FeederLimits
    trades: list[FeederTrade]
    checked: FeederCase
    """With the accepted energy."""
    unchecked: FeederCase | None
    """With all the matched energy. Null if nothing was cut, as it is then the same."""


class FeederStop(_View):
    """A place on the slider."""

    slot: int
    label: str
    cut: bool
    """Whether less was accepted than matched."""
    revision: str = ""
    """Changes if the slot is cleared anew."""


class FeederDay(_View):
    day: date
    """In the market's time zone."""
    slots: list[FeederStop]
    """Those of the day that have a record, in order."""
    earlier: date | None
    """The nearest earlier day with orders."""
    later: date | None
