"""Typed bindings of the market contract. docs/reference/contract.md is their reference."""

from feederbook_contracts.chain.calls import MarketCalls
from feederbook_contracts.chain.events import Event, StatementLine
from feederbook_contracts.chain.market import Market
from feederbook_contracts.chain.node import Block, Call, Log, Node, NodeError, Receipt, RpcError, connect
from feederbook_contracts.chain.records import (
    Balance,
    Book,
    Caps,
    Connection,
    Deployment,
    OrderId,
    OrderRequest,
    Parameters,
    Peer,
    PlacedOrder,
    Prices,
    Roles,
    Slot,
    SlotState,
)
from feederbook_contracts.chain.results import Result
from feederbook_contracts.chain.reverts import RevertError
from feederbook_contracts.chain.sending.broadcast import GasMoneyError
from feederbook_contracts.chain.sending.delivery import PendingError
from feederbook_contracts.chain.sending.durable import DurableSender, Recovered
from feederbook_contracts.chain.sending.fees import FeeCeilingError
from feederbook_contracts.chain.sending.journal import Outcome
from feederbook_contracts.chain.sending.sender import Sender
from feederbook_contracts.chain.token import Token

__all__ = [
    "Balance",
    "Block",
    "Book",
    "Call",
    "Caps",
    "Connection",
    "Deployment",
    "DurableSender",
    "Event",
    "FeeCeilingError",
    "GasMoneyError",
    "Log",
    "Market",
    "MarketCalls",
    "Node",
    "NodeError",
    "OrderId",
    "OrderRequest",
    "Outcome",
    "Parameters",
    "Peer",
    "PendingError",
    "PlacedOrder",
    "Prices",
    "Receipt",
    "Recovered",
    "Result",
    "RevertError",
    "Roles",
    "RpcError",
    "Sender",
    "Slot",
    "SlotState",
    "StatementLine",
    "Token",
    "connect",
]
