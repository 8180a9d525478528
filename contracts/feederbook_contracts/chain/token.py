"""The market's money: an ERC-20, counted here in billionths like the ledger."""

from functools import cached_property
from typing import Any

from eth_abi.exceptions import DecodingError

from feederbook_contracts.chain.abi import artifact, checksummed
from feederbook_contracts.chain.node import Call, Node
from feederbook_contracts.chain.packing import fitting
from feederbook_contracts.errors import InputError
from feederbook_contracts.units import NANO_PER_UNIT
from feederbook_contracts.widths import AMOUNT_BITS

_GAS = 150_000


class Token:
    """The ERC-20 token at `address` on `node`. Amounts are billionths, whatever its decimals.

    `approve`, `approvals` and `mint` only build calls, for a sender to send.
    """

    def __init__(self, node: Node, address: str) -> None:
        self.node = node
        self.address = checksummed(address)

    @cached_property
    def decimals(self) -> int:
        """The number of decimals in which the token itself counts."""
        return int(self._view("decimals"))

    @cached_property
    def symbol(self) -> str:
        """The token's short name, such as EURe."""
        return str(self._view("symbol"))

    @property
    def step_nano(self) -> int:
        """Deposits and withdrawals are multiples of this."""
        return max(1, int(NANO_PER_UNIT // 10**self.decimals))

    def balance_nano(self, owner: str, block: int | None = None) -> int:
        """What `owner` holds in its wallet, outside the market."""
        return self._nano(self._view("balanceOf", checksummed(owner), block=block))

    def allowance_nano(self, owner: str, spender: str, block: int | None = None) -> int:
        """How much of `owner`'s tokens `spender` may take."""
        return self._nano(self._view("allowance", checksummed(owner), checksummed(spender), block=block))

    def approve(self, spender: str, amount_nano: int) -> Call:
        """Lets `spender` take that amount from the sender, rounded up to the token's smallest unit."""
        return self._call("approve", spender, amount_nano)

    def approvals(self, owner: str, spender: str, amount_nano: int) -> list[Call]:
        """What `owner` must send before `spender` can take that amount: nothing, if it already may."""
        allowed_nano = self.allowance_nano(owner, spender)
        if allowed_nano >= amount_nano:
            return []
        # Some tokens, USDT among them, change an allowance only from or to zero.
        steps = [0, amount_nano] if allowed_nano else [amount_nano]
        return [self.approve(spender, step) for step in steps]

    def mint(self, to: str, amount_nano: int) -> Call:
        """Creates that amount for the address `to`. Only the test token has this."""
        return self._call("mint", to, amount_nano)

    def _nano(self, units: int) -> int:
        return int(units * NANO_PER_UNIT // 10**self.decimals)

    def _call(self, function: str, address: str, amount_nano: int) -> Call:
        units = -(-fitting("amount_nano", amount_nano, AMOUNT_BITS) * 10**self.decimals // NANO_PER_UNIT)
        return Call(
            self.address, artifact("TestToken").encode(function, checksummed(address), units), _GAS, function
        )

    def _view(self, function: str, *arguments: object, block: int | None = None) -> Any:
        erc20 = artifact("TestToken")
        try:
            return erc20.decode(
                function, self.node.read(self.address, erc20.encode(function, *arguments), block)
            )[0]
        except DecodingError:
            raise InputError(
                f"There is no ERC-20 token at {self.address}. Check the address and the chain."
            ) from None
