"""Showing the market, finishing its overdue slots, and the file that households need."""

import tomllib
from dataclasses import asdict
from decimal import Decimal
from typing import Annotated

import typer

from feederbook_client.fields import balance_fields
from feederbook_contracts.chain import Call, Slot, SlotState
from feederbook_contracts.units import kwh, money_text
from feederbook_deploy.operator.sending import operator_sender, report
from feederbook_deploy.operator.terms import latest_caps, terms_json, terms_text
from feederbook_deploy.payout import send_until_done
from feederbook_runtime.arguments import format_slot, format_time, iso_time
from feederbook_runtime.config.writing import household_text
from feederbook_runtime.printing import counted, print_json, print_line, print_table, print_warning
from feederbook_runtime.session import ConfigOption, JsonOption, PasswordFileOption, Session, WalletOption

_SLOTS_SHOWN = 20


def show(config: ConfigOption = None, as_json: JsonOption = False) -> None:
    """Show the market as the chain has it: roles, terms, the operator's account and unfinished slots."""
    session = Session.open(config)
    market, zone, block = session.market, session.config.zone, session.node.block()
    times, roles, account = (
        market.parameters,
        market.roles(block.number),
        market.operator_balance(block.number),
    )
    first_open = times.open_slots(block.timestamp).start
    caps, prices = latest_caps(market), market.slot(first_open, block.number).prices
    peers = market.peers(block.number)
    suspended = sum(peer.suspended for peer in peers)
    gas = {
        role: Decimal(session.node.gas_money_wei(getattr(roles, role))).scaleb(-18)
        for role in ("operator", "oracle", "meter")
    }
    numbers = market.slots(range(first_open), unfinished=True, block=block.number)
    slots = [market.slot(number, block.number) for number in numbers]
    free, locked = money_text(account.free_nano), money_text(account.locked_nano)
    if as_json:
        unfinished = [
            {
                "slot": slot.number,
                "start": iso_time(slot.starts_at, zone),
                "state": slot.state,
                "readings_due": slot.readings_due,
                "waits_for": _waits_for(slot, block.timestamp)[0],
            }
            for slot in slots
        ]
        print_json(
            {
                "address": market.address,
                "chain_id": session.node.chain_id,
                "token": market.token.address,
                "grid_hash": market.deployment.grid_hash.hex(),
                "time": iso_time(block.timestamp, zone),
                "roles": asdict(roles),
                "gas_money": gas,
                "parameters": asdict(times),
                "caps": terms_json(caps),
                "prices": terms_json(prices),
                "account": balance_fields(account),
                "peers": len(peers),
                "suspended": suspended,
                "unfinished": unfinished,
            }
        )
        return
    facts = [
        ("Market", f"{market.address} on chain {session.node.chain_id}"),
        ("Token", market.token.address),
        *((role.title(), f"{getattr(roles, role)}, gas money {coins:.4f}") for role, coins in gas.items()),
        *([("On offer to", roles.successor)] if roles.successor else []),
        ("Chain time", f"{format_time(block.timestamp, zone)} ({zone})"),
        (
            "Slots",
            f"{times.slot_seconds / 60:g} min, closing {times.gate_seconds / 60:g} min before they start",
        ),
        ("Deadlines", f"oracle {times.clear_seconds / 60:g} min, meter {times.meter_seconds / 3600:g} h"),
        ("Orders", f"from {kwh(times.min_order_wh)} kWh, up to {times.horizon_slots} slots ahead"),
        ("Prices", terms_text(prices)),
        ("Caps", terms_text(caps)),
        ("Account", f"{free} {session.config.currency} free, {locked} locked"),
        ("Peers", f"{len(peers)} admitted, {suspended} of them suspended"),
    ]
    print_table(("", ""), facts, session.config.name)
    _print_unfinished(session, slots, block.timestamp)


def _print_unfinished(session: Session, slots: list[Slot], now: int) -> None:
    print_line()
    if not slots:
        print_line("No closed slot is unfinished.")
        return
    times, zone, rows = session.market.parameters, session.config.zone, []
    for slot in slots[:_SLOTS_SHOWN]:
        what, until = _waits_for(slot, now)
        rows.append(
            (format_slot(slot.number, times, zone), slot.state, what, until and format_time(until, zone))
        )
    print_table(("Slot", "State", "Waits for", "Until"), rows)
    if len(slots) > len(rows):
        print_line(f"And {len(slots) - len(rows)} later ones: --json lists them all.")
    if any(_waits_for(slot, now)[1] is None for slot in slots):
        print_line("To void and pay out those that are due, run: feederbook operator finish")


def _waits_for(slot: Slot, now: int) -> tuple[str, int | None]:
    if not slot.state.has_result:
        return ("result", slot.clear_deadline) if now < slot.clear_deadline else ("voiding", None)
    if not slot.readings_due or now >= slot.meter_deadline:
        return "payout", None
    return ("delivery", slot.ends_at) if now < slot.ends_at else ("readings", slot.meter_deadline)


def finish(
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Void slots whose oracle is overdue, and pay out those whose readings are in or overdue.

    A running oracle does this by itself. Any wallet with gas money may.
    """
    from feederbook_oracle.service.posting import finishing_call

    session = Session.open(config)
    market = session.market
    numbers = [number for number in market.slots(unfinished=True) if finishing_call(market, number)]

    def due() -> list[Call]:
        return [call for number in numbers if (call := finishing_call(market, number))]

    receipts = (
        send_until_done(market, operator_sender(session, wallet, password_file), due) if numbers else []
    )
    slots = [market.slot(number) for number in numbers]
    lines = []
    for slot in slots:
        line = f"{format_slot(slot.number, market.parameters, session.config.zone)} is {slot.state}"
        unmetered = f", as contracted for {counted(slot.readings_due, 'peer')} with no reading"
        lines.append(f"{line}{unmetered * bool(slot.readings_due)}.")
    states = (SlotState.VOIDED, SlotState.SETTLED)
    facts = {state.value: [slot.number for slot in slots if slot.state is state] for state in states}
    report(as_json, "\n".join(lines) or "No slot is overdue.", facts, receipts)


def household_config(
    rpc_url: Annotated[
        str | None, typer.Option(metavar="URL", help="The node that households use. By default yours.")
    ] = None,
    records_url: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Where you publish slot records. By default records_url."),
    ] = None,
    limits_url: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Where you publish export limits. By default limits_url."),
    ] = None,
    names: Annotated[bool, typer.Option("--names", help="Include peers' names, for --counterparty.")] = False,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Print the market.toml that a household needs, with none of your private settings."""
    session = Session.open(config)
    text = household_text(
        session.config, session.market, rpc_url, records_url, limits_url=limits_url, with_names=names
    )
    if not rpc_url:
        print_warning("The file names your own node. If households cannot reach it, give --rpc-url.")
    if not (records_url or session.config.records_url):
        print_warning(
            "The file does not say where slot records are, so households cannot run `why` or `audit`. "
            "Publish the oracle's /v1/records, and give --records-url or set records_url in "
            f"{session.config.path}."
        )
    if session.config.limits.connections and not (limits_url or session.config.limits_url):
        print_warning(
            "The file does not say where export limits are, so controlled homes cannot fetch theirs. "
            "Publish the oracle's /v1/limits, and give --limits-url or set limits_url in "
            f"{session.config.path}."
        )
    if as_json:
        print_json(tomllib.loads(text))
    else:
        print_line(text.rstrip())
