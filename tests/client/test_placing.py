from feederbook_client.household import Household
from feederbook_client.placing import cancel_orders, check_orders, open_orders, place_orders
from feederbook_contracts import Side
from feederbook_contracts.chain import OrderRequest


def test_a_program_trades_with_no_command_and_no_keystore(feederbook):
    stage = feederbook.stage
    signer = stage.peers[0]
    home = Household(stage.market, signer.address)
    requests = [OrderRequest(stage.next_slot(), Side.SELL, 3000, 100_000)]
    (placed,) = place_orders(home, signer, check_orders(home, requests))
    assert placed.lock_nano == stage.balance(0).locked_nano == 1_350_000_000
    cancel_orders(home, signer, open_orders(home))
    assert [(order.placed.id, order.state) for order in home.orders()] == [(placed.id, "cancelled")]
