"""The chain that gas is measured on, and what it has mined."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import pytest

from benchmarks.targets.row import UnavailableError
from feederbook_contracts.chain import Node
from testkit.chains import real_limits


@dataclass(frozen=True, slots=True)
class Mined:
    gas_limit: int
    gas_used: int
    calldata_bytes: int
    signed_bytes: int


@contextmanager
def measured_chain() -> Iterator[Node]:
    """`real_limits` outside a test."""
    with ExitStack() as stack:
        try:
            node = stack.enter_context(real_limits())
        except pytest.skip.Exception as absent:
            raise UnavailableError(str(absent)) from None
        yield node


def mined_after(node: Node, block: int) -> list[Mined]:
    """Every transaction in a later block, as the node has it."""
    return [
        Mined(
            gas_limit=int(sent["gas"], 16),
            gas_used=int(node.request("eth_getTransactionReceipt", sent["hash"])["gasUsed"], 16),
            calldata_bytes=len(sent["input"][2:]) // 2,
            signed_bytes=len(node.request("eth_getRawTransactionByHash", sent["hash"])[2:]) // 2,
        )
        for number in range(block + 1, node.block_number() + 1)
        for sent in node.request("eth_getBlockByNumber", hex(number), True)["transactions"]
    ]
