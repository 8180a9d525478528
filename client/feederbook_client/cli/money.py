"""`feederbook deposit`, `withdraw` and `balance`."""

from decimal import ROUND_DOWN, Context, Decimal
from typing import Annotated

import typer

from feederbook_client.cli.wallet_session import WalletSession
from feederbook_client.fields import balance_fields, money_fields, wallet_fields
from feederbook_client.funds import deposit_calls, moved_nano, withdrawal_call
from feederbook_client.household import Household
from feederbook_client.pending import PendingCommand
from feederbook_contracts.chain import Balance, Receipt
from feederbook_runtime.arguments import parse_money
from feederbook_runtime.options import ConfigOption, JsonOption, PasswordFileOption, WalletOption
from feederbook_runtime.printing import print_heading, print_json, print_line, print_warning

_WEI_PER_COIN = 10**18
_GAS_SHOWN = Context(prec=6, rounding=ROUND_DOWN)


def deposit(
    amount: Annotated[str, typer.Argument(metavar="AMOUNT", help="Money, such as 20 or 12.50.")],
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Move money from your wallet into the market, where orders can use it."""
    amount_nano = parse_money(amount)
    session = WalletSession(config, wallet, password_file)
    home = session.home
    note = session.pending_file(("deposit", amount_nano))
    with session.sending(note, lambda: PendingCommand(deposit_calls(home, amount_nano))) as (_, receipts):
        receipt = receipts[-1]
        if (fee_nano := amount_nano - moved_nano(home, receipt)) > 0:
            print_warning(f"The token took {home.money(fee_nano)} as a fee on the way.")
        _report(home, "deposited", receipt, None, as_json)


def withdraw(
    amount: Annotated[str, typer.Argument(metavar="AMOUNT", help="Money, such as 20 or 12.50. Or all.")],
    to: Annotated[
        str | None, typer.Option(metavar="WALLET", help="Who gets it: a name or an address. By default you.")
    ] = None,
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Take free money out of the market."""
    amount_nano = None if amount.strip().casefold() == "all" else parse_money(amount)
    session = WalletSession(config, wallet, password_file)
    home = session.home
    payee = home.address if to is None else session.runtime.address_of(to)
    note = session.pending_file(("withdraw", amount_nano, payee))
    with session.sending(note, lambda: PendingCommand([withdrawal_call(home, amount_nano, payee)])) as done:
        _, receipts = done
        _report(home, "withdrawn", receipts[-1], payee, as_json)


def balance(
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show your money: free, locked by orders, and outside the market. Needs no password."""
    home = WalletSession(config, wallet).home
    peer = home.market.find_peer(home.address)
    held, suspended = (peer.balance, peer.suspended) if peer else (Balance(0, 0), False)
    outside_nano = home.market.token.balance_nano(home.address)
    gas_wei = home.market.node.gas_money_wei(home.address)
    gas = Decimal(gas_wei) / _WEI_PER_COIN
    if as_json:
        print_json(
            wallet_fields(home)
            | balance_fields(held)
            | money_fields(in_wallet=outside_nano)
            | {"gas": gas, "admitted": peer is not None, "suspended": suspended}
        )
        return
    rows = (
        ("Free", home.rounded(held.free_nano), "to order with, or to withdraw"),
        ("Locked", home.rounded(held.locked_nano), "by orders, until they are cancelled or settled"),
        ("In wallet", home.rounded(outside_nano), "outside the market, to deposit"),
        ("Gas", f"{_GAS_SHOWN.normalize(gas):f}", "of the chain's coin, to pay for transactions"),
    )
    print_heading(f"Balance of {home.name}")
    width = max(len(amount) for _, amount, _ in rows)
    for label, amount, meaning in rows:
        print_line(f"{label:<10} {amount:>{width}}  {meaning}")
    if peer is None:
        print_warning(f"This wallet is not admitted yet. Ask the operator to admit {home.address}.")
    if suspended:
        print_warning("This wallet is suspended, so it cannot order. Ask the operator to reinstate it.")
    if not gas_wei and home.market.node.block().base_fee_wei:
        print_warning(f"This wallet cannot pay for transactions. Send the chain's coin to {home.address}.")


def _report(home: Household, verb: str, receipt: Receipt, payee: str | None, as_json: bool) -> None:
    amount_nano, after = moved_nano(home, receipt), home.peer().balance
    if as_json:
        print_json(
            wallet_fields(home)
            | money_fields(**{verb: amount_nano})
            | ({"to": payee} if payee else {})
            | balance_fields(after)
            | {"transaction": f"0x{receipt.transaction.hex()}"}
        )
        return
    where = "your wallet" if payee == home.address else payee
    done = (
        f"Withdrew {home.money(amount_nano)} to {where}" if payee else f"Deposited {home.money(amount_nano)}"
    )
    print_line(f"{done}. {home.balance_text(after)}")
