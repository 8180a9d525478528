"""A slot's record: what the oracle was given and what it decided.

The public part is for anyone, and its hash goes on chain with the result. The private part holds
the base case, which tells what each household uses; the public part only commits to it.
"""

import hashlib
import json
import os
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from feederbook_contracts import InputError, Phase, Side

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

VERSION = 1

_Hex20 = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{40}$")]
_Hex32 = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{64}$")]
_Address = Annotated[str, StringConstraints(pattern=r"^0x[0-9a-fA-F]{40}$")]
_Phrase = Annotated[str, StringConstraints(pattern=r"^\P{C}*$", max_length=200)]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class _Document(_Part):
    _noun: ClassVar[str]

    version: Literal[1] = 1

    def to_bytes(self) -> bytes:
        """The one way to write it: JSON in ASCII, with sorted keys and no spaces."""
        return json.dumps(self.model_dump(mode="json"), sort_keys=True, separators=(",", ":")).encode()

    def digest(self) -> bytes:
        """The SHA-256 of `to_bytes`."""
        return hashlib.sha256(self.to_bytes()).digest()

    @classmethod
    def from_bytes(cls, content: bytes, name: str = "The record") -> Self:
        """Parse and validate `content`. A fault raises an `InputError` whose message starts with `name`."""
        again = "Get it again from the oracle."
        try:
            document = json.loads(content)
        except (ValueError, RecursionError):
            raise InputError(f"{name} is cut short, or is not JSON. {again}") from None
        version = document.get("version") if isinstance(document, dict) else None
        if type(version) is not int:
            raise InputError(f"{name} is not {cls._noun}: it has no version number. {again}")
        if version > VERSION:
            raise InputError(
                f"{name} is of version {version}, and this Feederbook reads version {VERSION}. "
                "Upgrade Feederbook."
            )
        try:
            # Strict, so that no file reads as another than the one that was hashed.
            return cls.model_validate_json(json.dumps(document), strict=True)
        except ValidationError as error:
            first = error.errors()[0]
            field = ".".join(map(str, first["loc"]))
            raise InputError(f"{name} is not {cls._noun} ({field}: {first['msg']}). {again}") from None

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Read the file at `path`, as `from_bytes` does."""
        try:
            content = Path(path).read_bytes()
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None
        return cls.from_bytes(content, str(path))


class RecordedOrder(_Part):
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


class Traits(_Part):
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


class RecordedRules(_Part):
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


class RecordedReading(_Part):
    """A limited quantity at one place. `allowed` is the limit, or the base case's value if that is worse."""

    limit: str
    value: float
    allowed: float
    violated: bool
    bus: int | None
    branch: str | None
    phase: str | None


class RecordedTrade(_Part):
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


class RecordedState(_Part):
    """Each limit's worst reading in one power flow."""

    readings: tuple[RecordedReading, ...]
    loss_kw: float


class RecordedNetwork(_Part):
    """The network before any trade (`base`), with every match, and with what was accepted (`cleared`)."""

    base: RecordedState
    unchecked: RecordedState | None
    """Had every match been accepted; None if that flow has no solution."""
    cleared: RecordedState


class RecordedMultiplier(_Part):
    """The weight of one check in a certificate."""

    check: int
    """Its number in the list of every limit at every place."""
    delivering: str | None
    """Under robust rules, a digit for each connection: 1 if its sellers deliver, 2 its buyers, 3 both."""
    turn: float
    """The angle in radians from the check's phasor to the tangent that is weighed."""
    weight: float


class RecordedCertificate(_Part):
    """The oracle's proof, by weak duality, that no more would have fitted. It holds no sensitivities."""

    multipliers: tuple[RecordedMultiplier, ...]
    failure: str | None
    """Why there is no proof, if the oracle could not make one."""


class SlotRecord(_Document):
    """The public part. Its `digest` is the slot's `inputs_hash` on chain."""

    _noun = "a slot's public record"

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


class RecordedLoad(_Part):
    """What one connection draws in the base case. Generation is negative."""

    bus: int
    phase: Phase
    power_kw: float
    reactive_kvar: float


class PrivateRecord(_Document):
    """For the operator and its regulator. The salt keeps a guess at the base case from being tested."""

    _noun = "a slot's private record"

    salt: _Hex32
    base: tuple[RecordedLoad, ...]
    """In place of the grid file's loads at these connections."""

    def opens(self, record: SlotRecord) -> bool:
        """Whether this is the base case that the record committed to."""
        return self.digest().hex() == record.base_commitment
