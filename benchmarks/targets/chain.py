"""The chain that gas is measured on, and what it has mined."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import pytest

from benchmarks.targets.row import UnavailableError
from feederbook_contracts.chain import Node, connect
from feederbook_deploy.development import travel
from tests.chains import START, anvil


@dataclass(frozen=True, slots=True)
class Mined:
    gas_limit: int
    gas_used: int
    calldata_bytes: int
    signed_bytes: int


@contextmanager
def real_limits() -> Iterator[Node]:
    """anvil under Osaka's rules, which refuse a transaction of over 2^24 gas.

    Its clock moves one second a block, so that the same transactions use the same gas in every run.
    """
    with anvil("--hardfork", "osaka", "--enable-tx-gas-limit") as url:
        node = connect(url)
        node.request("anvil_setBlockTimestampInterval", 1)
        travel(node, START + 600)
        yield node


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
