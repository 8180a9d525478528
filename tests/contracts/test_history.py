"""Trades and statements are found whatever the chain's block numbers are, and are never short in silence."""

import pytest
from web3.providers import BaseProvider

from feederbook_contracts.chain import Market, Node, NodeError, connect
from feederbook_contracts.chain.timeline import Timeline
from feederbook_deploy.deployment import MarketPlan, deploy_market
from testkit.chains import anvil, stage_market, trade
from tests.contracts.conftest import rewinding


class Relay(BaseProvider):
    """Lets a test change the results of requests."""

    def __init__(self, node, change):
        super().__init__()
        self.inner, self.change = node.provider, change

    def make_request(self, method, params):
        return {"result": self.change(method, self.inner.make_request(method, params)["result"])}


def metered(stage):
    """A slot in which peers 1 and 2 traded, and 3 did not. Peer 2 is paid before peer 1."""
    slot = stage.next_slot()
    trades = [trade(stage.place(0, slot, "buy", 10, 5), stage.place(1, slot, "sell", 10, 5), 10, 5)]
    stage.place(2, slot, "buy", 10, 1)
    (posted,) = stage.clear(slot, trades)
    stage.read_meters(slot)
    return slot, trades, posted


@pytest.mark.parametrize("later", [0, 2**32], ids=["today", "after 2106"])
def test_history_is_found_where_block_numbers_do_not_fit_the_contract(later):
    with anvil("--number", str(2**32 + 5)) as url:
        node = connect(url)
        node.request("evm_mine", node.block().timestamp + 1 + later)
        node.request("anvil_setBlockTimestampInterval", 1)
        stage = stage_market(node, 3)
        slot, trades, posted = metered(stage)
        (paid,) = stage.settle(slot)
        other, (_, deployed) = deploy_market(stage.operator, MarketPlan(*[stage.oracle.address] * 2))
        node.request("anvil_mine", 9)

        market = Market(node, stage.market.address)
        settled = market.slot(slot)
        assert market.trades(settled) == trades
        assert [(line.peer_id, line.net_nano) for line in market.statement(settled)] == [(2, 50), (1, -50)]
        assert (list(settled.result_blocks), list(settled.payout_blocks)) == ([posted.block], [paid.block])
        assert other.deployment.first_block == deployed.block > 2**32


def test_a_peer_with_no_line_yet_is_not_an_error(stage):
    slot, _, _ = metered(stage)

    def lines():
        standing = stage.market.slot(slot)
        return [len(stage.market.statement(standing, peer)) for peer in (None, 1, 2, 3, 4)]

    assert lines() == [0, 0, 0, 0, 0]
    stage.meter.send(stage.calls.settle(stage.market.slot(slot), max_orders=2))
    assert lines() == [1, 0, 1, 0, 0]
    stage.settle(slot)
    assert lines() == [2, 1, 1, 0, 0]


@pytest.mark.parametrize("max_orders", [2, 3], ids=["settling", "settled"])
@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda method, x: x[1:] if method == "eth_getLogs" else x, id="a log is lost"),
        pytest.param(lambda method, x: x | {"timestamp": "0x1"} if "BlockBy" in method else x, id="behind"),
    ],
)
def test_history_that_the_node_lacks_is_an_error(stage, max_orders, change):
    slot, _, _ = metered(stage)
    stage.meter.send(stage.calls.settle(stage.market.slot(slot), max_orders))
    market = Market(Node(Relay(stage.node, change)), stage.market.address)
    for read in market.trades, market.statement, lambda slot: market.statement(slot, 2):
        with pytest.raises(NodeError, match="keeps old logs"):
            read(market.slot(slot))


def test_blocks_that_were_reorganised_away_do_not_mislead(stage):
    for empty_blocks in 0, 30, 3:
        with rewinding(stage.node):
            stage.node.request("anvil_mine", empty_blocks)
            slot, trades, _ = metered(stage)
            assert stage.market.trades(stage.market.slot(slot)) == trades


class Paced(BaseProvider):
    """A long chain of empty blocks."""

    HEAD = 300_000_000

    def __init__(self, time_of):
        super().__init__()
        self.time_of, self.count = time_of, 0

    def make_request(self, _method, params):
        self.count += 1
        number = self.HEAD if params[0] == "latest" else int(params[0], 16)
        fields = {"number": hex(number), "timestamp": hex(self.time_of(number)), "hash": f"0x{number:064x}"}
        return {"result": fields}


@pytest.mark.parametrize(
    ("time_of", "per_slot", "sharing", "most"),
    [(lambda n: 12 * n, 75, 1, 6), (lambda n: n // 4, 3600, 4, 10)],
    ids=["a block in 12 seconds", "four blocks a second"],
)
def test_a_day_of_old_slots_takes_few_requests_each(time_of, per_slot, sharing, most):
    chain = Paced(time_of)
    timeline = Timeline(Node(chain))
    for first in range(200_000_000, 200_000_000 + 96 * per_slot, per_slot):
        assert timeline.blocks(range(time_of(first), time_of(first) + 1)) == range(first, first + sharing)
    assert chain.count <= 96 * most
