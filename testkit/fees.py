"""Gas prices that leave an oracle's transaction stuck in the pool of a `World`."""

from eth_account.typed_transactions import TypedTransaction
from hexbytes import HexBytes

from testkit.proxy import SEND

GWEI = 10**9


def set_base_fee(world, wei):
    world.node.request("anvil_setNextBlockBaseFeePerGas", hex(wei))
    world.node.request("evm_mine")


def stick_the_next_transaction(world, base_fee_wei):
    """It waits in the pool while the base fee passes its cap. Blocks come as the sender looks for it."""

    def before(method, _):
        if method == SEND and not world.proxy.sent:
            world.node.request("evm_setAutomine", False)
        elif method == "eth_getTransactionCount" and world.proxy.sent:
            set_base_fee(world, base_fee_wei)

    world.proxy.before = before


def offers(world):
    return [TypedTransaction.from_bytes(HexBytes(raw)).as_dict() for raw in dict.fromkeys(world.proxy.sent)]
