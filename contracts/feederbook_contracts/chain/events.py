"""The market's events, decoded."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import eth_abi

from feederbook_contracts.chain.abi import Member, artifact, checksummed
from feederbook_contracts.chain.node import Log
from feederbook_contracts.chain.packing import unpack_bill, unpack_order, unpack_trade
from feederbook_contracts.chain.records import OrderId


@dataclass(frozen=True, slots=True)
class Event:
    """One decoded event. `name` is the contract's, and `index` is its position within its block.

    `values` has the names that IMarket.sol gives, with packed words opened: `key` is an `OrderId`, `order`
    has `side`, `energy_wh`, `price_micro`, `firm` and `counterparty_id`, and `trades` are `Trade`s.
    `PeerSettled` has a `line`, which is a `StatementLine`.
    """

    name: str
    block: int
    transaction: bytes
    index: int
    values: Mapping[str, Any]


@dataclass(frozen=True, slots=True)
class StatementLine:
    """One peer's settlement for one slot in which it traded.

    `gap_wh` is the part of its contracted energy that its reading did not bear out, and `imbalance_nano` is
    the charge for that. Fee and imbalance are positive if the peer paid.
    """

    slot: int
    peer_id: int
    bought_wh: int
    sold_wh: int
    bought_nano: int
    sold_nano: int
    fee_nano: int
    gap_wh: int
    imbalance_nano: int
    metered: bool
    """False if no reading came, and it was settled as contracted."""

    @property
    def net_nano(self) -> int:
        """What its balance gained."""
        return self.sold_nano - self.bought_nano - self.fee_nano - self.imbalance_nano


@cache
def _by_topic() -> dict[bytes, Member]:
    return {member.hash: member for member in artifact("Market").events.values()}


def decode_event(log: Log) -> Event:
    member = _by_topic()[log.topics[0]]
    plain = [kind for kind, indexed in zip(member.inputs, member.indexed, strict=True) if not indexed]
    topics, data = iter(log.topics[1:]), iter(eth_abi.abi.decode(plain, log.data))
    values: dict[str, Any] = {}
    for name, kind, indexed in zip(member.names, member.inputs, member.indexed, strict=True):
        value = eth_abi.abi.decode([kind], next(topics))[0] if indexed else next(data)
        if kind == "address":
            value = checksummed(value)
        elif name == "key":
            value = OrderId.from_key(values["slot"], value)
        elif name == "trades":
            value = tuple(unpack_trade(values["slot"], word) for word in value)
        values[name] = value
    if member.name == "OrderPlaced":
        word = values.pop("placed")
        values |= {"key": OrderId.from_key(values["slot"], word >> 128), "order": unpack_order(word)}
    elif member.name == "PeerSettled":
        bill = unpack_bill(values.pop("energy"), values.pop("money"))
        values["line"] = StatementLine(values["slot"], values["peer"], **bill)
    return Event(member.name, log.block, log.transaction, log.index, values)
