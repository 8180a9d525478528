"""Moving a household's money into the market and out of it."""

from feederbook_client.household import Household
from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import Call, Receipt
from feederbook_contracts.chain.abi import ZERO_ADDRESS
from feederbook_contracts.units import money_text


def deposit_calls(home: Household, amount_nano: int) -> list[Call]:
    """The deposit, after an approval of just that amount where the token needs one."""
    market, token = home.market, home.market.token
    _require_movable(home, amount_nano)
    home.peer()
    if (held_nano := token.balance_nano(home.address)) < amount_nano:
        raise FeederbookError(
            f"Your wallet holds {home.money(held_nano)} outside the market, too little to deposit "
            f"{money_text(amount_nano)}. Deposit less, or have more of the token {token.address} sent to "
            f"{home.address}."
        )
    return [
        *token.approvals(home.address, market.address, amount_nano),
        market.calls.deposit(home.address, amount_nano),
    ]


def withdrawal_call(home: Household, amount_nano: int | None = None, to: str | None = None) -> Call:
    """With no amount, all that is free and that the token's decimals can carry."""
    balance = home.peer().balance
    locked = f" {money_text(balance.locked_nano)} is locked until your orders are cancelled or settled."
    if amount_nano is None:
        amount_nano = balance.free_nano - balance.free_nano % home.market.token.step_nano
        if not amount_nano:
            raise FeederbookError(f"You have nothing free to withdraw.{locked * bool(balance.locked_nano)}")
    _require_movable(home, amount_nano)
    if amount_nano > balance.free_nano:
        raise FeederbookError(
            f"You asked for {home.money(amount_nano)} and have {money_text(balance.free_nano)} free."
            f"{locked * bool(balance.locked_nano)} To take what is free, run: {home.command('withdraw all')}"
        )
    sinks = {
        home.market.token.address: "the token's own contract",
        home.market.address: "the market's own contract",
        ZERO_ADDRESS: "nobody's address",
    }
    if to in sinks:
        raise InputError(f"{to} is {sinks[to]}, where money is lost. Give a wallet's address.")
    return home.market.calls.withdraw(to or home.address, amount_nano)


def moved_nano(home: Household, receipt: Receipt) -> int:
    """What a deposit credited, after any fee that the token takes, or what a withdrawal paid out."""
    events = home.market.events_in(receipt)
    return sum(event.values["amountNano"] for event in events if event.name in ("Deposited", "Withdrawn"))


def _require_movable(home: Household, amount_nano: int) -> None:
    if amount_nano % (step_nano := home.market.token.step_nano):
        raise InputError(
            f"The token moves in steps of {money_text(step_nano)}. "
            f"Write {money_text(max(amount_nano - amount_nano % step_nano, step_nano))}."
        )
