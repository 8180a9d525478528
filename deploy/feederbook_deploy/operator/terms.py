"""Setting prices and caps. What is not given stays as it is."""

from dataclasses import asdict, replace
from decimal import Decimal
from typing import Annotated

import typer

from feederbook_contracts import InputError, units
from feederbook_contracts.chain import Caps, Market, Prices
from feederbook_contracts.widths import MAX_SLOT
from feederbook_deploy.operator.sending import operator_sender, report
from feederbook_runtime.arguments import format_time, parse_price, parse_slots
from feederbook_runtime.config.settings import MAX_FEE_CAP, MAX_PRICE, outside_caps
from feederbook_runtime.printing import format_price, print_warning
from feederbook_runtime.session import ConfigOption, JsonOption, PasswordFileOption, Session, WalletOption


def _price_option(meaning: str, *names: str) -> object:
    return typer.Option(*names, metavar="PRICE", help=meaning)


def set_prices(
    loss: Annotated[
        str | None, _price_option("What a kWh of losses costs.", "--loss-price", "--loss")
    ] = None,
    shortfall: Annotated[str | None, _price_option("The least that a seller pays per kWh short.")] = None,
    surplus: Annotated[str | None, _price_option("The most that a buyer gets per kWh unused.")] = None,
    first: Annotated[
        str, typer.Option("--from", metavar="WHEN", help='The first slot, such as "tomorrow 06:00".')
    ] = "next",
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Set prices from a slot on, in place of any scheduled for later. Closed slots keep theirs."""
    given = _given(-MAX_PRICE, loss=loss, shortfall=shortfall, surplus=surplus)
    session = Session.open(config)
    market, zone = session.market, session.config.zone
    slot = market.slot(parse_slots(first, market.parameters, session.now(), zone).start)
    prices = replace(slot.prices, **given)
    if fault := outside_caps(prices, latest_caps(market)):
        raise InputError(f"{fault.capitalize()}. First run: feederbook operator set-caps")
    # "Next" is left to the contract, so that a slot which closes meanwhile does not fail the call.
    call = market.calls.set_prices(prices, None if first == "next" else slot.number)
    receipt = operator_sender(session, wallet, password_file).send(call)
    number = market.open_slots(receipt.block).start if first == "next" else slot.number
    sentence = (
        f"Prices from {format_time(market.parameters.starts_at(number), zone)} on: {terms_text(prices)}."
    )
    report(as_json, sentence, {"from_slot": number, "prices": terms_json(prices)}, [receipt])


def set_caps(
    fee: Annotated[str | None, _price_option("The most that a side pays or is paid for losses.")] = None,
    shortfall: Annotated[str | None, _price_option("The highest shortfall price.")] = None,
    surplus: Annotated[str | None, _price_option("How far below zero the surplus price may go.")] = None,
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Set the caps, per kWh, that locks are sized by. A slot that has had an order keeps its own."""
    given = _given(Decimal(0), fee=fee, shortfall=shortfall, surplus=surplus)
    if units.price(given.get("fee_micro", 0)) > MAX_FEE_CAP:
        raise InputError(
            f"--fee is {fee}. Give at most {MAX_FEE_CAP}: above it a large order's fee overflows."
        )
    session = Session.open(config)
    market = session.market
    caps = replace(latest_caps(market), **given)
    fault = outside_caps(market.slot(market.open_slots().start).prices, caps)
    receipt = operator_sender(session, wallet, password_file).send(market.calls.set_caps(caps))
    if fault:
        print_warning(f"{fault.capitalize()}, and is held to it.")
    sentence = f"Caps for slots that have had no order: {terms_text(caps)}."
    report(as_json, sentence, {"caps": terms_json(caps)}, [receipt])


def latest_caps(market: Market) -> Caps:
    """The caps now in force, read from a slot so far ahead that no order has fixed its own."""
    return market.slot(MAX_SLOT).caps


def terms_json(terms: Caps | Prices) -> dict[str, Decimal]:
    return {name.removesuffix("_micro"): units.price(micro) for name, micro in asdict(terms).items()}


def terms_text(terms: Caps | Prices) -> str:
    return ", ".join(
        f"{key.removesuffix('_micro')} {format_price(micro)}" for key, micro in asdict(terms).items()
    )


def _given(least: Decimal, **flags: str | None) -> dict[str, int]:
    given = {}
    for flag, text in flags.items():
        if text is not None:
            micro = given[f"{flag}_micro"] = parse_price(text)
            if not least <= units.price(micro) <= MAX_PRICE:
                raise InputError(f"--{flag} is {text}. Give a price per kWh from {least} to {MAX_PRICE}.")
    if not given:
        raise InputError(f"Give at least one of {', '.join(f'--{flag}' for flag in flags)}.")
    return given
