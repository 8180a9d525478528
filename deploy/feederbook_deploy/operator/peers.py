"""Admitting, listing and suspending peers."""

from collections import Counter
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer

from feederbook_client.fields import balance_fields
from feederbook_contracts import InputError, Phase
from feederbook_contracts.chain import Connection
from feederbook_contracts.units import kwh, money_text
from feederbook_deploy.operator.sending import operator_sender, report
from feederbook_formats.members import Applicant, read_peers
from feederbook_formats.tables.numerals import parse_number
from feederbook_runtime.config.writing import update_config
from feederbook_runtime.options import DryRunOption, EncodingOption
from feederbook_runtime.printing import counted, print_json, print_line, print_table, print_warning
from feederbook_runtime.session import ConfigOption, JsonOption, PasswordFileOption, Session, WalletOption

PeerArgument = Annotated[str, typer.Argument(metavar="PEER", help="An address or a name.")]


def admit(
    source: Annotated[
        str,
        typer.Argument(
            metavar="FILE|ADDRESS",
            help="A table of address, bus, phase and capacity_kw (firm_export_kw and name are optional), "
            "or one wallet.",
        ),
    ],
    bus: Annotated[
        str | None, typer.Option("--bus", metavar="BUS", help="Its index or name in the grid.")
    ] = None,
    phase: Annotated[
        Phase | None, typer.Option(case_sensitive=False, help="The phases that it is on.")
    ] = None,
    capacity_kw: Annotated[
        str | None, typer.Option(metavar="KW", help="The most that it draws or feeds in.")
    ] = None,
    firm_export_kw: Annotated[
        str | None, typer.Option(metavar="KW", help="What it may feed in with no check. By default none.")
    ] = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="What meter files and commands may call it.")
    ] = None,
    encoding: EncodingOption = None,
    dry_run: DryRunOption = False,
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Admit peers, or change their connections. All are checked against the grid before any is sent."""
    from feederbook_deploy.operator.admission import Change, name_changes, plan_admissions

    session = Session.open(config)
    if bus and phase and capacity_kw:
        limits = _kw("--capacity-kw", capacity_kw), _kw("--firm-export-kw", firm_export_kw or "0")
        applicants = [Applicant("", source, bus, phase, *limits, name and name.strip())]
    elif bus or phase or capacity_kw or firm_export_kw or name or not _means_a_file(session, source):
        raise InputError(
            "Give one wallet with --bus, --phase and --capacity-kw, or a file with none of them."
        )
    else:
        applicants = read_peers(source, encoding)

    admissions = plan_admissions(session, applicants)
    calls = session.market.calls
    due = [
        calls.admit(each.address, each.connection) for each in admissions if each.change != Change.UNCHANGED
    ]
    receipts = []
    if not dry_run:
        if due:
            receipts = operator_sender(session, wallet, password_file).send_all(calls.packed(due))
        update_config(session.config.path, name_changes(session, admissions))

    rows = []
    for each in admissions:
        called = each.name or session.name_of(each.address)
        rows.append(
            {"address": each.address, "name": called, **_site(each.connection), "change": each.change}
        )
        if each.before and each.before.suspended:
            print_warning(
                f"{called or each.address} stays suspended. Run: feederbook operator resume {each.address}"
            )
        if each.before and each.change is Change.CHANGED and not as_json:
            was, now = _site_text(each.before.connection), _site_text(each.connection)
            print_line(f"{called or each.address}: from {was} to {now}.")
    tally = Counter(each.change for each in admissions)
    summary = ", ".join(f"{tally[change]} {change}" for change in Change)
    sentence = f"{'Dry run, nothing sent. ' * dry_run}{counted(len(rows), 'peer')}: {summary}."
    report(as_json, sentence, {"peers": rows, "dry_run": dry_run}, receipts)


def peers(config: ConfigOption = None, as_json: JsonOption = False) -> None:
    """List every peer, with its connection and money."""
    session = Session.open(config)
    admitted = session.market.peers()
    rows = [
        {
            "id": peer.id,
            "name": session.name_of(peer.address),
            "address": peer.address,
            **_site(peer.connection),
            "free": money_text(peer.balance.free_nano),
            "locked": money_text(peer.balance.locked_nano),
            "suspended": peer.suspended,
        }
        for peer in admitted
    ]
    if as_json:
        exact = [row | balance_fields(peer.balance) for row, peer in zip(rows, admitted, strict=True)]
        print_json({"peers": exact})
    elif rows:
        print_table(
            ("Id", "Name", "Address", "Bus", "Phase", "Capacity kW", "Firm kW", "Free", "Locked", "State"),
            [
                [*(row | {"suspended": "suspended" if row["suspended"] else "active"}).values()]
                for row in rows
            ],
        )
    else:
        print_line("Nobody is admitted yet. Run: feederbook operator admit peers.csv")


def suspend(
    peer: PeerArgument,
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Stop a peer from placing orders. Those placed stand, and it can still cancel and withdraw."""
    _set_suspended(Session.open(config), peer, True, wallet, password_file, as_json)


def resume(
    peer: PeerArgument,
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Let a suspended peer place orders again."""
    _set_suspended(Session.open(config), peer, False, wallet, password_file, as_json)


def _set_suspended(
    session: Session, who: str, suspended: bool, wallet: str | None, password_file: Path | None, as_json: bool
) -> None:
    peer = session.market.find_peer(session.address_of(who))
    if peer is None:
        raise InputError(f"{who} was never admitted. To see who is, run: feederbook operator peers")
    receipts = []
    if peer.suspended != suspended:
        call = session.market.calls.set_suspended(peer.address, suspended)
        receipts.append(operator_sender(session, wallet, password_file).send(call))
    state = (
        "is suspended. Its orders stand; it can cancel and withdraw." if suspended else "can place orders."
    )
    report(as_json, f"{who} {state}", {"address": peer.address, "suspended": suspended}, receipts)


def _means_a_file(session: Session, source: str) -> bool:
    is_wallet = (
        source.startswith("0x") or source in session.config.names or source in session.keystores.names()
    )
    return not is_wallet or Path(source).is_file()


def _kw(flag: str, text: str) -> Decimal:
    try:
        return parse_number(text.strip(), "." if "." in text else None)[0]
    except ValueError:
        raise InputError(f"{flag} is {text!r}. Write it like 9.2, with no unit.") from None


def _site(connection: Connection) -> dict[str, object]:
    return {
        "bus": connection.bus,
        "phase": connection.phase,
        "capacity_kw": kwh(connection.capacity_w),
        "firm_export_kw": kwh(connection.firm_export_w),
    }


def _site_text(connection: Connection) -> str:
    return "bus {bus}, phase {phase}, {capacity_kw} kW ({firm_export_kw} firm)".format(**_site(connection))
