"""The files that the oracle keeps beside the readings. Times are Unix seconds, and hashes are hex."""

from typing import Literal, Self

from feederbook_contracts import Phase
from feederbook_contracts.chain import Market, Parameters
from feederbook_formats.base_case import BaseCase
from feederbook_formats.documents import Document, Part
from feederbook_oracle.decision.compliance import Findings


class Member(Part):
    address: str
    bus: int
    phase: Phase
    capacity_w: int
    firm_export_w: int


class MarketCopy(Document):
    """What limits need of the chain, so that they can be published while it is down."""

    _noun = "a copy of a market's members"

    version: Literal[1] = 1
    chain_id: int
    contract: str
    grid_hash: str
    first_slot: int
    slot_seconds: int
    gate_seconds: int
    clear_seconds: int
    members: tuple[Member, ...]
    clock_offset: int
    """The chain's time less this machine's. It is about zero except on a development chain."""

    @classmethod
    def of(cls, market: Market, clock_offset: int, block: int | None = None) -> Self:
        times = market.parameters
        members = (
            Member(
                address=peer.address,
                bus=peer.connection.bus,
                phase=peer.connection.phase,
                capacity_w=peer.connection.capacity_w,
                firm_export_w=0 if peer.suspended else peer.connection.firm_export_w,
            )
            for peer in market.peers(block)
        )
        return cls(
            chain_id=market.node.chain_id,
            contract=market.address,
            grid_hash=market.deployment.grid_hash.hex(),
            first_slot=market.deployment.first_slot,
            slot_seconds=times.slot_seconds,
            gate_seconds=times.gate_seconds,
            clear_seconds=times.clear_seconds,
            members=tuple(members),
            clock_offset=clock_offset,
        )

    @property
    def times(self) -> Parameters:
        """The timetable as far as clearing goes."""
        return Parameters(self.slot_seconds, self.gate_seconds, self.clear_seconds)


class SlotResult(Document):
    """What a result that is on chain means for each member, by address. Energy is sold less bought."""

    _noun = "a slot's fills and final limits"

    version: Literal[1] = 1
    record: str
    flexible_wh: dict[str, int]
    firm_wh: dict[str, int]
    final_w: dict[str, int] | None
    """None while this oracle lacks the record, as when another one posted the result."""


class Revision(Part):
    """A day's plan as it was published, for the slots from `first_start` to the end of the day."""

    published_at: int
    first_start: int
    peers: tuple[str, ...]
    default_w: tuple[int, ...]
    export_w: tuple[tuple[int, ...], ...]
    """A row for each slot, with an entry for each of `peers`."""
    plan: str | None
    """The hash of the whole plan. None if nobody is controlled."""
    settings: str
    """The hash of the customers and settings that it was made for."""
    evidence: str | None = None
    """The hash of its readings and forecast, if they fell short. It is made again once they change."""
    for_evidence: bool = False
    """It replaced a plan only because the evidence had changed."""


class PublishedDay(Document):
    _noun = "a day's published limits"

    version: Literal[1] = 1
    revisions: tuple[Revision, ...]
    """Oldest first. Each replaces the earlier ones from its first slot on."""


class StoredBase(Document):
    """What a slot was cleared on. Readings keep coming, so it could not be worked out again."""

    _noun = "a slot's base case"

    version: Literal[1] = 1
    base_case: BaseCase


class StoredFindings(Document):
    _noun = "findings of compliance"

    version: Literal[1] = 1
    checked: dict[str, int] = {}  # noqa: RUF012 (pydantic copies it)
    """By the start of a slot, a checksum of the readings and limits that were judged."""
    findings: Findings = Findings()


class Reinstatements(Document):
    _noun = "a list of reinstated homes"

    version: Literal[1] = 1
    until: dict[str, int] = {}  # noqa: RUF012 (pydantic copies it)
    """By peer. An excess in a slot that starts before this time is forgiven."""
