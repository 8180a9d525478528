"""The operator's account, which takes in fees and pays rebates and credits; and play money."""

from pathlib import Path
from typing import Annotated

import typer

from feederbook_client.fields import balance_fields, money_fields
from feederbook_contracts import FeederbookError, InputError
from feederbook_contracts.chain import Receipt
from feederbook_contracts.chain.sending.durable import DurableSender
from feederbook_contracts.units import money_text
from feederbook_deploy.operator.sending import operator_sender, report
from feederbook_runtime.arguments import parse_money
from feederbook_runtime.session import ConfigOption, JsonOption, PasswordFileOption, Session, WalletOption


def fund(
    amount: Annotated[str, typer.Argument(metavar="AMOUNT", help="Money, such as 20 or 12.50.")],
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Move tokens from your wallet into the operator's account, which pays rebates and credits."""
    session = Session.open(config)
    market, token = session.market, session.market.token
    amount_nano = _movable(session, amount)
    sender = _settled_sender(session, wallet, password_file)
    if (held_nano := token.balance_nano(sender.address)) < amount_nano:
        raise FeederbookError(
            f"{sender.address} holds {money_text(held_nano)} of the token {token.address}. Fund less, or "
            f"get more; on a test token, run: feederbook operator mint {money_text(amount_nano - held_nano)}"
        )
    receipts = sender.send_all(token.approvals(sender.address, market.address, amount_nano))
    _report_move(session, as_json, "Funded", [*receipts, sender.send(market.calls.fund(amount_nano))])


def draw(
    amount: Annotated[str, typer.Argument(metavar="AMOUNT", help="Money, such as 20 or 12.50. Or all.")],
    to: Annotated[
        str | None, typer.Option(metavar="WALLET", help="Who gets it: a name or an address. By default you.")
    ] = None,
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Take out of the operator's account what no cleared slot can still claim."""
    from feederbook_deploy.operator.admission import wallet_address

    session = Session.open(config)
    market = session.market
    if amount.lower() == "all":
        free_nano = market.operator_balance().free_nano
        if not (amount_nano := free_nano - free_nano % market.token.step_nano):
            raise FeederbookError("The operator's account has nothing free. See: feederbook operator show")
    else:
        amount_nano = _movable(session, amount)
    address = to and wallet_address(session, to)
    sender = _settled_sender(session, wallet, password_file)
    _report_move(
        session, as_json, "Drew", [sender.send(market.calls.draw(address or sender.address, amount_nano))]
    )


def mint(
    amount: Annotated[
        str, typer.Argument(metavar="AMOUNT", help="Money, such as 20 or 12.50, for each wallet.")
    ],
    to: Annotated[
        list[str] | None,
        typer.Option(
            metavar="WALLET", help="Who gets it: a name or an address. By default you. Repeat it for several."
        ),
    ] = None,
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Make play money, on a market whose token is the test token."""
    from feederbook_deploy.launch import is_test_token
    from feederbook_deploy.operator.admission import wallet_address

    session = Session.open(config)
    token, amount_nano = session.market.token, _movable(session, amount)
    if not is_test_token(session.node, token.address):
        raise InputError(
            f"{token.address} is not the test token, so it cannot be minted. Get it from its issuer."
        )
    addresses = list(dict.fromkeys(wallet_address(session, who) for who in to or ()))
    sender = _settled_sender(session, wallet, password_file)
    addresses = addresses or [sender.address]
    receipts = sender.send_all(token.mint(address, amount_nano) for address in addresses)
    whom = addresses[0] if len(addresses) == 1 else f"each of {len(addresses)} wallets"
    sentence = f"Minted {money_text(amount_nano)} {session.config.currency} for {whom}."
    report(as_json, sentence, money_fields(amount=amount_nano) | {"to": addresses}, receipts)


def _movable(session: Session, amount: str) -> int:
    amount_nano, step_nano = parse_money(amount), session.market.token.step_nano
    if amount_nano % step_nano:
        raise InputError(f"The token moves in steps of {money_text(step_nano)}. Round {amount}.")
    return amount_nano


def _settled_sender(session: Session, wallet: str | None, password_file: Path | None) -> DurableSender:
    """A rerun of an interrupted command must not move the money a second time."""
    sender = operator_sender(session, wallet, password_file)
    if moves := [str(each) for each in sender.recover() if each.call.label in ("fund", "draw", "mint")]:
        raise FeederbookError(
            f"{' '.join(moves)} Nothing new was sent. If you still mean to, run this again."
        )
    return sender


def _report_move(session: Session, as_json: bool, verb: str, receipts: list[Receipt]) -> None:
    """The amount is the event's, since a token may take a fee on the way."""
    (moved_nano,) = (event.values["amountNano"] for event in session.market.events_in(receipts[-1]))
    balance = session.market.operator_balance(receipts[-1].block)
    free, locked = money_text(balance.free_nano), money_text(balance.locked_nano)
    moved = f"{money_text(moved_nano)} {session.config.currency}"
    sentence = f"{verb} {moved}. The account has {free} free and {locked} locked."
    report(as_json, sentence, money_fields(amount=moved_nano) | balance_fields(balance), receipts)
