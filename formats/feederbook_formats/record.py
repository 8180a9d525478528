"""A slot's record: what the oracle was given and what it decided.

The public part is for anyone, and its hash goes on chain with the result. The private part holds
the base case, which tells what each household uses; the public part only commits to it.
"""

from operator import not_
from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from feederbook_contracts import Phase, Side
from feederbook_formats.base_case import BaseCase, Margin, RecordedReading
from feederbook_formats.documents import Document, Part

__all__ = [
    "PrivateRecord",
    "RecordedCertificate",
    "RecordedLoad",
    "RecordedMultiplier",
    "RecordedNetwork",
    "RecordedOrder",
    "RecordedReading",
    "RecordedRules",
    "RecordedState",
    "RecordedTrade",
    "SlotRecord",
    "Traits",
]

VERSION = 2
"""Version 2 adds scenarios, export limits and orders left out. Those fields are written only where they
hold something, so a record of version 1 keeps its bytes."""

_Hex20 = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{40}$")]
_Hex32 = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{64}$")]
_Address = Annotated[str, StringConstraints(pattern=r"^0x[0-9a-fA-F]{40}$")]
_Phrase = Annotated[str, StringConstraints(pattern=r"^\P{C}*$", max_length=200)]


class RecordedOrder(Part):
    """An order of the book, with the fields of `Order`. `peer` and `counterparty` are addresses."""

    id: str
    peer: str
    bus: int
    phase: Phase
    side: Side
    energy_wh: int
    price_micro: int
    firm: bool
    counterparty: str | None


class Traits(Part):
    """What a reader must know of a mechanism to explain its results, without having its code."""

    on_arrival: bool = False
    """Each order is matched as it arrives, so an order cannot take a partner from an earlier trade."""
    named_only: bool = False
    """Only orders that name each other trade."""
    cuts_are_final: bool = False
    """Energy that the network cuts from a match is not offered to another partner."""
    ties_by_arrival: bool = True
    """Of two orders at one price, the earlier goes first."""
    priority: _Phrase = "by price, or at the same price by coming sooner"
    """It ends the sentence "The asks at its price went to 2 bids ahead of it, ..."."""
    rationing: _Phrase = ""
    """A sentence, without its full stop, on who gets the room when a limit binds."""


RELEASED_TRAITS = {
    "block": Traits(cuts_are_final=True),
    "continuous": Traits(on_arrival=True, priority="by price, or by coming sooner"),
    "joint": Traits(
        ties_by_arrival=False,
        priority="by price, or by their place on the network",
        rationing="What room there was went to the trades that were worth most",
    ),
    "bilateral": Traits(named_only=True, cuts_are_final=True),
}
"""Version 1 gives these mechanisms by name alone. The record of any other states its traits."""


class RecordedRules(Part):
    """The settings under which the slot was cleared: those of `Rules` and `Limits`, all filled in.

    `slot_seconds`, `loss_price_micro` and `fee_cap_micro` are the chain's. Prices are in millionths per kWh.
    """

    mechanism: str
    model: str
    solver: str
    slot_seconds: int
    v_min_pu: float
    v_max_pu: float
    max_unbalance_percent: float
    max_loading_percent: float
    max_current_rise_percent: float | None = None
    max_angle_degrees: float = 30.0
    max_slack_kw: float | None = None
    robust: bool = False
    fee_rule: str = "shares"
    line_price_micro: int = 0
    loss_price_micro: int
    fee_cap_micro: int
    traits: Traits | None = Field(default=None, exclude_if=lambda traits: traits is None)
    """Left out of the bytes when absent, so that a record without it keeps its hash."""

    @property
    def known_traits(self) -> Traits | None:
        """The mechanism's traits, or None if neither its name nor the record gives them."""
        return RELEASED_TRAITS.get(self.mechanism, self.traits)


class RecordedTrade(Part):
    """A match between the orders `buy` and `sell`, with the fields of `Trade`.

    `accepted_wh` is the part of `matched_wh` that trades, and `cut_by` the limit that took the rest.
    `loss_wh` is its share of the losses. Fees are in billionths, and a negative one is a rebate.
    """

    buy: str
    sell: str
    matched_wh: int
    accepted_wh: int
    price_micro: int
    loss_wh: float
    buyer_fee_nano: int
    seller_fee_nano: int
    cut_by: RecordedReading | None


