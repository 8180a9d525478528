"""Rotating the oracle and the meter, and handing the market over."""

from typing import Annotated

import typer

from feederbook_contracts import InputError
from feederbook_deploy.operator.sending import operator_sender, report
from feederbook_runtime.config.writing import update_config
from feederbook_runtime.printing import print_warning
from feederbook_runtime.session import ConfigOption, JsonOption, PasswordFileOption, Session, WalletOption

_NewHolder = Annotated[str | None, typer.Option(metavar="WALLET", help="An address, or a wallet's name.")]


def rotate(
    oracle: _NewHolder = None,
    meter: _NewHolder = None,
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Give the oracle's or the meter's role to another wallet, at once, and note it in market.toml."""
    from feederbook_deploy.operator.admission import wallet_address

    named = {role: who for role, who in (("oracle", oracle), ("meter", meter)) if who}
    if not named:
        raise InputError("Say which role moves: give --oracle WALLET, --meter WALLET or both.")
    session = Session.open(config)
    roles = session.market.roles()
    before = {"oracle": roles.oracle, "meter": roles.meter}
    after = before | {role: wallet_address(session, who) for role, who in named.items()}
    receipts = []
    if after != before:
        call = session.market.calls.set_roles(after["oracle"], after["meter"])
        receipts.append(operator_sender(session, wallet, password_file).send(call))
    own = session.keystores.names()
    update_config(
        session.config.path,
        {f"{role}.wallet": who if who in own else after[role] for role, who in named.items()},
    )
    for role in named:
        if not session.node.gas_money_wei(after[role]):
            print_warning(f"The {role} has no gas money. Send {after[role]} some of the chain's own coin.")
    sentence = " ".join(f"The {role} is {after[role]}." for role in named)
    report(as_json, sentence + " Restart `feederbook oracle run`." * bool(oracle), after, receipts)


def hand_over(
    successor: Annotated[
        str | None, typer.Argument(metavar="WALLET", help="An address, or a wallet's name.")
    ] = None,
    cancel: Annotated[bool, typer.Option("--cancel", help="Withdraw the offer.")] = False,
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Offer the operator's role, and its account, to another wallet. Nothing moves until that accepts."""
    from feederbook_deploy.operator.admission import wallet_address

    if cancel == bool(successor):
        raise InputError("Name the next operator, or give --cancel alone to withdraw an offer.")
    session = Session.open(config)
    address = wallet_address(session, successor) if successor else None
    receipts = []
    if session.market.roles().successor != address:
        call = session.market.calls.propose_operator(address)
        receipts.append(operator_sender(session, wallet, password_file).send(call))
    sentence = "The role is on offer to nobody."
    if address:
        sentence = f"The role is on offer to {address}. Its holder runs: feederbook operator accept"
    report(as_json, sentence, {"successor": address}, receipts)


def accept(
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Take over as the operator, with the wallet that was offered the role."""
    session = Session.open(config)
    roles = session.market.roles()
    name = session.wallet_name(wallet or roles.successor or roles.operator)
    address, receipts = session.keystores.address(name), []
    if address != roles.operator:
        receipts.append(session.sender(name, password_file).send(session.market.calls.accept_operator()))
    update_config(session.config.path, {"operator.wallet": name})
    report(as_json, f"The operator is {address}.", {"operator": address}, receipts)
