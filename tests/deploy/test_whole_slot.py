import pytest

from feederbook_contracts import Order, Phase, Side
from feederbook_contracts.chain import Balance, SlotState, StatementLine, connect
from feederbook_deploy.embedded import embedded_node
from testkit.chains import INPUTS_HASH, START, UNIT, anvil, stage_market, trade


@pytest.fixture(params=["embedded", "anvil"])
def node(request):
    if request.param == "embedded":
        yield embedded_node(START)
    else:
        with anvil() as url:
            yield connect(url)


def test_a_slot_runs_from_orders_to_withdrawal(node):
    stage = stage_market(node, 2)
    market, (buyer, seller), slot = stage.market, stage.peers, stage.next_slot()
    bid = stage.place(0, slot, "buy", 2000, 250_000)
    ask = stage.place(1, slot, "sell", 3000, 100_000)
    assert market.slots(unfinished=True) == [slot]
    assert market.book(slot).orders == (
        Order(f"{slot}-1-0", buyer.address, 1, Phase.A, Side.BUY, 2000, 250_000),
        Order(f"{slot}-2-0", seller.address, 2, Phase.B, Side.SELL, 3000, 100_000),
    )
    # 2 kWh x (0.25 + a fee of at most 0.05)
    assert stage.balance(0) == Balance(99_400_000_000, 600_000_000)

    trades = [trade(bid, ask, 2000, 175_000, 4_000_000, 4_000_000)]
    stage.clear(slot, trades)
    stage.read_meters(slot, {0: -2600, 1: 1500})
    stage.settle(slot)

    settled = market.slot(slot)
    assert (settled.state, settled.inputs_hash) == (SlotState.SETTLED, INPUTS_HASH)
    assert market.trades(settled) == trades
    assert market.slots(unfinished=True) == []
    # 2 kWh at 0.175 is 0.35. The seller is 0.5 kWh short, at 0.30.
    assert market.statement(settled, 2) == [
        StatementLine(slot, 2, 0, 2000, 0, 350_000_000, 4_000_000, 500, 150_000_000, True)
    ]
    assert stage.balance(0) == Balance(100 * UNIT - 354_000_000, 0)
    assert stage.balance(1) == Balance(100 * UNIT + 196_000_000, 0)
    assert market.operator_balance() == Balance(158_000_000, 0)

    seller.send(market.calls.withdraw(seller.address, 100_196_000_000))
    assert market.token.balance_nano(seller.address) == 100_196_000_000