class RecordedState(Part):
    """Each limit's worst reading in one power flow."""

    readings: tuple[RecordedReading, ...]
    loss_kw: float


class RecordedNetwork(Part):
    """The network before any trade (`base`), with every match, and with what was accepted (`cleared`)."""

    base: RecordedState
    unchecked: RecordedState | None
    """Had every match been accepted; None if that flow has no solution."""
    cleared: RecordedState


class RecordedMultiplier(Part):
    """The weight of one check in a certificate."""

    check: int
    """Its number in the list of every limit at every place."""
    delivering: str | None
    """Under robust rules, a digit for each connection: 1 if its sellers deliver, 2 its buyers, 3 both."""
    turn: float
    """The angle in radians from the check's phasor to the tangent that is weighed."""
    weight: float
    scenario: str | None = Field(default=None, exclude_if=not_)
    """The name of the scenario in which the check is weighed. `delivering` then says which end of its range
    each connection stands at: 0 the low one, 1 the high one, and 2 the high one with its credit used up."""


class RecordedCertificate(Part):
    """The oracle's proof, by weak duality, that no more would have fitted. It holds no sensitivities."""

    multipliers: tuple[RecordedMultiplier, ...]
    failure: str | None
    """Why there is no proof, if the oracle could not make one."""


class RecordedScenarios(Part):
    """What the public may know of the scenarios in which a result holds."""

    names: tuple[str, ...]
    central: str
    """The one that losses, fees and `network` use."""
    margin: Margin


class RecordedLimit(Part):
    """A member's export limit in watts: as published the day before, and raised by its accepted asks."""

    peer: str
    planned_w: int
    final_w: int
    default_w: int
    limited_by: RecordedReading | None


class LeftOut(Part):
    """An order that took no part in the clearing.

    `reason` is `ignored_limit` for an ask of a home that has exported past a limit, `unsafe_firm_export` for
    a firm ask that the network cannot carry, and `impossible` for a firm bid that has no power flow.
    """

    order: str
    reason: Literal["ignored_limit", "unsafe_firm_export", "impossible"]


class SlotRecord(Document):
    """The public part. Its `digest` is the slot's `inputs_hash` on chain."""

    _noun = "a slot's public record"
    _newest = VERSION

    version: Literal[1, 2] = 1
    chain_id: int
    contract: _Address
    slot: int
    book_hash: _Hex20
    orders: tuple[RecordedOrder, ...]
    """In their order of arrival, without those that were cancelled."""
    rules: RecordedRules
    grid_fingerprint: _Hex32
    base_commitment: _Hex32
    """The `digest` of the private part."""
    trades: tuple[RecordedTrade, ...]
    """Every match, also those cut to nothing, which the chain never sees."""
    network: RecordedNetwork
    certificate: RecordedCertificate | None = None
    """None if the mechanism has no objective to bound."""
    warnings: tuple[str, ...]
    scenarios: RecordedScenarios | None = Field(default=None, exclude_if=not_)
    """None if the result was checked against one base case alone."""
    limits: tuple[RecordedLimit, ...] = Field(default=(), exclude_if=not_)
    left_out: tuple[LeftOut, ...] = Field(default=(), exclude_if=not_)

    @model_validator(mode="after")
    def _of_its_version(self) -> Self:
        if self.version == 1 and (self.scenarios or self.limits or self.left_out):
            raise ValueError("version 1 has no scenarios, limits or orders left out")
        return self


class RecordedLoad(Part):
    """What one connection draws in the base case. Generation is negative."""

    bus: int
    phase: Phase
    power_kw: float
    reactive_kvar: float


class PrivateRecord(Document):
    """For the operator and its regulator. The salt keeps a guess at the base case from being tested."""

    _noun = "a slot's private record"
    _newest = VERSION

    version: Literal[1, 2] = 1
    salt: _Hex32
    base: tuple[RecordedLoad, ...]
    """In place of the grid file's loads at these connections. With scenarios, it is the central one."""
    base_case: BaseCase | None = Field(default=None, exclude_if=not_)

    def opens(self, record: SlotRecord) -> bool:
        """Whether this is the base case that the record committed to."""
        return self.digest().hex() == record.base_commitment
